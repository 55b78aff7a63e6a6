"""What a clock declares, and what every clock can then do on its own."""

import math
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, fields
from numbers import Real
from typing import Any, ClassVar, Literal

import numpy as np
from numpy.typing import ArrayLike

from tcsde.clocks.laplace.inversion import invert
from tcsde.clocks.sampling import forward, traps
from tcsde.clocks.sampling.grid import LOG_RANGE, GridSampler, Increments
from tcsde.clocks.sampling.running import Running, at_times, on_a_grid
from tcsde.messages.errors import InputError, TcsdeWarning, shown
from tcsde.native.batches import in_batches
from tcsde.validation import arguments, limits
from tcsde.validation.arguments import Floats, Ints, Mask, Seed

# (increasing times, paths, control) -> E(t), of shape (paths, times)
Reader = Callable[[Floats, range, Ints], Floats]


FURTHEST = 2.0**61  # steps
OTHER_UNIT = "Use a smaller unit of time."
_CLEAR_OF_FLOOR = 1e6  # a time this many times the smallest jump is not moved by those that count as 0


@dataclass(frozen=True, repr=False)
class Clock(ABC):
    """The inverse E(t) = inf{s: D(s) > t} of a subordinator with E exp(-r D(s)) = exp(-s phi(r))."""

    family: ClassVar[str]
    # `binding` makes the clocks for which one of these is true.
    leaps: ClassVar[bool] = False  # whether s is D(t)
    follows_state: ClassVar[bool] = False  # whether the index depends on the state

    _: KW_ONLY
    sampling: Literal["auto", "grid", "exact"] = arguments.setting(
        "`grid` simulates D at every step, as in equation (2.6). `exact` draws E(t) itself, at a cost that "
        "does not depend on the step. `auto` is exact for the stable and identity clocks.",
        default="auto",
    )
    inverse: bool = arguments.setting(
        "If false, operational time is the subordinator itself, s = D(t), as in the variance gamma model. "
        "That is always sampled exactly.",
        default=True,
    )

    def __post_init__(self) -> None:
        for field in fields(self):
            if field.type is float and isinstance(getattr(self, field.name), str):
                raise InputError(
                    "must be a number. Only a stable clock's alpha may be a formula.", field.name
                )
        arguments.choice(self.sampling, "sampling", ("auto", "grid", "exact"))
        if arguments.flag(self.inverse, "inverse") and self.sampling == "exact" and not self.is_exact:
            raise InputError(
                f"the {self.family} clock has no exact sampler. Use grid; with `endpoint: exact`, a finer "
                "`clock_step` then locates E(t).",
                "sampling",
            )

    @abstractmethod
    def phi(self, r: Any) -> Any:
        """Return the Laplace exponent at real or complex r with a positive real part."""

    @property
    @abstractmethod
    def index(self) -> float:
        """This is the index of regular variation of phi at 0: the alpha of Theorems 3.4 and 3.6."""

    @abstractmethod
    def increments(self, step: float) -> Increments:
        """Return the recipe by which kernels draw the increment D(step)."""

    def pieces(self, step: float) -> float:
        """Return the number of draws that one increment D(step) takes."""
        return 1

    def exact_passage(self, seed: int, times: Floats, paths: range, control: Ints) -> Floats:
        """Draw E(t) exactly at increasing times, of shape (paths, times). A family that can overrides it."""
        raise NotImplementedError

    def exact_running(self, seed: int) -> Running:
        """Return an exact sampler of E(t) for physical stepping, which without one uses the grid."""
        raise NotImplementedError

    def exact_traps(self, seed: int, times: Floats, paths: range, control: Ints) -> traps.Traps:
        """Return the traps of the paths that `exact_passage` draws. Without this, a grid serves."""
        raise NotImplementedError

    def exact_times(self, seed: int, s: Floats, latest: float, paths: range, control: Ints) -> Floats:
        """Draw D at one s for each path, given that it is not beyond `latest`, apart from `exact_passage`."""
        raise NotImplementedError

    def traps_on_grid(
        self, times: Floats, step: float, cells: int, seed: int, paths: range, control: Ints
    ) -> traps.Traps:
        """Return the traps of the paths on the grid of `step`, with so many of its `cells` taken for one."""
        if self.is_steady:
            return traps.Traps(*np.zeros((2, len(paths), len(times))))
        found = traps.on_a_grid(self.increments(step), cells, seed, times, paths, control)
        return found._replace(left=np.where(self.has_started(times), found.left, 0.0))

    @property
    def passage_kernels(self) -> list[Callable[..., int]]:
        """`exact_passage` calls these kernels. Listing them lets them be compiled beside the solver's."""
        return []

    @property
    def running_kernels(self) -> list[Callable[..., int]]:
        """`exact_running` calls these kernels. Listing them lets them be compiled beside the solver's."""
        return []

    @property
    def scaling(self) -> float | None:
        """This is the a with which E(c t) has the law of c^a E(t), or None if there is none."""
        return None

    @property
    def is_steady(self) -> bool:
        """A clock is steady if E(t) = t."""
        return self.scaling == 1

    @property
    def is_compound_poisson(self) -> bool:
        """It is true if D waits between its jumps, so that E jumps and E(0) > 0."""
        return False

    @property
    def has_endless_traps(self) -> bool:
        """It is true if D has an infinite mean, so that phi(r) / r grows without bound as r falls to 0."""
        return self.index < 1 or bool(self.phi(1e-120) * 1e60 > 1.1 * self.phi(1e-60))

    @property
    def is_plain(self) -> bool:
        """A plain clock is one that the paper's theorems know of: inverted, and independent of the state."""
        return not (self.leaps or self.follows_state)

    @property
    def tail(self) -> float:
        """The moments of operational time exist below this order. Those of an inverse clock all do."""
        return math.inf

    @property
    def mean_rate(self) -> float:
        """This is the mean of D(1)."""
        return math.inf if self.has_endless_traps else float(self.phi(1e-120)) * 1e120

    @property
    def named_numbers(self) -> dict[str, float]:
        """These are the clock's numbers that a theory, an observable or a claim may use, such as `alpha`."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return {
            name: float(value)
            for name, value in values.items()
            if isinstance(value, Real) and name != "inverse"
        }

    @property
    def caveat(self) -> str | None:
        """This text, if there is one, says what a reader of any result on this clock should know."""
        return None

    @property
    def sizes(self) -> tuple[float, float]:
        """These are the smallest and the largest increment of D that can be drawn."""
        return math.exp(-LOG_RANGE), math.exp(LOG_RANGE)

    def out_of_range(self, times: Floats) -> str | None:
        """Return why E(t) is wrong at the earliest times, or None. Refuse times that are too late."""
        smallest, largest = self.sizes
        if times.max() > largest:
            raise InputError(
                f"this clock draws no jump above {largest:.0e}, so it cannot reach t = {times.max():g}. "
                "Use a larger unit of time, or a named family such as stable.",
                "clock",
            )
        early = times[(times > 0) & (times < _CLEAR_OF_FLOOR * smallest)]
        if not len(early):
            return None
        return f"this clock counts jumps below {smallest:.0e} as 0, so E is too large at t = {early.min():g}"

    @property
    def can_be_exact(self) -> bool:
        return type(self).exact_passage is not Clock.exact_passage

    @property
    def is_exact(self) -> bool:
        return self.sampling != "grid" and self.can_be_exact

    def has_exact(self, what: Literal["traps", "times"]) -> bool:
        """Tell whether the clock is exact, and the class with its `exact_passage` has this to go with it."""
        owner = next(kind for kind in type(self).__mro__ if "exact_passage" in vars(kind))
        return self.is_exact and f"exact_{what}" in vars(owner)

    @property
    def runs_exactly(self) -> bool:
        return self.is_exact and type(self).exact_running is not Clock.exact_running

    def has_started(self, times: Floats) -> Mask:
        """Mark the times with E(t) > 0."""
        return (times > 0) | self.is_compound_poisson

    def typical_E(self, t: float) -> float:
        """Return 1 / phi(1/t), which is within a constant factor of E[E(t)]."""
        return float(self.typical_Es(np.asarray(t)))

    def typical_Es(self, times: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return 1 / self.phi(1 / above_zero(times))

    def typical_t(self, s: float) -> float:
        """Return about how much physical time a step of length s takes: the inverse of `typical_E`."""
        if self.is_steady:
            return s
        exponents = np.arange(-300, 300.1, 0.25)
        with np.errstate(all="ignore"):
            logs = np.log10(self.typical_Es(10**exponents))
        known = np.isfinite(logs)
        return float(10 ** np.interp(math.log10(s), np.maximum.accumulate(logs[known]), exponents[known]))

    reach, reaches, lasts = typical_E, typical_Es, typical_t  # a user's clock may call them by these names

    def work(self, times: Floats, step: float) -> float:
        """Estimate how many draws one path takes."""
        return len(times) + (
            self.exact_work(times.max()) if self.is_exact else self.grid_work(times.max(), step)
        )

    def exact_work(self, t: float) -> float:
        """Estimate the draws that the exact sampler takes to get to t, besides those for each time."""
        return 0

    def grid_work(self, t: float, step: float) -> float:
        return self.typical_E(max(t, self.sizes[0])) / step * self.pieces(step)

    def reader(self, step: float, seed: int) -> Reader:
        """Return a function that draws E(t) if the clock is exact, and otherwise E_h(t) for h = `step`."""
        if self.is_exact:
            return lambda times, paths, control: self.exact_passage(seed, times, paths, control)
        sampler = GridSampler(self.increments(step), seed)
        return lambda times, paths, control: sampler.passage(times, paths, control) * step

    def running(self, step: float, seed: int) -> Running:
        """Return a kernel that draws E(t) or E_h(t) beside the solver, with memory for one thread."""
        return self.exact_running(seed) if self.runs_exactly else on_a_grid(self.increments(step), step, seed)

    def running_through(self, times: Floats, step: float, clock_step: float, seed: int) -> Running:
        """Return a running clock that will be read at multiples of `step` in t, and at these times."""
        return self.running(clock_step, seed)

    def sample_E(
        self,
        times: ArrayLike,
        *,
        step: float | None = None,
        paths: int = 1,
        seed: Seed = 1,
        threads: int | None = None,
    ) -> Floats:
        """Draw E at physical times, of shape (paths, times): E_h for h = `step`, or E itself without one.

        If the clock is not `inverse`, this and the moments below are those of D(t), and the step is unused.
        """
        if not self.inverse:
            return self._sample_uninverted(times, paths, arguments.seed(seed), threads)
        if step is None and not self.is_exact:
            raise InputError("is needed, since this clock is simulated on a grid. Try step=1e-4.", "step")
        h = math.inf if step is None else arguments.positive(step, "step")
        distinct, back = np.unique(arguments.times(times), return_inverse=True)
        work = self.work(distinct, h)
        if problem := self.out_of_range(distinct):
            warnings.warn(f"In sampling, {problem}. {OTHER_UNIT}", TcsdeWarning, stacklevel=2)
        count = limits.checked_paths(paths, work, len(back), "step")
        read = self.reader(h, arguments.seed(seed))
        batches = in_batches(lambda *batch: read(distinct, *batch), range(count), threads, work, len(back))
        reached = np.concatenate(list(batches))[:, back]
        return reached if step is None else on_grid(reached, h)[0] * h

    def _sample_uninverted(self, times: ArrayLike, paths: int, seed: int, threads: int | None) -> Floats:
        distinct, back = np.unique(arguments.times(times), return_inverse=True)
        work = len(distinct) + self.pieces(distinct[-1])
        count = limits.checked_paths(paths, work, len(back), "times")
        table = forward.table_of(self.increments, distinct, math.inf)

        def draw(batch: range, control: Ints) -> Floats:
            return at_times(forward.running(table, seed), distinct, batch, control)

        return np.concatenate(list(in_batches(draw, range(count), threads, work, len(back))))[:, back]

    def sample_D(
        self, s: ArrayLike, *, step: float, paths: int = 1, seed: Seed = 1, threads: int | None = None
    ) -> Floats:
        """Draw D at multiples `s` of `step`, of shape (paths, len(s)). Grid sampling inverts these paths."""
        s, step = arguments.times(s, "s"), arguments.positive(step, "step")
        work = s.max() / step * self.pieces(step)
        count = limits.checked_paths(paths, work, len(s), "step")
        index, rest = on_grid(s, step)
        if rest.any():
            raise InputError(
                f"{s[rest > 0][0]:.12g} is no whole multiple of the step {step:.12g}. Change either.", "s"
            )
        distinct, back = np.unique(index, return_inverse=True)
        draw = GridSampler(self.increments(step), arguments.seed(seed)).positions
        batches = in_batches(lambda *batch: draw(distinct, *batch), range(count), threads, work, len(back))
        return np.concatenate(list(batches))[:, back]

    def mean(self, t: ArrayLike) -> Any:
        """Return E[E(t)] in the shape of t, by Laplace inversion."""
        return self.moment(t, 1)

    def moment(self, t: ArrayLike, n: int) -> Any:
        """Return E[E(t)^n] for n from 1 to 4, in the shape of t, by Laplace inversion."""
        n = arguments.whole(n, "n", 1, 4)  # aliasing grows as 3^n
        if not self.inverse:
            if n > 1:
                raise InputError("must be 1 with `inverse=False`. Average over sample_E instead.", "n")
            times = _as_times(t)
            return np.where(times > 0, np.where(times > 0, times, 1.0) * self.mean_rate, 0.0)[()]
        return self._inverted(lambda phi: math.factorial(n) / phi**n, t, 0.0)

    def laplace(self, t: ArrayLike, c: float = 1.0) -> Any:
        """Return E exp(-c E(t)) for c >= 0, in the shape of t, by Laplace inversion."""
        if arguments.number(c, "c") < 0:
            raise InputError(f"must be at least 0, not {c}.", "c")
        if not self.inverse:
            return np.exp(-_as_times(t) * (self.phi(float(c)) if c else 0.0))[()]
        return np.clip(self._inverted(lambda phi: phi / (phi + c), t, 1e-8), 0.0, 1.0)

    def _inverted(self, of_phi: Callable[[Any], Any], t: ArrayLike, absolute: float) -> Any:
        times = _as_times(t).ravel()
        result = invert(lambda r: of_phi(self.phi(r)), above_zero(times))
        unsettled = ~(result.error <= 1e-6 * np.abs(result.value) + absolute)
        if unsettled.any():
            where = f"the Laplace inversion does not settle at t = {times[unsettled][0]:g}"
            raise InputError(f"{where}, where the law of E may jump. Average over sample_E instead.", "t")
        if not self.is_compound_poisson:  # D leaves 0 at once
            result.value[times == 0] = round(of_phi(1e50))
        return result.value.reshape(np.shape(t))[()]

    def __repr__(self) -> str:
        given = [field for field in fields(self) if getattr(self, field.name) != field.default]
        given.sort(key=lambda field: field.kw_only is True)
        return f"{type(self).__name__}({', '.join(f'{f.name}={getattr(self, f.name)!r}' for f in given)})"


def _as_times(t: ArrayLike) -> Floats:
    return arguments.times(np.ravel(arguments.array(t, "t")), "t").reshape(np.shape(t))


def above_zero(times: Floats) -> Floats:
    """Return the times raised so that their reciprocals are finite. A tiny time stands in for 0."""
    return np.where(times > 0, np.maximum(times, 1e-300), 1e-100)


def on_grid(s: Floats, step: float) -> tuple[Ints, Floats]:
    """Return (index, rest) with s = index * step + rest. Mere rounding, as in 0.3 / 0.1, leaves no rest.

    The index is at most about FURTHEST. Only a path that is absorbed on the way has a stop so far off.
    """
    index = np.floor(np.minimum(s, FURTHEST * step) / step * (1 + 2e-12))
    rest = np.minimum(s, FURTHEST * step) - index * step
    return index.astype(np.int64), np.where(rest > 2e-12 * s, rest, 0.0)


def checked_clock(value: object) -> Clock:
    if not isinstance(value, Clock):
        raise InputError(f"must be a clock, such as tcsde.Stable(0.9), not {shown(value)}.", "clock")
    return value
