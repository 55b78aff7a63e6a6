"""The tails that Lévy noise, a jump or a subordinator gives the variables that it moves itself.

Each function returns the indices of the lower and the upper tails, of shape (dim, 2). A light one has inf.
"""

import math
from collections.abc import Iterator
from itertools import product

import numpy as np

from tcsde.equations.checks.far_out import FLAT, SIDES, SPAN, FarOut, growth
from tcsde.equations.checks.smoothness import range_of
from tcsde.equations.jumps import Jump
from tcsde.equations.lines import changes
from tcsde.equations.sde import SDE
from tcsde.formulas.draws import quantile
from tcsde.formulas.tree import Node, evaluate, names_in, singular_factors
from tcsde.noises.stable import StableNoise
from tcsde.validation.arguments import Floats

_CHANCES = np.array([1e-4, 1e-8, 1e-12])  # of a draw
_OTHERS = 32  # values of the other draws
_HIGHEST = 100  # index, beyond which a tail is light


def of_levy(sde: SDE) -> Floats:
    found, noise = np.full((sde.dim, 2), math.inf), sde.terms["levy"].noise if "levy" in sde.terms else None
    if isinstance(noise, StableNoise) and noise.index < 2:
        signs = [sign for sign in SIDES if sign * noise.skew > -1]
        for i in np.flatnonzero(sde.moved_by("levy")).tolist():
            ends = [end for one in sde.row(i, "levy") for end in range_of(sde, one)] or SIDES
            for sign, end in product(signs, filter(None, ends)):
                found[i, int(sign * end > 0)] = noise.index
    return found


def of_jump(far: FarOut, jump: Jump) -> Floats:
    """Take one draw after another to the ends of its law and to each pole, and see if a size is a power."""
    sde, laws, found = far.sde, jump.draws.laws, np.full((far.sde.dim, 2), math.inf)
    others = np.random.RandomState(0).uniform(0.01, 0.99, (len(laws), _OTHERS, 1))
    usual = {
        Node("name", value=name): quantile(law, u, 1 - u)
        for (name, law), u in zip(laws.items(), others, strict=True)
    }
    x, is_idle = np.tile(far.usual, (_OTHERS, len(_CHANCES), 1)), range_of(sde, jump.rate) == (0, 0)
    for name, extreme in () if is_idle else _extremes(far, jump):
        draws = usual | {Node("name", value=name): extreme}
        for i, side in product(np.flatnonzero(jump.moved), range(2)):
            sizes = SIDES[side] * sde.evaluate(jump.sizes[i], np.ones(x.shape[:2]), x, 1.0, draws)
            slopes = np.diff(np.log(np.fmax.reduce(sizes, axis=0))) / -np.diff(np.log(_CHANCES))
            if slopes[1] > FLAT and slopes[1] > slopes[0] * (1 - FLAT) - FLAT / 2:
                found[i, side] = min(found[i, side], round(1 / slopes[1], 2))
    return found


def _extremes(far: FarOut, jump: Jump) -> Iterator[tuple[str, Floats]]:
    known = {"t": 1.0, "s": 1.0, **far.sde.parameters, **dict(zip(far.sde.variables, far.usual, strict=True))}
    factors = {factor for size in jump.sizes for factor in singular_factors(size)}
    inside = np.linspace(1e-6, 1 - 1e-6, 2000)
    for name, law in jump.draws.laws.items():
        yield name, quantile(law, _CHANCES, 1 - _CHANCES)
        yield name, quantile(law, 1 - _CHANCES, _CHANCES)
        for factor in (one for one in factors if names_in(one) - known.keys() == {name}):

            def sign(at: Floats, factor: Node = factor, name: str = name) -> Floats:
                return np.sign(evaluate(factor, known | {name: at}))

            for pole, side in product(changes(sign, quantile(law, inside, 1 - inside), 4), SIDES):
                yield name, pole + side * _CHANCES


def of_clock(far: FarOut, index: float) -> Floats:
    """Return the tails from moving for a time s whose own tail has this index."""
    sde, found = far.sde, np.full((far.sde.dim, 2), math.inf)
    drifts = [name for name in sde.drifts if name in sde.on_the_clock]
    if index < math.inf and not _is_damped(far, drifts):
        for i, side in np.argwhere(~sde.walls.absorbs):
            if not any(_resets(sde, jump, i) for jump in sde.jumps_in("s")):
                found[i, side] = _after_long(far, drifts, i, side, index)
    return found


def _resets(sde: SDE, jump: Jump, i: int) -> bool:
    return names_in(jump.after[i]).isdisjoint(sde.variables) and range_of(sde, jump.rate)[0] > 0


def _is_damped(far: FarOut, drifts: list[str]) -> bool:
    """Tell whether the drift is linear far out, with eigenvalues that decay, and no noise grows."""
    sde, noises = far.sde, [name for name in far.sde.on_the_clock if name not in drifts]
    rays = [far.ray([i], side) for side in range(2) for i in range(sde.dim)]
    if sde.jumps_in("s") or any(growth(far.entries(noises, x)).max() > 0 for x in rays):
        return False
    slopes = np.array(
        [far.entries(drifts, x).sum(axis=2) / (x - far.usual).sum(axis=1)[:, None] for x in rays]
    )
    matrix, size = slopes[: sde.dim, -1], np.abs(slopes).max()
    is_linear = np.abs(slopes.reshape(2, sde.dim, -1, sde.dim) - matrix[:, None]).max() < 100 / SPAN * size
    return bool(is_linear and np.linalg.eigvals(matrix).real.max() < -1e-9 * size)


def _after_long(far: FarOut, drifts: list[str], i: int, side: int, index: float) -> float:
    """Return one tail's index. Where a drift f pulls back, the stationary law has 1 + 2 |x f| / g^2."""
    sde, x, pull = far.sde, far.ray([i], side), far.pull(drifts, i, side)
    jumps = [jump for jump in sde.jumps_in("s") if jump.moved[i]]
    noises = [name for name in sde.on_the_clock if name not in drifts and sde.moved_by(name)[i]]
    spread = np.hypot.reduce(far.entries(noises, x)[:, i], axis=1)
    for jump in jumps:
        spread = np.hypot(spread, sde.evaluate(jump.typical_effects[i], np.ones(len(x)), x, 1.0))
    powers = [sde.terms[name].noise.exponent for name in noises] + [1.0] * len(jumps)
    free = index / max(powers) * max(1 - max(float(growth(spread)), 0), 0) if powers else math.inf
    if (pull > 0).all():
        stationary = 1 + 2 * abs(x[-1, i]) / spread[-1] * pull[-1] / spread[-1]
        return max(free, stationary) if stationary < _HIGHEST else math.inf
    return min(free, index * max(1 - float(growth(pull)), 0) if growth(pull) > -0.5 else math.inf)
