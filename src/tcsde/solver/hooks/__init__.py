"""Hooks, one in each file.

A hook watches or changes each path, before or after a step, with rows of its own.
"""
