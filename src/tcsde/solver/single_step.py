"""One step of a scheme from a given state, with given increments, by the very kernels that a run uses."""

from dataclasses import replace

import numpy as np

from tcsde.native import kernels
from tcsde.native.language import LANES, Doubles
from tcsde.solver.engine import Solver
from tcsde.solver.records import FINISHED, Stepper
from tcsde.solver.state import NOISE_STRIDE, X_NEW, Increment, padded, row, set_increment
from tcsde.solver.walk import take_stages
from tcsde.validation.arguments import Floats


def _take(
    stepper: Stepper,
    stage: int,
    w: Doubles,
    x: Doubles,
    dB: Doubles,
    lanes: int,
    step: Increment,
    size: float,
) -> int:
    for j in range(padded(lanes)):
        set_increment(w, j, step)
        for i in range(stepper.d):
            w[row(X_NEW, i) + j] = x[i]
    return take_stages(stepper, stage, w, dB, lanes, size)


class SingleStep:
    """This takes steps of the solver's scheme of this number, without hooks and without the fallback."""

    def __init__(self, solver: Solver, scheme: int) -> None:
        layout = solver.layout()
        self._stepper = replace(solver.stepper(layout), fallback=0)
        self._stage, self._kernel = int(solver.first_stages[scheme]), kernels.kernel(_take)
        self._w = kernels.scratch(layout.size)
        self._dB = kernels.scratch(len(solver.processes) * NOISE_STRIDE)
        self._states = np.array([row(X_NEW, i) for i in range(solver.sde.dim)]) + np.arange(LANES)[:, None]

    def __call__(self, x: Floats, step: Increment, dB: Floats, size: float) -> Floats:
        """Return the state after the step for each row of dB, or NaN where Newton's method is not enough."""
        found = np.full((len(dB), len(x)), np.nan)
        for first in range(0, len(dB), LANES):
            own = dB[first : first + LANES]
            self._dB.reshape(-1, NOISE_STRIDE)[:, : len(own)] = own.T
            if (
                self._kernel(self._stepper, self._stage, self._w, x, self._dB, len(own), step, size)
                == FINISHED
            ):
                found[first : first + LANES] = self._w[self._states[: len(own)]]
        return found
