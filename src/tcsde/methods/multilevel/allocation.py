"""The cheapest choice of levels and paths for given errors, from what each level has shown so far."""

import math
from collections.abc import Container, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from tcsde.methods.multilevel.ladder import RATIO
from tcsde.methods.multilevel.parts import Part
from tcsde.validation.arguments import Floats

# All errors here are in units of the one that is allowed.
MOST_BIAS, MOST_BIAS_SE = 0.7, 0.15
FEWEST_PATHS = 64  # of a part

_AIM = 0.9  # of the allowed error, so that a round seldom falls just short
_HOPED = 0.5  # a bias or a variance is foreseen to fall at least so fast: an early round is often wrong
_PILOT, _PILOT_WORK = 1024, 4e6  # the paths of a new part: fewer where they would cost more
_MOST_AHEAD = 60  # levels beyond the finest so far


def pilot_paths(work: float) -> float:
    """Return the paths with which a part begins, if each takes this work."""
    return max(FEWEST_PATHS, min(_PILOT, _PILOT_WORK / work))


class Spread(NamedTuple):
    """This is what one path of a part costs, the variance that it has in each row, and how many are done."""

    work: float
    variance: Floats
    paths: int


class Evidence(NamedTuple):
    """This is what is known up to the level `finest`. A part that cannot be used is missing."""

    spreads: Mapping[Part, Spread]
    finest: int
    bias: Floats  # of that level, in size
    bias_se: Floats
    fall: float  # of the bias, from one level to the next
    pilots: float = 0.0  # the work of those levels' pilots that are only foreseen

    def scaled(self, factor: float) -> "Evidence":
        """Return the evidence for errors that may be so many times as large."""
        spreads = {
            part: one._replace(variance=one.variance / factor**2) for part, one in self.spreads.items()
        }
        return self._replace(spreads=spreads, bias=self.bias / factor, bias_se=self.bias_se / factor)

    def one_further(self) -> "Evidence":
        """Return what the next level would probably show."""
        level, spreads = self.finest, dict(self.spreads)
        last, before = spreads[Part(level, True)], spreads.get(Part(level - 1, True))
        fall = 1 / RATIO
        if before is not None and before.variance.max(initial=0) > 0:
            fall = float(np.clip(last.variance.max() / before.variance.max(), RATIO**-2, _HOPED))
        spreads[Part(level + 1, True)] = Spread(RATIO * last.work, fall * last.variance, 0)
        if alone := spreads.get(Part(level, False)):
            spreads[Part(level + 1, False)] = Spread(RATIO * alone.work, alone.variance, 0)
        bias_se = self.bias_se * math.sqrt(fall * (last.paths or 1))
        pilots = self.pilots + 2 * RATIO * last.work * pilot_paths(RATIO * last.work)
        return Evidence(spreads, level + 1, self.bias * min(self.fall, _HOPED), bias_se, self.fall, pilots)


class Allocation(NamedTuple):
    base: int  # the level whose paths are corrected up to the `finest`
    finest: int
    paths: dict[Part, float]
    work: float  # that is still to do
    steps: float  # of the costliest path


def allocated(evidence: Evidence) -> Allocation | None:
    """Return the choice that leaves the least work, or None if no level within reach has a small bias."""
    best = None
    for _ in range(_MOST_AHEAD):
        found = min(_choices(evidence), key=lambda one: one.work, default=None)
        if best and (not found or found.work >= best.work):
            break
        best, evidence = found, evidence.one_further()
    return best


def bases(spreads: Container[Part], finest: int) -> Sequence[int]:
    """Return the levels that can be corrected up to the finest, or stand alone with its probes."""
    return [
        base
        for base in range(finest + 1)
        if Part(base, False) in spreads
        and all(Part(level, True) in spreads for level in range(min(base + 1, finest), finest + 1))
    ]


def _choices(evidence: Evidence) -> list[Allocation]:
    spreads, finest = evidence.spreads, evidence.finest
    if not evidence.bias.max(initial=0) <= MOST_BIAS:
        return []
    probes, found = Part(finest, True), []
    for_bias = (spreads[probes].paths or 1) * (evidence.bias_se.max(initial=0) / (_AIM * MOST_BIAS_SE)) ** 2
    room = _AIM**2 - evidence.bias**2 - np.minimum(evidence.bias_se, MOST_BIAS_SE) ** 2
    for base in bases(spreads, finest):
        parts = [Part(base, False), *(Part(level, True) for level in range(base + 1, finest + 1))]
        shares = np.array([spreads[part].variance / room for part in parts])
        counts = np.sqrt(shares.max(axis=1, initial=0) / [spreads[part].work for part in parts])
        counts *= (shares / np.maximum(counts, 1e-300)[:, None]).sum(axis=0).max(initial=0)
        paths = dict(zip(parts, counts.tolist(), strict=True))
        paths[probes] = max(paths.get(probes, 0.0), for_bias)
        work = evidence.pilots + sum(
            max(0, count - spreads[part].paths) * spreads[part].work for part, count in paths.items()
        )
        found.append(Allocation(base, finest, paths, work, spreads[probes].work))
    return found
