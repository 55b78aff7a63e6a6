"""Inertial particles at reflecting walls: a step's end is mirrored in the wall, and its velocity with it.

It comes before `Walls`, which then finds such a path inside. Nothing is drawn, since a position has no noise.
"""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from tcsde.equations.sde import SDE
from tcsde.native.language import Doubles
from tcsde.native.signatures import Record
from tcsde.solver.hooks.base import Hook, Kernels, Run
from tcsde.solver.records import FINISHED, Place, Walk, run_program
from tcsde.solver.state import X_NEW, row


class _Settings(Record):
    places: Doubles  # (coordinates, 2)


def _bounce(settings: _Settings, walk: Walk, at: Place, dB: Doubles, step: int, lanes: int) -> int:
    run_program(walk, at, 0, settings.places, lanes, 0.0, 0)
    return FINISHED


class Bounce(Hook):
    programs = 1

    def __init__(self, sde: SDE) -> None:
        self._reflects = np.isfinite(sde.walls.places) & ~sde.walls.stops
        self._coordinates, self._velocities = sde.bouncing, sde.velocities
        self.structure = repr(sde.velocities)

    def kernels(self, run: Run) -> Kernels:
        return Kernels(after_step=_bounce)

    def settings(self, run: Run) -> Record:
        return _Settings(run.sde.walls.places)

    def program(self, lane: Any, start: int) -> Mapping[int, Any]:
        from tcsde.formulas.expressions import Where, function

        sde, changes = lane.sde, defaultdict[int, Any](int)
        for k in self._coordinates:
            value = sde.expression(sde.walls.coordinates[k])
            shift, is_turned = self._mirrored(k, value, lane.number(2 * k), lane.number(2 * k + 1))
            normal = sde.gradient(value)
            towards = sum(normal[i] * sde.x[v] for i, v in self._velocities.items())
            for i, v in self._velocities.items():
                share = normal[i] / normal.dot(normal)
                changes[i] += Where(function("abs")(shift), shift * share, 0)
                changes[v] += Where(is_turned, -2 * towards * share, 0)
        return {row(X_NEW, i): sde.x[i] + change for i, change in changes.items() if change != 0}

    def _mirrored(self, k: int, value: Any, low: Any, high: Any) -> tuple[Any, Any]:
        """Return how far mirroring moves a coordinate, and what is positive after an odd number of turns."""
        from tcsde.formulas.expressions import Where, function

        if not self._reflects[k].all():
            sign, wall = (1, low) if self._reflects[k, 0] else (-1, high)
            return Where(sign * (wall - value), 2 * (wall - value), 0), sign * (wall - value)
        floor, beyond = function("floor"), function("max")(low - value, value - high)
        turns = Where(beyond, floor((value - low) / (high - low)), 0)
        is_odd, shifted = turns - 2 * floor(turns / 2), turns * (high - low)
        return Where(is_odd, high + low + shifted - 2 * value, -shifted), is_odd
