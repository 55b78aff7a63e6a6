"""The LLVM code of the arithmetic instructions in `language`, for single numbers and for vectors."""

from collections.abc import Callable
from functools import partial
from typing import Any

from llvmlite import ir

DOUBLE, INT = ir.DoubleType(), ir.IntType(64)


def intrinsic(name: str, builder: Any, *values: Any) -> Any:
    kind = values[0].type
    full = f"llvm.{name}.v{kind.count}f64" if isinstance(kind, ir.VectorType) else f"llvm.{name}.f64"
    declared = builder.module.globals.get(full)
    signature = ir.FunctionType(kind, [kind] * len(values))
    return builder.call(declared or ir.Function(builder.module, signature, full), values)


def _reinterpreted(element: Any, builder: Any, value: Any) -> Any:
    is_vector = isinstance(value.type, ir.VectorType)
    return builder.bitcast(value, ir.VectorType(element, value.type.count) if is_vector else element)


# Each takes a builder and the values.
ARITHMETIC: dict[str, Callable[..., Any]] = {
    "fma": partial(intrinsic, "fmuladd"),
    **{name: partial(intrinsic, name) for name in ("sqrt", "floor", "ceil", "copysign")},
    "to_bits": partial(_reinterpreted, INT),
    "from_bits": partial(_reinterpreted, DOUBLE),
    "high_bits": lambda builder, bits, shift: builder.lshr(bits, shift),
    "select": lambda builder, *values: builder.select(*values),
}
