"""Files: those that the package writes, and its own."""
