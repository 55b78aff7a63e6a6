"""What the studies have in common that take an `accuracy` in place of a step and a number of paths."""

import re
from abc import abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np

from tcsde.clocks.base import Clock
from tcsde.diagnostics.notes import Report
from tcsde.diagnostics.record import DOUBT, EVERY, FEW_PATHS, LEEWAY, LONG_STEP, Diagnostic, Estimate, as_gaps
from tcsde.equations.functionals import Functionals
from tcsde.messages.errors import InputError
from tcsde.methods.base import Method
from tcsde.methods.multilevel.evidence import column_of
from tcsde.methods.multilevel.ladder import RATIO, Ladder
from tcsde.methods.multilevel.method import Multilevel
from tcsde.methods.multilevel.parts import Part, Sampling
from tcsde.methods.multilevel.rounds import Round
from tcsde.methods.multilevel.targets import Accuracies, checked_targets
from tcsde.statistics.totals import Arrays, Totals
from tcsde.studies.base.result import Result
from tcsde.studies.base.routed import Routed
from tcsde.validation.arguments import Floats, setting

CHOSEN = ("step", "paths", "physical_step", "clock_step", "bias")  # by an accuracy

# A bias of a column without an accuracy needs no note below so many standard errors, or this share of it.
_SLIGHT, _SLIGHT_SHARE = 3, 0.01
_EARLY = 1 / 256  # of a step
_PULSE_MARGIN = RATIO**2  # so that the three finest levels show what a pulse does


@dataclass(kw_only=True, eq=False)
class Accurate(Routed):
    """With an accuracy, such a study hands its paths and its result to copies of itself that have a step."""

    accuracy: Accuracies = setting(
        "The root mean square error that is allowed at each time, in place of `step` and `paths`: a number, "
        "a percentage such as `0.1%`, or those by quantity, as in `{call: 1e-4}`. A single one is for each "
        "observable and statistic, or without any for `mean_square` or `survival`.",
        default=None,
    )
    samples: int = 0
    part: str = ""  # of a multilevel estimate, if the study is made only to sample that

    @property
    @abstractmethod
    def estimated(self) -> list[str]:
        """These quantities have a standard error and a bias."""

    @property
    @abstractmethod
    def usual_targets(self) -> list[str]:
        """An accuracy that names no quantity is for these."""

    @abstractmethod
    def estimate(self, totals: Totals) -> Estimate:
        """Return the numbers and their doubts, for the paths of these totals."""

    @abstractmethod
    def packed(self, report: Report, few: Arrays) -> Result:
        """Return the result, with the sample paths that are among the totals' `few`."""

    def result(self, totals: Totals) -> Result:
        return self.packed(self.concluded(self.estimate(totals), self.events(totals), self.step), totals.few)

    @property
    def is_multilevel(self) -> bool:
        return self.has_paths and (self.accuracy is not None or bool(self.part))

    def observe_at(self, times: Floats) -> None:
        if self.has_paths and self.step is None and not self.is_multilevel:
            raise InputError("is missing. Add it, or ask for an `accuracy`.", "step")
        if not self.is_multilevel:
            return super().observe_at(times)
        for one in fields(self):
            if not self.part and one.name in CHOSEN and getattr(self, one.name) != one.default:
                raise InputError(
                    "is not needed beside `accuracy`, which chooses the paths. Remove one.", one.name
                )
        if self.physical_stepping and not self.clock.leaps:
            raise InputError("`accuracy` takes steps in s, which converge faster. Remove one.", "stepping")
        self.t, (self.distinct, self.back) = times, np.unique(times, return_inverse=True)
        self.functionals = Functionals(self.path_formulas, self.equation.parameters)
        self.needed, damps = self.functionals.needed(self.distinct), self.checked_scheme.implicitness != 0.5
        self._ladder = Ladder.of(self.equation, self.clock, self.needed[-1], damps)
        self.furthest = self.needed[-1]
        self._top, self._samplings = self._at_level(0, is_final=False), dict[Part, Sampling]()

    @property
    def _least(self) -> int:
        """This is the least that the finest level may be.

        Early in a step, the error of one variable is about that share of the step, relative to its move. One
        that another drives, or a functional, may be all wrong there, though by a tiny amount.
        """
        shares = [target.amount for target in self._targets.values() if target.is_relative]
        is_simple = self.equation.dim == 1 and not (self.functionals or self.equation.uses_physical_time)
        slight = min([_EARLY, *shares]) * (is_simple or not shares)
        return self._ladder.least_for(
            self.clock, self.needed, self.physical_stepping or self.has_grid_in_t, slight
        )

    def _at_level(self, level: int, is_final: bool) -> Self:
        """Return the study with the steps of this level, and with its theory only if it `is_final`."""
        in_s, in_t = (step / RATIO**level for step in self._ladder[:2])
        steps: dict[str, Any] = {"step": in_t}
        if not self.physical_stepping:
            steps = {
                "step": in_s,
                "physical_step": in_t,
                "clock_step": (in_t if self.clock.leaps else in_s) / RATIO,
            }
        own: dict[str, Any] = {
            "accuracy": None,
            "part": "",
            "paths": 1,
            "endpoint": "exact",
            "clock": _fastest(self.clock),
        }
        if not is_final:
            own["theory"] = None
        try:
            return type(self)(**self.__getstate__() | steps | own)
        except InputError as error:
            if error.key not in CHOSEN:
                raise
            raise InputError(_without_advice_on_steps(error.problem), "accuracy") from None

    def choose_method(self) -> Method:
        if self.accuracy is not None:
            self._targets = checked_targets(self.accuracy, self.estimated, self.usual_targets)
        if not self.is_multilevel:
            return super().choose_method()
        if self.part:
            return self.sampling(Part.named(self.part))
        is_exact, trusted = self._top.steps.is_exact, frozenset([*self._targets, *self.named_by_settings])
        return Multilevel(self, self._targets, trusted, 1 if is_exact else self._least, is_exact)

    def sampling(self, part: Part) -> Sampling:
        top = self._top
        if part not in self._samplings:
            self._samplings[part] = Sampling(
                top, top.sampler, self.seed, part, bool(top.steps.low_order), self.samples, top.steps.is_exact
            )
        return self._samplings[part]

    def estimate_from(self, totals: Totals) -> Estimate:
        return self._top.estimate(totals)

    def examined_at(self, level: int, totals: Totals) -> Estimate:
        return self._at_level(level, is_final=False)._examined(totals, _PULSE_MARGIN)

    def _examined(self, totals: Totals, margin: float = 1.0) -> Estimate:
        self.paths = totals.paths
        return self.examined(self.estimate(totals), self.events(totals), self.step, margin)

    @property
    def extent(self) -> tuple[float | None, float]:
        return (None, self._top.extent[1]) if self.is_multilevel else super().extent

    @property
    def named(self) -> set[str]:
        return super().named if self.accuracy is None else {*super().named, *self._targets}

    def aggregate(self, shards: Iterable[Arrays]) -> Result:
        if not isinstance(self.chosen_method, Multilevel):
            return super().aggregate(shards)
        last, parts = self.chosen_method.gathered(shards)
        study, totals = self._at_level(last.finest, is_final=True), parts.telescope(last.base, last.finest)
        study.wanted, found = self.named, study._examined(totals)
        diagnostics = [
            *as_gaps(self._shortfalls(last)),
            *(self._reworded(one, found, last) for one in found.diagnostics),
        ]
        summary = (
            found.summary | self._in_summary(last) | {"steps": found.summary["steps"] | {"key": "accuracy"}}
        )
        return study.packed(study.worded(Estimate(found.table, summary, diagnostics)), totals.few)

    def reported(self, found: Estimate) -> Report:
        targets = {} if self.accuracy is None else self._targets
        columns = {name: column_of(found, name) for name in targets}
        missed = [
            name
            for name, one in columns.items()
            if (one.se > targets[name].allowed(one, hopeful=False)).any()
        ]
        notes = (
            f"The error of {name} exceeds its accuracy, {targets[name]}. See its `_se`." for name in missed
        )
        return super().reported(found.noting(as_gaps(notes)))

    def _in_summary(self, last: Round) -> dict[str, Any]:
        top = self._ladder.physical_step if self.physical_stepping else self._ladder.step
        used = [Part(level, level > last.base) for level in range(last.base, last.finest + 1)]
        asked = {name: str(target) for name, target in self._targets.items()}
        return {
            "levels": [{"step": top / RATIO**part.level, "paths": last.paths[str(part)]} for part in used],
            "accuracy": {"asked": asked, "missed": list(last.shortfalls), "work": float(f"{last.work:.3g}")},
        }

    def _shortfalls(self, last: Round) -> list[str]:
        reasons = last.shortfalls.items()
        return [
            f"The run stopped short of an accuracy of {self._targets[name]} for {name}: {why}"
            for name, why in reasons
        ]

    def _reworded(self, doubt: Diagnostic, found: Estimate, last: Round) -> Diagnostic:
        """Return a diagnostic whose remedy is an accuracy. A bias that was allowed for needs no note."""
        name = doubt.quantity
        if doubt.kind not in (DOUBT, LEEWAY) or doubt.cause not in (FEW_PATHS, LONG_STEP):
            return doubt
        if name in last.shortfalls:
            return doubt._replace(remedy="")
        if doubt.of_bias and (
            name in self._targets or doubt.excess < _SLIGHT or self._is_slight(name, found)
        ):
            doubt = doubt._replace(quiet=True)
        if doubt.cause == LONG_STEP and not doubt.of_bias and name in (EVERY, *self._targets):
            return doubt._replace(
                remedy="Finer levels would cost too much. Try a `step`, or an earlier time."
            )
        if name == EVERY or name in self._targets:
            return doubt._replace(remedy="Ask for a finer accuracy.")
        return doubt._replace(remedy=f"Give {name} an accuracy of its own.")

    def _is_slight(self, name: str, found: Estimate) -> bool:
        value, se, bias, _ = column_of(found, name)
        return (
            name not in self.wanted
            and not (np.abs(bias) > _SLIGHT_SHARE * np.abs(value) + _SLIGHT * se).any()
        )


def _without_advice_on_steps(problem: str) -> str:
    """Return a limit's message for a user who gave no step, and so cannot use a larger one.

    "Use a larger clock_step" and "Use a larger step or an earlier time" both become "Use an earlier time".
    Those remedies are worded in `clocked.py` and in `limits.checked_paths`.
    """
    return re.sub(
        r"Use a larger \w+( or)?", lambda words: "Use" if words[1] else "Use an earlier time", problem
    )


def _fastest(clock: Clock) -> Clock:
    """Return the clock without `sampling: grid`, since the result is for the limit of all grids."""
    return replace(clock, sampling="auto") if clock.sampling == "grid" and clock.is_plain else clock
