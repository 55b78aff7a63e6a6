"""Python functions as formulas, from one call on stand-ins that record what is done to them."""
