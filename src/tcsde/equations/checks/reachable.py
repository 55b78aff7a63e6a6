"""The states that a path can reach from its start, where true poles of the drift fence it in."""

import numpy as np

from tcsde.equations.lines import OFF_ROUND, POLE, Line, growth
from tcsde.equations.sde import SDE
from tcsde.formulas.tree import Node, names_in, singular_factors
from tcsde.validation.arguments import Floats, Mask

_DISTANCES = np.array([1e-4, 1e-5, 1e-6, 1e-7])  # from an edge, as shares of the way to it


class ReachableSet:
    """These are the states on the start's side of the drift's poles.

    A pole in one variable bounds that variable. A pole in several fixes its denominator's sign.
    """

    def __init__(self, sde: SDE, unit: float, horizon: float = 1.0) -> None:
        """Locate the poles around the start. `horizon` is the latest physical time."""
        self._sde, self._t = sde, OFF_ROUND * horizon
        self._drifts = sde.drifts
        self._bounds = np.tile([-np.inf, np.inf], (sde.dim, 1))
        self._signs: dict[Node, float] = {}
        self._start = sde.x0 + 1e-9 * unit * np.linspace(1, 2, sde.dim)  # a start on a pole leaves upwards
        factors = {factor for formula in sde.formulas(*sde.drifts) for factor in singular_factors(formula)}
        if not all(map(sde.formulas, self._drifts)):  # a function shows no denominators: most poles are at 0
            factors |= {Node("name", value=name) for name in sde.variables}
        with np.errstate(all="ignore"):
            for factor in factors:
                if names_in(factor).isdisjoint({"t", "s"}):
                    self._fence(factor)

    def _fence(self, factor: Node) -> None:
        named = [i for i, name in enumerate(self._sde.variables) if name in names_in(factor)]
        for i in named:
            line = Line(self._sde, self._sde.variables[i], self._t, OFF_ROUND, self._start)
            for end, side in enumerate((-1, 1)):
                poles = [
                    at for at in line.crossings(Node("sign", (factor,)), side) if self._is_pole(line, at)
                ]
                if poles and len(named) == 1:
                    self._bounds[i, end] = side * min(side * poles[0], side * self._bounds[i, end])
                elif poles:
                    self._signs[factor] = float(
                        np.sign(self._sde.evaluate(factor, np.zeros(()), self._start))
                    )

    def _is_pole(self, line: Line, place: float) -> bool:
        """Tell whether a drift has a pole at `place`, from its growth on the way there.

        A power grows steadily, and rounding error does not. Differences are free of any constant part.
        """
        way = line.start - place
        at = place + np.sign(way) * max(abs(way), 1e-3 * abs(place)) * _DISTANCES
        drifts = np.hstack([line.coefficient(name, at) for name in self._drifts])
        powers = growth(np.diff(drifts, axis=0), _DISTANCES[1:])
        return bool(((powers.min(axis=0) > POLE) & (np.ptp(powers, axis=0) < 0.04)).any())

    @property
    def fenced(self) -> bool:
        return bool(self._signs) or bool(np.isfinite(self._bounds).any())

    def covers(self, x: Floats) -> Mask:
        """Tell for each state, a row of x, whether a path can reach it."""
        inside = np.asarray(((self._bounds[:, 0] < x) & (x < self._bounds[:, 1])).all(axis=1))
        for factor, sign in self._signs.items():
            inside &= self._sde.evaluate(factor, np.zeros(len(x)), x) * sign > 0
        return inside
