"""`make gallery`: draw the figures of the manual's gallery from the experiments on that page."""

import re
import sys
import warnings
from pathlib import Path

import tcsde
from benchmarks.pages import DOCS
from tcsde import plots
from tcsde.experiments import reader
from tcsde.experiments.loading import from_mapping
from tcsde.experiments.sweep import drawn, point_of


def main(folder: Path) -> None:
    warnings.simplefilter("ignore", tcsde.TcsdeWarning)
    for block in re.findall(r"^```yaml\n(.*?)^```", (DOCS / "gallery.md").read_text(), re.M | re.S):
        for name, experiment in from_mapping(reader.parse(block)).experiments.items():
            series = []
            for run in experiment.runs:
                result = run.study.run()
                series.append(
                    plots.Series(drawn(point_of(experiment.sweep, run.value)), result.tables, result.summary)
                )
            plots.save(experiment.study, series, "", [folder / f"{name}.png"], experiment.figure)
            print(name)


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else DOCS / "gallery")
