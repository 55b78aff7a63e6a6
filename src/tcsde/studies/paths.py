"""The paths themselves."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from tcsde.diagnostics.record import Columns, Estimate, as_remarks
from tcsde.equations.sde import norms
from tcsde.messages.errors import InputError
from tcsde.messages.notation import counted
from tcsde.methods.base import Method
from tcsde.methods.monte_carlo import MonteCarlo
from tcsde.solver.sampler import EVERY_PATH, Sample
from tcsde.statistics.totals import Totals
from tcsde.statistics.underflow import LOGARITHM, counted_as_underflowed
from tcsde.studies.base.result import Result, frame, long_form
from tcsde.studies.base.sections import Times
from tcsde.studies.base.timed import Timed
from tcsde.validation import arguments
from tcsde.validation.arguments import Floats, setting
from tcsde.validation.limits import DRAWN_PATHS

if TYPE_CHECKING:
    import pandas as pd

_DRAWN_TIMES = 4001  # finer than a printed figure, so that every visible trap is kept
_ROWS_IN_A_PART = 2**19


class Solution(Result):
    """This holds sample paths as the arrays `t`, `s` and `x`.

    `t` has the physical times, of shape (times,). `s` has the operational times, of shape (paths, times), and
    `x` the states, of shape (paths, times, dim).
    """

    study = "paths"

    def __init__(
        self,
        t: Floats,
        s: Floats,
        x: Floats,
        variables: Sequence[str],
        summary: Mapping[str, Any],
        notes: Sequence[str],
    ) -> None:
        super().__init__({}, summary, notes)
        self.t, self.s, self.x, self.variables = t, s, x, tuple(variables)

    @property
    def tables(self) -> Mapping[str, Columns]:
        return {"paths": long_form(self.t, self.s, self.x, self.variables)}

    @property
    def drawn_tables(self) -> Mapping[str, Columns]:
        return {"paths": long_form(self.t, self.s[:DRAWN_PATHS], self.x[:DRAWN_PATHS], self.variables)}

    def in_parts(self, table: str) -> Iterator[Columns]:
        size = max(1, _ROWS_IN_A_PART // len(self.t))
        for k in range(0, len(self.s), size):
            yield long_form(self.t, self.s[k : k + size], self.x[k : k + size], self.variables, k)

    def to_frame(self) -> "pd.DataFrame":
        """Return a table with a row for each path and time, and the columns path, t, s and the variables."""
        return frame(self.tables["paths"])

    def headline(self) -> str:
        paths, times = counted(len(self.s), "path"), counted(len(self.t), "time")
        return f"{paths} of {', '.join(self.variables)} at {times} up to t = {self.t.max():g}"

    @property
    def _shown(self) -> "pd.DataFrame":
        """A notebook shows only the first few paths, since the whole table may be huge."""
        return frame(self.drawn_tables["paths"])

    def _details(self) -> str:
        return f"t {self.t.shape}, s {self.s.shape}, x {self.x.shape}"


@dataclass(kw_only=True, eq=False)
class Paths(Timed):
    """Sample paths of D, E and X."""

    name = "paths"
    tables = ("paths",)
    quantities = ("diverged",)
    exported = False
    measures_bias = False

    times: Times | None = setting("The physical times to record. Give this or `horizon`.", default=None)
    horizon: float | None = setting(f"Record {_DRAWN_TIMES} even times from 0 to this.", default=None)
    x0: ArrayLike | None = field(default=None)

    def check_settings(self) -> None:
        if (self.times is None) == (self.horizon is None):
            raise InputError("give either `times` or `horizon`, such as `horizon: 1`.", "times")
        if self.times is not None:
            self.set_times(self.times)
        else:
            self.set_times({"stop": arguments.positive(self.horizon, "horizon"), "count": _DRAWN_TIMES})
        self._starts = None if self.x0 is None else self._checked_starts(self.x0)

    def _checked_starts(self, x0: ArrayLike) -> Floats:
        given, shape = arguments.array(x0, "x0"), (arguments.whole(self.paths, "paths"), self.equation.dim)
        starts = given[..., None] if shape[1] == 1 and given.ndim < 2 else given
        if starts.shape not in (shape, shape[1:], (1, shape[1])):
            raise InputError(f"needs the shape (paths, dim) = {shape}, but has {given.shape}.", "x0")
        self.equation.walls.require_inside(starts)
        return np.broadcast_to(starts, shape)

    @property
    def start_size(self) -> float:
        return super().start_size if self._starts is None else float(norms(self._starts).max())

    @property
    def first_start(self) -> Floats:
        return super().first_start if self._starts is None else self._starts[0]

    @property
    def followed(self) -> int:
        return EVERY_PATH

    @property
    def kept(self) -> int:
        return len(self.t) * (1 + self.equation.dim)

    @property
    def own_columns(self) -> list[str]:
        return ["path", "t", "s", *self.equation.variables]

    def panels(self, is_swept: bool) -> list[str]:
        return [*self.equation.variables, "clock", "subordinator"]

    def choose_method(self) -> Method:
        return MonteCarlo(self, self.make_sampler(), self._starts)

    @property
    def values_per_path(self) -> int:
        return self.kept

    def summarise(self, paths: range, sample: Sample) -> Totals:
        return Totals(each={"s": sample.s.take(self.back, 1), "x": sample.x.take(self.back, 1)})

    def result(self, totals: Totals) -> Solution:
        arrays, events = totals.each, self.events(totals)
        found = Estimate({}, {"diverged": int(np.isinf(arrays["x"]).any(axis=(1, 2)).sum())})
        seen = events[self.step]
        if seen.underflowed > seen.regrown:
            note = f"{counted_as_underflowed(int(seen.underflowed), self.paths)}. {LOGARITHM}"
            found = found.noting(as_remarks([note]))
        report = self.concluded(found, events, self.step)
        return Solution(
            self.t, arrays["s"], arrays["x"], self.equation.variables, report.summary, report.notes
        )
