"""How clocks draw their subordinators and their passages."""
