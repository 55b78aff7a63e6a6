"""Which kernel an equation gets, and under which name it is cached. A hit imports neither sympy nor numba."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple
from weakref import WeakKeyDictionary

from tcsde.disk.package_files import code_of
from tcsde.equations.sde import SDE
from tcsde.native import kernels
from tcsde.native.language import filled, interleaved
from tcsde.schemes.base import Scheme
from tcsde.solver.hooks.base import Hook

if TYPE_CHECKING:
    from tcsde.solver.step.program import Program

# LLVM's time grows faster than the size of a vector loop.
_LARGEST_INTERLEAVED, _LARGEST_INLINED = 300, 1200

_checked: set[str | None] = set()
_unsaved: WeakKeyDictionary[object, dict[object, kernels.Kernel]] = WeakKeyDictionary()


class StepKernel(NamedTuple):
    """This is all that a step's kernel depends on. `hooks` has each hook with the place of its table."""

    sde: SDE
    scheme: Scheme
    own_increments: bool
    hooks: Sequence[tuple[Hook, int]]

    @property
    def _name(self) -> str | None:
        """The kernel is cached under this name. It is None with a user's own code, which no digest covers."""
        writers = [(type(hook), at) for hook, at in self.hooks if type(hook).formulas is not Hook.formulas]
        classes = [type(self.scheme), *(kind for kind, _ in writers)]
        if not (self.sde.structure and all(kind.__module__.startswith("tcsde.") for kind in classes)):
            return None
        formulas = code_of(type(self.scheme), but=("dropped_warning", "caveat"))
        flags = (
            self.scheme.implicitness > 0,
            self.own_increments,
            any(hook.stops_paths for hook, _ in self.hooks),
        )
        return repr((self.sde.structure, formulas, flags, writers))

    def program(self) -> "Program":
        from tcsde.solver.step.program import Program

        return Program(self.sde.symbolic, self.scheme, self.own_increments, self.hooks)

    def check(self) -> None:
        """Raise what compiling would raise about the equation and the scheme, without compiling."""
        name = self._name
        if name is None or not (name in _checked or kernels.is_compiled(name)):
            self.program()
            _checked.add(name)

    def compiled(self) -> kernels.Kernel:
        if name := self._name:
            return kernels.cached(name, lambda: _source(self.program()))
        program, known = self.program(), _unsaved.setdefault(self.sde.symbolic, {})
        key = (
            tuple(program.known.items()),
            tuple(program.drift.items()),
            tuple(program.loads.items()),
            self.own_increments,
        )
        if key not in known:
            known[key] = kernels.uncached(_source(program))
        return known[key]


def _source(program: "Program") -> Callable[..., int]:
    """Return loops over the lanes if the equation is small or calls a Python function, and else packs."""
    from tcsde.formulas.expressions import IN_KERNELS, IN_LIBM
    from tcsde.solver.step import loops
    from tcsde.solver.step.packed.kernel import packed_kernel
    from tcsde.solver.step.program import shared_fill_function

    size = program.size
    if not program.calls and (program.d > 2 or size > _LARGEST_INLINED):
        return packed_kernel(program)
    inlined = size <= _LARGEST_INLINED
    names = tuple((IN_KERNELS | ({} if inlined else IN_LIBM) | program.calls).items())
    parts = {loops.known: program.known, loops.drift: program.drift, loops.side: program.side}
    slots = {
        slot: shared_fill_function(tuple(program.lines(rows, at_end=slot is not loops.known)), names)
        for slot, rows in parts.items()
    }
    kernel = filled(loops.step_kernel(program.d, program.implicit, program.own_increments), slots, inlined)
    return interleaved(2 if size <= _LARGEST_INTERLEAVED and program.d <= 2 else 1)(kernel)


def hook_kernel(sde: SDE, hook: Hook, start: int, own_increments: bool, which: int) -> kernels.Kernel:
    """Return the kernel of one of a hook's programs, for its table at `start`."""

    def source() -> Callable[..., int]:
        from tcsde.solver.step.lane import Lane

        lane = Lane(sde.symbolic, own_increments, which)
        return lane.kernel(hook.program(lane, start))

    if not (sde.structure and type(hook).__module__.startswith("tcsde.")):
        return kernels.uncached(source())
    return kernels.cached(
        repr((sde.structure, type(hook), hook.structure, start, own_increments, which)), source
    )
