"""Advances the dual equation's solution Y and records it at given operational times. It knows no clock."""
