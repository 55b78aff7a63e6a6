"""What lies on the straight way between two states: nothing, a harmless singularity, or a pole.

The kernel's SIDE says whether a denominator or a logarithm's argument vanishes on a segment. Here that edge
is located, and the drift is sampled on both sides of it. If the drift grows like distance^-p, then the
process crosses the edge for p < 1 and is held back for p >= 1. A removable 0/0, a jump and a logarithm all
have p <= 0.
"""

import math
from typing import NamedTuple

from tcsde.equations.lines import POLE
from tcsde.native.language import Doubles, inline, routine
from tcsde.solver.state import DRIFT, IMPLICIT_H, SIDE, X_NEW, X_OLD, Block, evaluate, row

# From harmless to final. BARRED is a true pole, or the end of the drift's domain.
CLEAR, PASSABLE, UNSURE, BARRED = range(4)

_MOST_EDGES = 8
_PIECES, _LEVELS = 16, 8  # an edge is located to 16^-8 of the way
_NEAREST = 1e-6  # of the way: far more than that, and yet above where cancellation leaves no digits
_AFAR = 1e-3
_SAMPLES = 5  # on each side, each e times as far from the edge as the last
_POLE = math.exp(POLE)  # how the drift then grows from one sample to the next
_MILD = math.exp(0.75)  # beyond p = 3/4 a step would leap a barrier that seldom lets the process by
_STEADY = 1.05  # a power grows by the same factor each time, and rounding error does not
_NEGLIGIBLE = 1e-5  # of a step's move


class Way(NamedTuple):
    """A way is the segment start + position * (end - start). Each end has a row for each variable."""

    trial: Block  # a workspace of its own, with room for _PIECES lanes
    start: Doubles
    end: Doubles


@routine
def survey(way: Way, stop: float) -> int:
    """Return the worst kind of edge, from CLEAR to BARRED, that lies between the positions 0 and `stop`."""
    worst, low = CLEAR, 0.0
    for _ in range(_MOST_EDGES):
        width = stop - low
        if not width > 0.0 or _first_piece_with_edge(way, low, width, 1) < 0:
            return worst
        for _level in range(_LEVELS):
            piece = _first_piece_with_edge(way, low, width, _PIECES)
            if piece < 0:
                break
            low, width = low + piece * width / _PIECES, width / _PIECES
        if width > _NEAREST:  # a search in a Python function found nothing on a closer look
            low += width
            continue
        nearest = _nearest(way)
        worst = max(worst, _kind(way, low + width / 2, nearest))
        if worst == BARRED:
            return worst
        low += nearest
    return max(worst, UNSURE)


@inline
def _place(way: Way, quantity: int, lane: int, position: float) -> None:
    for i in range(way.trial.d):
        start, end = way.start[row(0, i)], way.end[row(0, i)]
        way.trial.w[row(quantity, i) + lane] = end if position == 1.0 else start + position * (end - start)


@routine
def _first_piece_with_edge(way: Way, low: float, width: float, pieces: int) -> int:
    """Return the number of the first piece that holds an edge, or -1. Each piece is tested in one lane."""
    for j in range(pieces):
        _place(way, X_OLD, j, low + j * width / pieces)
        _place(way, X_NEW, j, low + (j + 1) * width / pieces)
    if not evaluate(way.trial, pieces):
        return 0
    for j in range(pieces):
        if not way.trial.w[row(SIDE, 0) + j] >= 0.0:
            return j
    return -1


@routine
def _nearest(way: Way) -> float:
    """Return how near to an edge the samples may come, as a share of the way, and still differ as floats."""
    spacing = math.inf
    for i in range(way.trial.d):
        start, end = way.start[row(0, i)], way.end[row(0, i)]
        if end != start:
            spacing = min(spacing, 2e-16 * abs(start) / abs(end - start))
    return max(_NEAREST, 1e3 * spacing)


@routine
def _kind(way: Way, edge: float, nearest: float) -> int:
    """Return whether the edge at this position is PASSABLE, UNSURE or BARRED.

    Rounding error, as in (1 - cos(x))/x^2, can look like a pole once, but not twice, nor from afar.
    """
    kind = _sampled(way, edge, nearest)
    if kind == PASSABLE or (kind == BARRED and _sampled(way, edge, 1.6 * nearest) == BARRED):
        return kind
    return _sampled(way, edge, max(nearest, _AFAR))


@routine
def _sampled(way: Way, edge: float, nearest: float) -> int:
    w, lanes, distance = way.trial.w, 2 * _SAMPLES + 2, nearest
    for k in range(_SAMPLES):
        _place(way, X_NEW, k, edge - distance)
        _place(way, X_NEW, _SAMPLES + k, edge + distance)
        distance *= math.e
    _place(way, X_NEW, lanes - 2, 0.0)
    _place(way, X_NEW, lanes - 1, 1.0)
    if not evaluate(way.trial, lanes):
        return BARRED
    worst = PASSABLE
    for i in range(way.trial.d):
        f = row(DRIFT, i)
        speed = abs(way.end[row(0, i)] - way.start[row(0, i)]) / way.trial.scalars[IMPLICIT_H]
        speed += min(abs(w[f + lanes - 2]), abs(w[f + lanes - 1]))
        for side in (f, f + _SAMPLES):
            worst = max(worst, _growth(w, side, _NEGLIGIBLE * speed / nearest))
    return worst


@routine
def _growth(w: Doubles, first: int, negligible: float) -> int:
    """Return an edge's kind from one drift component on one side, by differences, which drop any constant."""
    for k in range(_SAMPLES):
        if not abs(w[first + k]) < math.inf:
            return UNSURE if abs(w[first + k]) == math.inf else BARRED
    inner, outer = w[first] - w[first + 1], w[first + _SAMPLES - 2] - w[first + _SAMPLES - 1]
    if not abs(inner) > _MILD ** (_SAMPLES - 2) * abs(outer):
        return PASSABLE
    least, most = math.inf, 0.0
    for k in range(first, first + _SAMPLES - 2):
        factor = (w[k] - w[k + 1]) / (w[k + 1] - w[k + 2])
        least, most = min(least, factor), max(most, factor)
    if least > 0.0 and most < _STEADY * least:
        return BARRED if least > _POLE else UNSURE
    return PASSABLE if abs(inner) < negligible else UNSURE
