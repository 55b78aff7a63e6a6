"""What a method declares. The library and the workflow run the same stages, on all paths or on a shard."""

from abc import ABC, abstractmethod

from tcsde.statistics.totals import Arrays

SECONDS_PER_STEP = 1e-8  # of one variable, roughly. It serves for estimates that are shown, and for no choice


class Method(ABC):
    """A method does the work of a study in stages, and returns the arrays that the result is made from.

    Each of `stages` names a function (paths, threads, the arrays of the earlier stages) -> arrays.
    """

    stages: tuple[str, ...] = ("simulate",)

    @property
    @abstractmethod
    def work(self) -> float:
        """This is about how long one path takes, the clock included, in steps of the paper's scheme."""

    @abstractmethod
    def check(self) -> None:
        """Raise now what a job would raise about the input, without compiling anything."""

    @abstractmethod
    def simulate(self, paths: range, threads: int | None, earlier: Arrays) -> Arrays:
        """Do all the work for these paths in one stage, and return the arrays of their Totals."""

    def compute(self, paths: int, threads: int | None) -> list[Arrays]:
        """Do all the work in this process, and return the arrays that its shards would hold."""
        arrays: Arrays = {}
        for stage in self.stages:
            arrays |= getattr(self, stage)(range(paths), threads, arrays)
        return [arrays]
