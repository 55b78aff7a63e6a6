"""The steps of a run, and which of them is to blame for a bias."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from tcsde.diagnostics.record import EVERY

_LEAST_SHARE = 1e-5  # of the step: advice that goes further rests on rounding, and cannot be followed
_FEW_STEPS = 16  # of the dt term: with fewer, its bias is not yet in proportion to its step
_CLEARLY = 4  # times as many steps in s as the dt term has of its own put the blame on physical_step
_KEYS = {"other_remedies": "also_try", "step_exponent": "pace"}  # in the summary


class Steps(NamedTuple):
    """This describes the steps of a run. The summary keeps it, since a verdict needs it for its remedy."""

    step: float
    other_remedies: str | None = None  # what may remove a bias more cheaply than a smaller step
    step_exponent: float = 1.0  # the power of the step with which a bias falls, at weak order one
    physical_step: float | None = None  # that of a dt term, under operational stepping
    is_tied: bool = True  # whether physical_step follows the step
    covered: Sequence[Sequence[float]] = ()  # some times t, and the length in steps' own time behind each
    low_order: Sequence[str] = ()  # the quantities whose weak order may be below one
    is_exact: bool = False  # whether the solver is known to make no error
    key: str = "step"  # the setting that `step` is, or "accuracy" if that has chosen it
    orders: Mapping[str, float] = {}  # the weak orders of those quantities, as the probes have measured them
    sensitive: Sequence[str] = ()  # the quantities whose bias may be larger than usual, at any order
    is_slow: bool = False  # whether a bias may well fall only as the root of the number of steps

    @classmethod
    def of(cls, summary: Mapping[str, Any]) -> "Steps":
        stored = {"step": summary.get("step", math.nan)} | summary.get("steps", {})
        return cls(**{name: stored[key] for name in cls._fields if (key := _KEYS.get(name, name)) in stored})

    def as_stored(self) -> dict[str, Any]:
        return {_KEYS.get(name, name): value for name, value in self._asdict().items()}

    def in_summary(self) -> dict[str, Any]:
        return {
            "step": self.step,
            "also_try": self.other_remedies,
            "pace": self.step_exponent,
            "steps": self.as_stored(),
        }

    @property
    def latest(self) -> float:
        return self.covered[0][-1] if self.covered else math.inf

    def may_be_slow(self, quantity: str) -> bool:
        return not {quantity, EVERY}.isdisjoint(self.low_order)

    def with_orders(self, biases: Mapping[str, Any]) -> "Steps":
        """Add the order of each `Bias` that may be slow. It is taken in the row where the bias is surest."""
        orders = {}
        for name, bias in biases.items():
            if self.may_be_slow(name):
                with np.errstate(all="ignore"):
                    surest = np.nan_to_num(np.abs(bias.value) / bias.se).argmax()
                orders[name] = round(float(np.nan_to_num(bias.order.flat[surest], nan=0.5)), 2)
        return self._replace(orders={**self.orders, **orders})

    def may_understate(self, quantity: str, t: float | None) -> bool:
        """Return whether the bias at the time t (by default the last) may be well above what was measured."""
        is_coarse = self.physical_step is not None and (t or self.latest) < _FEW_STEPS * self.physical_step
        return is_coarse or (self.may_be_slow(quantity) and quantity not in self.orders)

    def count(self, t: Any) -> Any:
        """Return about how many steps lead up to each of these times."""
        if not self.covered:
            return np.full(np.shape(t), math.inf)
        times, covered = np.log(self.covered)
        return np.exp(np.interp(np.log(np.maximum(t, self.covered[0][0])), times, covered)) / self.step

    def remedy(self, quantity: str, bias: float, scale: float, t: float | None = None) -> str:
        """Return advice that brings the bias at the time t (by default the last) to a third of `scale`."""
        if self.key == "accuracy":
            return finer_accuracy(quantity, scale / 3)
        power = self.step_exponent * self.orders.get(quantity, 0.5 if self.may_be_slow(quantity) else 1.0)
        share = min(0.5, scale / (3 * abs(bias))) ** (1 / power) if bias else 0.0
        t = t or self.latest
        in_s = float(self.count(t))
        lengths = {self.key: self.step * min(1.0, in_s)}  # no step is longer than the run
        if self.physical_step is not None:
            lengths["physical_step"] = min(self.physical_step, t)
            if _CLEARLY * t / self.physical_step < in_s:
                return f"Use {_smaller('physical_step', lengths['physical_step'], share)}."
            if self.is_tied:
                lengths = {"step": min(lengths.values())}
        advice = " and ".join(_smaller(key, length, share) for key, length in lengths.items())
        return f"Use {self.other_remedies}, or {advice}." if self.other_remedies else f"Use {advice}."


def finer_accuracy(quantity: str, error: float) -> str:
    amount = f"of about {error:.1g}" if 0 < error < math.inf else "that is finer"
    return f"Give {quantity} an accuracy {amount}."


def _smaller(key: str, length: float, share: float) -> str:
    smaller = max(length * max(share, _LEAST_SHARE), 1e-300)
    unit = 10.0 ** math.floor(math.log10(smaller))
    rounded = math.floor(smaller / unit + 1e-9) * unit
    return f"a {key} of about {rounded:.1g}" if share > _LEAST_SHARE else f"a {key} far below {length:.1g}"
