"""Studies, one in each file. A study composes a clock and the solver, and reduces the paths to a table."""

from tcsde.studies.base.study import Study
from tcsde.studies.convergence import Convergence
from tcsde.studies.decay import Decay
from tcsde.studies.density import Density
from tcsde.studies.ergodicity import Ergodicity
from tcsde.studies.moments import Moments
from tcsde.studies.passage import Passage
from tcsde.studies.paths import Paths

_ALL: list[type[Study]] = [Paths, Convergence, Moments, Decay, Density, Ergodicity, Passage]
STUDIES = {study.name: study for study in _ALL}
