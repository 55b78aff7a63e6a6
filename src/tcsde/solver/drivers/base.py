"""What a driver declares."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np

from tcsde.clocks.base import Clock
from tcsde.native.language import Doubles
from tcsde.solver.records import DRAW_END, NEVER, ON_GRID, Stops, Walk
from tcsde.validation.arguments import Floats, Ints

if TYPE_CHECKING:
    from tcsde.solver.drivers.subordinated import Subordinated


class Level(NamedTuple):
    """One solution along a driver's increments."""

    step: float
    nominal: float  # the step that the scheme is told of, on which a truncation depends
    ratio: int = 1  # the driver's steps in one of its own
    physical_ratio: int = 1  # the same for the dt term's steps
    ends_in_s: bool = False  # whether a partial step takes it on to E(t)
    ends_in_t: bool = False  # and to t
    steps_in_t: bool = False  # whether `ratio` counts the dt term's steps, and the track takes no others
    traps_lead: bool = False  # whether the dt term crosses the gain of D before the step in s is taken


class Course(NamedTuple):
    """For one batch."""

    route: Any  # the record that `drive` takes
    stops: Stops
    order: Ints  # in which the paths are walked


class Driver(ABC):
    """`drive` is its part of the kernel: see `walk.along`."""

    drive: ClassVar["staticmethod[[Any, Walk, int, int], Doubles]"]

    @property
    def is_steady(self) -> bool:
        """Whether it runs a clock with E(t) = t."""
        return False

    @abstractmethod
    def course(self, paths: int, seed: int, noises: int) -> Course:
        """With memory of its own."""


@dataclass(frozen=True, kw_only=True)
class ClockDriver(Driver):
    """A driver that runs the clock as it goes, and so finds the stops on its way."""

    clock: Clock
    times: Floats  # increasing
    step: float
    clock_step: float  # the grid in s on which E(t) is located, unless it is known exactly
    exact: bool  # whether it provides for partial steps to E(t)
    centred: bool = False  # whether E(t) is put in the middle of its cell of that grid, and not at its start

    @property
    def is_steady(self) -> bool:
        return self.clock.is_steady

    @property
    @abstractmethod
    def work(self) -> float:
        """About how many steps one path takes, the clock's included."""

    @property
    @abstractmethod
    def is_gridded(self) -> bool:
        """Whether `clock_step` leaves an error in where a path ends."""

    @abstractmethod
    def level(self, ratio: int = 1, physical_ratio: int = 1) -> Level: ...

    @abstractmethod
    def in_s(self) -> "Subordinated":
        """A driver with steps in s that is at least as accurate."""

    @abstractmethod
    def along(self, fine: "Subordinated") -> Level:
        """This driver's solution, as a follower of a refinement of `in_s()`."""

    @property
    def ends(self) -> Floats:
        """For each time, the one that a path is taken to, as far as that is the same for all."""
        return self.times

    def open_stops(self, paths: int, noises: int, times: Floats) -> Stops:
        shape = (paths, len(times))
        partial = shape if self.exact else (paths, 0)
        ending = DRAW_END if self.exact else ON_GRID
        return Stops(
            len(times), times, np.full(shape, NEVER), np.zeros(partial), ending, np.empty((*partial, noises))
        )
