"""The increments of all noises for a block of paths, in each of the ways that drivers and stops need them.

Each function takes one column of g after another, and calls the kernels of that column's noise.
"""

from collections.abc import Sequence

import numpy as np

from tcsde.native import kernels
from tcsde.native.language import LANES, Doubles, Integers, call, inline, offset, on_stack
from tcsde.native.random import BRIDGE, NOISE, REFINEMENT
from tcsde.native.vecmath import least
from tcsde.noises.base import TURNS, Process, Request, bridging, drawing
from tcsde.solver.records import AT_STOP, BRANCHED, OWNER, PATH, STOP, Noises, Walk, increment_in
from tcsde.solver.state import NOISE_STRIDE, S_OLD, Table, padded, row

ROWS = Table()
GATHERED = ROWS.persistent("gathered", "noise", branches=False)  # by a coarse level, since its last step
# The finest level keeps the rest. First, the noise from the start of a step to the last stop inside it.
PART = ROWS.persistent("part", "noise", branches=False)
REDRAWN = ROWS.persistent("redrawn", "noise", branches=False)  # over that whole step, if there is no bridge
SEEN_FROM = ROWS.persistent("seen_from", branches=False)  # the s at which that step starts
SEEN_AFTER = ROWS.persistent("seen_after", branches=False)  # and how far into it the stop lies

# The rows of a noise's memory: the turns of the steps, of their parts and of a stop; then single rows.
# NOISE_STRIDE has room for just these. One counter of the generator serves TURNS increments in turn.
_STEPS, _PARTS, _STOP = range(0, 3 * TURNS * LANES, TURNS * LANES)
RESULT, _REMAINDER, _WHOLE = range(3 * TURNS * LANES, NOISE_STRIDE, LANES)


def wanted(processes: Sequence[Process], with_bridges: bool) -> list[kernels.Named]:
    """Return the kernels that draw these noises and, if `with_bridges`, those that bridge them."""
    samplings = [process.sampling() for process in dict.fromkeys(processes)]
    bridges = [kernels.Named(one.bridge, bridging) for one in samplings if one.bridge and with_bridges]
    return [*(kernels.Named(one.increment, drawing) for one in samplings), *bridges]


def request(seed: int, length: float | None, same_counter: bool) -> Request:
    """Return a request for increments, with memory of its own. Without a `length`, each place has one."""
    lengths = np.full(LANES, length or 0.0)
    return Request(seed, np.zeros(LANES, np.int64), lengths, same_counter, length is not None)


def new_noises(processes: Sequence[Process], steps: Request, rows: int, with_bridges: bool) -> Noises:
    """Return the record of these noises, whose table lies at `rows` in a workspace."""
    samplings = {process: process.sampling() for process in processes}
    size = max(len(one.constants) for one in samplings.values())
    columns = {}
    for process, (increment, constants, bridge) in samplings.items():
        fill = kernels.kernel(bridge, bridging).address if bridge and with_bridges else 0
        columns[process] = kernels.kernel(increment, drawing).address, fill, np.resize(constants, size)
    draw, bridges, numbers = (np.array(part) for part in zip(*map(columns.get, processes), strict=True))
    return Noises(
        m=len(processes),
        draw=draw,
        bridge=bridges,
        redraws=with_bridges and not bridges.all(),
        constants=numbers.astype(np.float64),
        constants_size=size,
        memory=kernels.scratch(len(processes) * NOISE_STRIDE),
        paths=np.zeros(LANES, np.int64),
        rows=rows,
        steps=steps,
        parts=request(steps.seed, None, same_counter=False),
    )


@inline
def _draw(
    noises: Noises, k: int, wish: Request, stream: int, paths: Integers, turn: int, count: int, at: int
) -> Doubles:
    """Have noise k answer a request in its rows from `at` on. Return the row of that turn."""
    constants = offset(noises.constants, k * noises.constants_size)
    out = offset(noises.memory, k * NOISE_STRIDE + at)
    if turn == 0 or not wish.same_length:
        call(noises.draw[k], wish, constants, stream + k, paths, turn, count, out)
    return offset(out, turn * LANES)


@inline
def across_lanes(noises: Noises, paths: Integers, i: int, width: int) -> int:
    """Draw increment i of each path, for i = 0, 1, 2 in turn. Return where it lies in the noises' memory."""
    noises.steps.counters[0] = i // TURNS
    for k in range(noises.m):
        _draw(noises, k, noises.steps, NOISE, paths, i % TURNS, width, _STEPS)
    return _STEPS + i % TURNS * LANES


@inline
def by_numbers(walk: Walk, numbers: Integers, fresh: Doubles, step: int, lanes: int) -> int:
    """Draw for each lane the increment of its own number, and return where they lie in the noises' memory.

    A lane is `fresh` if its number is new: the next one, or a multiple of TURNS. If the request has the same
    counter for all, each number is taken to be `step`.
    """
    noises, ledger, listed, count = walk.noises, walk.batch.ledger, offset(walk.batch.ledger, BRANCHED), 0
    if noises.steps.same_counter:
        return across_lanes(noises, offset(ledger, PATH), step, padded(lanes))
    for j in range(lanes):
        listed[count], noises.paths[count], noises.steps.counters[count] = (
            j,
            ledger[PATH + j],
            numbers[j] // TURNS,
        )
        count += (fresh[j] > 0.0) & (numbers[j] % TURNS == 0)
    for k in range(noises.m):
        memory = offset(noises.memory, k * NOISE_STRIDE)
        if count:
            _draw(noises, k, noises.steps, NOISE, noises.paths, 0, padded(count), _PARTS)
        for c in range(count):
            for at in range(0, TURNS * LANES, LANES):
                memory[_STEPS + at + listed[c]] = memory[_PARTS + at + c]
        for j in range(lanes):
            memory[RESULT + j] = memory[_STEPS + numbers[j] % TURNS * LANES + j]
    return RESULT


def refined(noises: Noises, parts: Request, ratio: int, paths: Integers, i: int, width: int) -> int:
    """Kernel: draw increment i as `across_lanes` does, on a grid that bridges cut `ratio` times finer."""
    part, share = i % ratio, on_stack(1)
    drawn = across_lanes(noises, paths, i // ratio, width) if part == 0 else _REMAINDER
    parts.counters[0], share[0] = i // TURNS, 1.0 / (ratio - part)
    for k in range(noises.m):
        memory = offset(noises.memory, k * NOISE_STRIDE)
        free = _draw(noises, k, parts, REFINEMENT, paths, i % TURNS, width, _PARTS)
        if part == 0:
            for j in range(width):
                memory[_REMAINDER + j] = memory[drawn + j]
        call(noises.bridge[k], offset(memory, _REMAINDER), free, share, 1, width, offset(memory, RESULT))
        for j in range(width):
            memory[_REMAINDER + j] -= memory[RESULT + j]
    return RESULT


@inline
def along_a_path(noises: Noises, path: int, first: int, count: int, out: Doubles, spacing: int) -> None:
    """Write `count` increments of one path, from number `first` on, to one row of `out` for each noise.

    The rows lie `spacing` apart. `first` and `count` are multiples of TURNS.
    """
    for c in range(count // TURNS):
        noises.paths[c], noises.steps.counters[c] = path, first // TURNS + c
    for k in range(noises.m):
        turns = _draw(noises, k, noises.steps, NOISE, noises.paths, 0, count // TURNS, _STEPS)
        for c in range(count // TURNS):
            at = k * spacing + c * TURNS
            out[at], out[at + 1] = turns[c], turns[LANES + c]
            out[at + 2], out[at + 3] = turns[2 * LANES + c], turns[3 * LANES + c]


@inline
def up_to_stops(walk: Walk, dB: Doubles, count: int) -> None:
    """Fill PART for the lanes at a stop, given the whole step's dB and any earlier stop inside that step."""
    noises, ledger, w, wish = walk.noises, walk.batch.ledger, walk.levels.w, walk.noises.parts
    paths = noises.paths
    own, shares, left = offset(w, noises.rows), on_stack(LANES), on_stack(LANES)
    for c in range(count):
        j = ledger[AT_STOP + c]
        now = increment_in(walk, w, j)
        rest = walk.stops.rest[ledger[OWNER + j] * walk.stops.number + ledger[STOP + j]]
        if own[row(SEEN_FROM, 0) + j] != now.s_old:
            own[row(SEEN_AFTER, 0) + j] = 0.0
        seen = own[row(SEEN_AFTER, 0) + j]
        whole = now.ds if now.ds > 0.0 else walk.levels.step[0]  # in a trap, dB is that of the step to come
        shares[c] = least(1.0, (rest - seen) / (whole - seen)) if rest > seen else 0.0
        paths[c], wish.counters[c] = ledger[PATH + j], ledger[STOP + j]
        wish.lengths[c], left[c] = rest - seen if rest > seen else 0.0, whole - rest
        if seen == 0.0:
            for k in range(noises.m):
                own[row(PART, k) + j] = 0.0
        own[row(SEEN_FROM, 0) + j], own[row(SEEN_AFTER, 0) + j] = now.s_old, rest
    for k in range(noises.m):
        memory, part = offset(noises.memory, k * NOISE_STRIDE), offset(own, row(PART, k))
        drawn = _draw(noises, k, wish, BRIDGE, paths, 0, padded(count), _STOP)
        if noises.bridge[k]:
            for c in range(count):
                j = ledger[AT_STOP + c]
                memory[_WHOLE + c] = dB[k * NOISE_STRIDE + j] - part[j]
            free, drawn = drawn, offset(drawn, LANES)
            call(noises.bridge[k], offset(memory, _WHOLE), free, shares, 0, padded(count), drawn)
        for c in range(count):
            part[ledger[AT_STOP + c]] += drawn[c]
    if noises.redraws:
        for c in range(count):
            wish.lengths[c] = left[c]
        for k in range(noises.m):
            if not noises.bridge[k]:
                drawn = _draw(noises, k, wish, BRIDGE, paths, 1, padded(count), _STOP)
                for c in range(count):
                    j = ledger[AT_STOP + c]
                    own[row(REDRAWN, k) + j] = own[row(PART, k) + j] + drawn[c]


@inline
def use_redrawn(walk: Walk, dB: Doubles, lanes: int) -> None:
    """Replace `dB` by what was drawn anew, for each noise without a bridge, in steps that held a stop."""
    noises, w = walk.noises, walk.levels.w
    own = offset(w, noises.rows)
    for j in range(lanes):
        s_old = w[row(S_OLD, 0) + j * walk.stepper.own_increments]
        if own[row(SEEN_FROM, 0) + j] == s_old and own[row(SEEN_AFTER, 0) + j] > 0.0:
            for k in range(noises.m):
                if not noises.bridge[k]:
                    dB[k * NOISE_STRIDE + j] = own[row(REDRAWN, k) + j]
