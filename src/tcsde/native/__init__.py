"""Plain Python functions turned into cached machine code, and the arithmetic that vectorises in them."""
