"""On any drift, the implicit and the explicit scheme agree at a small step, or the result says why not.

TCSDE_TEST_DRIFTS sets how many drifts are drawn.
"""

import os
import warnings
from contextlib import nullcontext, suppress

import numpy as np
import pytest

from tcsde import SDE, Identity, SolverError, TcsdeWarning, solve

COUNT = int(os.environ.get("TCSDE_TEST_DRIFTS", "6"))
SCALES = (1, 1e-7, 3e5)
PATHS, STEP = 200, 2e-4

# Paths cross all of these but the poles in the last line.
SINGULAR = (
    "sin({k}*{z})/{z}", "{z}/(exp({k}*{z}) - 1)", "(1 - cos({z}))/{z}^2", "log(1 + {z}^2)/{z}",
    "({z}^2 + {k}*{z})/{z}", "tanh({z})/{z}", "{z}/abs({z})", "sign({z})", "atan({k}/{z})", "abs({z})",
    "log(abs({z}))", "{z}*log({z}^2)", "sqrt(abs({z}))", "sqrt(max({z}, 0))", "sign({z})/abs({z})^0.3",
    "1/abs({z})^0.4",
    "{k}/{z}", "cos({z})/{z}",
)  # fmt: skip
SMOOTH = ("{z}", "cos({k}*{z})", "1/(1 + {z}^2)", "tanh({k}*{z})", "sqrt(1 + {z}^2)")
JOINTS = (
    "{a} + {b}",
    "{a} - {b}",
    "({a})*({b})",
    "({a})/(1 + abs({b}))",
    "abs({a}) - {b}",
    "sign({a})*({b})",
)


def drawn(random, depth):
    """A formula, and whether a pole went into it."""
    if depth and random.random() < 0.7:
        joint, (a, first), (b, second) = (
            random.choice(JOINTS),
            drawn(random, depth - 1),
            drawn(random, depth - 1),
        )
        return joint.format(a=a, b=b), first or second
    z = f"(x/L - {random.choice([0, 0, 0.25, -0.4, 0.8])})"
    atom = random.choice(SINGULAR if random.random() < 0.75 else SMOOTH)
    return (
        f"{random.choice([-1, -0.3, 0.3, 1])}*({atom.format(z=z, k=random.choice([0.5, 1, 3]))})",
        atom in SINGULAR[-2:],
    )


def gap(sde, scale, step):
    """How far apart the schemes end on nine paths in ten, or None if there is a note."""
    with warnings.catch_warnings(action="ignore", category=TcsdeWarning):
        both = [
            solve(sde, Identity(), 1, step, PATHS, scheme=name) for name in ("semi-implicit-euler", "euler")
        ]
    if any(found.notes for found in both):
        return None
    implicit, explicit = (found.x[:, 0, 0] for found in both)
    return np.quantile(np.abs(implicit - explicit) / (scale + np.abs(explicit)), 0.9)


@pytest.mark.parametrize("number", range(COUNT))
@pytest.mark.slow
def test_the_schemes_agree_or_say_why_not(number):
    """Only a pole excuses a note or an error. Where paths explode, the step must be smaller."""
    random = np.random.default_rng(number)
    (formula, has_pole), in_a_system = drawn(random, 2), number % 3 == 2
    drift = f"L*({formula} - x/L)"
    for scale in SCALES:
        parts = ([drift, "x - y"], ["L", 0], [0.5 * scale, 0]) if in_a_system else (drift, "L", 0.5 * scale)
        sde = SDE(*parts, variables=["x", "y"][: 1 + in_a_system], parameters={"L": scale})
        with suppress(SolverError) if has_pole else nullcontext():
            gaps = (gap(sde, scale, step) for step in (STEP, STEP / 10))
            assert any(has_pole if one is None else one < 0.1 for one in gaps), sde
