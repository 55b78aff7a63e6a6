"""Vector code that Python writes by running: each operation on a Pack adds one instruction to LLVM's module.

A function that is marked `unrolled` runs once, at compile time. Its loops and data structures vanish, and
its arithmetic remains, on PACK lanes at once. That needs neither numba's typing nor LLVM's search for vector
loops, whose times grow faster than the code does.
"""

import operator
from collections.abc import Callable, Sequence
from functools import partial, partialmethod, reduce
from types import FunctionType
from typing import Any

from llvmlite import ir

from tcsde.native.target import processor

# The lanes of one register. With two, a chain of 64 outgrows the cache for code, and takes a quarter longer.
PACK = 8 if "+avx512f" in processor()[2] else 4

DOUBLE, INT = ir.DoubleType(), ir.IntType(64)
_FLOATS = ir.VectorType(DOUBLE, PACK)
_LOW = 0xFFFFFFFF


def _constant(kind: Any, number: Any) -> Any:
    """Return a number as a constant of this type, which may be a vector."""
    value = float(number) if _is_float(kind) else int(number)
    return kind([value] * PACK if isinstance(kind, ir.VectorType) else value)


def _is_float(kind: Any) -> bool:
    return bool(getattr(kind, "element", kind) == DOUBLE)


def intrinsic(name: str, builder: Any, *values: Any) -> Any:
    kind = values[0].type
    full = f"llvm.{name}.v{kind.count}f64" if isinstance(kind, ir.VectorType) else f"llvm.{name}.f64"
    declared = builder.module.globals.get(full)
    signature = ir.FunctionType(kind, [kind] * len(values))
    return builder.call(declared or ir.Function(builder.module, signature, full), values)


def _reinterpreted(element: Any, builder: Any, value: Any) -> Any:
    is_vector = isinstance(value.type, ir.VectorType)
    return builder.bitcast(value, ir.VectorType(element, value.type.count) if is_vector else element)


def _fetched(builder: Any, place: Any) -> Any:
    """Load the number at a place in each lane. Adding 2^52 leaves a whole number in the low bits."""
    bits = _reinterpreted(INT, builder, builder.fadd(place, _constant(place.type, 2**52)))
    addresses = builder.lshr(builder.shl(bits, _constant(bits.type, 12)), _constant(bits.type, 9))

    def loaded(address: Any) -> Any:
        value = builder.load(builder.inttoptr(address, DOUBLE.as_pointer()), align=8)
        value.set_metadata("invariant.load", builder.module.add_metadata([]))
        return value

    if not isinstance(place.type, ir.VectorType):
        return loaded(addresses)
    values = place.type(ir.Undefined)
    for lane in map(ir.IntType(32), range(place.type.count)):
        values = builder.insert_element(values, loaded(builder.extract_element(addresses, lane)), lane)
    return values


# The LLVM code of the instructions in `language`, for numbers and vectors. Each takes a builder first.
ARITHMETIC: dict[str, Callable[..., Any]] = {
    "fma": partial(intrinsic, "fmuladd"),
    **{name: partial(intrinsic, name) for name in ("sqrt", "floor", "ceil", "copysign")},
    "to_bits": partial(_reinterpreted, INT),
    "from_bits": partial(_reinterpreted, DOUBLE),
    "high_bits": lambda builder, bits, shift: builder.lshr(bits, shift),
    "wide_product": lambda builder, *both: builder.mul(
        *(builder.and_(x, _constant(x.type, _LOW)) for x in both)
    ),
    "select": lambda builder, *values: builder.select(*values),
    "fetch": _fetched,
}


class Pack:
    """A pack holds a float, an integer or a truth value in each lane, or else a single one.

    The instructions of `language` accept it.
    """

    def __init__(self, builder: Any, value: Any) -> None:
        self.builder, self.value = builder, value

    def _vectors(self, values: Sequence[Any]) -> list[Any]:
        """Return LLVM values. A plain number takes the type of the packs beside it, or else keeps its own."""
        element = INT if all(type(one) is int for one in values) else DOUBLE
        alone = ir.VectorType(element, PACK) if isinstance(self.value.type, ir.VectorType) else element
        kind = next((one.value.type for one in values if isinstance(one, Pack)), alone)
        return [one.value if isinstance(one, Pack) else _constant(kind, one) for one in values]

    def like(self, value: Any) -> "Pack":
        """Return a pack as it is, and a plain number as a pack of this type."""
        return Pack(self.builder, self._vectors([self, value])[1])

    def integer(self, number: int) -> "Pack":
        """Return a plain integer as a pack."""
        return Pack(self.builder, self._vectors([number])[0])

    def instruction(self, name: str, *values: Any) -> "Pack":
        conditions = int(name == "select")
        vectors = [*self._vectors(values[:conditions]), *self._vectors(values[conditions:])]
        return Pack(self.builder, ARITHMETIC[name](self.builder, *vectors))

    def _operate(self, on_floats: str, on_integers: str, other: Any, swapped: bool = False) -> "Pack":
        emit = getattr(self.builder, on_floats if _is_float(self.value.type) else on_integers)
        return Pack(self.builder, emit(*self._vectors([other, self] if swapped else [self, other])))

    def _compare(self, sign: str, other: Any) -> "Pack":
        on_floats = self.builder.fcmp_unordered if sign == "!=" else self.builder.fcmp_ordered
        emit = on_floats if _is_float(self.value.type) else self.builder.icmp_signed
        return Pack(self.builder, emit(sign, *self._vectors([self, other])))

    __add__ = __radd__ = partialmethod(_operate, "fadd", "add")
    __mul__ = __rmul__ = partialmethod(_operate, "fmul", "mul")
    __sub__ = partialmethod(_operate, "fsub", "sub")
    __rsub__ = partialmethod(_operate, "fsub", "sub", swapped=True)
    __truediv__ = partialmethod(_operate, "fdiv", "")
    __rtruediv__ = partialmethod(_operate, "fdiv", "", swapped=True)
    __and__ = __rand__ = partialmethod(_operate, "", "and_")
    __or__ = __ror__ = partialmethod(_operate, "", "or_")
    __xor__ = __rxor__ = partialmethod(_operate, "", "xor")
    __lshift__ = partialmethod(_operate, "", "shl")
    __lt__, __le__ = partialmethod(_compare, "<"), partialmethod(_compare, "<=")
    __gt__, __ge__ = partialmethod(_compare, ">"), partialmethod(_compare, ">=")
    __eq__: Any = partialmethod(_compare, "==")
    __ne__: Any = partialmethod(_compare, "!=")

    def __neg__(self) -> "Pack":
        return Pack(self.builder, self.builder.fneg(self.value))

    def __invert__(self) -> "Pack":
        return Pack(self.builder, self.builder.not_(self.value))

    def __abs__(self) -> "Pack":
        return Pack(self.builder, intrinsic("fabs", self.builder, self.value))

    def __pow__(self, exponent: int) -> "Pack":
        """Return the pack raised to a whole exponent of at least 1."""
        factors, square = [], self
        for bit in reversed(f"{exponent:b}"):  # in numba's order, so that both round alike
            factors += [square] * int(bit)
            square = square * square
        return reduce(operator.mul, factors)

    def __bool__(self) -> bool:
        raise TypeError("lanes cannot take different branches. Use select")

    def bits(self) -> Any:
        """Return truth values as an integer, as an unrolled function may return: bit j is lane j's."""
        return self.builder.zext(self.builder.bitcast(self.value, ir.IntType(PACK)), INT)

    def lane_numbers(self) -> "Pack":
        return Pack(self.builder, self.value.type(list(range(PACK))))

    def call(self, function: Callable[..., Any], *values: Any) -> "Pack":
        """Return `function(*values)` on floats, from code written once, however often it is called."""
        kinds = [_FLOATS] * len(values)
        callee = defined(self.builder.module, lambda *packs: function(*packs).value, function, kinds, _FLOATS)
        return Pack(self.builder, self.builder.call(callee, self._vectors(values)))


class Memory:
    """This wraps a pointer to floats. `memory[k]` is the pack that starts at number k."""

    def __init__(self, builder: Any, pointer: Any) -> None:
        self._builder, self._pointer = builder, pointer

    def _address(self, k: int) -> Any:
        return self._builder.gep(self._pointer, [INT(k)])

    def __getitem__(self, k: int) -> Pack:
        address = self._builder.bitcast(self._address(k), _FLOATS.as_pointer())
        return Pack(self._builder, self._builder.load(address, align=8))

    def __setitem__(self, k: int, value: Any) -> None:
        address = self._builder.bitcast(self._address(k), _FLOATS.as_pointer())
        vector = value.value if isinstance(value, Pack) else _FLOATS([float(value)] * PACK)
        self._builder.store(vector, address, align=8)

    def offset(self, k: int) -> "Memory":
        return Memory(self._builder, self._address(k))

    def repeated(self, k: int) -> Pack:
        """Return a pack with number k of the memory in every lane."""
        return _repeated(self._builder, self._builder.load(self._address(k)))


def _repeated(builder: Any, number: Any) -> Pack:
    empty, index = ir.VectorType(number.type, PACK)(ir.Undefined), ir.IntType(32)
    first = builder.insert_element(empty, number, index(0))
    return Pack(builder, builder.shuffle_vector(first, empty, ir.VectorType(index, PACK)([0] * PACK)))


def _wrapped(builder: Any, argument: Any) -> Pack | Memory:
    if argument.type.is_pointer:
        argument.add_attribute("noalias")
        return Memory(builder, argument)
    return Pack(builder, argument) if argument.type == _FLOATS else _repeated(builder, argument)


def defined(
    module: Any, body: Callable[..., Any], origin: Callable[..., Any], kinds: Sequence[Any], result: Any = INT
) -> Any:
    """Return the LLVM function that running `body` writes. A module has one for each `origin`."""
    name = f"{origin.__module__}.{origin.__qualname__}.packed"
    if name not in module.globals:
        function = ir.Function(module, ir.FunctionType(result, kinds), name)
        function.linkage = "linkonce_odr"
        function.attributes.add("noinline")
        function.attributes.alignstack = 64  # or a spilled pack may straddle two cache lines
        builder = ir.IRBuilder(function.append_basic_block())
        returned = body(*map(partial(_wrapped, builder), function.args))
        builder.ret(result(0) if returned is None else returned)
    return module.globals[name]


class _Numbers:
    """This wraps a pointer to floats. `numbers[k]` is a single one."""

    def __init__(self, zero: Pack, pointer: Any) -> None:
        self._zero, self._builder, self._pointer = zero, zero.builder, pointer

    def _address(self, k: int | Pack) -> Any:
        return self._builder.gep(self._pointer, [k.value if isinstance(k, Pack) else INT(k)])

    def __getitem__(self, k: int | Pack) -> Pack:
        return Pack(self._builder, self._builder.load(self._address(k)))

    def __setitem__(self, k: int | Pack, value: Any) -> None:
        self._builder.store(self._zero.like(value).value, self._address(k))


def run_on_one_lane(function: Callable[..., None], builder: Any, arguments: Sequence[Any]) -> None:
    """Write the code of a generated function of numbers and pointers. All that it calls gets packs."""
    zero = Pack(builder, DOUBLE(0.0))

    def on_packs(one: Any) -> Any:
        return (lambda *values: one(*map(zero.like, values))) if callable(one) else zero.like(one)

    names = {name: on_packs(function.__globals__[name]) for name in function.__code__.co_names}
    given = (_Numbers(zero, one) if one.type.is_pointer else Pack(builder, one) for one in arguments)
    FunctionType(function.__code__, names)(*given)
