"""A study from outside the package: the median of the first variable at some times."""

from dataclasses import dataclass

import numpy as np

from tcsde.diagnostics.record import Estimate
from tcsde.statistics.totals import Totals
from tcsde.studies.base.result import Result
from tcsde.studies.base.timed import Timed
from tcsde.validation.arguments import setting


@dataclass(kw_only=True, eq=False)
class Median(Timed):
    name = "median"
    tables = ("median",)
    own_columns = ("t", "median")
    measures_bias = False

    times: list = setting("The physical times.")

    def check_settings(self):
        self.set_times(self.times)

    @property
    def kept(self):
        return len(self.t)

    values_per_path = kept

    def panels(self, is_swept):
        return []

    def summarise(self, paths, sample):
        return Totals(each={"x": sample.x[:, self.back, 0]})

    def result(self, totals):
        x = totals.each["x"]
        found = Estimate(
            {"t": self.t, "median": np.median(x, axis=0)}, {"diverged": np.isinf(x).any(1).sum()}
        )
        report = self.concluded(found, self.events(totals), self.step)
        return Result({"median": report.table}, report.summary, report.notes)
