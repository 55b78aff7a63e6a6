"""Where the step is so coarse that comparing it with a finer one no longer measures its bias."""

from collections.abc import Mapping

import numpy as np

from tcsde.diagnostics.record import ABOVE, EITHER, LONG_STEP, Diagnostic, spans_of
from tcsde.equations.sde import SDE
from tcsde.formulas.tree import Node, names_in
from tcsde.native.vecmath import TINY
from tcsde.statistics.bias import Biased, matters
from tcsde.statistics.means import Means
from tcsde.statistics.trust import NO_SPREAD
from tcsde.validation.arguments import Floats, Mask

DAMPED = 0.5  # a bias of this share of a square is no longer in proportion to the step
DAMPED_BEFORE = 0.06  # the same where it is measured from the level before, which lacks three times as much


def is_damped(square: Biased, share: float = DAMPED) -> Mask:
    """Return where a finer step raises a mean square or a variance so much that it, too, may fall short.

    A square that is too large needs no test: extrapolation then overstates its bias.
    """
    return (square.bias < 0) & matters(square.bias, square.bias_se, share * square.value)


def unresolved(step: float) -> Diagnostic:
    reason = "the step damps or freezes the motion, so the error may far exceed the measured bias"
    return Diagnostic(reason, f"Use a step of {step / 20:.1g} or less.", cause=LONG_STEP)


def doubts_on_means(
    sde: SDE,
    observables: Mapping[str, Node],
    means: Means,
    step: float,
    typical_E: Floats,
    tested: Mask,
    share: float,
) -> list[Diagnostic]:
    """Return doubts on each quantity that depends on a variable which the step damps or freezes.

    `typical_E` has the clock's value for each row of the table. `share` is that of `is_damped`.
    """
    found, layout = means.quantities(), means.layout
    damped = tested & is_damped(found["mean_square"], share)
    lost = {
        name: damped | (tested & (is_damped(found[f"{name}_variance"], share) | (frozen & ~means.extinct)))
        for name, frozen in zip(
            sde.variables, _frozen(sde, found, means.paths, means.t, typical_E), strict=True
        )
    }
    rows = {"mean_square": np.all([lost[sde.variables[i]] for i in sde.positions], axis=0)}
    rows |= {f"{name}_{kind}": lost[name] for name in lost for kind in ("mean", "variance")}
    for name, formula in observables.items():
        if used := names_in(formula) & lost.keys():
            rows[name] = np.any([lost[variable] for variable in used], axis=0)
    squares = ("mean_square", *layout.variances)
    return [
        unresolved(step)._replace(
            quantity=name, spans=spans_of(means.t, at), side=ABOVE if name in squares else EITHER
        )
        for name, at in rows.items()
        if at.any()
    ]


def _frozen(sde: SDE, found: Mapping[str, Biased], paths: int, t: Floats, typical_E: Floats) -> Mask:
    """Return a mask of shape (dim, rows) of where all paths sit on one value, although there is noise."""
    centre, se = (
        np.stack([found[f"{name}_mean"][part] for name in sde.variables], axis=1) for part in (0, 1)
    )
    frozen = (se * paths**0.5 <= NO_SPREAD * np.abs(centre)) & ~sde.walls.have_absorbed(centre)[:, None]
    rows = frozen.any(axis=1)
    if rows.any():
        for share in (0, 1):  # at the start and at the end
            noise = np.abs(sde.values("diffusion", share * typical_E[rows], centre[rows], share * t[rows]))
            moves = noise.reshape(len(noise), sde.dim, -1).max(axis=2) * np.sqrt(typical_E[rows, None])
            frozen[rows] &= moves > TINY / NO_SPREAD  # below that, it is underflow that holds the paths
    return frozen.T
