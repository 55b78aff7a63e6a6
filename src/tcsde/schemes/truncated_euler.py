"""y_{i+1} = y_i + f(t_i, z) h + g(t_i, z) dB_i, with z the point nearest y_i in a ball (Mao 2015)."""

from dataclasses import dataclass

from tcsde.messages.errors import InputError
from tcsde.schemes.base import Scheme, Step, Symbolic
from tcsde.validation import arguments


@dataclass(frozen=True)
class TruncatedEuler(Scheme):
    """Explicit, with the coefficients frozen outside a ball that grows as the step shrinks."""

    name = "truncated-euler"
    order = 0.5
    additive_order = 1.0

    radius: float = arguments.setting("The ball has the radius `radius` * step^(-`power`).", default=1.0)
    power: float = arguments.setting(
        "How fast the ball grows as the step shrinks, from 0 to 1.", default=0.25
    )

    def __post_init__(self) -> None:
        arguments.positive(self.radius, "radius")
        if not 0 <= arguments.number(self.power, "power") <= 1:
            raise InputError(f"must be from 0 to 1, not {self.power}.", "power")

    def known(self, step: Step) -> Symbolic:
        z = self.truncated(step)
        return step.y + step.f(z) * step.h + step.g(z) @ step.dB

    def truncated(self, step: Step) -> Symbolic:
        return step.y / step.max(1, self._radii_out(step))

    def _radii_out(self, step: Step) -> Symbolic:
        return step.norm(step.y) * step.size ** step.option("power") / step.option("radius")

    def dropped_share(self, step: Step) -> Symbolic:
        """Return 1 for a step from outside the ball, which counts in full, and else 0."""
        return step.exceeds(self._radii_out(step), 1)

    def dropped_warning(self, h: float) -> tuple[str, str]:
        return (
            f"the state was outside |x| = {self._ball(h):.3g}, where {self.name} solves another equation",
            "If that matters, raise the scheme's `radius`.",
        )

    def caveat(self, peak: float, h: float) -> str | None:
        if peak <= self._ball(h):
            return None
        return "At step {:g}, {}. {}".format(h, *self.dropped_warning(h))

    def _ball(self, h: float) -> float:
        return self.radius * h**-self.power
