"""The equations that the Fokker-Planck route covers, and their generator f d/dx + a d^2/dx^2."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from tcsde.clocks.base import Clock
from tcsde.clocks.varying import Varying
from tcsde.equations.checks.scales import OnArrays, coefficients
from tcsde.equations.sde import SDE
from tcsde.formulas.tree import Node
from tcsde.messages.errors import InputError
from tcsde.native.properties import cached_property
from tcsde.validation.arguments import Floats

NAME = "fokker-planck"

_FREQUENCIES = np.geomspace(1e-15, 1e15, 2000)


def refusal(reason: str, key: str = "") -> InputError:
    """Return the error for what this route cannot do."""
    return InputError(f"{NAME} {reason}. Use paths alone, with an `accuracy` or a `step`.", key)


@dataclass(frozen=True)
class Problem:
    """This is an equation of one variable on its clock. It cannot be made for one that is not covered."""

    sde: SDE
    clock: Clock

    def __post_init__(self) -> None:
        for reason in self._obstacles():
            raise refusal(reason)

    def _obstacles(self) -> Iterator[str]:
        sde = self.sde
        if sde.dim > 1:
            yield f"serves one variable, and this equation has {sde.dim}"
        if not sde.is_plain:
            yield f"serves no equation with {sde.further_terms}"
        if self.clock.leaps:
            yield "serves no clock with `inverse: false`"
        if sde.has_dt_term and not self.clock.is_steady:
            yield "serves no physical_drift, which acts inside the traps"
        for name in sde.parsed:
            if name in sde.untraced:
                yield f"needs formulas, but the {name} {sde.untraced[name].obstacle}"
            for time in (time for time in "ts" if sde.depends(name, time)):
                yield f"needs coefficients in {sde.variables[0]} alone, but the {name} uses {time}"
        if sde.walls.formulas:
            yield f"serves walls on {sde.variables[0]} itself, and not on a formula"

    @property
    def formulas(self) -> list[Node]:
        """These are all that the equation and the clock evaluate at a state."""
        of_clock = [self.clock.formula] if isinstance(self.clock, Varying) else []
        return [*self.sde.formulas(*self.sde.parsed), *of_clock]

    def value(self, formula: Node, x: Floats, t: Any = 0.0) -> Floats:
        """Return a formula without s at states and times that broadcast."""
        x = np.broadcast_to(x, np.broadcast(x, t).shape)
        return self.sde.evaluate(formula, np.zeros(()), x[..., None], t)

    @cached_property
    def _coefficients(self) -> tuple[OnArrays, OnArrays]:
        return coefficients(self.sde)

    @property
    def has_noise(self) -> bool:
        return not self.sde.is_zero("diffusion")

    def generator(self, x: Floats) -> tuple[Floats, Floats]:
        """Return f and a = g^2 / 2. Both are NaN where one of them, or the clock's index, has no value."""
        states, s = x.reshape(-1, 1), np.zeros(x.size)
        with np.errstate(all="ignore"):
            f, g = (one(s, states) for one in self._coefficients)
            if self.sde.has_dt_term:
                f = f + self.sde.values("physical_drift", s, states)
            f, a = f.reshape(x.shape), ((g * g).sum(axis=1) / 2).reshape(x.shape)
            is_valid = np.isfinite(f + a)
        if isinstance(self.clock, Varying):
            alpha = self.value(self.clock.formula, x)
            is_valid &= (alpha > 0) & (alpha <= 1)
        return np.where(is_valid, f, np.nan), np.where(is_valid, a, np.nan)

    @cached_property
    def _ripple(self) -> tuple[float, float] | None:
        """If the clock's jumps favour some size, this is the frequency that they echo, and Re phi there."""
        with np.errstate(all="ignore"):
            damping = np.real(self.clock.phi(_FREQUENCIES * (1e-12 + 1j)))
            for first in np.flatnonzero(damping < np.fmax.accumulate(damping) / 2)[:1]:
                near = np.linspace(1, 1.7, 100_001) * _FREQUENCIES[first]
                own = np.real(self.clock.phi(near * (1e-12 + 1j)))
                return float(near[own.argmin()]), float(own.min())
        return None

    def unseen_ripple(self, t: Floats, terms: int) -> Floats:
        """Return the share by which such a clock makes a mean ripple in t, too fast for so many terms."""
        if self._ripple is None:
            return np.zeros(len(t))
        frequency, damping = self._ripple
        periods = frequency * t / (2 * np.pi)
        unseen = np.minimum(1 / periods, 2 / terms)  # the harmonics of a staircase fall as 1 / n
        return np.where(periods > 0.5, np.exp(-damping * self.clock.typical_Es(t)) * unseen, 0.0)

    def phi(self, r: Any, x: Floats) -> Any:
        """Return the Laplace exponent, with the r along a first axis. The others broadcast to those of x."""
        r = r.reshape(-1, *[1] * x.ndim)
        if not isinstance(self.clock, Varying):
            return self.clock.phi(r)
        return np.exp(np.log(r) * np.nan_to_num(self.value(self.clock.formula, x), nan=1.0).clip(0, 1))
