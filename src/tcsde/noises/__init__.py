"""Noises, one in each file.

A noise is what a coefficient multiplies: dt, dE, or the increment of a process.
"""
