"""The Itô drift and diffusion on arrays, for the search for violations."""

from collections.abc import Callable

import numpy as np

from tcsde.equations.sde import SDE
from tcsde.formulas.tree import ZERO, evaluate
from tcsde.validation.arguments import Floats

OnArrays = Callable[[Floats, Floats], Floats]  # of n times s and states, to n rows


def coefficients(sde: SDE) -> tuple[OnArrays, OnArrays]:
    """f, and the entries of g that are not identically 0. Most need no sympy, which is slow to import."""
    if sde.calculus != "ito" or sde.untraced:
        return sde.symbolic.drift, sde.symbolic.diffusion

    def on_arrays(name: str) -> OnArrays:
        entries = [entry for entry in sde.entries(name) if name == "drift" or entry != ZERO]

        def values(s: Floats, x: Floats) -> Floats:
            names = {"t": 0.0, "s": s, **sde.parameters}
            names |= zip(sde.variables, np.ascontiguousarray(x.T), strict=True)
            out = np.empty((len(entries), len(s)))
            for row, entry in zip(out, entries, strict=True):
                row[:] = evaluate(entry, names)
            return out.T

        return values

    return on_arrays("drift"), on_arrays("diffusion")
