"""How an experiment's paths are split into jobs, and what a job needs."""

import math

from tcsde.studies.base import Study
from tcsde.validation import limits

_FIRST_WORK = 2e8  # steps: about a second, so that starting a job is not most of it
_FEWEST_PATHS = 32  # fewer would leave most SIMD lanes empty
_DOUBLINGS, _OF_EACH_SIZE = 4, 4
_BASE_MB = 600
_SECONDS_PER_STEP = 1e-7  # in one dimension, on a slow core, with a costly formula


def ranges(study: Study, shard_paths: int | None) -> list[range]:
    """Consecutive ranges of paths. They do not depend on the number of paths, so raising it keeps them.

    Shards start small, for a short run to use all cores, and double in size, for a long one to have few jobs.
    """
    first = shard_paths or max(_FEWEST_PATHS, 2 ** round(math.log2(_FIRST_WORK / study.work)))
    doublings = 0 if shard_paths else _DOUBLINGS
    limits.SHARDS.enforce(study.paths / (first << doublings), "Set a larger shard_paths", "paths")
    shards: list[range] = []
    start = 0
    while start < study.paths:
        size = first << min(doublings, len(shards) // _OF_EACH_SIZE)
        shards.append(range(start, min(start + size, study.paths)))
        start += size
    return shards


def memory_mb(study: Study, paths: int) -> int:
    return _BASE_MB + math.ceil((paths * study.kept + study.rows * len(study.columns)) * 64e-6)


def minutes(study: Study, paths: int) -> int:
    """A generous time limit, with ten minutes to compile."""
    size = study.equation.dim * max(study.equation.dim, study.equation.noises)
    return 10 + math.ceil(paths * study.work * size * _SECONDS_PER_STEP / 60)
