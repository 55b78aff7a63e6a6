"""What kernel code is written in: marks, pointer types and a few machine instructions.

Nothing here imports numba. `compiler` gives these names their meaning, and only when a kernel is not in
the cache.

Kernels are compiled without fastmath, so LLVM may not reorder or fuse arithmetic: a value is the same in
a SIMD lane as in scalar code. That is what makes a path independent of its neighbours.
"""

from collections.abc import Callable, Mapping
from functools import partial, wraps
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

Function = TypeVar("Function", bound=Callable[..., Any])

LANES = 128  # paths that advance together

UNREGISTERED: list[tuple[Callable[..., Any], str]] = []  # each with the name of its mark


if TYPE_CHECKING:  # Python passes a C-contiguous array, and the kernel gets a pointer to its first value
    Doubles: TypeAlias = NDArray[np.floating[Any]]
    Integers: TypeAlias = NDArray[np.int64]
else:
    Doubles, Integers = type("Doubles", (), {}), type("Integers", (), {})

Number = TypeVar("Number", int, float)
Pointer = TypeVar("Pointer", Doubles, Integers)


def _marked(function: Function, mark: str) -> Function:
    vars(function)["mark"] = mark
    UNREGISTERED.append((function, mark))
    return function


def inline(function: Function) -> Function:
    """Mark a function that kernels call inside loops, which vectorise only once it is inlined."""
    return _marked(function, "inline")


def routine(function: Function) -> Function:
    """Mark any other function that kernels call."""
    return _marked(function, "routine")


def disjoint(function: Function) -> Function:
    """Mark a routine whose pointers never reach the same number, which LLVM would test before each loop."""
    return _marked(function, "disjoint")


def expanded(function: Function) -> Function:
    """Mark a branch-free function of numbers, which Python runs at compile time wherever it is used.

    That gives the same code as @inline, but spares numba the work. Its annotations give its types.
    """
    return _marked(function, "expanded")


def unrolled(function: Callable[..., Any]) -> Callable[..., int]:
    """Mark a function that Python runs at compile time, to write straight-line code: see `packs`."""
    return _marked(function, "unrolled")


def slot(function: Function) -> Function:
    """Mark the signature of a function that is put in only when a kernel is linked: see `filled`.

    numba so types and lowers the kernel once, however many functions take the slot in turn.
    """
    return _marked(function, "slot")


def filled(
    kernel: Callable[..., int], frame: str, slots: Mapping[Any, Any], inlined: bool
) -> Callable[..., int]:
    """Return the kernel with a function for each of its slots, which may be `inlined` there.

    `frame` is the name under which the cache keeps the kernel with its slots empty.
    """
    whole = wraps(kernel)(partial(kernel))
    vars(whole).update(frame=frame, slots=slots, inlined=inlined)
    return whole


def interleaved(count: int) -> Callable[[Function], Function]:
    """Mark a kernel whose loops are long chains of dependent steps, to take `count` vectors a turn."""

    def mark(function: Function) -> Function:
        vars(function)["interleave"] = count
        return function

    return mark


def scalar(function: Function) -> Function:
    """Mark a kernel whose loops would gain nothing from vectors. LLVM then compiles it in half the time."""
    vars(function)["is_scalar"] = True
    return function


def _compiled_only() -> Any:
    raise TypeError("this instruction exists only in compiled code")


def _on_packs(name: str, *values: Any) -> Any:
    """Emit the instruction `name` on packs, in an unrolled or expanded function. Raise on plain numbers."""
    for value in values:
        if hasattr(value, "instruction"):
            return value.instruction(name, *values)
    return _compiled_only()


def fma(a: float, b: float, c: float) -> float:
    """Return a * b + c, rounded once on a processor that can."""
    return _on_packs("fma", a, b, c)


def sqrt(x: float) -> float:
    return _on_packs("sqrt", x)


def floor(x: float) -> float:
    return _on_packs("floor", x)


def ceil(x: float) -> float:
    return _on_packs("ceil", x)


def copysign(size: float, sign: float) -> float:
    return _on_packs("copysign", size, sign)


def to_bits(x: float) -> int:
    return _on_packs("to_bits", x)


def from_bits(bits: int) -> float:
    return _on_packs("from_bits", bits)


def high_bits(bits: int, shift: int) -> int:
    """Return `bits` shifted to the right, filled with zeros."""
    return _on_packs("high_bits", bits, shift)


def wide_product(a: int, b: int) -> int:
    """Return all 64 bits of the product of the low 32 bits of a and of b."""
    return _on_packs("wide_product", a, b)


def select(condition: bool, if_true: Number, if_false: Number) -> Number:
    """Return one of the two values without a branch. Both are evaluated."""
    return _on_packs("select", condition, if_true, if_false)


def fetch(place: float) -> float:
    """Return the number at the address 8 * `place`, which must not change while the kernel runs."""
    return _on_packs("fetch", place)


def offset(pointer: Pointer, count: int) -> Pointer:
    return _compiled_only()


def on_stack(size: int) -> Doubles:
    """Return room for `size` floats, not cleared, that starts on a cache line and lasts for the call."""
    return _compiled_only()


def call(address: int, *arguments: object) -> int:
    """Call the kernel at `address`, so that one compiled loop serves every equation and clock."""
    return _compiled_only()


def atomic_add(pointer: Integers, amount: int) -> int:
    """Add to a counter that threads share, and return its old value."""
    return _compiled_only()
