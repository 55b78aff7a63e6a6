"""One lane as symbols, against which a hook writes its `program`, and the kernel that runs such a program."""

from collections.abc import Callable, Mapping
from typing import Any

import sympy

from tcsde.equations.symbolic import SymbolicSDE
from tcsde.formulas.expressions import IN_KERNELS, Expression, assignments
from tcsde.native.language import Doubles, filled, slot
from tcsde.solver.state import PARAMETERS, S_NEW, T_NEW, X_NEW, padded, row
from tcsde.solver.step.program import fill_function


class Lane:
    """Here the symbols `t`, `s` and `x` of `sde` stand for the point that a lane has reached.

    `weight` is a number that the hook passes with each call, and `program` the number of the one wanted.
    `constants` has a symbol for each of the hook's, given its number among the parameters.
    """

    def __init__(
        self, sde: SymbolicSDE, own_increments: bool, program: int, constants: Mapping[Any, int]
    ) -> None:
        self.program = program
        self.constants = {part: sympy.Symbol(f"p{k}") for part, k in constants.items()}
        self.sde, self.own_increments, self.weight = sde, own_increments, sympy.Symbol("h")
        self._loads = {
            f"p{k}": f"scalars[{PARAMETERS + k}]" for k in (*range(len(sde.parameters)), *constants.values())
        }
        self._loads |= {x.name: f"w[{row(X_NEW, i)} + j]" for i, x in enumerate(sde.x)}
        self._loads |= {"t": "abs(0.0)"}  # a call makes it a pack, for which 1 / t is inf
        if own_increments:
            self._loads |= {"t": f"w[{row(T_NEW, 0)} + j]", "s": f"w[{row(S_NEW, 0)} + j]"}

    def read(self, place: int) -> Expression:
        """Return a symbol for what this row of the workspace holds before the program runs."""
        self._loads[f"r{place}"] = f"w[{place} + j]"
        return sympy.Symbol(f"r{place}")

    def number(self, k: int) -> Expression:
        """Return a symbol for one of the hook's own numbers, whose value the kernel does not depend on."""
        self._loads[f"n{k}"] = f"dB[{k}]"
        return sympy.Symbol(f"n{k}")

    def kernel(self, rows: Mapping[int, Expression]) -> Callable[..., int]:
        """Return the kernel that writes these expressions to the rows at these places, all at once."""
        lines = assignments((f"v{at}" for at in rows), map(sympy.sympify, rows.values()), self._loads)
        lines += [f"w[{at} + j] = v{at}" for at in rows]
        fill = fill_function(lines, (IN_KERNELS | self.sde.namespace).items())
        return filled(_run, "program", {_fill: fill}, True)


@slot
def _fill(w: Doubles, scalars: Doubles, dB: Doubles, j: int, s: float, h: float) -> None:
    """Run the program in lane j. `dB` has the hook's numbers, and `h` its weight."""


def _run(w: Doubles, scalars: Doubles, numbers: Doubles, lanes: int, s: float, weight: float) -> int:
    for j in range(padded(lanes)):
        _fill(w, scalars, numbers, j, s, weight)
    return 0
