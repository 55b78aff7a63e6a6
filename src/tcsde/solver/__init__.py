"""The solver, which advances paths along a driver's increments and records them at given times.

Start at `sampler`, the interface that studies use. `engine` prepares a batch of paths, and `walk` is the
compiled loop over time. The paths that advance together form a block, in which each has a lane.
"""
