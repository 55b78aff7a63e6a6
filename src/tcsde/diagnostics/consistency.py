"""Whether a user's scheme solves the equation: the mean and the covariance of a step, as it vanishes.

They must tend to k dt + f ds and to g g' ds. Both are taken by quadrature along each Brownian motion. A noise
that leaps does so within the shortest step, so there the move itself must tend to g times the leap.
"""

from collections.abc import Iterator
from functools import cache
from itertools import islice
from statistics import NormalDist

import numpy as np

from tcsde.diagnostics.record import Diagnostic
from tcsde.diagnostics.short_steps import STATES, WITNESSES, Gap, ShortSteps, Trial
from tcsde.equations.checks.visits import Visits
from tcsde.equations.sde import SDE
from tcsde.messages.notation import state_in_words
from tcsde.validation.arguments import Floats, Mask

_NODES, _MANY_NODES = 16, 1024
_AGREEING, _BEYOND_QUADRATURE = 0.2, 0.02  # shares: of a gap, and of what is wanted
_LEAPS = np.array([-3, -0.3, 0.3, 3])  # times the size of the state
_UNEVEN = 3.0

_REMEDIES = {
    "mean": "Check that Milstein's term has dB^2 - h, that g is not taken after the noise has acted, and "
    "that no taming or truncation still acts at so short a step.",
    "variance": "To first order, its noise must be g(y)*dB.",
    "leap": "It must neither tame nor truncate a noise that leaps.",
    "growth": "`step` is the whole new state, as in y + f(y)*h + g(y)*dB.",
    "size": "`size` is the step that you chose, and h the length of this one.",
}


def inconsistency(
    sde: SDE, name: str, trial: Trial, visited: Visits, is_uneven: bool
) -> Iterator[Diagnostic]:
    """Yield a doubt on the whole run if a scheme solves another equation.

    The steps of the run are uneven if their lengths differ from the one that the user chose.
    """
    trials = {"": trial._replace(horizon=0.0)}
    if sde.has_dt_term:
        trials |= {" in a trap": trial._replace(reach=0.0), " in both times": trial}
    if is_uneven:
        trials[" that differs from `size`"] = trial._replace(horizon=0.0, size=_UNEVEN)
    leaps = np.array([noise.leaps for noise in sde.processes])
    for where, own in trials.items():
        gaps = ((point, seen) for point in visited.some(STATES) if (seen := _gap_at(own, point, leaps)))
        if len(found := list(islice(gaps, WITNESSES))) == WITNESSES:
            point, (moment, gap) = found[0]
            state = state_in_words(sde.variables, (float(f"{x:.4g}") for x in point.x))
            cause = "growth" if gap.grows else "size" if own.size != 1 else moment
            yield Diagnostic(
                f"the scheme {name} solves another equation: from {state}, a step of h = {gap.h:.0e}{where} "
                + _in_words(sde, moment, gap),
                f"Correct it. {_REMEDIES[cause]}",
            )
            return


def _in_words(sde: SDE, moment: str, gap: Gap) -> str:
    if moment == "leap":
        name = sde.variables[gap.entry[-1]]
        return f"moves {name} by {gap.found:.4g}, where its noise leaps by {gap.wanted:.4g}"
    variables = list(dict.fromkeys(sde.variables[i] for i in gap.entry))
    return (
        f"changes {' and '.join(variables)} with the {'covariance' if len(variables) > 1 else moment} "
        f"{gap.found:.4g} h, where the equation has {gap.wanted:.4g} h"
    )


@cache
def _rule(count: int) -> tuple[Floats, Floats]:
    """Return nodes and weights for the normal law: Gauss and Hermite's if few, and else its quantiles."""
    if count == _NODES:
        nodes, weights = np.polynomial.hermite_e.hermegauss(count)
        return nodes, weights / weights.sum()
    nodes = np.array([NormalDist().inv_cdf((k + 0.5) / count) for k in range(count // 2)])
    return np.append(nodes, -nodes[::-1]) / np.sqrt((nodes**2).mean()), np.full(count, 1 / count)


def _gap_at(trial: Trial, point: Visits, leaps: Mask) -> tuple[str, Gap] | None:
    """Return what does not tend to the equation's in a step from one point, or None.

    A few nodes are exact for a smooth scheme, but not for one that rounds dB. So many must confirm a gap.
    """
    steps = ShortSteps(trial, point)
    with np.errstate(all="ignore"):
        few = _of_moments(steps, point, trial.sizes, leaps, _NODES)
        if few and (many := _of_moments(steps, point, trial.sizes, leaps, _MANY_NODES)):
            found, wanted = many[1].found, many[1].wanted
            agree = abs(few[1].found - found) < _AGREEING * abs(found - wanted)
            if agree or abs(found - wanted) > _BEYOND_QUADRATURE * abs(wanted):
                return many
        gap = _of_leaps(steps, point, trial.sizes, leaps) if trial.reach else None
    return gap and ("leap", gap)


def _of_moments(
    steps: ShortSteps, point: Visits, sizes: Floats, leaps: Mask, count: int
) -> tuple[str, Gap] | None:
    k, f, g = point.coefficients[:, 0], point.coefficients[:, 1], point.coefficients[:, 2:][:, ~leaps]
    (nodes, weights), h = _rule(count), steps.h[:, None]
    noise = np.vstack([np.kron(np.eye(len(leaps))[~leaps], nodes[:, None]), np.zeros(len(leaps))])
    moves, rounding = steps.moves(lambda ds: noise * ds**0.5)
    along = moves[:, :-1].reshape(len(h), -1, count, len(f))
    quiet = moves[:, -1]
    rounding = rounding * len(leaps)
    means = np.einsum("hmnd,n->hmd", along, weights)
    mean = quiet + (means - quiet[:, None]).sum(axis=1)
    deviation = np.sqrt((g**2).sum(axis=1) * steps.ds[0] / h[0])
    drift = (np.outer(steps.dt, k) + np.outer(steps.ds, f)) / h
    scale = np.abs(drift[0]) + deviation**2 / np.where(sizes, sizes, 1)
    if gap := steps.lasting_gap(mean / h, drift, rounding / h, scale):
        return "mean", gap
    centred = ((along - means[:, :, None]) * weights[:, None] ** 0.5).reshape(len(h), -1, len(f))
    errors = rounding[:, None] * (np.sqrt((centred**2).sum(axis=1)) + rounding)[..., None]
    gap = steps.lasting_gap(
        centred.transpose(0, 2, 1) @ centred / h[..., None],
        g @ g.T * (steps.ds / steps.h)[:, None, None],
        (errors + errors.transpose(0, 2, 1)) / h[..., None],
        np.outer(deviation, deviation),
    )
    return gap and ("variance", gap)


def _of_leaps(steps: ShortSteps, point: Visits, sizes: Floats, leaps: Mask) -> Gap | None:
    g = point.coefficients[:, 2:]
    shares = (np.abs(g) / np.where(sizes, sizes, np.inf)[:, None]).max(axis=0)
    if not (columns := leaps & (shares > 0)).any():
        return None
    noise = np.kron(np.diag(1 / np.where(columns, shares, 1))[columns], _LEAPS[:, None])
    moves, rounding = steps.moves(lambda ds: noise)
    return steps.lasting_gap(moves, noise @ g.T, np.broadcast_to(rounding[:, None], moves.shape), sizes)
