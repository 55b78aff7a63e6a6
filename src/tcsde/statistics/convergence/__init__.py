"""Errors against a reference solution, their orders, and how far those can be trusted."""
