"""Drivers, one in each file. A driver gives each lane its next increment of t, s and B."""
