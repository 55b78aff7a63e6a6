"""The equation: its coefficients as formulas or functions, and the paper's assumptions about them."""
