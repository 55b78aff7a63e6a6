"""A scheme's formulas on numbers, vectors and matrices of symbols. Each is held as a sympy matrix.

A product is taken from left to right, and is the matrix product where a matrix stands on the left. All else
acts entry by entry. There a number stands for every entry, and a diagonal matrix for its diagonal.
"""

from collections.abc import Mapping

import sympy

from tcsde.formulas.calls import OF_A_SCHEME
from tcsde.formulas.expressions import require_finite, to_sympy
from tcsde.formulas.functions import SPECIAL
from tcsde.formulas.tables import LOOKUPS
from tcsde.formulas.tree import Node, table_of
from tcsde.messages.errors import InputError
from tcsde.schemes.base import Step, Symbolic
from tcsde.schemes.semi_implicit_milstein import milstein_term
from tcsde.schemes.written.assignment import Assignment

_ENTRY = Node("name", value="u")
_TIMES_DB = "Multiply it by a vector, as in g(y)*dB, or take its norm."


class Algebra:
    """This works out the parts of one assignment. `names` has y, h, dB, the parameters and earlier stages."""

    def __init__(self, step: Step, names: Mapping[str | Node, Symbolic], assignment: Assignment) -> None:
        self._step, self._names, self._refusal = step, names, assignment.refusal

    def state(self, node: Node) -> Symbolic:
        """Return the value of a formula that must have an entry for each variable."""
        value, d = self._vector(self.value(node), node), len(self._step.y)
        if len(value) not in (1, d):
            problem = f"this has {len(value)} entries, one for each noise, where a state with {d} should be."
            raise self._refusal(f"{problem} Multiply by the diffusion, as in g(y)*dB.", node)
        return value if len(value) == d else sympy.ones(d, 1) * value[0]

    def value(self, node: Node) -> Symbolic:
        try:
            require_finite(value := self._value(node))
        except InputError as error:
            points_already = "\n" in error.problem
            raise (error if points_already else self._refusal(error.problem, node)) from None
        return value

    def _value(self, node: Node) -> Symbolic:
        if node.op == "name" or node.op in SPECIAL:
            return self._names[node.value if node.op == "name" else node]
        if node.op == "number":
            return sympy.Matrix([to_sympy(node, {})])
        if node.op in OF_A_SCHEME:
            return self._call(node)
        if node.op in LOOKUPS:
            lookup, table = node._replace(args=(_ENTRY, *node.args[1:])), table_of(node)
            entries = self._vector(self.value(node.args[0]), node.args[0])
            return entries.applyfunc(lambda u: to_sympy(lookup, {"u": u, table: self._names[table][0]}))
        if node.op != "product":
            return self._entrywise(node.op, list(map(self.value, node.args)), node.args)
        total = self.value(node.args[0])
        for before, factor in zip(node.args, node.args[1:], strict=False):
            total = self._product(total, self.value(factor), before, factor)
        return total

    def _call(self, node: Node) -> Symbolic:
        step = self._step
        if node.op == "norm":
            return sympy.Matrix([step.norm(step.named(self.value(node.args[0])))])
        point = step.named(self.state(node.args[0]))
        if node.op == "Lg":
            return sympy.Matrix.hstack(*(step.Lg(k, k, point) for k in range(len(step.dB))))
        return milstein_term(step, point) if node.op == "milstein" else getattr(step, node.op)(point)

    def _product(self, left: Symbolic, right: Symbolic, before: Node, factor: Node) -> Symbolic:
        if len(left) == 1 or len(right) == 1:
            return left[0] * right if len(left) == 1 else left * right[0]
        if left.cols == right.cols == 1:
            return self._entrywise("product", [left, right], (before, factor))
        if left.cols == 1 or factor.op == "invert":  # a vector scales the rows
            left, right = (left, right) if left.cols == 1 else (right, left)
            left = sympy.diag(*left)
        if left.cols != right.rows:
            problem = f"this has {right.rows} rows, but multiplies something with {left.cols} columns."
            raise self._refusal(f"{problem} Write the noise as g(y)*dB, in parentheses.", factor)
        return left @ right

    def _entrywise(self, op: str, values: list[Symbolic], nodes: tuple[Node, ...]) -> Symbolic:
        if op not in ("sum", "negate") or len({value.shape for value in values}) > 1:
            values = list(map(self._vector, values, nodes))
        shape = max(values, key=lambda value: (len(value) == len(self._step.y) > 1, len(value))).shape
        for value, node in zip(values, nodes, strict=True):
            if len(value) > 1 and value.shape != shape:
                problem = f"this has {len(value)} entries, but is combined with {shape[0]}, entry by entry."
                raise self._refusal(
                    f"{problem} dB has one for each noise, and g(y)*dB for each variable.", node
                )
        operation = Node(op, tuple(Node("name", value=str(k)) for k in range(len(values))))
        entries = [
            to_sympy(operation, {str(k): value[i % len(value)] for k, value in enumerate(values)})
            for i in range(shape[0] * shape[1])
        ]
        return sympy.Matrix(*shape, entries)

    def _vector(self, value: Symbolic, node: Node) -> Symbolic:
        if value.cols == 1:
            return value
        if value.rows != value.cols or any(i != k for i, k in value.todok()):
            problem = f"this is a {value.rows} by {value.cols} matrix, where a vector or a number should be."
            raise self._refusal(f"{problem} {_TIMES_DB}", node)
        return value.diagonal().T
