"""The equation dX = k dt + f dE + g dB(E) + c dL(E) + jumps, checked and parsed."""

import warnings
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from tcsde.equations.anatomy import Anatomy, Term
from tcsde.equations.compensator import compensator
from tcsde.equations.given import (
    as_list,
    check_distinct,
    checked_variables,
    copied,
    hint_on_variables,
    is_list,
    leaves,
)
from tcsde.equations.inertia import bouncing, checked_positions, checked_velocities
from tcsde.equations.jumps import parsed_jumps
from tcsde.equations.levy import Levy
from tcsde.equations.numbers_as_parameters import Namer, Rows
from tcsde.equations.start import Start
from tcsde.equations.stratonovich import refuse_jumps
from tcsde.equations.tracing.binding import with_parameters
from tcsde.equations.tracing.recording import Untraceable
from tcsde.equations.tracing.signature import check_argument_order, warn_if_named_as_in_physical_time
from tcsde.equations.tracing.trace import Trace
from tcsde.equations.walls import Walls, WallsGiven
from tcsde.formulas.parameters import Parameters, special_constants, value_of
from tcsde.formulas.parser import canonical, names_typed, parse
from tcsde.formulas.sympy_input import from_sympy
from tcsde.formulas.tables import LOOKUPS, ONLY_CONSTANTS
from tcsde.formulas.tree import ZERO, Node, names_in, substitute, table_of, walk
from tcsde.messages.errors import InputError, TcsdeWarning, shown, under
from tcsde.native.properties import cached_property
from tcsde.noises.base import OperationalTime, PhysicalTime, Process, require
from tcsde.noises.brownian import Brownian
from tcsde.validation import arguments, limits
from tcsde.validation.arguments import Floats

if TYPE_CHECKING:
    from tcsde.equations.symbolic import Parsed, SymbolicSDE
    from tcsde.equations.tracing.callables import UserFunction

Formula = str | float
PythonFunction = Callable[[float, Any], Any] | Callable[[float, float, Any], Any]
Vector = Formula | Sequence[Formula] | PythonFunction


# The terms that have an argument of their own.
_NOISES = {"drift": OperationalTime(), "diffusion": Brownian(), "physical_drift": PhysicalTime()}
OPTIONAL_WITH = ("physical_drift", "levy", "jumps")  # beside these, f and g may be left out

_HINTS = {
    "E": "unknown name 'E'. Operational time E(t) is written s, and Euler's number e.",
    "x0": "unknown name 'x0'. To use the start, make it a parameter, and set `x0` to that.",
    "": "A new name goes in `parameters` or `variables`.",
}
_GIVEN = (
    "drift",
    "diffusion",
    "x0",
    "variables",
    "parameters",
    "calculus",
    "physical_drift",
    "reflecting",
    "absorbing",
    "burn_in",
    "position",
    "velocity",
    "levy",
    "jumps",
    "more_terms",
    "hooks",
)
_DERIVED = (
    "dim",
    "noises",
    "terms",
    "parsed",
    "parsed_jumps",
    "constants",
    "start",
    "walls",
    "symbolic",
    "structure",
)


class SDE(Anatomy):
    """A time-changed SDE in d variables, driven by m Brownian motions.

    drift: f, as a formula, a list of d formulas, or a function f(s, x) or f(t, s, x).
    diffusion: g, as d formulas or one for all, the diagonal of a d x d matrix; d rows of m; or a function.
    x0: the start: d numbers or formulas in the parameters, or one for all. A formula may hold the draws
        normal(mean, sd), uniform(low, high) and exponential(rate). The attribute is then one typical start.
    burn_in: how long each path runs in s before t, s and the clock start at 0.
    variables: the names of the components. The default is x, or x1 ... xd.
    parameters: named numbers, or formulas in other parameters. Changing their values compiles nothing.
    calculus: "ito" or "stratonovich".
    physical_drift: k, the dt term, in the same forms as the drift. With it, f and g are 0 by default.
    reflecting, absorbing: walls, as {variable: [lower, upper]}. Each is a number, a formula in the
        parameters, or None for no wall. A formula in the variables, t and s may take the variable's place.
    position: the variables that a mean square or a time average sums over. The default is all.
    velocity: {position: its velocity}, which a reflecting wall then turns round.
    levy: c dL(E), as {"index": 1.5, "skew": 0, "coefficient": 1}. With it, f and g are 0 by default.
    jumps: a list, as [{"rate": 1, "size": "normal(0, 1)"}]. `to` may take the place of `size`, and further
        keys are `marks`, `compensated`, `time` and `restart`. With jumps, f and g are 0 by default.
    more_terms, hooks: further Terms, and objects that watch or change each path. docs/architecture.md shows
        how to write them.

    A function's further arguments get the values of the parameters of the same names.
    A formula is a string or a sympy expression, in which `t` is physical time and `s` operational time.
    Assigning to any of these arguments checks the equation anew.
    """

    def __init__(
        self,
        drift: Vector | None = None,
        diffusion: Vector | Sequence[Sequence[Formula]] | None = None,
        x0: ArrayLike | None = None,
        *,
        variables: Sequence[str] | None = None,
        parameters: Mapping[str, Formula] | None = None,
        calculus: str = "ito",
        physical_drift: Vector | None = None,
        reflecting: WallsGiven | None = None,
        absorbing: WallsGiven | None = None,
        burn_in: Formula | None = None,
        position: Sequence[str] | None = None,
        velocity: Mapping[str, str] | None = None,
        levy: Mapping[str, Any] | None = None,
        jumps: Sequence[Mapping[str, Any]] | Mapping[str, Any] | None = None,
        more_terms: Sequence[Term] = (),
        hooks: Sequence[Any] = (),
    ) -> None:
        if x0 is None:
            raise InputError("is missing. Add it.", "x0")
        drift, physical_drift, x0, variables = (
            from_sympy(v, flat=True) for v in (drift, physical_drift, x0, variables)
        )
        diffusion, parameters, reflecting, absorbing = map(
            from_sympy, (diffusion, parameters, reflecting, absorbing)
        )
        self.drift, self.diffusion, self.physical_drift = map(copied, (drift, diffusion, physical_drift))
        self.calculus = arguments.choice(calculus, "calculus", ("ito", "stratonovich"))
        self.levy, self.jumps = copied(from_sympy(levy)), copied(from_sympy(jumps))
        leading = physical_drift if drift is None else drift
        self.variables = checked_variables(
            variables, _size(x0) if callable(leading) or leading is None else len(as_list(leading))
        )
        self.dim = len(self.variables)
        self._parameters = Parameters(parameters)
        self.parameters = MappingProxyType(self._parameters.values)
        check_distinct(self.variables, self.parameters)
        self.start = Start(x0, self.variables, self.parameters)
        self.x0 = self.start.typical.copy()
        self.burn_in = from_sympy(burn_in)
        self._hints = _HINTS
        if variables is None and (
            hint := hint_on_variables(as_list(leading), self.variables, self.parameters)
        ):
            self._hints = _HINTS | {"": hint}
        self.walls = Walls(reflecting, absorbing, self.variables, self.parameters, self.parse)
        self.walls.require_inside(self.start.examples)
        self.reflecting, self.absorbing = (
            copied(arguments.mapping(given, "", "")) or None for given in (reflecting, absorbing)
        )

        self.more_terms, self.hooks = tuple(more_terms), tuple(hooks)
        self._parse_terms()
        self.constants |= self.walls.just_inside(self.x0)
        self.position, self.velocity = copied(from_sympy(position)), copied(from_sympy(velocity))
        with under("position"):
            self.positions = checked_positions(self.position, self.variables)
        with under("velocity"):
            self.velocities = checked_velocities(self.velocity, self.variables)
            self.bouncing = bouncing(self.walls, self.variables, self.velocities, self.is_noisy)
        with under("burn_in"):
            self.burn_in_length = self._checked_burn_in()
        if self.uses_physical_time:
            self.warn_of_misnamed_times()
        self._as_parsed = self._written()

    def _parse_terms(self) -> None:
        self.terms = {name: Term(name, getattr(self, name), noise) for name, noise in _NOISES.items()}
        if self.levy is not None:
            with under("levy"):
                levy = arguments.section(Levy, self.levy)
                self.terms["levy"] = Term("levy", levy.coefficient, levy.noise(self.parameters))
        for term in self.more_terms:
            if not (isinstance(term, Term) and isinstance(term.noise, Process)) or term.name in self.terms:
                raise InputError("each must be a Term with a name of its own and a Process.", "more_terms")
            self.terms[term.name] = term
        self.parsed = {}
        self.functions = {}
        self._distinct = {}
        self.constants: dict[Any, float] = dict(self.parameters)  # the numbers that kernels are given
        for name, term in self.terms.items():
            with under(name):
                self.parsed[name] = self._coefficient(term)
                self._distinct[name] = list(dict.fromkeys(self.entries(name)))
                self.constants |= special_constants(self.formulas(name), self.parameters)
        with under("absorbing" if self.walls.absorb else "reflecting"):
            self.constants |= special_constants(self.walls.formulas, self.parameters)
        self.parsed_jumps = parsed_jumps(self.jumps, self)
        with under("jumps"):
            self.constants |= special_constants(self.formulas_of_jumps, self.parameters)
            compensators = self._add_compensators()
        if self.is_zero(*self.in_t) and not callable(self.physical_drift):
            del self.parsed["physical_drift"], self.terms["physical_drift"]
        self.noises = self._columns("diffusion")
        with under("diffusion"):
            limits.DIMENSION.enforce(len(self.processes), "Use fewer Brownian motions")
        if self.walls:
            require("walls", self.processes, "absorbing" if self.walls.absorb else "reflecting")
        if self.calculus == "stratonovich":
            require("stratonovich", self.processes, "calculus")
            with under("diffusion"):
                refuse_jumps(self, self.parsed["diffusion"])
        self._compiled_form = {
            name: self._for_kernels(name) for name in self.parsed if name not in compensators
        } | {name: Namer(name, self.constants).all(rows) for name, rows in compensators.items()}

    def _add_compensators(self) -> dict[str, Rows]:
        """Add a term for the compensated jumps in each time. Return them as kernels get them, with names."""
        named, means = dict[str, Rows](), dict[str, float]()
        for name, noise in (("compensator", OperationalTime()), ("physical_compensator", PhysicalTime())):
            own = [
                one for one in self.parsed_jumps if one.is_compensated and one.is_in_t == (noise.time == "t")
            ]
            if set(drift := compensator(own, self.parameters, means)) - {ZERO}:
                numbers = {key: Node("number", value=value) for key, value in means.items()}
                self.terms[name], named[name] = Term(name, None, noise), tuple((one,) for one in drift)
                self.parsed[name] = tuple((substitute(one, numbers),) for one in drift)
                self._distinct[name] = self.entries(name)
        self.constants |= means
        return named

    def _checked_burn_in(self) -> float:
        length = 0.0 if self.burn_in is None else value_of(self.burn_in, self.parameters)
        if length < 0:
            raise InputError(f"must be 0 or more, not {length:g}.")
        if length and self.jumps_in("t"):
            raise InputError(
                "runs in s while t stands still, so it would leave out the jumps in physical time. Use a "
                "random x0. On the identity clock, you may also give those jumps `time: operational`."
            )
        if length and self.has_dt_term:
            raise InputError(
                "runs in s while t stands still, so it would leave out the physical_drift. Use a random x0. "
                "On the identity clock, you may also write that term as a part of the drift."
            )
        return length

    def __setattr__(self, name: str, value: Any) -> None:
        if "_as_parsed" not in vars(self) or name not in (*_GIVEN, *_DERIVED):
            object.__setattr__(self, name, value)
        elif name in _DERIVED:
            raise InputError(f"follows from the others. Assign to one of: {', '.join(_GIVEN)}.", name)
        else:
            self._rebuild({name: self._parameters.amended(value) if name == "parameters" else value})

    def _rebuild(self, changes: Mapping[str, Any]) -> None:
        """Rebuild the equation with these arguments changed. If they are refused, it stays as it was."""
        fresh = SDE(**{**self.__getstate__(), **changes})
        for cached in ("symbolic", "structure"):
            vars(self).pop(cached, None)
        vars(self).update(vars(fresh))

    def _written(self) -> Any:
        """Return a copy of the arguments that can be edited in place, without an assignment."""
        coefficients = [self.drift, self.diffusion, self.physical_drift, self.levy, self.jumps]
        return copied([*coefficients, self.x0, self.reflecting, self.absorbing, self.position, self.velocity])

    def warn_of_misnamed_times(self) -> None:
        """Warn of each function f(t, x), whose `t` gets operational time.

        Call it only where physical time is in use: Deng and Liu themselves call operational time t.
        """
        for name in self.functions:
            warn_if_named_as_in_physical_time(with_parameters(self.terms[name].coefficient, self.parameters))

    def catch_up(self) -> None:
        """Take in what has changed without an assignment: an entry of a list, or a captured value."""
        changed = [name for function in self.functions.values() for name in function.changed_values()]
        if changed:
            warnings.warn(
                f"{', '.join(changed)} has changed since the equation was made, and its functions now "
                "use the new value. To keep a value, return the function from another that takes it.",
                TcsdeWarning,
                stacklevel=2,
            )
        if changed or self._written() != self._as_parsed:
            self._rebuild({})

    def _coefficient(self, term: Term) -> "Parsed":
        """Parse or trace a term's coefficient. That of a process has a column per independent copy."""
        name, given, is_matrix = term.name, term.coefficient, isinstance(term.noise, Process)
        if given is None:
            is_optional = any(getattr(self, key) is not None for key in OPTIONAL_WITH)
            if name not in _NOISES or not (is_optional or name == "physical_drift"):
                raise InputError("is missing. Add it.")
            given = [[0] if is_matrix else 0] * self.dim
        if callable(given):
            function = self.functions[name] = _traced_or_compiled(given, self, is_matrix)
            return function.rows if isinstance(function, Trace) else function
        return self._matrix(given) if is_matrix else tuple((f,) for f in self._vector(given))

    def _for_kernels(self, name: str) -> "Parsed":
        """Return a coefficient with names for its plain numbers, and for those that its function captures."""
        rows, trace = self.parsed[name], self.functions.get(name)
        if not isinstance(rows, tuple):
            return rows
        namer = Namer(name, self.constants)
        may_change = name in self.drifts or not self.numbers_may_decide_commuting
        if may_change:
            rows = namer.entries(rows)
        if isinstance(trace, Trace):
            rows = namer.inner(rows, stays=lambda size: size in trace.literals or not may_change)
        return rows

    def _vector(self, formulas: Any) -> tuple[Node, ...]:
        if not is_list(formulas) and names_typed(formulas).isdisjoint(map(canonical, self.variables)):
            formulas = [formulas] * self.dim  # a drift such as -x is not meant for every variable
        formulas = as_list(formulas)
        if len(formulas) != self.dim:
            raise InputError(self._mismatch(len(formulas)))
        return tuple(map(self.parse, formulas))

    def _matrix(self, formulas: Any) -> tuple[tuple[Node, ...], ...]:
        rows = as_list(formulas) if is_list(formulas) else [formulas] * self.dim
        if not any(map(is_list, rows)):
            zero = self.parse(0)
            diagonal = self._vector(rows)
            return tuple(
                tuple(g if i == k else zero for k in range(self.dim)) for i, g in enumerate(diagonal)
            )
        if len(rows) != self.dim:
            raise InputError(self._mismatch(len(rows)))
        if not all(is_list(row) and len(row) == len(rows[0]) > 0 for row in rows):
            raise InputError("every row must be a list with one formula for each Brownian motion.")
        return tuple(tuple(map(self.parse, row)) for row in rows)

    def _mismatch(self, given: int) -> str:
        return f"needs one entry for each variable ({', '.join(self.variables)}), but has {given}."

    def parse(self, formula: Formula, also: Iterable[str] = (), calls: Collection[str] = ()) -> Node:
        """Parse a formula in t, s, the variables, the parameters and the names in `also`, with `calls`."""
        node = parse(formula, ("t", "s", *self.variables, *self.parameters, *also), self._hints, calls)
        for table in (table_of(part) for part in walk(node) if part.op in LOOKUPS):
            if not names_in(table).isdisjoint(("t", "s", *self.variables)):
                raise InputError(ONLY_CONSTANTS)
        return node

    def uses(self, name: str, others: Iterable[Formula] = ()) -> bool:
        """Tell whether the equation, or one of `others`, mentions `name` or a parameter defined from it."""
        settings = leaves([self.start.formulas, self.burn_in, self.walls.typed, self.levy, self.jumps])
        typed = set().union(*map(names_typed, [*settings, *others]))
        mentioned = {own for own in (*self.variables, *self.parameters, "t", "s") if canonical(own) in typed}
        return name in self._parameters.behind(mentioned.union(*map(names_in, self.formulas(*self.parsed))))

    @cached_property
    def structure(self) -> str | None:
        """This text holds all that the compiled code depends on. It is None with an untraced function."""
        names = (self.variables, tuple(self.constants), self.walls.structure)
        kinds = [(type(noise).__qualname__, *noise.serves) for noise in self.processes]
        return None if self.untraced else repr((names, self._compiled_form, self.calculus, kinds))

    @cached_property
    def symbolic(self) -> "SymbolicSDE":
        from tcsde.equations.symbolic import SymbolicSDE

        terms = [(name, self._compiled_form[name], noise) for name, _, noise in self.terms.values()]
        return SymbolicSDE(self.variables, self.constants, terms, self.calculus, self.walls)

    def __getstate__(self) -> dict[str, Any]:
        state = {name: getattr(self, name) for name in _GIVEN} | {"parameters": dict(self._parameters.given)}
        if self.start.formulas is not None and np.array_equal(self.x0, self.start.typical):
            state["x0"] = self.start.formulas  # unless x0 was edited in place
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        SDE.__init__(self, **state)

    def __repr__(self) -> str:
        given = [name for name in ("drift", "diffusion", "physical_drift") if getattr(self, name) is not None]
        parts = [f"{name}={getattr(self, name)!r}" for name in given]
        numbers = self.x0.item() if self.dim == 1 else self.x0.tolist()
        parts.append(f"x0={self.start.formulas if self.start.is_random else numbers!r}")
        if self.variables != ("x",):
            parts.append(f"variables={list(self.variables)}")
        if self.parameters:
            parts.append(f"parameters={self._parameters.given}")
        if self.calculus != "ito":
            parts.append(f"calculus={self.calculus!r}")
        parts += [
            f"{kind}={getattr(self, kind)}"
            for kind in _GIVEN[_GIVEN.index("reflecting") :]
            if getattr(self, kind)
        ]
        return f"SDE({', '.join(parts)})"


def _traced_or_compiled(function: PythonFunction, sde: SDE, matrix: bool) -> "Trace | UserFunction":
    function = with_parameters(function, sde.parameters)
    check_argument_order(function)
    try:
        return Trace(function, sde.variables, sde.x0, matrix)
    except Untraceable as refusal:
        obstacle = str(refusal)
    from tcsde.equations.tracing.callables import UserFunction

    return UserFunction(function, sde.x0, matrix, obstacle)


def norms(x: Floats) -> Floats:
    """Return |x| along the last axis, without overflow."""
    return np.abs(x[..., 0]) if x.shape[-1] == 1 else np.hypot.reduce(x, axis=-1)


def distances(x: Floats, y: Floats) -> Floats:
    """Return |x - y| along the last axis, which is inf wherever one of the two has diverged."""
    with np.errstate(all="ignore"):
        return np.where(np.isinf(norms(x)) | np.isinf(norms(y)), np.inf, norms(x - y))


def checked_sde(value: object) -> SDE:
    if not isinstance(value, SDE):
        raise InputError(f"must be a tcsde.SDE, not {shown(value)}.", "equation")
    value.catch_up()
    return value


def _size(x0: Any) -> int:
    return (
        len(x0)
        if is_list(x0) or hasattr(x0, "keys")
        else arguments.array(0 if isinstance(x0, str) else x0, "x0").size
    )
