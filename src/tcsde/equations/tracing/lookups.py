"""Lists, arrays and SciPy's interpolators as tables, in which a Recorded number is looked up."""

import hashlib
import math
from collections.abc import Callable
from functools import partial
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from tcsde.equations.tracing.recording import Recorded, choice, combined, operate, plain, refuse
from tcsde.formulas.bounds import bounds
from tcsde.formulas.tables import FURTHEST, LENIENCY, Table, between, chords
from tcsde.formulas.tree import Node, names_in, substitute
from tcsde.native.lookup import BY_INDEX
from tcsde.validation.arguments import Floats

TIMES = dict.fromkeys(("t", "s"), (0.0, math.inf))
_EARLIER = {
    time: Node("product", (Node("name", value=time), Node("number", value=1 - LENIENCY))) for time in TIMES
}

_EXTRAPOLATES, _RAISES = 0, 2  # as the `ext` of a UnivariateSpline

_in_use: WeakValueDictionary[tuple[Any, ...], Table] = WeakValueDictionary()


def _table(make: Callable[..., Table], *numbers: Any) -> Table:
    """Return `make(*numbers)`, or the same table if an equation has it. Each call of tcsde traces anew."""
    arrays = [one if one is None else _constants(one) for one in numbers]
    key = make, *(one if one is None else (one.shape, hashlib.sha1(one.data).digest()) for one in arrays)
    table = _in_use[key] = _in_use.get(key) or make(*arrays)
    return table


def _constants(numbers: Any) -> Floats:
    if np.asarray(numbers).dtype == object and any(isinstance(one, Recorded) for one in np.ravel(numbers)):
        refuse("has a table whose numbers depend on its arguments")
    return np.asarray(numbers, np.float64, order="C")


def _looked_up(table: Table, u: Any) -> Any:
    return combined(Node(table.operation, value=table), [plain(u)])


def up_to(index: Recorded, last: int) -> Recorded:
    """Return the index, but `last` at the very time at which it passes that. So [0, T) serves up to T."""
    if names_in(index.node).isdisjoint(TIMES) or bounds(index.node, TIMES)[1] <= last:
        return index
    earlier = index.of(substitute(index.node, _EARLIER))
    return operate("min", index, operate("max", earlier, last))


def _by_index(values: Floats, first: Floats) -> Table:
    entries = np.pad(values, 1, constant_values=np.nan)[:, None]
    return Table(first + np.arange(len(values) + 1), entries, BY_INDEX)


def numbered(values: Any, index: Recorded, first: int = 0) -> Any:
    """Return the entry with this index, among `values` that are numbered from `first` on, or else NaN."""
    return _looked_up(_table(_by_index, values, first), up_to(index, first + len(values) - 1))


def entry(values: Any, index: Recorded) -> Any:
    """Return values[index], where a negative index counts from the end."""
    if bounds(index.node, TIMES)[0] < 0:
        index = choice(operate("less", index, 0), operate("add", index, len(values)), index)
    return numbered(values, index)


def _counting(knots: Floats) -> Table:
    return between(np.append(knots, knots[-1]), np.arange(1.0, len(knots) + 1)[:, None], 0, None)


def rank(knots: Any, u: Any, side: str) -> Any:
    """Return how many of the knots lie below u, or on the "right" side at u too."""
    knots = np.clip(_constants(knots), -FURTHEST, FURTHEST)
    return _looked_up(_table(_counting, knots if side == "right" else np.nextafter(knots, np.inf)), u)


def _linear(knots: Floats, values: Floats, below: Any, above: Any) -> Table:
    return between(knots, chords(knots, values), below, above)


def interpolated(u: Any, knots: Any, values: Any, below: Any, above: Any) -> Any:
    """Return what np.interp does, with these constants beyond the knots."""
    if len(knots) == 1:
        knots, values = np.repeat(knots, 2), np.repeat(values, 2)
    return _looked_up(_table(_linear, knots, values, below, above), u)


def is_interpolator(value: Any) -> bool:
    """Tell whether this is one of SciPy's piecewise polynomials in one variable."""
    kinds = {kind.__name__ for kind in type(value).__mro__ if kind.__module__.startswith("scipy.interpolate")}
    return not kinds.isdisjoint(("interp1d", "PPoly", "BPoly", "BSpline", "UnivariateSpline"))


def of_interpolator(real: Any, u: Any, nu: int = 0, extrapolate: Any = None) -> Any:
    """Return the value of an interpolator, or of its derivative of the order `nu`, at one number."""
    extrapolate = getattr(real, "extrapolate", None) if extrapolate is None else extrapolate
    knots, pieces = _pieces_of_interp1d(real) if hasattr(real, "fill_value") else _pieces(real, nu)
    if extrapolate == "periodic":
        u = operate(
            "add", operate("remainder", operate("subtract", u, knots[0]), knots[-1] - knots[0]), knots[0]
        )
    goes_on = (
        extrapolate
        or getattr(real, "ext", None) == _EXTRAPOLATES
        or str(getattr(real, "fill_value", 0)) == "extrapolate"
    )
    ends = [None, None]
    if not goes_on or (hasattr(real, "fill_value") and pieces.shape[1] == 1):
        span = knots[-1] - knots[0]
        ends = [_beyond(real, at, nu, pieces.shape[2:]) for at in (knots[0] - span, knots[-1] + span)]
    found = np.empty(pieces.shape[2:], object)
    for k in np.ndindex(found.shape):
        own = (end if end is None else end[k] for end in ends)
        found[k] = _looked_up(_table(between, knots, pieces[..., *k], *own), u)
    return found[()]


def _beyond(real: Any, at: float, nu: int, shape: tuple[int, ...]) -> Any:
    if (
        getattr(real, "bounds_error", False)
        or getattr(real, "ext", None) == _RAISES
        or hasattr(real, "extrapolate")
    ):
        return np.full(shape, np.nan)
    return np.asarray(real(at, nu) if nu else real(at))


def _at(real: Any, points: Floats, *nu: int) -> Floats:
    """Return an interpolator's values with a row for each point."""
    return np.moveaxis(real(points, *nu), getattr(real, "axis", 0) if np.ndim(real(points[0])) else 0, 0)


def _pieces(real: Any, nu: int) -> tuple[Floats, Floats]:
    """Return the knots, and Taylor's coefficients at all but the last."""
    if hasattr(real, "get_knots"):
        knots = real.get_knots()
        degree = len(real.derivatives(knots[0])) - 1
    elif hasattr(real, "t"):
        knots, degree = np.unique(real.t[real.k : len(real.t) - real.k]), real.k
    elif hasattr(real, "roots"):  # a PPoly has them ready
        return real.x, np.moveaxis((real.derivative(nu) if nu else real).c[::-1], 0, 1)
    else:
        knots, degree = real.x, len(real.c) - 1
    orders = range(max(degree - nu, 0) + 1)
    return knots, np.stack([_at(real, knots[:-1], nu + k) / math.factorial(k) for k in orders], axis=1)


def _pieces_of_interp1d(real: Any) -> tuple[Floats, Floats]:
    """interp1d keeps its kind only under a private name. Should that change, the trace fails its check."""
    x, kind = np.asarray(real.x, np.float64), real._kind
    if kind == "spline" and real._spline.k:
        knots, pieces = _pieces(real._spline, 0)
        return knots, pieces.reshape(*pieces.shape[:2], *np.shape(real(x[0])))
    if kind == "linear":
        y = np.moveaxis(np.asarray(real.y, np.float64), real.axis, 0)
        return x, np.apply_along_axis(partial(chords, x), 0, y)
    middles = x[1:] / 2 + x[:-1] / 2
    inner = {
        "nearest": np.nextafter(middles, np.inf),
        "nearest-up": middles,
        "next": np.nextafter(x[:-1], np.inf),
    }
    knots = np.concatenate([x[:1], inner.get(kind, x[1:]), x[-1:]])
    return knots, _at(real, knots[:-1])[:, None]
