"""Which kernel an equation gets."""

from collections.abc import Callable

from tcsde.equations.symbolic import SymbolicSDE
from tcsde.formulas.expressions import IN_KERNELS, IN_LIBM
from tcsde.native.language import inline, routine
from tcsde.schemes.base import Scheme
from tcsde.solver.step.loops import LaneFunctions, step_kernel
from tcsde.solver.step.packed.kernel import packed_kernel
from tcsde.solver.step.program import Program

# LLVM's time grows faster than the size of a vector loop.
_LARGEST_INTERLEAVED, _LARGEST_INLINED = 300, 1200


def step_source(sde: SymbolicSDE, scheme: Scheme, own_increments: bool) -> Callable[..., int]:
    """Loops over the lanes for a small equation, or one that calls a Python function. Otherwise packs."""
    program = Program(sde, scheme, own_increments)
    size = program.size
    if not program.calls and (program.d > 2 or size > _LARGEST_INLINED):
        return packed_kernel(program)
    mark, namespace = (inline, IN_KERNELS) if size <= _LARGEST_INLINED else (routine, IN_KERNELS | IN_LIBM)
    functions = LaneFunctions(
        known=mark(program.function(program.known, namespace, at_end=False)),
        drift=mark(program.function(program.drift, namespace, at_end=True)),
        side=mark(program.function(program.side, namespace, at_end=True)),
        vectors=2 if size <= _LARGEST_INTERLEAVED and program.d <= 2 else 1,
    )
    return step_kernel(program.d, program.implicit, own_increments, functions)
