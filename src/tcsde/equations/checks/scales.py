"""The sizes of the state at which an equation has its features. They change with the units as x does."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tcsde.equations.lines import OFF_ROUND
from tcsde.equations.sde import SDE
from tcsde.formulas.tree import ZERO, evaluate
from tcsde.validation.arguments import Floats

_DECADES = 40  # on each side of the start
_BEND = 0.3  # a change in the power of |x| with which a coefficient grows
_EXPLOSIVE = 40  # such a power is no power
_NEAR = 3  # decades
_SPAN = 2  # decades over which a power is taken, so that an oscillation is no bend
_SAMPLES = 24  # in a decade, for each of two opposite directions
_SHARES = np.array([0.0, OFF_ROUND, 0.83])  # of a span of time, at which a coefficient's size is taken

OnArrays = Callable[[Floats, Floats], Floats]  # of n times s and states, to n rows


class Scales(NamedTuple):
    unit: float  # what the search takes for 1
    largest: float  # the search goes well beyond this


def scales_of(sde: SDE, horizon: float) -> Scales:
    """Return the search's scales: the start's size, unless the coefficients change growth far from it."""
    start = float(np.abs(sde.x0).max())
    anchor = start or _size_at_zero(sde, horizon)
    bends = _bends(sde, anchor or 1.0, horizon)
    if not len(bends):
        return Scales(anchor or 1.0, anchor or 1.0)
    nearest = bends[np.abs(bends).argmin()] if anchor else bends.max()
    unit = (anchor or 1.0) * 10.0 ** (0 if anchor and abs(nearest) <= _NEAR else nearest)
    return Scales(unit, max(start, unit, (anchor or 1.0) * 10.0 ** (bends.max() - 2)))


def free_move(sde: SDE, t: float, s: float) -> float:
    """Return how far the coefficients would move a path by these times, at their sizes at the start."""
    x = np.tile(sde.x0, (len(_SHARES), 1))
    with np.errstate(all="ignore"):
        lengths = {
            name: np.power(s if noise.time == "s" else t, noise.exponent)
            for name, _, noise in sde.terms.values()
        }
        moves = np.hstack(
            [np.abs(sde.values(name, s * _SHARES, x, t * _SHARES)) * lengths[name] for name in sde.parsed]
        )
    return float(moves[np.isfinite(moves)].max(initial=0))


def slowest_time(sde: SDE) -> float:
    """Return the longest operational time in which the coefficients change a state by its own size, or 1.

    It is taken at the start, and at states that are up to a million times nearer to 0.
    """
    x = np.outer([1, 1e-3, 1e-6], sde.x0)
    with np.errstate(all="ignore"):
        f, g = (np.abs(sde.values(name, np.zeros(len(x)), x)).max(axis=1) for name in ("drift", "diffusion"))
        size = np.abs(x).max(axis=1)
        times = 1 / np.maximum(f / size, (g / size) ** 2)
    return float(times[np.isfinite(times)].max(initial=0)) or 1.0


def _size_at_zero(sde: SDE, horizon: float) -> float:
    """Return how far the coefficients move a path from 0 in a unit of time."""
    s, x = horizon * _SHARES, np.zeros((len(_SHARES), sde.dim))
    sizes = np.abs(np.hstack([coefficient(s, x) for coefficient in coefficients(sde)]))
    return float(sizes[np.isfinite(sizes)].max(initial=0))


def _bends(sde: SDE, anchor: float, horizon: float) -> Floats:
    """Return the decades from the anchor in which a coefficient changes its growth, or outgrows |x|."""
    decades = np.arange(-_DECADES, _DECADES + 1)
    random = np.random.default_rng(0)
    directions = random.normal(size=(_SAMPLES, sde.dim))
    directions *= np.logspace(-0.5, 0.5, _SAMPLES)[:, None] / np.abs(directions).max(axis=1, keepdims=True)
    radii = anchor * 10.0**decades
    x = (radii[:, None, None] * np.concatenate([directions, -directions])).reshape(-1, sde.dim)
    s = np.full(len(x), OFF_ROUND * horizon)
    values = np.abs(np.hstack([coefficient(s, x) for coefficient in coefficients(sde)]))
    sizes = np.fmax.reduce(values.reshape(len(radii), 2 * _SAMPLES, -1), axis=1)
    sizes[_DECADES:] = np.fmax.accumulate(sizes[_DECADES:])  # far out, terms may cancel to nothing
    logs = np.log10(np.hstack([sizes, sizes + radii[:, None]]))
    powers = (logs[_SPAN:] - logs[:-_SPAN]) / _SPAN
    powers[~(np.abs(powers) < _EXPLOSIVE)] = np.nan
    change = np.nan_to_num(np.abs(powers[_SPAN:] - powers[:-_SPAN]))
    peaks = (change[1:-1] > _BEND) & (change[1:-1] >= change[:-2]) & (change[1:-1] >= change[2:])
    return decades[_SPAN + 1 : -_SPAN - 1][peaks.any(axis=1)].astype(float)


def coefficients(sde: SDE) -> tuple[OnArrays, OnArrays]:
    """Return f, and the entries of g that are not identically 0, as functions of n times s and states.

    Most equations need no sympy for this, which is slow to import.
    """
    if sde.calculus != "ito" or sde.untraced:
        return sde.symbolic.drift, sde.symbolic.diffusion

    def on_arrays(name: str) -> OnArrays:
        entries = [entry for entry in sde.entries(name) if name == "drift" or entry != ZERO]

        def values(s: Floats, x: Floats) -> Floats:
            names = {"t": 0.0, "s": s, **sde.parameters}
            names |= zip(sde.variables, np.ascontiguousarray(x.T), strict=True)
            out = np.empty((len(entries), len(s)))
            for row, entry in zip(out, entries, strict=True):
                row[:] = evaluate(entry, names)
            return out.T

        return values

    return on_arrays("drift"), on_arrays("diffusion")
