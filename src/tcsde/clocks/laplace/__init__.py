"""Laplace exponents, and the inversion of transforms."""
