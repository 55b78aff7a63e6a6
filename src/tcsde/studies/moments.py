"""Means over the paths at given times."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from tcsde import arguments, limits
from tcsde.arguments import Ints, setting
from tcsde.batches import in_batches
from tcsde.equations.sde import Formula
from tcsde.errors import InputError, shown, under
from tcsde.estimators.estimate import Estimate
from tcsde.estimators.tally import Tally
from tcsde.notation import at_times, with_error
from tcsde.solver.engine import norms
from tcsde.studies.base import Arrays
from tcsde.studies.base.result import Result, frame, long_form
from tcsde.studies.base.timed import Timed
from tcsde.studies.base.times import Times

if TYPE_CHECKING:
    import pandas as pd

_FEW_PATHS = 10


class MomentsResult(Result):
    study = "moments"

    @cached_property
    def samples(self) -> "pd.DataFrame":
        """The first few paths, in the form of `Solution.to_frame`."""
        return frame(self.tables["samples"])

    def headline(self) -> str:
        table = self.tables["moments"]
        last = table["t"].argmax()
        names = ["mean_square", *self.summary["observables"]]
        values = (f"{name} {with_error(table[name][last], table[name + '_se'][last])}" for name in names)
        return f"{', '.join(values)} at t = {table['t'][last]:g}"


@dataclass(kw_only=True, eq=False)
class Moments(Timed):
    """The mean square, each variable's mean and variance, and the means of observables."""

    name = "moments"
    tables = ("moments", "samples")
    quantities = ("diverged",)

    paths: int = setting("The number of paths.", default=1000)
    times: Times = setting("The physical times.")
    observables: Mapping[str, Formula] | None = setting(
        "Named formulas in the variables, the parameters, `s` and physical time `t`.", default=None
    )
    samples: int = setting("How many paths to keep for the figure.", default=5)

    def check_settings(self) -> None:
        self.set_times(self.times)
        self.samples = arguments.whole(self.samples, "samples", 0, 1000)
        given = {} if self.observables is None else self.observables
        if not isinstance(given, Mapping):
            raise InputError("must map names to formulas, as in {payoff: 'max(x - 1, 0)'}.", "observables")
        self._formulas = {}
        for name, formula in given.items():
            if not isinstance(name, str) or not name.isprintable() or not 0 < len(name) <= 64:
                raise InputError(f"{shown(name)} is no name. Use 1 to 64 characters.", "observables")
            with under(f"observables.{name}"):
                self._formulas[name] = self.equation.parse(formula, ["t"])
        column, count = Counter(self.columns).most_common(1)[0]
        if count > 1:
            raise InputError(f"the table would have two columns '{column}'. Rename one.", "observables")
        self._values = len(self.t) * (2 + self.equation.dim + len(self._formulas))
        rows = 200 + 2 * self.samples  # two tallies of up to 32 subtrees, and their copies
        limits.MEMORY.enforce(rows * self._values * 8e-9, "Use fewer times", "times")

    @property
    def kept(self) -> int:
        return 0

    @property
    def columns(self) -> list[str]:
        means = [
            f"{name}_{part}" for name in self.equation.variables for part in ("mean", "mean_se", "variance")
        ]
        observed = [f"{name}{part}" for name in self._formulas for part in ("", "_se")]
        return ["t", "mean_square", "mean_square_se", *means, *observed, "diverged"]

    def simulate(self, paths: range, threads: int | None, earlier: Arrays) -> Arrays:
        def task(batch: range, control: Ints) -> Arrays:
            s, x, incidents = self.observe(batch, control)
            size, kept = norms(x), max(0, self.samples - batch.start)
            observed = [self.equation.evaluate(f, s, x, t=self.distinct) for f in self._formulas.values()]
            with np.errstate(over="ignore"):
                values = np.stack([size * size, *np.moveaxis(x, -1, 0), *observed], axis=1)
            counts = {"diverged": np.isinf(size).sum(axis=0), "incidents": incidents}
            return Tally.of(batch, values).arrays() | counts | {"s": s[:kept].copy(), "x": x[:kept].copy()}

        self.compile()
        return _combined(in_batches(task, paths, threads, self.work, self._values))[1]

    def aggregate(self, shards: Iterable[Arrays]) -> MomentsResult:
        tally, arrays = _combined(shards)
        diverged = arrays["diverged"][self.back]
        mean, se, variance = (np.where(diverged, np.nan, part[:, self.back]) for part in tally.result())
        mean[0, diverged > 0] = np.inf
        values = [self.t]
        for k in range(len(mean)):
            values += [mean[k], se[k], variance[k]] if 1 <= k <= self.equation.dim else [mean[k], se[k]]
        table = dict(zip(self.columns, [*values, diverged], strict=True))

        notes = []
        for name in ("mean_square", *self._formulas):
            spread = table[f"{name}_se"] if self.paths > 1 else 0.0
            lost = ~np.isfinite(table[name] + spread) & (diverged == 0)
            if lost.any():
                notes.append(
                    f"{name} or its standard error is not finite {at_times(self.t, lost)}: "
                    "on some path it overflows or its formula has no value."
                )
        with np.errstate(all="ignore"):  # the square of this ratio is about the number of paths that count
            few = (mean[0] / se[0]) ** 2 < min(_FEW_PATHS, self.paths / 10)
        few_from = float(self.t[few].min()) if few.any() else None
        if few.any():
            notes.append(
                f"Fewer than {_FEW_PATHS} paths carry the mean square {at_times(self.t, few)}. It is then "
                "likely too low, and so is its standard error. Use more paths, or the decay study."
            )
        samples = long_form(self.distinct, arrays["s"], arrays["x"], self.equation.variables)
        summary = {
            "diverged": int(diverged.max()),
            "observables": list(self._formulas),
            "few_paths_from": few_from,
        }
        summary, notes = self.concluded(
            Estimate(table, summary, notes), {self.step: arrays["incidents"]}, self.step
        )
        return MomentsResult({"moments": table, "samples": samples}, summary, notes)


def _combined(parts: Iterable[Arrays]) -> tuple[Tally, Arrays]:
    """Reduce consecutive ranges of paths as they come, so that only one is ever in memory."""
    tally = Tally()
    total: Arrays = {}
    for part in parts:
        tally.add(part)
        total["diverged"] = total.get("diverged", 0) + part["diverged"]
        for name in ("s", "x", "incidents"):
            total[name] = np.concatenate([total.get(name, part[name][:0]), part[name]])
    return tally, total | tally.arrays()
