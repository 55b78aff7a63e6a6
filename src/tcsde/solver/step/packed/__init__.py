"""The step of a system, or of a long formula, as straight-line code on one pack of lanes after another."""
