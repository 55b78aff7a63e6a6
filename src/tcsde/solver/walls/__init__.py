"""Reflection and absorption, applied after each step of any scheme."""
