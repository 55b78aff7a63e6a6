"""Multilevel Monte Carlo (Giles 2008), which chooses the steps and the paths for an accuracy.

The mean at the finest level is that at a coarse one, less the mean differences between neighbouring levels.
Those vary little, so the costly levels need few paths. The work is done in rounds, each of which follows from
the totals of those before it. `method.py` is the way in.
"""
