"""Which variables are positions, and which are the velocities that a wall turns round."""

from collections.abc import Sequence
from typing import Any

from tcsde.equations.given import as_list, index_of
from tcsde.equations.walls import Walls
from tcsde.formulas.tree import names_in
from tcsde.messages.errors import InputError
from tcsde.validation import arguments
from tcsde.validation.arguments import Mask


def checked_positions(given: Any, variables: Sequence[str]) -> list[int]:
    """Return the numbers of the variables that a mean square sums over."""
    found = [index_of(name, variables) for name in (variables if given is None else as_list(given))]
    if not 0 < len(found) == len(set(found)):
        raise InputError("must name one or more variables, each of them once.")
    return sorted(found)


def checked_velocities(given: Any, variables: Sequence[str]) -> dict[int, int]:
    """Return the number of each velocity, under that of its position."""
    pairs = arguments.mapping(given, "", "positions to their velocities, as in {x: v}")
    found = {index_of(x, variables): index_of(v, variables) for x, v in pairs.items()}
    if len({*found, *found.values()}) < 2 * len(pairs):
        raise InputError("names a variable twice. Each position needs a velocity of its own.")
    return found


def bouncing(walls: Walls, variables: Sequence[str], velocities: dict[int, int], is_noisy: Mask) -> list[int]:
    """Return the coordinates whose reflecting walls turn a velocity round."""
    found = []
    for k in walls.reflected.tolist():
        names, wall = names_in(walls.coordinates[k]), f"the wall on {walls.names[k]}"
        own = [i for i, name in enumerate(variables) if name in names]
        if velocities.keys().isdisjoint(own):
            continue
        for i in own:
            if i not in velocities:
                raise InputError(
                    f"{wall} turns a path round, so {variables[i]} needs a velocity too. Add it."
                )
            if is_noisy[i]:
                raise InputError(
                    f"{variables[i]} has noise of its own, so {wall} would turn it round without end. Put "
                    "the noise on the velocity, or remove `velocity`."
                )
        if not names.isdisjoint("ts"):
            raise InputError(f"{wall} moves, and a path can bounce only off one that stands still.")
        found.append(k)
    return found
