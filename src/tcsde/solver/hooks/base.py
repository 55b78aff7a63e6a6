"""What a hook declares."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, NamedTuple

from tcsde.equations.sde import SDE
from tcsde.formulas.tree import Node
from tcsde.native.language import Doubles
from tcsde.native.signatures import Record
from tcsde.solver.drivers.base import Driver, Level
from tcsde.solver.records import Place, Walk
from tcsde.solver.state import Table

# (its settings, the walk, the state, the step's noise, a number for the step, lanes) -> FINISHED. The rows of
# the noise lie NOISE_STRIDE apart. No two steps of a path at one level have the same number.
HookKernel = Callable[[Any, Walk, Place, Doubles, int, int], int]


class Kernels(NamedTuple):
    """These are a hook's kernels, each of which is called for every level.

    Where the lanes have their own increments, a step is empty in those that are not due. A partial step goes
    from the grid to a time of observation, on a copy of the state.
    """

    at_start: HookKernel | None = None
    before_step: HookKernel | None = None  # before each increment of the driver, and before any stop in it
    after_step: HookKernel | None = None
    after_partial_step: HookKernel | None = None  # the default is `after_step`
    after_jump: HookKernel | None = None  # for the one lane whose number stands in place of `lanes`
    every: int = 1  # a power of two: all but the first are called only at every such step


class Run(NamedTuple):
    """A run describes what a walk is about to solve."""

    sde: SDE
    driver: Driver
    levels: list[Level]
    seed: int
    unit: float  # a typical size of the state
    couples: bool  # whether the levels are to be as close as can be, also where a hook draws random numbers
    followed: int = 0  # for paths with lower numbers, s is wanted even after they have stopped
    stops_in_gaps: bool = True  # whether the hook `Gaps` ends the walk


class NoSettings(Record):
    pass


class Hook(ABC):
    """A hook watches or changes each path, before or after a step. Its `rows` are its own state."""

    rows: Table = Table()
    stops_paths: bool = False  # whether it may set STOPPED
    cuts_steps: bool = False  # whether its work after a partial step changes the path on the grid
    needs_own_increments: ClassVar[bool] = False  # whether it needs the kernel for lanes that share no step
    changes_at_rest: bool = (
        False  # whether its rows change with t on a stopped path, which one step can follow
    )
    needs_every_step: bool = False  # whether they change so that a stopped path must go on stepping
    draws: Mapping[Any, int] = {}  # the variables whose row EXTREME it reads, for each of its purposes
    programs: int = 0  # how many it has
    structure: str = ""  # all that its `program` depends on, besides the equation
    constants: Mapping[Any, float] = {}  # the numbers of its own formulas that kernels are given

    @abstractmethod
    def kernels(self, run: Run) -> Kernels: ...

    def settings(self, run: Run) -> Record:
        """Return the record that each of the hook's kernels receives as its first argument."""
        return NoSettings()

    def formulas(self, step: Any, start: int) -> Mapping[int, Any]:
        """Return sympy expressions that the step's kernel is to write to rows of its table, by their places.

        `step` is a `SharedStep`, and `start` the table's place in the workspace, for `step.read`.
        """
        return {}

    def program(self, lane: Any, start: int) -> Mapping[int, Any]:
        """Return sympy expressions for some rows, by their places in the workspace.

        Its kernels have them written with `run_program`. `lane` is a `Lane`, which says which of the
        programs is wanted, and `start` is its table's place.
        """
        raise NotImplementedError

    def tracked(self, start: int) -> Mapping[Node, int]:
        """Return the places of persistent rows to record at each stop, each under a part of a formula."""
        return {}

    def helpers(self, run: Run) -> list[Callable[..., int]]:
        """Return any further kernels that `settings` loads, so that they are compiled beside the others."""
        return []
