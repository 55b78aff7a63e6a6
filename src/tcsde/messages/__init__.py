"""What tcsde says: its errors and warnings, and numbers as text."""
