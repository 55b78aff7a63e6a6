"""What the parts that are done show: the estimate, and each part's spread in the quantities that matter."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from tcsde.diagnostics.record import Estimate
from tcsde.methods.multilevel.allocation import MOST_BIAS_SE, Evidence, Spread
from tcsde.methods.multilevel.ladder import RATIO
from tcsde.methods.multilevel.parts import Part, Sampling
from tcsde.methods.multilevel.targets import Target
from tcsde.solver.events import EventCounts
from tcsde.statistics.bias import Biased
from tcsde.statistics.totals import Totals
from tcsde.validation.arguments import Floats

_SURE = 2  # standard errors
_ROUGH = 2 * MOST_BIAS_SE  # a bias with a larger standard error is known only roughly
_SLOWEST_FALL = 0.8  # of a bias, from one level to the next
_BY_CHANCE = 0.8  # of the bias that the level before foretells: a smaller one may just be changing its sign


class Estimator(Protocol):
    """This is a study that can be run at any level."""

    def sampling(self, part: Part) -> Sampling: ...

    def estimate_from(self, totals: Totals) -> Estimate:
        """Return the numbers that these totals give, without the doubts that depend on the step."""

    def examined_at(self, level: int, totals: Totals) -> Estimate:
        """Return the same for totals that end at this level, with all doubts."""


@dataclass(frozen=True)
class Parts:
    """These are the totals of the parts so far."""

    estimator: Estimator
    totals: Mapping[Part, Totals]

    def failure(self, part: Part) -> str:
        return str(self.totals[part].few.get("failure", [""])[0])

    def is_sound(self, part: Part) -> bool:
        """Tell whether a part is there, and all its paths have got to their end."""
        sums = self.totals[part].sums if part in self.totals and not self.failure(part) else {"lost": 1}
        return not (np.any(sums.get("lost", 0)) or np.any(sums.get("diverged", 0)))

    def steps(self, part: Part) -> float:
        return float(self.totals[part].sums["steps"]) / self.totals[part].paths

    def work(self, part: Part) -> float:
        own = self.estimator.sampling(part)
        return (
            own.work_after(self.steps(part)) if part in self.totals and not self.failure(part) else own.work
        )

    def telescope(self, base: int, finest: int) -> Totals:
        """Return the totals of the estimate at the finest level."""
        coarse, fine = self.totals[Part(base, False)], self.totals[Part(finest, True)]
        own, others = (EventCounts.of(one.events["paths"][0]) for one in (coarse, fine))
        counts = np.ceil(np.array(others[2:-1]) * coarse.paths / fine.paths)  # as among the coarse paths
        events = np.array([[*others[:2], *counts, *own.jumped]])
        corrections = [self.totals[Part(level, True)] for level in range(base + 1, finest + 1)]
        return replace(self._probed(base, finest, True), events={"paths": events}, corrections=corrections)

    def _probed(self, base: int, level: int, for_order: bool) -> Totals:
        """Return the paths of one level with the probes of another."""
        coarse, part = self.totals[Part(base, False)], Part(level, True)
        with_order = for_order and self.estimator.sampling(part).measures_order and level > 1
        ladder = [1, RATIO, RATIO**2][: 2 + with_order]
        return replace(coarse.beside(self.totals[part]), paths=coarse.paths, ladder=ladder)

    def evidence(self, base: int, finest: int, found: Estimate, targets: Mapping[str, Target]) -> Evidence:
        """Return what is known of each level. `found` is the estimate from `base` to `finest`."""
        best = {name: column_of(found, name) for name in targets}
        allowed = np.concatenate([targets[name].allowed(one) for name, one in best.items()])
        matter = np.isfinite(np.concatenate([one.value + one.se for one in best.values()])) & (allowed > 0)

        def in_units(estimate: Estimate) -> Biased:
            columns = np.hstack([column_of(estimate, name) for name in targets])
            return Biased(*(columns[:, matter] / allowed[matter]))

        spreads, gaps = {}, dict[int, Biased]()
        for part in filter(self.is_sound, self.totals):
            paths = self.totals[part].paths
            pair = (base, part.level) if part.is_coupled else (part.level, finest)
            own = in_units(self.estimator.estimate_from(self._probed(*pair, False)))
            se = (RATIO - 1) * own.bias_se if part.is_coupled else own.se
            if np.isfinite(se).all():
                spreads[part] = Spread(self.work(part), se**2 * paths, paths)
                gaps |= {part.level: own} if part.is_coupled else {}
        alone = {part: one for part, one in spreads.items() if not part.is_coupled}
        if alone:  # a pilot may lack rare paths
            best_known = sorted(alone.values(), key=lambda one: one.paths)[-1]
            for part, one in alone.items():
                spreads[part] = one._replace(variance=np.maximum(one.variance, best_known.variance))
        return Evidence(spreads, finest, *_bias(in_units(found), gaps.get(finest), gaps.get(finest - 1)))


def column_of(found: Estimate, name: str) -> Biased:
    return Biased.of(found, name, found.summary.get("companions", {}))


def _bias(found: Biased, last: Biased | None, before: Biased | None) -> tuple[Floats, Floats, float]:
    """Return the size of the finest level's bias, its standard error, and its fall with each level.

    `last` and `before` have the biases of the last two levels at weak order one. If those fall more slowly,
    the bias is larger. While it is known only roughly, it counts as small, so that noise adds no level.
    """
    rows = len(found.bias)
    luck = math.sqrt(2 * math.log(rows or 1))  # in standard errors, of the noisiest row

    def at_least(one: Biased, sigmas: float) -> Floats:
        return (np.abs(one.bias) - (sigmas + luck * (one.bias_se > _ROUGH)) * one.bias_se).clip(0)

    size = np.where(found.bias_se > _ROUGH, at_least(found, _SURE), np.abs(found.bias))
    falls = np.full(rows, 1 / RATIO)
    if last is not None and before is not None:
        with np.errstate(all="ignore"):
            falls = (np.abs(last.bias) - last.bias_se) / (np.abs(before.bias) + before.bias_se)
        falls = np.nan_to_num(falls).clip(1 / RATIO, _SLOWEST_FALL)
        if_slow = at_least(last, _SURE) * (RATIO - 1) * falls / (1 - falls)
        size = np.max([size, if_slow, _BY_CHANCE * at_least(before, 1) / RATIO], axis=0)
    return size, found.bias_se, float(falls[size.argmax()]) if rows else 1 / RATIO
