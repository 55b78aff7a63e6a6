"""Tabulated input. Every kind of table, from a list to a spline, is a polynomial on each of its pieces."""

import hashlib
import re
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from tcsde.messages.errors import InputError
from tcsde.native import lookup
from tcsde.native.properties import cached_property
from tcsde.validation import limits
from tcsde.validation.arguments import Floats

# The operations that look a number up in a table. Only the first may jump at a knot.
LOOKUPS = ("stairs", "interp")

FURTHEST = 1e300  # what stands for inf in a lookup, since a constant piece would make 0*inf of it
LENIENCY = 1e-9  # the share by which rounding may take a time beyond a table's end

_FEWEST_CELLS = 4096  # of the guide, so that a short table needs one bisection even if its knots are uneven
_MOST_NOTABLE = 1000
_IDENTITY = re.compile(r"<table \w+>")


class Table:
    """A table has n increasing `knots`, and a piece before, between and after them. It never changes.

    Each piece has a row of `coefficients`, of the rising powers of the distance from its left knot, or for
    the first piece from the first knot. A knot belongs to the piece on its right. As a float, a table is the
    place of its numbers, which is how kernels get it.
    """

    def __init__(self, knots: Floats, coefficients: Floats, search: lookup.Search | None = None) -> None:
        limits.KNOTS.enforce(len(knots) - 1, "Use a shorter table")
        self.knots, self.degree = np.array(knots, np.float64), coefficients.shape[1] - 1
        self.search, head, guide = _cells(self.knots, search)
        self._memory = np.empty(lookup.GUIDE + len(guide) + (len(knots) + 1) * (self.degree + 2))
        self._rows = self._memory[lookup.GUIDE + len(guide) :].reshape(len(knots) + 1, -1)
        self._rows[0, 0], self._rows[1:, 0], self._rows[:, 1:] = knots[0], knots, coefficients
        first, size = lookup.place_of(self._rows), self.degree + 2
        self._memory[: lookup.GUIDE] = *head, size, first, first + size * len(knots)
        self._memory[lookup.GUIDE :][: len(guide)] = first + size * guide
        self.coefficients, self._digest = self._rows[:, 1:], hashlib.sha256(self._rows.data).hexdigest()[:32]

    def __float__(self) -> float:
        return lookup.place_of(self._memory)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Table) and repr(self) == repr(other)

    def __hash__(self) -> int:
        return hash(self._digest)

    def __repr__(self) -> str:
        return f"<table {self._digest}> of degree {self.degree} for {self.search.name}"

    def __reduce__(self) -> tuple[Any, ...]:
        return Table, (self.knots, self.coefficients, self.search)

    def pieces(self, u: Any) -> Floats:
        """Return the knot and the coefficients of the piece that holds each u, along a new last axis."""
        return self._rows[np.searchsorted(self.knots, u, side="right")]

    def __call__(self, u: Any) -> Any:
        knot, *coefficients = np.moveaxis(self.pieces(u), -1, 0)
        value = np.where(np.isnan(u), np.nan, coefficients.pop())
        for coefficient in reversed(coefficients):
            value = coefficient + (np.clip(u, -FURTHEST, FURTHEST) - knot) * value
        return value[()]

    @cached_property
    def _ends(self) -> tuple[Floats, Floats]:
        """These are the values to the left and to the right of each knot."""
        widths = np.diff(self.knots, prepend=self.knots[0])
        left = np.polynomial.polynomial.polyval(widths, self.coefficients[:-1].T, tensor=False)
        return left, self.coefficients[1:, 0]

    @cached_property
    def operation(self) -> str:
        """This is the one of LOOKUPS that suits the table."""
        left, right = self._ends
        size = np.fmax.reduce(np.abs(right))
        return "stairs" if not self.degree or (np.abs(left - right) > 1e-9 * size).any() else "interp"

    @cached_property
    def has_gaps(self) -> bool:
        return bool(np.isnan(self.coefficients).any())

    @cached_property
    def range(self) -> tuple[float, float]:
        """This interval holds all its values."""
        if self.degree > 1 or (np.abs(self.coefficients[[0, -1], 1:]) > 0).any():
            return -np.inf, np.inf
        return float(np.fmin.reduce(self._ends, axis=None)), float(np.fmax.reduce(self._ends, axis=None))

    @cached_property
    def piece_numbers(self) -> "Table":
        """This table has the number of each piece, so it is a step function that changes at every knot."""
        return Table(self.knots, np.arange(len(self.knots) + 1.0)[:, None])

    @cached_property
    def notable_pieces(self) -> "Table":
        """This is the same for the knots at which the table jumps or bends most, and their neighbours."""
        (left, right), knots = self._ends, self.knots
        with np.errstate(all="ignore"):
            widths = np.diff(knots)
            bends = np.abs(np.diff((left[1:] - right[:-1]) / widths)) * np.minimum(widths[1:], widths[:-1])
            sizes = np.nan_to_num(np.abs(right - left)) + np.nan_to_num(np.pad(bends, 1)[: len(knots)])
        notable = np.argsort(sizes)[-_MOST_NOTABLE:]
        notable = np.append(notable[sizes[notable] > 1e-9 * sizes.max()], [0, len(knots) - 1])
        kept = np.unique(np.clip(np.add.outer(notable, [-1, 0, 1]), 0, len(knots) - 1))
        return Table(knots[kept], np.arange(len(kept) + 1.0)[:, None])


def search_of(knots: int) -> lookup.Search:
    """Return the search that serves with so many knots in one cell."""
    return next((one for one in lookup.GUIDED if knots < 2**one.bisections), lookup.GUIDED[-1])


def _cells(knots: Floats, search: lookup.Search | None) -> tuple[lookup.Search, Any, Any]:
    """Return this search or else the cheapest; the cells' origin, density and last number; and the guide.

    A search is tried with the kernel's own arithmetic, which never puts a larger number in an earlier cell.
    """
    n, span, numbers = len(knots), knots[-1] - knots[0], np.arange(len(knots))

    def cells_of_knots(origin: float, density: float, last: int) -> Any:
        return np.clip(np.nan_to_num((knots - origin) * density), 0, last).astype(np.int64)

    if search == lookup.BY_INDEX:  # for whole numbers, which the knots count
        return search, (knots[0] - 1, 1.0, n), numbers[:0]
    with np.errstate(all="ignore"):
        even = knots[0] - span / (n - 1) / 2, (n - 1) / span, n
        if (
            search in (None, lookup.EVEN)
            and np.isfinite(even).all()
            and (cells_of_knots(*even) == numbers).all()
        ):
            return lookup.EVEN, even, numbers[:0]
        count = max(2 * n, _FEWEST_CELLS)
        head = knots[0], np.nan_to_num(count / span, posinf=0), count - 1
        counts = np.bincount(cells_of_knots(*head), minlength=count)
    return search or search_of(int(counts.max())), head, np.cumsum(counts) - counts


def between(knots: Floats, inner: Floats, below: float | None, above: float | None) -> Table:
    """Return the table with these `inner` pieces, and a constant on either side. With None the piece goes on.

    The last knot still belongs to the piece before it. If no value follows, so does what rounding adds to it.
    """
    if not (np.isfinite(knots).all() and (np.diff(knots) >= 0).all()):
        raise InputError("the knots of a table must be finite, and in increasing order. Sort them.")

    def constant(value: float) -> Floats:
        return np.append(value, np.zeros(inner.shape[1] - 1))

    rows = np.vstack([inner[0] if below is None else constant(below), inner])
    if above is None:
        return Table(knots[:-1], rows)
    end = knots[-1] + LENIENCY * abs(knots[-1]) if np.isnan(above) else np.nextafter(knots[-1], np.inf)
    return Table(np.append(knots[:-1], end), np.vstack([rows, constant(above)]))


def chords(knots: Floats, values: Floats) -> Floats:
    """Return the pieces that join these points by straight lines."""
    widths = np.diff(knots)
    with np.errstate(all="ignore"):
        return np.column_stack(
            [
                np.where(widths > 0, values[:-1], values[1:]),
                np.where(widths > 0, np.diff(values) / widths, 0.0),
            ]
        )


def typed(entries: Sequence[Any], has_parameters: bool) -> Table:
    """Return the table of `interp` in a formula, from its knots and then its values.

    If it has parameters, its search does not depend on their values.
    """
    if any(np.ndim(entry) for entry in entries):
        raise InputError(ONLY_CONSTANTS)
    return _typed(tuple(map(float, entries)), has_parameters)


ONLY_CONSTANTS = "the knots and values of interp(...) take numbers and parameters only. Correct them."


@lru_cache(maxsize=256)
def _typed(entries: tuple[float, ...], has_parameters: bool) -> Table:
    knots, values = np.reshape(entries, (2, -1))
    if not (np.isfinite(entries).all() and (np.diff(knots) > 0).all()):
        raise InputError(
            "the knots of interp(...) must increase, and its numbers must be finite. Correct them, and write "
            "a jump with where(...)."
        )
    table = between(knots, chords(knots, values), values[0], values[-1])
    return Table(table.knots, table.coefficients, search_of(len(knots))) if has_parameters else table


def without_values(structure: str) -> str:
    """Return a text with each table's number, in the order of appearance, in place of its contents."""
    numbers: dict[str, int] = {}
    return _IDENTITY.sub(lambda found: f"<table {numbers.setdefault(found[0], len(numbers))}>", structure)
