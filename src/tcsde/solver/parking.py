"""Blocks that absorption has thinned out wait at certain steps, and their paths go on in full blocks.

A step of a few lanes costs nearly as much as one of all. This serves a driver whose lanes share their steps,
and which keeps nothing of a path outside the workspace.
"""

import numpy as np

from tcsde.native import kernels
from tcsde.native.language import LANES, Doubles, inline, offset, scalar
from tcsde.native.vecmath import least
from tcsde.solver.records import CURSOR, NEVER, PARKED, Levels, Parking, Walk, workspace
from tcsde.solver.state import NOISE_STRIDE
from tcsde.solver.walk import find_soonest, share_increment

_STEP = CURSOR // LANES * PARKED  # in the ledger


@inline
def _exchange(walk: Walk, j: int, slot: int, is_parking: bool) -> None:
    """Copy a path from lane j to a slot, or back."""
    parking, carried, ledger = walk.parking, walk.levels.carried, walk.batch.ledger
    kept, drawn = offset(parking.rows, slot * parking.size), walk.noises.m * NOISE_STRIDE // LANES
    for k in range(CURSOR // LANES):
        if is_parking:
            parking.ledger[k * PARKED + slot] = ledger[k * LANES + j]
        else:
            ledger[k * LANES + j] = parking.ledger[k * PARKED + slot]
    for k in range(drawn):
        _copy(offset(walk.noises.memory, k * LANES + j), offset(kept, k), is_parking)
    for level in range(walk.levels.number):
        w, own = offset(workspace(walk, level), j), offset(kept, drawn + level * carried.number)
        for k in range(carried.number):
            _copy(offset(w, carried.places[k]), offset(own, k), is_parking)


@inline
def _copy(lane: Doubles, slot: Doubles, is_parking: bool) -> None:
    if is_parking:
        slot[0] = lane[0]
    else:
        lane[0] = slot[0]


@scalar
def park(walk: Walk, step: int, lanes: int) -> int:
    """Kernel: put the paths aside, before this step."""
    parking = walk.parking
    for j in range(lanes):
        share_increment(walk, j)
        _exchange(walk, j, parking.count[0] + j, True)
        parking.ledger[_STEP + parking.count[0] + j] = step
    parking.count[0] += lanes
    return 0


@scalar
def resume(walk: Walk) -> int:
    """Kernel: fill the lanes with paths that wait at the earliest step, and return how many those are."""
    parking, step, lanes, slot = walk.parking, NEVER, 0, walk.parking.count[0]
    for k in range(slot):
        step = least(step, parking.ledger[_STEP + k])
    while slot and lanes < LANES:
        slot -= 1
        if parking.ledger[_STEP + slot] == step:
            _exchange(walk, lanes, slot, False)
            lanes += 1
            parking.count[0] = last = parking.count[0] - 1
            for k in range(_STEP // PARKED + 1 if slot < last else 0):
                parking.ledger[k * PARKED + slot] = parking.ledger[k * PARKED + last]
            for k in range(parking.size if slot < last else 0):
                parking.rows[slot * parking.size + k] = parking.rows[last * parking.size + k]
    parking.count[1] = step
    find_soonest(walk, lanes)
    return lanes


def new_parking(levels: Levels, noises: int, is_used: bool) -> Parking:
    size, slots = noises * NOISE_STRIDE // LANES + levels.number * levels.carried.number, PARKED * is_used
    first, second = (kernels.kernel(one).address if is_used else 0 for one in (park, resume))
    ledger = np.empty((_STEP // PARKED + 1) * slots, np.int64)
    return Parking(first, second, np.zeros(2, np.int64), size, np.empty(slots * size), ledger)
