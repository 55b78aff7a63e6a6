"""Steps of h in s as in `subordinated`, where the end of each in t is found only when the step begins."""

import math
from dataclasses import dataclass
from typing import ClassVar

from tcsde.clocks.sampling.traps import Traps
from tcsde.native.language import Doubles, inline, offset, select
from tcsde.noises.base import Request
from tcsde.solver import increments
from tcsde.solver.drivers.base import Driver, Level
from tcsde.solver.drivers.subordinated import NEXT_TIME, Subordinated
from tcsde.solver.records import Walk
from tcsde.solver.state import DS, row
from tcsde.validation.arguments import Floats, Ints


@inline
def find_fresh(walk: Walk, own: Doubles, step: int, lanes: int, fresh: Doubles) -> bool:
    """Write 1 for each lane that begins a step in s, and 0 for the others. Tell whether any does."""
    is_any, ds = False, offset(walk.levels.w, row(DS, 0))
    for j in range(lanes if step == 0 else 0):
        own[row(NEXT_TIME, 0) + j] = walk.stops.times[0]
    for j in range(lanes):
        is_fresh = (step == 0) | (ds[j] > 0.0)
        fresh[j], is_any = select(is_fresh, 1.0, 0.0), is_any | is_fresh
    return is_any


@dataclass(frozen=True, kw_only=True)
class Stepwise(Subordinated):
    """The clock cannot be drawn apart from the walk, so an absorbed path steps on if its s is wanted."""

    steps_to_follow: ClassVar[bool] = True

    def request(self, seed: int) -> Request:
        return increments.request(seed, self.step, same_counter=math.isinf(self.physical_step))

    def work_of(self, share: float, is_followed: bool) -> float:
        return Driver.work_of(self, share, is_followed)

    def follow(self, paths: range, seed: int, level: Level, control: Ints) -> Floats | None:
        return None

    def traps(self, paths: range, seed: int, level: Level, control: Ints) -> Traps:
        raise NotImplementedError
