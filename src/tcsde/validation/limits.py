"""Limits on the size of the input, set well above real use so that a slip is refused in seconds."""

import math
import os
from dataclasses import dataclass

from tcsde.messages.errors import InputError
from tcsde.messages.notation import told_apart
from tcsde.validation import arguments


@dataclass(frozen=True)
class Limit:
    variable: str  # the environment variable that raises it; empty for a fixed limit
    default: float
    what: str

    @property
    def value(self) -> float:
        text = os.environ.get(self.variable)
        if not text:
            return self.default
        try:
            return float(text)
        except ValueError:
            raise InputError(f"is {text!r}. Set it to a number, or unset it.", self.variable) from None

    def enforce(self, amount: float, remedy: str, key: str = "") -> None:
        if not amount <= self.value:
            size, limit = told_apart(amount, self.value)
            size = size if math.isfinite(amount) else "beyond counting"
            how = f", or raise the limit with {self.variable} in the environment" if self.variable else ""
            raise InputError(f"{self.what} is {size}, over the limit of {limit}. {remedy}{how}.", key)


FORMULA_LENGTH = Limit("TCSDE_MAX_FORMULA_LENGTH", 4000, "the number of characters in a formula")
FORMULA_DEPTH = Limit("", 24, "the nesting of a formula")
KNOTS = Limit("", 2e6, "the number of a table's knots")
CASES = Limit("TCSDE_MAX_CASES", 1024, "the number of cases into which a Python function's branches split it")
DEFINITIONS = Limit("TCSDE_MAX_DEFINITIONS", 1000, "the number of parameters that are formulas")
STAGES = Limit("", 32, "the number of a scheme's stages")
SCHEME_CALLS = Limit("TCSDE_MAX_SCHEME_CALLS", 200, "the number of a scheme's calls of f, g and the like")
DIMENSION = Limit("TCSDE_MAX_DIMENSION", 64, "the number of variables or Brownian motions")
WALLS = Limit("TCSDE_MAX_WALLS", 32, "the number of formulas with a wall")
JUMPS = Limit("TCSDE_MAX_JUMPS", 128, "the number of kinds of jump")
DRAWS = Limit("", 256, "the number of draws in one kind of jump")
JUMPS_IN_A_STEP = Limit("TCSDE_MAX_JUMPS_IN_A_STEP", 1e6, "the number of a path's jumps in one step")
TIMES = Limit("TCSDE_MAX_TIMES", 1e6, "the number of observation times")
FITTED_TIMES = Limit("TCSDE_MAX_FITTED_TIMES", 5e4, "the number of times in a fit")
NORMS = Limit("", 16, "the number of norms")
OBSERVABLES = Limit("TCSDE_MAX_OBSERVABLES", 5000, "the number of observables")
STATISTICS = Limit("TCSDE_MAX_STATISTICS", 1000, "the number of statistics")
FUNCTIONALS = Limit("TCSDE_MAX_FUNCTIONALS", 64, "the number of different integrals and extremes")
OTHER_TIMES = Limit("TCSDE_MAX_OTHER_TIMES", 1e5, "the number of times that `at` adds")
GAPS = Limit("TCSDE_MAX_GAPS", 1e5, "the number of different gaps between times, with `inverse: false`,")
BINS = Limit("TCSDE_MAX_BINS", 2e6, "the number of a density's bins, at all times together")
NODES = Limit("TCSDE_MAX_NODES", 2e4, "the number of jumps, kinks and edges of bins, for fokker-planck,")
LAGS = Limit("TCSDE_MAX_LAGS", 1000, "the number of lags")
LATEST = Limit("", 1e200, "the latest physical time")
PATHS = Limit("", 2**32, "the number of paths")
PATH_STEPS = Limit("TCSDE_MAX_PATH_STEPS", 1e10, "the estimated number of steps of one path")
PATH_JUMPS = Limit("TCSDE_MAX_PATH_JUMPS", 5e8, "the estimated number of jumps of one path")
TOTAL_STEPS = Limit("TCSDE_MAX_TOTAL_STEPS", 1e14, "the estimated number of steps of all paths")
MEMORY = Limit("TCSDE_MAX_MEMORY_GB", 8, "the estimated memory in GB")
RUNS = Limit("TCSDE_MAX_RUNS", 1000, "the number of experiments and swept combinations in a file")
ROWS = Limit("TCSDE_MAX_ROWS", 2e7, "the number of times or bins in all runs of an experiment together")
SWEPT_KEYS = Limit("TCSDE_MAX_SWEPT_KEYS", 16, "the number of keys in a sweep")
SHARDS = Limit("TCSDE_MAX_SHARDS", 10_000, "the number of shards in an experiment")
MAPS = Limit("", 24, "the number of maps in a figure")
LABEL = Limit("", 500, "the number of characters in a label")
FIGURE_SIZE = Limit("", 40, "a figure's width or height in inches")
FILE_SIZE = Limit("TCSDE_MAX_FILE_BYTES", 1e6, "the size of the file in bytes")
FILE_VALUES = Limit(
    "TCSDE_MAX_FILE_VALUES", 2e5, "the number of values in the file, with its aliases expanded,"
)
FILE_DEPTH = Limit("", 24, "the nesting of the file")
DRAWN_PATHS = 10  # of each run, in a figure
GB_PER_NUMBER = 8e-9  # for MEMORY

ALL = [limit for limit in list(globals().values()) if isinstance(limit, Limit)]


def checked_paths(paths: object, steps: float, values: float, step_key: str) -> int:
    """Return the number of paths, if it is within the limits on paths, steps and memory.

    Each path takes about `steps` steps and keeps `values` numbers in memory.
    """
    count = arguments.whole(paths, "paths")
    PATHS.enforce(count, "Use fewer", "paths")
    PATH_STEPS.enforce(steps, "Use a larger step or an earlier time", step_key)
    TOTAL_STEPS.enforce(count * steps, "Use fewer paths or a larger step", "paths")
    MEMORY.enforce(
        2 * count * values * GB_PER_NUMBER, "Use fewer paths or times, or the moments study", "paths"
    )
    return count
