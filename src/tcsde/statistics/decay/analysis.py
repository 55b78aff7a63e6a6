"""What the decay study may report: the values that can be trusted, and the power law if there is one."""

import math
from typing import Any, NamedTuple

import numpy as np

from tcsde.clocks.base import Clock
from tcsde.diagnostics.record import (
    ABOVE,
    EVERY,
    FEW_PATHS,
    LONG_STEP,
    Columns,
    Diagnostic,
    Estimate,
    as_gaps,
    spans_of,
)
from tcsde.equations.checks.assumptions import is_stable
from tcsde.equations.checks.smoothness import is_rough
from tcsde.equations.sde import SDE
from tcsde.messages.notation import at_times
from tcsde.native.properties import cached_property
from tcsde.statistics.bias import Bias, Biased, cleaned, doubts_on_bias
from tcsde.statistics.decay.horizon import time_unit
from tcsde.statistics.decay.occupation import Cells, Weights, late_share, weights
from tcsde.statistics.fits import mean_and_se, power_law, slope
from tcsde.statistics.resolution import is_damped, unresolved
from tcsde.statistics.steps import Steps
from tcsde.statistics.trust import Trust, shape_of
from tcsde.validation.arguments import Floats, Ints, Mask

_POWER_LAW = ("exponent", "integral", "constant")
_TOLERANCE = 0.01  # a value is given only if the cut-off and the inversion are each within this share of it


class DualSums(NamedTuple):
    """This holds what the decay study keeps of the paths of the dual process Y."""

    cells: Cells
    m: Floats  # E|y|^2 in each cell
    values: Floats  # (paths, times): each path's |y|^2, weighted by the law of E_h(t)
    integrals: Floats  # (paths,): each path's integral of |y|^2
    decays: bool  # whether the pilot saw m fall fast enough to have an integral
    diverged: int
    bias: Bias | None  # of the value at each time, and then of the integral
    pairs: int  # of probes


class Analysis:
    def __init__(self, equation: SDE, clock: Clock, step: float, t: Floats, sums: DualSums) -> None:
        self.equation, self.clock, self.step, self.t = equation, clock, step, t
        self.cells, self.m, self.values, self.integrals = sums.cells, sums.m, sums.values, sums.integrals
        self.diverged, self.bias, self.pairs = sums.diverged, sums.bias, sums.pairs
        self.notes: list[str] = []
        self.doubts: list[Diagnostic] = []
        self.steps = Steps(step, low_order=[EVERY] if is_rough(equation) else [])
        if sums.bias is not None:
            self.steps = self.steps.with_orders(dict.fromkeys(("mean_square", *_POWER_LAW[1:]), sums.bias))
        self.horizon = sums.cells.end * step
        self.decays = sums.decays and not sums.diverged

    def estimate(self) -> Estimate:
        t = self.t
        mean, se = mean_and_se(self.values)
        with np.errstate(all="ignore"):
            cut_off, trusted = self._accuracy(weights(self.clock, self.cells, self.step, t), mean)
            heavy = self._heavy_tailed(trusted)
        summary = self._power_law(mean, trusted, heavy)
        asymptote = np.full(len(t), np.nan)
        if summary["constant"] is not None:
            asymptote[t > 0] = summary["constant"] * self.clock.phi(1 / t[t > 0])
        if self.diverged:
            mean[:], se[:], trusted[:], cut_off[:] = np.inf, np.nan, True, np.nan
        elif not trusted.all():
            self.notes.append(
                f"The mean square is left NaN {at_times(t, ~trusted)}: there it depends on Y beyond the end "
                "of its run, or is below the inversion's accuracy."
            )
        trusted &= ~heavy
        table = {
            "t": t,
            "mean_square": np.where(trusted, mean, np.nan),
            "mean_square_se": np.where(trusted, se, np.nan),
            "asymptote": asymptote,
            "cut_off": cut_off,
            "diverged": np.full(len(t), self.diverged),
        }
        table |= self._bias(table["mean_square"], table["mean_square_se"])
        self._doubt_the_values(trusted)
        self._allow_for_walls(trusted)
        worst = float(cut_off[trusted].max()) if trusted.any() and not self.diverged else None
        summary |= {"horizon": self.horizon, "cut_off": worst, "diverged": self.diverged}
        summary |= {"clock_index": self.clock.index, **self.steps.in_summary()}
        trust = Trust(len(self.values))
        leeway = trust.leeway("mean_square", shape_of(self.values[:, trusted])[2]) if trusted.any() else []
        leeway += [one for name in _POWER_LAW[1:] for one in trust.leeway(name, shape_of(self.integrals)[2])]
        return Estimate(table, summary, [*as_gaps(self.notes), *self.doubts, *leeway])

    def _power_law(self, mean: Floats, trusted: Mask, heavy: Mask) -> dict[str, Any]:
        """Return the summary's exponent, integral and constant, which are None if there is no power law."""
        names = [name + part for name in _POWER_LAW for part in ("", "_se")]
        obstacle = self._obstacle(trusted, heavy)
        if obstacle:
            self.notes += [] if self.diverged else [f"There is no power law to report: {obstacle}"]
            return dict.fromkeys(names)
        if not self._is_stable:
            self._doubt_the_future(trusted)
        exponent, exponent_se = self._exponent(mean, trusted)
        integral = dict(zip(("", "_se"), map(float, mean_and_se(self.integrals)), strict=True))
        if self.bias is not None:
            integral |= {"_bias": float(self.bias.value[-1]), "_bias_se": float(self.bias.se[-1])}
        summary = {"exponent": exponent, "exponent_se": exponent_se}
        for name, factor in (("integral", 1.0), ("constant", 1 / math.gamma(1 - self.clock.index))):
            summary |= {name + part: factor * value for part, value in integral.items()}
            self.doubts += Trust(len(self.values)).of_samples(name, self.integrals)
        return summary

    def _bias(self, mean: Floats, se: Floats) -> Columns:
        if self.bias is None:
            return {}
        started = self.clock.has_started(self.t)
        bias, bias_se = cleaned(
            mean, np.abs(mean), self.bias.value[:-1] * started, self.bias.se[:-1] * started
        )
        column = Biased(mean, se, bias, bias_se)
        self.doubts += doubts_on_bias(
            {"mean_square": column}, {"t": self.t}, self.pairs, len(self.values), self.steps
        )
        self._doubt_the_decay(unresolved(self.step), is_damped(column))
        return {"mean_square_bias": bias, "mean_square_bias_se": bias_se}

    def _doubt_the_decay(self, doubt: Diagnostic, rows: Mask) -> None:
        """Doubt the values in these rows, and the power law if it rests on them."""
        if rows.any():
            self.doubts.append(doubt._replace(quantity="mean_square", spans=spans_of(self.t, rows)))
        if rows[self._window].any():
            self.doubts += [doubt._replace(quantity=name) for name in _POWER_LAW]

    def _doubt_the_future(self, trusted: Mask) -> None:
        self.notes.append(
            f"Condition (3.9) {self._unstable}, so no theorem says that E|Y(s)|^2 goes on decaying as it "
            "does in the run. The values at large t and the exponent assume that it does."
        )
        if self.equation.depends_on_s:
            reason = f"the coefficients may change after s = {self.horizon:.4g}, where the run ends"
            doubt = Diagnostic(reason, "Use the moments study, which follows each path to its E(t).")
            self._doubt_the_decay(doubt, trusted & (self.clock.typical_Es(self.t) > self.horizon / 10))

    def _doubt_the_values(self, trusted: Mask) -> None:
        trust = Trust(len(self.values), self.t)
        self.doubts += trust.of_run() + trust.of_samples(
            "mean_square", np.where(trusted, self.values, np.nan)
        )
        early = trusted & self.clock.has_started(self.t) & (self.clock.typical_Es(self.t) < self.step)
        if early.any():
            reason = "E(t) is then shorter than one step, which biases the value more than can be measured"
            remedy = f"Use a step under {self.clock.typical_E(self.t[early].min()) / 10:.1g}."
            self.doubts.append(
                Diagnostic(reason, remedy, "mean_square", spans_of(self.t, early), cause=LONG_STEP)
            )

    def _allow_for_walls(self, trusted: Mask) -> None:
        if self.decays and not self.equation.walls.spare_the_origin and trusted.any():
            reason = "a rare path that a wall holds away from 0 would outweigh all others at large t"
            self.doubts.append(Diagnostic(reason, "Use the moments study.", "mean_square", side=ABOVE))

    def _accuracy(self, chances: Weights, mean: Floats) -> tuple[Floats, Any]:
        """Return about what share of each value the run's end cuts off, and whether to trust the value."""
        if not self.m.any():
            return np.zeros(len(mean)), np.full(len(mean), True)
        past_the_end = chances.beyond * self.m[-1] / np.abs(mean)
        late = np.where(mean > 0, late_share(self.cells, chances.value * self.m), 1.0)
        cut_off = np.clip((np.fmin if self.decays else np.fmax)(late, past_the_end), 1e-6, 1.0)
        error = np.abs((chances.shift * self.m).sum(axis=1)) + (chances.noise * self.m).sum(axis=1)
        return cut_off, (cut_off <= _TOLERANCE) & (error < _TOLERANCE * mean)

    @property
    def _unstable(self) -> str:
        return "fails" if self.equation.is_plain else f"does not cover {self.equation.further_terms}"

    @cached_property
    def _is_stable(self) -> bool:
        """This says whether (3.9) holds on the run's own scale of time, and as far as the clock gets."""
        near = max(1000 * time_unit(self.equation, self.step), self.horizon)
        far = 10 * self.clock.typical_E(self.t.max())
        horizons = (near, far) if far > near and self.equation.depends_on_s else (near,)
        return all(is_stable(self.equation, horizon) for horizon in horizons)

    @cached_property
    def _window(self) -> Ints:
        """The fit uses these rows: the last third of the range of log t, and at least two times."""
        times, rows = np.unique(self.t, return_index=True)
        times, rows = times[times > 0], rows[times > 0]
        late = (times >= times[:1] ** (1 / 3) * times[-1:] ** (2 / 3) * (1 - 1e-9)).sum()
        return rows[-max(2, late) :]

    def _heavy_tailed(self, trusted: Any) -> Any:
        """Return a mask of the times at which the sample may lack the rare paths that carry the mean.

        Hill's estimate of the tail index tells: the mean is infinite below 1, and the variance below 2.
        Condition (3.9), where it holds, rules out the first.
        """
        k = math.isqrt(len(self.values))
        top = np.sort(self.values, axis=0)[-k - 1 :]
        if k < 4:
            return np.full(len(self.t), False)
        inverse_index = np.where(trusted & (top[0] > 0), np.log(top[1:] / top[0]).mean(axis=0), 0.0)
        heavy = inverse_index > 1 - min(0.5, 2 / math.sqrt(k))
        if heavy.any() and not self._is_stable:
            self.notes.append(
                f"The mean square is left NaN {at_times(self.t, heavy)}: rare paths carry it, condition "
                f"(3.9) {self._unstable}, and a sample cannot tell how large it is."
            )
            return heavy
        if inverse_index.max() > 0.6:
            reason = (
                f"the tail is heavy (index {1 / inverse_index.max():.2g}), so the value is likely too low"
            )
            doubt = Diagnostic(
                reason, "Use many more paths. The exponent is not affected.", side=ABOVE, cause=FEW_PATHS
            )
            self.doubts.append(
                doubt._replace(quantity="mean_square", spans=spans_of(self.t, inverse_index > 0.6))
            )
            self.doubts += [doubt._replace(quantity=name) for name in ("integral", "constant")]
        return np.full(len(self.t), False)

    def _obstacle(self, trusted: Any, heavy: Any) -> str | None:
        if self.diverged:
            return "paths diverged."
        if not self.m.any():
            return "the solution stays at 0."
        if not self.equation.walls.spare_the_origin:
            return (
                "the walls hold paths away from 0. For the tail of the survival, fit it in the moments study."
            )
        if not self.decays:
            return f"E|Y(s)|^2 does not decay, or too slowly to be integrated by s = {self.horizon:.4g}."
        if heavy[self._window].any():
            return "E|Y(s)|^2 may not decay, although the sampled paths of Y do."
        if self.clock.index >= 1:
            return "phi has index 1 at zero. If its traps are cut off, the decay is faster than any power."
        if self.clock.index <= 0:
            return "the clock has index 0 at zero, so the decay is slower than any power."
        if len(self._window) < 2 or not trusted[self._window].all():
            return "the fit needs values at two or more large times."
        return None

    def _exponent(self, mean: Floats, trusted: Any) -> tuple[float, float | None]:
        """Return the fitted slope and its uncertainty, which includes its drift and is at least 1e-6."""
        fit = power_law(self.t[self._window], self.values[:, self._window])
        times, rows = np.unique(np.where(trusted, self.t, 0.0), return_index=True)
        other = rows[times > 0][-2 if len(self._window) > 2 else -3 :]
        drift = fit.slope - float(slope(self.t[other], mean[other]))
        if fit.se is not None and fit.se > max(1e-6, abs(drift)):
            self.doubts += Trust(len(self.values)).of_fit("exponent", self.values[:, self._window])
        return fit.slope, None if fit.se is None else max(1e-6, math.hypot(fit.se, drift))
