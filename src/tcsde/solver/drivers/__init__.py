"""Drivers, one in each file. A driver gives each lane its next increment of t, of s and of every noise.

`operational` takes equal steps in s for an equation without physical time, and `subordinated` for one with
it. `physical` takes equal steps in t.
"""
