"""From the chain's resolvent to its law at given times, by inversion along a Bromwich line."""

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from tcsde.clocks.laplace.inversion import Line
from tcsde.methods.fokker_planck.chain import Chain
from tcsde.methods.fokker_planck.factors import PLAIN, Factor
from tcsde.methods.fokker_planck.initial import Initial
from tcsde.methods.fokker_planck.law import Law, insets
from tcsde.methods.fokker_planck.problem import refusal
from tcsde.native.properties import cached_property
from tcsde.validation.arguments import Floats, Mask

# A law has a block of rows for each of these: itself, that from fewer terms, and what rounding may add.
BLOCKS = 3

_FEWER = 0.7  # of the terms
_ROUNDING = 1e-15  # of a transform
_MOST_VALUES = 2**19  # of a transform, in memory at once
_PER_SEGMENT = 5  # of the start: its work, in nodes
_RATES = np.geomspace(1e-3, 700, 80)  # times 1 / t: those at which a mean may grow


class Inversion(NamedTuple):
    damping: float
    summed: int


@dataclass
class Evolution:
    """This gives the law of a chain from its start. `work` counts the nodes of its solves."""

    chain: Chain
    initial: Initial
    inversion: Inversion
    depth: float  # how far a question is to go into a margin of its own, as 1 for an `extent` of 1
    parts: int  # into which the coarsest mesh's cells are divided
    work: int = field(default=0, init=False)
    lost: float = field(default=0.0, init=False)  # the most mass that its sinks have taken

    @cached_property
    def start(self) -> Floats:
        """These are the masses at the nodes after any burn-in."""
        masses, length = self.initial.on(self.chain.nodes), self.chain.problem.sde.burn_in_length
        self.work += _PER_SEGMENT * len(self.initial.masses)
        if not length:
            return masses
        line = Line(length, self.inversion.damping, 2 * self.inversion.summed)
        r, self.work = line.r[:, None], self.work + len(line.r) * len(masses)
        return (line.weights(np.array([length])) @ (r * self.chain.resolvent(r, masses))).real[0]

    def at_start(self, factors: Collection[Factor]) -> Law:
        """Return the law before the clock has moved."""
        if self.chain.problem.sde.burn_in_length:
            x, masses = self.chain.x, self.start[self.chain.owners] * self.chain.shares
        else:
            pieces = self.initial.cut_at(self.chain.nodes)
            x, masses = insets(pieces.low, pieces.high, self.chain.inset), np.tile(pieces.masses / 2, (2, 1))
            self.work += _PER_SEGMENT * len(pieces.masses)
        blocks = np.array([masses, masses, _ROUNDING * masses * (masses.size > 2)])
        return Law(x, np.zeros(()), {factor: blocks * (not factor.power) for factor in factors})

    def at(self, t: Floats, factors: Collection[Factor]) -> Law:
        """Return the law at increasing times above 0, of which the last is at most twice the first."""
        masses = self.masses(t, factors)
        self.lost = max(self.lost, 1 - float(masses[PLAIN][len(t) - 1].sum()))
        return Law(self.chain.x, np.tile(t, BLOCKS)[:, None, None], masses, self.chain.nearby)

    def masses(
        self, t: Floats, factors: Collection[Factor], has_left: Mask | None = None, kept: Mask | None = None
    ) -> dict[Factor, Floats]:
        """Return that law's masses. If only some segments are `kept`, one more has the sum of the others."""
        chain, found = self.chain, dict[Factor, Floats]()
        most = max(1, _MOST_VALUES // chain.x.size)
        for rate in dict.fromkeys(factor.rate for factor in factors):
            own, (damping, summed) = [one for one in factors if one.rate == rate], self.inversion
            line = Line(float(t[-1]), damping + 2 * self._growth(rate, float(t[-1])), summed)
            earlier = t * (1 - 0.5 / len(line.r))  # at a jump itself, any number of terms gives its middle
            change = line.weights(earlier, round(_FEWER * summed)) - line.weights(earlier)
            weights = np.vstack([line.weights(t), line.weights(t) + change])
            for rows in (slice(first, first + most) for first in range(0, len(line.r), most)):
                for factor, transform in chain.transforms(self.start, line.r[rows], own, has_left):
                    values = transform if kept is None else _gathered(transform, kept)
                    if factor not in found:
                        found[factor] = np.zeros((BLOCKS * len(t), *values.shape[1:]))
                        noise = _ROUNDING * np.abs(weights[: len(t)]).sum(axis=1)
                        found[factor][len(weights) :] = np.multiply.outer(noise, np.abs(values[0]))
                    found[factor][: len(weights)] += np.tensordot(weights[:, rows], values, 1).real
            self.work += len(chain.nodes) * (len(line.r) * (1 + max(own).power) + len(t) * (kept is None))
        return found

    def _growth(self, rate: float, t: float) -> float:
        """Return r t for an r with phi(r) > rate. The mean of exp(rate E) grows no faster than exp(r t)."""
        if rate <= 0:
            return 0.0
        phi = self.chain.problem.phi(_RATES / t, self.chain.nodes).min(axis=1)
        if not phi[-1] > rate:
            raise refusal(
                f"finds the mean of exp({rate:g}*s) at t = {t:g} infinite, or too large for float64"
            )
        return float(_RATES[(phi > rate).argmax()])


def _gathered(values: Any, kept: Mask) -> Any:
    return np.concatenate([values[..., kept], values[..., ~kept].sum(axis=-1, keepdims=True)], axis=-1)
