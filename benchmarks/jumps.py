"""Part of `make bench`: Merton's model, a Lévy flight in a well, and a varying index, beside their peers."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

import tcsde
from benchmarks import pages, peers_jumps
from benchmarks.peers_jumps import INDEX, JUMP_MEAN, JUMP_SD, MU, RATE, SIGMA
from benchmarks.turns import in_turns, on_one_core
from tcsde import SDE, Identity, Stable

_STEPS = 1e7  # in a turn
_SHARE = 10  # a library takes so many times fewer


class Model(NamedTuple):
    name: str
    sde: SDE
    clock: tcsde.Clock
    scheme: str
    loop: Callable[..., Any]
    library: tuple[str, Callable[[int, float], Any]] | None = None


def _models() -> list[Model]:
    jump = {"rate": RATE, "size": f"x*(exp(normal({JUMP_MEAN}, {JUMP_SD})) - 1)", "compensated": True}
    merton, levy = SDE(f"{MU}*x", f"{SIGMA}*x", 1, jumps=[jump]), {"index": INDEX}
    steep, harmonic = (SDE(drift, x0=0, levy=levy) for drift in ("-x - x^3", "-x"))
    relaxing, varying, implicit = SDE("-x", 1, 0), Stable("0.5 + 0.2*tanh(x)"), "semi-implicit-euler"
    sdepy, diffusionx = ("sdepy", peers_jumps.sdepy_merton), ("DiffusionX", peers_jumps.diffusionx_flight)
    return [
        Model("Merton's model", merton, Identity(), implicit, peers_jumps.merton),
        Model("Merton's model", merton, Identity(), "euler", peers_jumps.merton, sdepy),
        Model("a Lévy flight in the well -x - x^3", steep, Identity(), implicit, peers_jumps.flight),
        Model("a Lévy flight in the well -x", harmonic, Identity(), "euler", peers_jumps.flight, diffusionx),
        Model("the index 0.5 + 0.2 tanh(x)", relaxing, varying, implicit, peers_jumps.varying),
        Model("the index 0.5 + 0.2 tanh(x)", relaxing, varying, "euler", peers_jumps.varying),
    ]


def _require_same_law(name: str, ours: Any, theirs: Any) -> None:
    first, second = np.cos(2 * ours), np.cos(2 * theirs)
    if abs(first.mean() - second.mean()) > 4.5 * first.std() * math.sqrt(1 / first.size + 1 / second.size):
        raise SystemExit(f"A peer's result differs from tcsde's, for {name}.")


def _row(model: Model, h: float) -> list[str]:
    paths = round(_STEPS * h)

    def ours() -> Any:
        return tcsde.solve(model.sde, model.clock, 1, h, paths, scheme=model.scheme, threads=1).x

    peers = [partial(model.loop, paths, h, model.scheme != "euler", np.random.default_rng(1))]
    peers += [partial(model.library[1], paths // _SHARE, h)] if model.library else []
    for peer in peers[: 1 if model.sde.levy else 2]:  # DiffusionX draws another law, so it is only timed
        _require_same_law(model.name, ours(), peer())
    own, loop, *library = in_turns(ours, *peers, turns=9)
    beside = (
        f"{model.library[0]}: {pages.ratio(np.median(_SHARE * library[0] / own))}" if model.library else ""
    )
    return [model.name, model.scheme, f"{h:g}", f"**{pages.ratio(np.median(loop / own))}**", beside]


def _rows() -> list[list[str]]:
    return [_row(model, h) for model in _models() for h in (1e-2, 1e-3)]


def main() -> None:
    header = ["model", "scheme", "h", "times as fast as the loop", "as a library"]
    pages.fill("jumps", [pages.machine(), pages.table(header, on_one_core(_rows))])


if __name__ == "__main__":
    main()
