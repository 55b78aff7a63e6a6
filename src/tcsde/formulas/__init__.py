"""Users' formulas: parsed against a list of what is allowed, and never run as Python."""
