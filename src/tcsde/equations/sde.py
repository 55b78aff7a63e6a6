"""The equation dX = f(E, X) dE + g(E, X) dB(E), checked and parsed."""

import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from tcsde.equations.stratonovich import refuse_jumps
from tcsde.formulas.parser import canonical, checked_name, parse
from tcsde.formulas.tree import Node, evaluate, names_in, walk
from tcsde.messages.errors import InputError, TcsdeWarning, shown, under
from tcsde.validation import arguments, limits
from tcsde.validation.arguments import Floats

if TYPE_CHECKING:
    from tcsde.equations.callables import UserFunction
    from tcsde.equations.symbolic import SymbolicSDE

Formula = str | float
PythonFunction = Callable[[float, Any], Any]

_HINTS = {
    "t": "'t' is physical time, which a coefficient cannot depend on. The first argument of f and g is "
    "operational time s = E(t), which stands still while the path is trapped. Write s if you mean that.",
    "E": "unknown name 'E'. Operational time E(t) is written s, and Euler's number e.",
    "": "A new name goes in `parameters` or `variables`.",
}
_GIVEN = ("drift", "diffusion", "x0", "variables", "parameters", "calculus")
_DERIVED = ("dim", "noises", "parsed_drift", "parsed_diffusion", "symbolic")
_RESERVED = {"s": "operational time", "t": "physical time", "path": "the number of the path in tables"}


class SDE:
    """A time-changed SDE in d variables, driven by m Brownian motions.

    drift: a formula, a list of d formulas, or a function f(s, x) that numba can compile.
    diffusion: a formula; d formulas, the diagonal of a d x d matrix; d rows of m formulas; or a function.
    x0: the start, a number or d numbers.
    variables: the names of the components. The default is x, or x1 ... xd.
    parameters: named numbers for the formulas. Changing their values compiles nothing.
    calculus: "ito" or "stratonovich".

    In a formula, `s` is operational time. Assigning to any of these six checks the equation anew.
    """

    def __init__(
        self,
        drift: Formula | Sequence[Formula] | PythonFunction,
        diffusion: Formula | Sequence[Formula] | Sequence[Sequence[Formula]] | PythonFunction,
        x0: ArrayLike,
        *,
        variables: Sequence[str] | None = None,
        parameters: Mapping[str, float] | None = None,
        calculus: str = "ito",
    ) -> None:
        self.drift, self.diffusion = _copied(drift), _copied(diffusion)
        self.calculus = arguments.choice(calculus, "calculus", ("ito", "stratonovich"))
        count = arguments.array(x0, "x0").size if callable(drift) else len(_listed(drift))
        self.variables = _variables(variables, count)
        self.dim = len(self.variables)
        self.x0 = np.atleast_1d(arguments.array(_in_order(x0, self.variables), "x0"))
        if self.x0.shape != (self.dim,):
            raise InputError(
                f"needs one number for each variable ({', '.join(self.variables)}), not {shown(x0)}. "
                "For a start for each path, pass x0 to solve.",
                "x0",
            )
        self.parameters = MappingProxyType(_parameters(parameters))
        _check_distinct(self.variables, self.parameters)

        self.parsed_drift: tuple[Node, ...] | UserFunction
        self.parsed_diffusion: tuple[tuple[Node, ...], ...] | UserFunction
        with under("drift"):
            self.parsed_drift = self._compiled(drift, False) if callable(drift) else self._vector(drift)
        with under("diffusion"):
            if callable(diffusion):
                self.parsed_diffusion = self._compiled(diffusion, True)
                self.noises = self.parsed_diffusion.columns
            else:
                self.parsed_diffusion = self._matrix(diffusion)
                self.noises = len(self.parsed_diffusion[0])
            limits.DIMENSION.enforce(self.noises, "Use fewer Brownian motions")
            if calculus == "stratonovich":
                if not isinstance(self.parsed_diffusion, tuple):
                    raise InputError(
                        "a Stratonovich equation is converted symbolically, so give this as formulas."
                    )
                refuse_jumps(self, self.parsed_diffusion)
        self._as_parsed = self._written()

    def __setattr__(self, name: str, value: Any) -> None:
        if "_as_parsed" not in vars(self) or name not in (*_GIVEN, *_DERIVED):
            object.__setattr__(self, name, value)
        elif name in _DERIVED:
            raise InputError(f"follows from the others. Assign to one of: {', '.join(_GIVEN)}.", name)
        else:
            self._rebuild({name: value})

    def _rebuild(self, changes: Mapping[str, Any]) -> None:
        """If the changes are refused, the equation stays as it was."""
        fresh = SDE(**{**self.__getstate__(), **changes})
        vars(self).pop("symbolic", None)
        vars(self).update(vars(fresh))

    def _written(self) -> Any:
        """The parts that can be edited in place, without an assignment."""
        return _copied([self.drift, self.diffusion, self.x0])

    def catch_up(self) -> None:
        """Take in what has changed without an assignment: an entry of a list, or a captured value."""
        functions = [
            part for part in (self.parsed_drift, self.parsed_diffusion) if not isinstance(part, tuple)
        ]
        changed = [name for function in functions for name in function.changed_values()]
        if changed:
            warnings.warn(
                f"{', '.join(changed)} has changed since the equation was made, and its functions now "
                "use the new value. To keep a value, return the function from another that takes it.",
                TcsdeWarning,
                stacklevel=2,
            )
        if changed or self._written() != self._as_parsed:
            self._rebuild({})

    def _compiled(self, function: PythonFunction, matrix: bool) -> "UserFunction":
        from tcsde.equations.callables import UserFunction

        return UserFunction(function, self.x0, matrix)

    def _vector(self, formulas: Any) -> tuple[Node, ...]:
        formulas = _listed(formulas)
        if len(formulas) != self.dim:
            raise InputError(self._mismatch(len(formulas)))
        return tuple(map(self.parse, formulas))

    def _matrix(self, formulas: Any) -> tuple[tuple[Node, ...], ...]:
        rows = _listed(formulas)
        if not any(map(_is_list, rows)):
            zero = self.parse(0)
            diagonal = self._vector(rows)
            return tuple(
                tuple(g if i == k else zero for k in range(self.dim)) for i, g in enumerate(diagonal)
            )
        if len(rows) != self.dim:
            raise InputError(self._mismatch(len(rows)))
        if not all(_is_list(row) and len(row) == len(rows[0]) > 0 for row in rows):
            raise InputError("every row must be a list with one formula for each Brownian motion.")
        return tuple(tuple(map(self.parse, row)) for row in rows)

    def _mismatch(self, given: int) -> str:
        return f"needs one entry for each variable ({', '.join(self.variables)}), but has {given}."

    def parse(self, formula: Formula, also: Iterable[str] = ()) -> Node:
        """A formula in s, the variables, the parameters and the names in `also`."""
        return parse(formula, ("s", *self.variables, *self.parameters, *also), _HINTS)

    def uses(self, name: str, others: Iterable[Formula] = ()) -> bool:
        """Whether a coefficient's formula, or one of `others`, mentions `name`."""
        formulas = [
            entry for row in (self.drift, *_listed(self.diffusion), *others) for entry in _listed(row)
        ]
        return any(Node("name", value=name) in walk(self.parse(formula, ["t"])) for formula in formulas)

    def evaluate(self, formula: Node, s: Floats, x: Floats, **also: Floats) -> Floats:
        """A parsed formula at times `s`, of any shape, and states `x`, of that shape and then (dim,)."""
        names = {**self.parameters, **dict(zip(self.variables, np.moveaxis(x, -1, 0), strict=True))}
        return np.broadcast_to(evaluate(formula, {"s": s, **names, **also}), x.shape[:-1])

    def formulas(self, coefficient: str) -> list[Node]:
        """The entries of the "drift" or the "diffusion", row by row. A Python function has none."""
        parsed = self.parsed_drift if coefficient == "drift" else self.parsed_diffusion
        if not isinstance(parsed, tuple):
            return []
        return [entry for row in parsed for entry in ([row] if isinstance(row, Node) else row)]

    def values(self, coefficient: str, s: Floats, x: Floats) -> Floats:
        """Those entries as they were given, of shape (n, entries), at n times and states."""
        parsed = self.parsed_drift if coefficient == "drift" else self.parsed_diffusion
        if isinstance(parsed, tuple):
            return np.stack([self.evaluate(entry, s, x) for entry in self.formulas(coefficient)], axis=1)
        return parsed.on_arrays(s, *x.T).T

    @property
    def depends_on_s(self) -> bool:
        """A Python function is taken to."""
        formulas = [*self.formulas("drift"), *self.formulas("diffusion")]
        return self.structure is None or any("s" in names_in(formula) for formula in formulas)

    @property
    def structure(self) -> str | None:
        """All that the compiled code depends on. None if a coefficient is a Python function."""
        if callable(self.drift) or callable(self.diffusion):
            return None
        names = (self.variables, tuple(self.parameters))
        return repr((names, self.parsed_drift, self.parsed_diffusion, self.calculus))

    @cached_property
    def symbolic(self) -> "SymbolicSDE":
        from tcsde.equations.symbolic import SymbolicSDE

        return SymbolicSDE(
            self.variables,
            self.parameters,
            self.parsed_drift,
            self.parsed_diffusion,
            self.noises,
            self.calculus,
        )

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in _GIVEN} | {"parameters": dict(self.parameters)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        SDE.__init__(self, **state)

    def __repr__(self) -> str:
        parts = [f"drift={self.drift!r}", f"diffusion={self.diffusion!r}"]
        parts.append(f"x0={self.x0.item() if self.dim == 1 else self.x0.tolist()}")
        if self.variables != ("x",):
            parts.append(f"variables={list(self.variables)}")
        if self.parameters:
            parts.append(f"parameters={dict(self.parameters)}")
        if self.calculus != "ito":
            parts.append(f"calculus={self.calculus!r}")
        return f"SDE({', '.join(parts)})"


def checked_sde(value: object) -> SDE:
    if not isinstance(value, SDE):
        raise InputError(f"must be a tcsde.SDE, not {shown(value)}.", "equation")
    value.catch_up()
    return value


def _is_list(value: object) -> bool:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


def _copied(value: Any) -> Any:
    """With lists of its own, so that an edit of the caller's does not reach it."""
    return [_copied(entry) for entry in value] if _is_list(value) else value


def _listed(value: Any) -> list[Any]:
    return list(value) if _is_list(value) else [value]


def _variables(given: Sequence[str] | None, count: int) -> tuple[str, ...]:
    default = ["x"] if count == 1 else [f"x{i + 1}" for i in range(count)]
    names = default if given is None else _listed(given)
    if not names:
        raise InputError("an equation needs at least one variable and its drift.", "drift")
    limits.DIMENSION.enforce(len(names), "Use a smaller system", "variables")
    return tuple(checked_name(name, "variables") for name in names)


def _in_order(x0: Any, variables: Sequence[str]) -> Any:
    """A pandas Series whose labels are the variables is read by its labels."""
    labelled = hasattr(x0, "keys") and set(x0.keys()) == set(variables) and len(x0) == len(variables)
    return [x0[name] for name in variables] if labelled else x0


def _parameters(parameters: Mapping[str, float] | None) -> dict[str, float]:
    given = arguments.mapping(parameters, "parameters", "names to numbers, as in {'sigma': 0.3}")
    return {checked_name(k, "parameters"): arguments.number(v, f"parameters.{k}") for k, v in given.items()}


def _check_distinct(variables: Iterable[str], parameters: Iterable[str]) -> None:
    taken = dict(_RESERVED)
    for key, names in (("variables", variables), ("parameters", parameters)):
        for name in names:
            if canonical(name) in taken:
                raise InputError(f"'{name}' already stands for {taken[canonical(name)]}. Rename it.", key)
            taken[canonical(name)] = f"one of the {key}"
