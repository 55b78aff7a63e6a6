"""The search for the largest value of a quotient over pairs of points. It can find a fault, never a proof."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tcsde.validation.arguments import Floats, Ints

# Points are rows (s, x1, ..., xd). A quotient takes two arrays of them, and is NaN where it cannot tell.
Quotient = Callable[[Floats, Floats], Floats]

INNER = 1e-6
_HALVINGS = 32
_SHIFTS = np.array([0, 0.5, 1, -0.5, 1.5])[:, None, None]  # of the halves in and beside a pair
_NOTHING = 1e-9  # a quotient this small may be rounding
_OVERFLOWING = 1e200  # a quotient this large stopped growing only where the coefficients overflow


class Supremum(NamedTuple):
    value: float
    a: Floats
    b: Floats
    bounded: bool = True


def length(vectors: Floats) -> Floats:
    if vectors.shape[-1] == 1:  # the same, in a third of the time
        return np.sqrt(np.square(vectors[..., 0]))
    return np.sqrt(np.einsum("...k,...k->...", vectors, vectors))


class Region:
    """The search covers 0 <= s <= horizon and INNER <= |x| <= radius, in shells that are a decade wide.

    All shells share their directions.
    """

    _pairs = 256  # in each shell
    _moves = 60

    def __init__(self, dim: int, horizon: float, radius: float) -> None:
        self.horizon, self.radius = horizon, radius
        self._random = np.random.default_rng(0)
        self._radii = radius / 10.0 ** np.arange(max(4, round(np.log10(radius / INNER))))
        self._s = horizon * np.concatenate([[0, 1], self._random.random(self._pairs - 2)])[:, None]
        self._x = self._directions(dim) * 10 ** -self._random.random((self._pairs, 1))
        self._gap = (
            self._directions(dim)
            * length(self._x)[:, None]
            * 3
            * 10 ** (-3 * self._random.random((self._pairs, 1)))
        )

    def _directions(self, dim: int) -> Floats:
        """Draw a random unit vector for each pair of a shell, about a third of them along an axis."""
        vectors = self._random.normal(size=(self._pairs, dim))
        axis = (self._random.random((self._pairs, 1)) < 1 / 3) & (
            abs(vectors) < abs(vectors).max(axis=1)[:, None]
        )
        vectors[axis] = 0
        return vectors / length(vectors)[:, None]

    def pairs(self, in_time: bool = False) -> tuple[Floats, Floats]:
        """Return pairs that differ in x, or in s by a quarter of the horizon, the outermost shell first."""
        x, y = (np.concatenate([r * part for r in self._radii]) for part in (self._x, self._x + self._gap))
        s = np.tile(self._s, (len(self._radii), 1))
        if in_time:
            return np.hstack([0.75 * s, x]), np.hstack([0.75 * s + self.horizon / 4, x])
        return np.hstack([s, x]), np.hstack([s, y * np.minimum(1, self.radius / length(y))[:, None]])

    def by_shell(self, quotient: Quotient, in_time: bool = False) -> Floats:
        return self._shell_maxima(_values(quotient, *self.pairs(in_time)))

    def _shell_maxima(self, values: Floats) -> Floats:
        return values.reshape(len(self._radii), -1).max(axis=1)

    def supremum(self, quotient: Quotient, in_time: bool = False) -> Supremum:
        """Return the quotient's largest value, unbounded if it grows towards an edge or as a pair closes."""
        a, b = self.pairs(in_time)
        values = _values(quotient, a, b)
        best = _best(values, a, b)
        if best.value > _OVERFLOWING or _grows(self._shell_maxima(values), best.value):
            return best._replace(bounded=False)
        if in_time:
            return best
        zoom, shells = self.closing_in(quotient)
        best = max([self._climbed(quotient, best), *zoom], key=lambda found: found.value)
        singular = zoom[-1].value > max(4 * abs(zoom[-9].value), 1e-3)
        unbounded = singular or best.value > _OVERFLOWING or _grows(shells, best.value / 2)
        return best._replace(bounded=not unbounded)

    def closing_in(self, quotient: Quotient, in_time: bool = False) -> tuple[list[Supremum], Floats]:
        """Halve the pairs repeatedly, each to the best half in or beside it. Return each round's best.

        Every third pair moves to the half that stands out most instead, since a jump against the slope
        first shows as a dip. This finds jumps, cusps and fast oscillation. Also returns the last values'
        maximum for each shell.
        """
        a, b = (points[np.isin(np.arange(len(points)) % 8, (0, 4, 6))] for points in self.pairs(in_time))
        history, rows, gap = [], np.arange(len(a)), b - a
        for _ in range(_HALVINGS):
            gap = np.where((length(gap) > 2e-12 * (1 + length(a[:, 1:])))[:, None], gap / 2, gap)
            starts = a + _SHIFTS * gap
            starts, ends = (points.reshape(-1, a.shape[1]) for points in (starts, starts + gap))
            values = self._inside(quotient, starts, ends)
            halves = values.reshape(len(_SHIFTS), -1).copy()
            halves[:, 2::3] = _oddity(halves[:, 2::3])
            chosen = halves.argmax(axis=0) * len(rows) + rows
            a = starts[chosen]
            history.append(_best(values[chosen], a, a + gap))
        return history, self._shell_maxima(values[chosen])

    def _inside(self, quotient: Quotient, a: Floats, b: Floats) -> Floats:
        size = length(a[:, 1:])
        inside = (size >= INNER) & (np.maximum(size, length(b[:, 1:])) <= self.radius)
        inside &= (np.minimum(a[:, 0], b[:, 0]) >= 0) & (np.maximum(a[:, 0], b[:, 0]) <= self.horizon)
        return np.where(inside, _values(quotient, a, b), -np.inf)

    def _climbed(self, quotient: Quotient, best: Supremum) -> Supremum:
        """Improve on the best pair by random moves, which matters most in many dimensions."""
        random = np.random.default_rng(1)
        for size in np.geomspace(0.5, 0.005, self._moves):
            gap = best.b - best.a
            moves = size * random.normal(size=(2, 64, len(gap))) / np.sqrt(len(gap))
            moves[0, :32] = moves[1, :, 0] = 0
            a = best.a + moves[0] * np.array([self.horizon, *[length(best.a[1:])] * (len(gap) - 1)])
            a[:, 0] = np.clip(a[:, 0], 0, self.horizon)
            b = a + gap + moves[1] * length(gap)
            found = _best(self._inside(quotient, a, b), a, b)
            best = found if found.value > best.value else best
        return best


class BriefRegion(Region):
    """This region has fewer pairs, which close up in place, so it misses a jump or a cusp away from 0."""

    _pairs = 64

    def __init__(self, dim: int, horizon: float, radius: float) -> None:
        super().__init__(dim, horizon, radius)
        self._moves = min(self._moves, 4 * dim)

    def closing_in(self, quotient: Quotient, in_time: bool = False) -> tuple[list[Supremum], Floats]:
        a, b = self.pairs(in_time)
        values = self._inside(quotient, a, a + _closed(b - a, a, 20))
        k = values.argmax()
        starts = np.tile(a[k], (_HALVINGS, 1))
        ends = starts + _closed(b[k] - starts, starts, 1 + np.arange(_HALVINGS))
        history = map(Supremum, self._inside(quotient, starts, ends).tolist(), starts, ends)
        return list(history), self._shell_maxima(values)


def _closed(gap: Floats, a: Floats, halvings: int | Ints) -> Floats:
    """Return each gap halved so many times, or as far as rounding at the points `a` allows."""
    least = np.minimum(1, 2e-12 * (1 + length(a[:, 1:])) / length(gap))
    return gap * np.maximum(0.5**halvings, least)[:, None]


def _oddity(values: Floats) -> Floats:
    """Return how far each value lies from its column's median. What has no value stays at -inf."""
    with np.errstate(invalid="ignore"):
        distance = np.abs(values - np.sort(values, axis=0)[len(values) // 2])
    return np.where(np.isfinite(distance), distance, values)


def _grows(shells: Floats, top: float) -> bool:
    """Tell whether the maxima rise to `top` at the outer or the inner edge, without levelling off."""
    return any(
        a >= top > _NOTHING and a - b > max(0.1 * a, 0.9 * (b - c)) and b - c > 0.05 * abs(b)
        for a, b, c in (shells[:3], shells[:-4:-1])
    )


def _values(quotient: Quotient, a: Floats, b: Floats) -> Floats:
    with np.errstate(all="ignore"):
        values = quotient(a, b)
    return np.where(np.isnan(values), -np.inf, values)


def _best(values: Floats, a: Floats, b: Floats) -> Supremum:
    k = values.argmax()
    return Supremum(float(values[k]), a[k], b[k])
