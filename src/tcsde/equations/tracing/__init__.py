"""Python functions as coefficients. They are traced into formulas, or else compiled as they are."""
