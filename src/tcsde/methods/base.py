"""What a method declares. The library and the workflow run the same stages, on all paths or on a shard."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

from tcsde.statistics.totals import Arrays


class Work(NamedTuple):
    """This names stages to run, in order, on a range of paths. Any split of it gives the same result."""

    stages: tuple[str, ...]
    paths: range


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

    def next_work(self, paths: int, done: Sequence[Arrays]) -> Work | None:
        """Return what is still to do for so many paths, given the arrays of the work that is done."""
        return None if done else Work(self.stages, range(paths))

    def compute(self, paths: int, threads: int | None) -> list[Arrays]:
        """Do all the work in this process, and return the arrays of each piece."""
        done: list[Arrays] = []
        while work := self.next_work(paths, done):
            arrays: Arrays = {}
            for stage in work.stages:
                arrays |= getattr(self, stage)(work.paths, threads, arrays)
            done.append(arrays)
        return done
