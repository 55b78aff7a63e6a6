"""What a noise declares, the kernels that follow from that, and what is refused for a noise that lacks it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np

from tcsde.messages.errors import InputError
from tcsde.native.language import LANES, Doubles, Integers
from tcsde.native.signatures import Record
from tcsde.validation.arguments import Floats

TURNS = 4  # the increments that one counter stands for

# What only some noises can do, with the reason and the remedy for the others.
_NEEDS = {
    "walls": "a step is checked against a wall as a Brownian bridge. Remove the walls",
    "stratonovich": "the conversion to Itô's form is that for Brownian motion. Write it in that form",
    "milstein": "Milstein's term is that for Brownian motion. Use an Euler scheme",
}


@dataclass(frozen=True)
class Noise:
    """A noise is the differential that a term's coefficient multiplies."""

    name: ClassVar[str]
    time: ClassVar[Literal["t", "s"]] = "s"  # in which it runs
    exponent: ClassVar[float] = 1.0  # over a short time h, it moves by about h to this power
    serves: ClassVar[Iterable[str]] = ()  # those of _NEEDS that it meets


class Time(Noise):
    """This noise is a time itself, so its coefficient is a drift."""

    serves = _NEEDS


class OperationalTime(Time):
    name = "dE"


class PhysicalTime(Time):
    name = "dt"
    time = "t"


class Sampling(NamedTuple):
    """This says how the increments of a process are drawn. Both functions are marked @inline.

    `increment(constants, seed, stream, path, index, length)` returns the path's increment of that number,
    over that length of s. It takes its random numbers from `native.random`, with these four integers. For
    more of them it may add multiples of 65,536 to the stream. A kernel that is marked @in_turns may stand in
    its place.

    `bridge(whole, free, share)` returns the increment over the first `share` of a step, given that over the
    `whole` step and a `free` one over the same part. Without a bridge, a step that holds a time of
    observation is drawn anew in two parts, and coarse levels always add up the draws of the finest.
    """

    increment: Callable[..., Any]
    constants: Floats = np.zeros(1)
    bridge: Callable[[float, float, float], float] | None = None


class Process(Noise, ABC):
    """A process runs in operational time s, with independent, stationary increments.

    Each column of g has its own.
    """

    exponent = 0.5
    is_symmetric: ClassVar[bool] = False  # whether an increment has the law of its negative
    leaps: ClassVar[bool] = False  # if so, walls and extremes see it only at the ends of a step

    @abstractmethod
    def sampling(self) -> Sampling: ...

    @property
    def caveat(self) -> str | None:
        """This text, if there is one, says what a reader of any result with this noise should know."""
        return None


def require(need: str, noises: Iterable[Noise], key: str) -> None:
    """Refuse the setting `key` unless all these noises meet the need."""
    for noise in noises:
        if need not in noise.serves:
            raise InputError(f"cannot be used with {noise.name}, since {_NEEDS[need]}.", key)


class Request(Record):
    """A request asks, in each of some places, for increment TURNS * counter + turn, of a given length."""

    seed: int
    counters: Integers
    lengths: Doubles
    same_counter: int  # whether the first entry stands for all places
    same_length: int  # the same, and whether that also holds from turn to turn


def in_turns(kernel: Callable[..., int]) -> Callable[..., int]:
    """Mark a kernel like that of `drawing`. The turns come in order, so it may draw for all at the first."""
    vars(kernel)["is_kernel"] = True
    return kernel


def _require_mark(function: Callable[..., Any]) -> None:
    if not (hasattr(function, "mark") or hasattr(function, "is_kernel")):
        raise InputError(
            f"a kernel cannot call {function.__name__}. Mark it with @inline, from native.language."
        )


def drawing(increment: Callable[..., Any]) -> Callable[..., int]:
    """Return the kernel that answers a request for one turn, in that row of `out`.

    With the `same_length` it is asked for the first turn alone, and fills the rows of all.
    """

    _require_mark(increment)

    def draw(
        request: Request,
        constants: Doubles,
        stream: int,
        paths: Integers,
        turn: int,
        count: int,
        out: Doubles,
    ) -> int:
        for own in range(turn, TURNS if request.same_length else turn + 1):
            for c in range(count):
                index = TURNS * request.counters[0 if request.same_counter else c] + own
                length = request.lengths[0 if request.same_length else c]
                drawn = (
                    increment(constants, request.seed, stream, paths[c], index, length) if length > 0 else 0.0
                )
                out[own * LANES + c] = drawn
        return 0

    return increment if hasattr(increment, "is_kernel") else draw


def bridging(bridge: Callable[[float, float, float], float]) -> Callable[..., int]:
    """Return the kernel that fills `out` from rows of a bridge's arguments."""

    _require_mark(bridge)

    def fill(
        wholes: Doubles, free: Doubles, shares: Doubles, same_share: int, count: int, out: Doubles
    ) -> int:
        if same_share:
            for c in range(count):
                out[c] = bridge(wholes[c], free[c], shares[0])
        else:
            for c in range(count):
                out[c] = bridge(wholes[c], free[c], shares[c])
        return 0

    return fill
