"""sympy expressions as the text of formulas, which then meet the parser like any other."""

import sys
from typing import Any

from tcsde.formulas.functions import FUNCTIONS, SPECIAL
from tcsde.messages.errors import InputError, shown

_SPELLINGS = {
    "Abs": "abs",
    "Max": "max",
    "Min": "min",
    "ceiling": "ceil",
    "And": "min",
    "Or": "max",
    "Mod": "mod",
}
_OPERATORS = {"Add": " + ", "Mul": "*", "Pow": "^"}


def from_sympy(value: Any, flat: bool = False) -> Any:
    """Turn the sympy expressions in `value` into text, and matrices into lists: one per vector if `flat`."""
    sympy = sys.modules.get("sympy")
    if sympy is None:
        return value
    if isinstance(value, sympy.MatrixBase):
        return from_sympy(list(value) if flat and 1 in value.shape else value.tolist())
    if type(value) in (list, tuple):
        return type(value)(map(from_sympy, value))
    if type(value) is dict:
        return {from_sympy(key): from_sympy(entry) for key, entry in value.items()}
    return _text(value) if isinstance(value, sympy.Basic) else value


def _text(expression: Any) -> str:
    kind, args = type(expression).__name__, expression.args
    if expression.is_Symbol and expression.name.isidentifier():
        return str(expression.name)
    if expression.is_Atom and expression.is_number and expression.is_real:
        return repr(float(expression)).removesuffix(".0")
    if kind in _OPERATORS or expression.is_Relational:
        joint = _OPERATORS.get(kind) or f" {expression.rel_op} "
        return joint.join(_operand(arg, kind) for arg in args)
    if kind == "Heaviside":
        return f"({_text(args[0])} > 0) + {_operand(args[1], 'Mul')}*({_text(args[0])} == 0)"
    if kind == "Piecewise":
        return _cases(expression)
    if kind in ("BooleanTrue", "BooleanFalse"):
        return str(int(bool(expression)))
    if kind in ("Not", "ITE"):
        return f"where({', '.join(map(_text, args))}{', 0, 1' * (kind == 'Not')})"
    name = _SPELLINGS.get(kind, kind)
    if name in (*FUNCTIONS, *SPECIAL, "mod") and type(expression).__module__:  # and is no Function("sin")
        return f"{name}({', '.join(map(_text, args))})"
    raise InputError(
        f"formulas have nothing for {shown(str(expression))} in this sympy expression. Write it with their "
        "functions."
    )


def _cases(piecewise: Any) -> str:
    """Return the first case whose condition holds. Where none does, the formula has no value, as in sympy."""
    *cases, (last, condition) = piecewise.args
    text = _text(last)
    if type(condition).__name__ != "BooleanTrue":
        text = f"where({_text(condition)}, {text}, sqrt({_operand(condition, 'Add')} - 1))"
    for value, condition in reversed(cases):
        text = f"where({_text(condition)}, {_text(value)}, {text})"
    return text


def _operand(expression: Any, within: str) -> str:
    text, kind = _text(expression), type(expression).__name__
    binds = kind in {"Add": ("Mul", "Pow"), "Mul": ("Pow",)}.get(within, ())
    is_call = expression.is_Function and kind != "Heaviside"
    return text if binds or is_call or (expression.is_Atom and not text.startswith("-")) else f"({text})"
