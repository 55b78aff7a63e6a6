"""A clock and a scheme as a user wrote them for release 1.0.0, with its import names."""

from dataclasses import dataclass

import numpy as np
import pytest
from support import assert_mean
from tcsde.clocks.grid import Increments
from tcsde.errors import InputError

import tcsde
from tcsde import arguments
from tcsde.native.language import inline


@inline
def _candidate(constants, seed, path, counter):
    return constants[0]


@dataclass(frozen=True, repr=False)
class Slow(tcsde.Clock):
    """D(s) = pace s."""

    family = "slow"
    index = 1.0

    pace: float = arguments.setting("Above 0.")

    def phi(self, r):
        return self.pace * r

    def increments(self, step):
        return Increments(_candidate, np.array([self.pace * step]))


@dataclass(frozen=True)
class Heun(tcsde.Scheme):
    name = "heun"
    order = 0.5

    def known(self, step):
        guess = step.y + step.f(step.y) * step.h
        return step.y + (step.f(step.y) + step.f(guess)) * step.h / 2 + step.g(step.y) @ step.dB


@pytest.mark.parametrize(
    ("rate", "stepping"), [(0, "operational"), (0, "physical"), (1, "operational"), (1, "physical")]
)
def test_they_work_with_every_driver(rate, stepping):
    sde = tcsde.SDE("-x", 0, 1, physical_drift="-x" if rate else None)
    options = {"stepping": stepping, "endpoint": "exact", "clock_step": 2**-22, "scheme": Heun()}
    found = tcsde.solve(sde, Slow(4), 1, 2**-6, **options)
    assert found.x.item() == pytest.approx(np.exp(-1 / 4 - rate), rel=2e-4)  # Euler is off by 2e-3 or more


def test_the_old_modules_are_the_new_ones():
    assert InputError is tcsde.InputError


@dataclass(frozen=True)
class TamedBySize(tcsde.Scheme):
    """Its taming depends on the drift alone, and not on its product with the length of the step."""

    name = "tamed-by-size"
    order = 0.5

    def known(self, step):
        f = step.f(step.y)
        return step.y + f * step.h / (1 + step.size**0.5 * step.norm(f)) + step.g(step.y) @ step.dB


@pytest.mark.parametrize("stepping", ["operational", "physical"])
def test_a_scheme_sees_the_real_drift_inside_a_trap(stepping):
    sde = tcsde.SDE(0, 0.3, 1, physical_drift="-x")
    for step in (1e-2, 1e-4):
        x = tcsde.solve(sde, tcsde.Stable(0.7), 1, step, 2000, scheme=TamedBySize(), stepping=stepping).x
        assert_mean(x, np.exp(-1), bias=0.4 * step**0.5)  # the taming slows the decay by under sqrt(h) |x|
