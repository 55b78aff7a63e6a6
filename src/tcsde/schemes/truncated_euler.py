"""y_{i+1} = y_i + f(t_i, z) h + g(t_i, z) dB_i, with z the point nearest y_i in a ball (Mao 2015)."""

from dataclasses import dataclass

from tcsde.schemes.base import Scheme, Step, Symbolic
from tcsde.validation import arguments


@dataclass(frozen=True)
class TruncatedEuler(Scheme):
    """Explicit, with the coefficients frozen outside a ball that grows as the step shrinks."""

    name = "truncated-euler"
    order = 0.5

    radius: float = arguments.setting("The ball has the radius `radius` * h^(-1/4).", default=1.0)

    def __post_init__(self) -> None:
        arguments.positive(self.radius, "radius")

    def known(self, step: Step) -> Symbolic:
        z = step.y / step.max(1, self._radii_out(step))
        return step.y + step.f(z) * step.h + step.g(z) @ step.dB

    def _radii_out(self, step: Step) -> Symbolic:
        return step.norm(step.y) * step.h**0.25 / step.option("radius")

    def dropped_share(self, step: Step) -> Symbolic:
        """Any step from outside the ball counts in full."""
        return step.exceeds(self._radii_out(step), 1)

    def dropped_warning(self, h: float) -> tuple[str, str]:
        return (
            f"the state was outside |x| = {self._ball(h):.3g}, where truncated-euler solves another equation",
            "If that matters, raise the scheme's `radius`.",
        )

    def caveat(self, peak: float, h: float) -> str | None:
        if peak <= self._ball(h):
            return None
        return "At step {:g}, {}. {}".format(h, *self.dropped_warning(h))

    def _ball(self, h: float) -> float:
        return self.radius * h**-0.25
