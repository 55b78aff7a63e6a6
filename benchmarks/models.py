"""Part of `make bench`: systems, Python functions and every function of formulas, beside numba loops."""

import warnings
from collections.abc import Iterable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

import tcsde
from benchmarks import pages, turns
from benchmarks.model_list import IN_PYTHON, SYSTEMS, WITH_FUNCTIONS, Model
from benchmarks.peers_numba import NOT_GIVEN
from benchmarks.problems import PATHS
from tcsde.solver.inspection import brownian_increments

_TURNS, _SECONDS = 9, 0.15  # the latter for the slower contender's run
_WORST = 3  # of a group of models, which the manual shows
_FINE = 1e-6


class Measured(NamedTuple):
    compilation: float  # seconds, once the solver's own kernels are compiled
    ours: float  # ns for one step of one path
    peer: float
    ratio: float
    fine_ratio: float

    @property
    def cells(self) -> list[str]:
        ratios = f"**{pages.ratio(self.ratio)}**", pages.ratio(self.fine_ratio)
        return [f"{self.ours:,.0f}", f"{self.peer:,.0f}", *ratios]


def _solve(sde: tcsde.SDE, step: float, steps: int) -> Any:
    return tcsde.solve(sde, tcsde.Identity(), step * steps, step, PATHS, threads=1).x


def _measure(model: Model) -> Measured:
    sde, loop, random = tcsde.SDE(*model.arguments), model.peer(), np.random.default_rng(1)
    compilation = turns.seconds(partial(_solve, sde, model.step, 1))

    def compare(step: float) -> tuple[float, float, float]:
        wanted = loop(step, 20, random, brownian_increments(range(PATHS), 20, step, 1, sde.noises))
        if not np.allclose(_solve(sde, step, 20).ravel(), wanted.ravel(), rtol=1e-10, atol=1e-10):
            raise SystemExit(f"On the same increments, tcsde and its peer disagree about {sde}.")

        def runs(steps: int) -> Any:
            return partial(_solve, sde, step, steps), partial(loop, step, steps, random, NOT_GIVEN)

        steps = 10
        while (slower := max(map(turns.seconds, runs(steps)))) < _SECONDS / 4:
            steps *= 4
        steps = max(30, int(steps * _SECONDS / slower))
        ours, peer = turns.in_turns(*runs(steps), turns=_TURNS) * 1e9 / steps / PATHS
        return np.median(ours), np.median(peer), np.median(peer / ours)

    return Measured(compilation, *compare(model.step), compare(_FINE)[2])


def measure() -> dict[str, Measured]:
    warnings.filterwarnings("ignore", ".*cannot be traced")
    _solve(tcsde.SDE("-x", 1, 1), 1, 1)
    found = {}
    for name, model in (SYSTEMS | IN_PYTHON | WITH_FUNCTIONS).items():
        found[name] = _measure(model)
        print(name, *found[name].cells, f"{found[name].compilation:.1f} s to compile", sep="\t", flush=True)
    return found


def main() -> None:
    found = turns.on_one_core(measure)

    def table(kind: str, names: Iterable[str]) -> str:
        header = [kind, "ns", "the loop's ns", "times as fast", "h = 1e-6"]
        return pages.table(header, [[name, *found[name].cells] for name in names])

    def worst(kind: str, models: Iterable[str]) -> list[str]:
        names = sorted(models, key=lambda name: found[name].ratio)
        least, most = (pages.ratio(found[name].ratio) for name in (names[0], names[-1]))
        summary = f"On {len(names)} {kind}s, tcsde is {least} to {most} times as fast as the loop."
        return [f"{summary} These gain least:", table(kind, names[:_WORST])]

    parts = [*worst("system", SYSTEMS), *worst("drift", WITH_FUNCTIONS), table("coefficients", IN_PYTHON)]
    pages.fill("models", [pages.machine(), *parts])


if __name__ == "__main__":
    main()
