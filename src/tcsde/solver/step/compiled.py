"""Which kernel an equation gets, and under which name it is cached. A hit imports neither sympy nor numba."""

from collections.abc import Callable
from functools import cache, partial
from typing import TYPE_CHECKING
from weakref import WeakKeyDictionary

from tcsde.disk.cache import remembered
from tcsde.disk.package_files import digest, fingerprint
from tcsde.equations.sde import SDE
from tcsde.formulas.tables import without_values
from tcsde.native import kernels
from tcsde.native.language import filled, interleaved
from tcsde.solver.hooks.base import Hook
from tcsde.solver.step.recipe import Recipe

if TYPE_CHECKING:
    from tcsde.solver.step.program import Program

# LLVM's time grows faster than the size of a vector loop.
_LARGEST_INTERLEAVED, _LARGEST_INLINED = 300, 1200

_checked: set[str | None] = set()
_unsaved: WeakKeyDictionary[object, dict[object, kernels.Kernel]] = WeakKeyDictionary()


class StepKernel(Recipe):
    """This gives the kernels of a step, of which there is one for each stage."""

    @property
    def _name(self) -> str | None:
        """The kernels are cached under this name. It is None with a user's code, which no digest covers."""
        writers = [(type(hook), at) for hook, at in self.hooks if type(hook).formulas is not Hook.formulas]
        formulas = self.scheme.kernel_key()
        if not (
            self.sde.structure and formulas and all(w.__module__.startswith("tcsde.") for w, _ in writers)
        ):
            return None
        flags = (self.own_increments, self.may_stop, self.rows, self.first_option)
        return without_values(repr((self.sde.structure, formulas, flags, writers)))

    def programs(self) -> list["Program"]:
        from tcsde.solver.step.stages import programs

        return programs(self)

    def check(self) -> None:
        """Raise what compiling would raise about the equation and the scheme, without compiling."""
        name = self._name
        if name is None or not (name in _checked or kernels.is_compiled(f"{name} 0")):
            self.programs()
            _checked.add(name)

    def evaluations(self) -> int:
        """Return how often one step evaluates a coefficient."""

        def counted() -> bytes:
            from tcsde.solver.step.stages import evaluations

            return str(evaluations(self)).encode()

        name = self._name
        return int(
            remembered(f"{fingerprint(digest('kernels'), name)}.count", counted) if name else counted()
        )

    def compiled(self) -> list[kernels.Kernel]:
        name, programs = self._name, cache(self.programs)
        if name is None:
            return list(map(self._uncached, programs()))

        def source(stage: int) -> Callable[..., int]:
            return _source(programs()[stage])

        return [kernels.cached(f"{name} {k}", partial(source, k)) for k in range(len(self.weights))]

    def _uncached(self, program: "Program") -> kernels.Kernel:
        known = _unsaved.setdefault(self.sde.symbolic, {})
        parts = (program.known, program.drift, program.loads)
        key = (*(tuple(part.items()) for part in parts), self.own_increments)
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
    forcing, drift = program.forcing_and_drift(loops.MOST_FORCING)
    parts = {
        loops.known: program.lines(program.known, at_end=False),
        loops.forcing: forcing,
        loops.drift: drift,
    }
    parts[loops.side] = program.lines(program.side, at_end=True)
    slots = {slot: shared_fill_function(tuple(lines), names) for slot, lines in parts.items()}
    kind = program.d, program.implicit, program.own_increments
    kernel = filled(loops.step_kernel(*kind), f"step {kind}", slots, inlined)
    return interleaved(2 if size <= _LARGEST_INTERLEAVED and program.d <= 2 else 1)(kernel)


def hook_kernel(
    sde: SDE, hook: Hook, start: int, first_constant: int, own_increments: bool, which: int
) -> kernels.Kernel:
    """Return the kernel of one of a hook's programs, given the places of its table and of its constants."""
    constants = {part: k for k, part in enumerate(hook.constants, first_constant)}

    def source() -> Callable[..., int]:
        from tcsde.solver.step.lane import Lane

        lane = Lane(sde.symbolic, own_increments, which, constants)
        return lane.kernel(hook.program(lane, start))

    if not (sde.structure and type(hook).__module__.startswith("tcsde.")):
        return kernels.uncached(source())
    structure = sde.structure, type(hook), hook.structure, constants, start, own_increments, which
    return kernels.cached(without_values(repr(structure)), source)
