"""What a parsed equation consists of: its terms, what they depend on and move, and their values."""

from collections.abc import Iterable, Mapping
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from tcsde.equations.jumps import Jump
from tcsde.equations.walls import Walls
from tcsde.formulas.tree import ZERO, Node, evaluate, names_in
from tcsde.noises.base import Noise, Process
from tcsde.validation.arguments import Floats, Mask

if TYPE_CHECKING:
    from tcsde.equations.symbolic import Parsed
    from tcsde.equations.tracing.callables import UserFunction
    from tcsde.equations.tracing.trace import Trace


class Term(NamedTuple):
    """A term is a coefficient as it was given, and the noise it multiplies. Messages call it `name`."""

    name: str
    coefficient: Any
    noise: Noise


class Anatomy:
    """These are the questions that an `SDE` answers about itself, from the attributes that it has parsed."""

    variables: tuple[str, ...]
    dim: int
    positions: list[int]
    parameters: MappingProxyType[str, float]
    x0: Floats
    walls: Walls
    terms: dict[str, Term]
    parsed: dict[str, "Parsed"]
    parsed_jumps: list[Jump]
    levy: Any
    more_terms: tuple[Term, ...]
    hooks: tuple[Any, ...]
    functions: dict[str, "Trace | UserFunction"]
    _distinct: dict[str, list[Node]]

    @property
    def untraced(self) -> dict[str, "UserFunction"]:
        """These coefficients could not be traced into formulas, so kernels call them as functions."""
        return {name: part for name, part in self.parsed.items() if not isinstance(part, tuple)}

    def _columns(self, name: str) -> int:
        parsed = self.parsed[name]
        return len(parsed[0]) if isinstance(parsed, tuple) else parsed.columns

    @property
    def processes(self) -> list[Process]:
        """This lists the noise of each column of g, the coefficients of all random terms side by side."""
        random = [(name, noise) for name, _, noise in self.terms.values() if isinstance(noise, Process)]
        return [noise for name, noise in random for _ in range(self._columns(name))]

    @property
    def drifts(self) -> list[str]:
        """These are the names of the terms whose noise is a time, dt or dE."""
        return [name for name, _, noise in self.terms.values() if not isinstance(noise, Process)]

    @property
    def on_the_clock(self) -> list[str]:
        """These are the names of the terms that run in operational time."""
        return [name for name, _, noise in self.terms.values() if noise.time == "s"]

    @property
    def in_t(self) -> list[str]:
        """These are the names of the terms that run in physical time."""
        return [name for name, _, noise in self.terms.values() if noise.time == "t"]

    def jumps_in(self, time: str) -> list[Jump]:
        """Return the jumps whose rate is for each unit of this time, "t" or "s"."""
        return [jump for jump in self.parsed_jumps if jump.is_in_t == (time == "t")]

    @property
    def rates_at_start(self) -> Floats:
        """This has the rate of each jump at x0, or 0 where that is not valid."""
        rates = np.array([self.evaluate(jump.rate, np.zeros(()), self.x0) for jump in self.parsed_jumps])
        return np.where((rates > 0) & (rates < np.inf), rates, 0.0)

    @property
    def has_constant_rates(self) -> bool:
        return all(names_in(jump.rate) <= self.parameters.keys() for jump in self.parsed_jumps)

    @property
    def formulas_of_jumps(self) -> list[Node]:
        return [formula for jump in self.parsed_jumps for formula in jump.formulas]

    @property
    def ignores_the_clock(self) -> bool:
        """This says whether nothing at all happens to a path while s grows."""
        return self.is_zero(*self.on_the_clock) and not self.jumps_in("s")

    @property
    def feels_steps_in_s(self) -> bool:
        """This says whether a long step in s has an error of its own. Jumps alone have none."""
        names = ("s", *self.variables)
        of_jumps = {"s"} if self.is_zero(*self.on_the_clock) else set(names)
        return any(self.depends(name, *names) for name in self.on_the_clock) or any(
            jump.names & of_jumps for jump in self.jumps_in("s")
        )

    @property
    def is_plain(self) -> bool:
        """An equation is plain if it has only the terms that the paper's theorems know of, and a dt term."""
        return not self.further_terms

    @property
    def is_extended(self) -> bool:
        """This says whether it has terms or hooks of the user's own."""
        return bool(self.more_terms or self.hooks)

    @property
    def further_terms(self) -> str:
        """This names, in words, what keeps the equation from being plain."""
        kinds = {
            "jumps": self.parsed_jumps,
            "Lévy noise": self.levy is not None,
            "further terms or hooks": self.is_extended,
        }
        return " or ".join(words for words, is_there in kinds.items() if is_there)

    @property
    def is_noisy(self) -> Mask:
        """This marks the variables that some process moves."""
        return self._moved_by_any(name for name in self.terms if name not in self.drifts)

    @property
    def numbers_may_decide_commuting(self) -> bool:
        """This says whether the noises may commute for some values of the numbers in g, and not for others.

        That is not so if g is free of the variables, has one column, or is diagonal.
        """
        rows = self.parsed["diffusion"]
        if self.more_terms:
            return True
        if not isinstance(rows, tuple) or len(rows[0]) == 1 or not self.depends("diffusion", *self.variables):
            return False
        return any(entry != ZERO for i, row in enumerate(rows) for k, entry in enumerate(row) if i != k)

    @property
    def moved_by_jumps(self) -> Mask:
        return np.any([np.full(self.dim, False), *(jump.moved for jump in self.parsed_jumps)], axis=0)

    @property
    def leaps(self) -> Mask:
        """This marks the walls' coordinates that may land beyond a wall, without having met it."""
        return self.walls.moved_with(self.moved_by("levy") | self.moved_by_jumps)

    def evaluate(
        self, formula: Node, s: Floats, x: Floats, t: Floats | float = 0.0, tracked: Mapping[Node, Any] = {}
    ) -> Floats:
        """Evaluate a parsed formula at times `s`, of any shape, and states `x`, of shape (*s.shape, dim).

        `tracked` has the values of its parts that do not follow from those, such as integral(x).
        """
        names = {**self.parameters, **dict(zip(self.variables, np.moveaxis(x, -1, 0), strict=True))}
        names |= {part.value: values for part, values in tracked.items() if part.op == "name"}
        return np.broadcast_to(
            evaluate(formula, {"t": t, "s": s, **names}, tracked.__getitem__), x.shape[:-1]
        )

    def position_of(self, x: Floats) -> Floats:
        """Return the variables of `position`, from states that have all along their last axis."""
        return x if len(self.positions) == self.dim else x[..., self.positions]

    def entries(self, coefficient: str) -> list[Node]:
        """Return a coefficient's formulas row by row. A Python function that was not traced has none."""
        parsed = self.parsed[coefficient]
        return [entry for row in parsed for entry in row] if isinstance(parsed, tuple) else []

    def formulas(self, *coefficients: str) -> list[Node]:
        """Return the distinct entries of each coefficient. A large diffusion has thousands of repeats."""
        return [entry for name in coefficients if name in self.parsed for entry in self._distinct[name]]

    def values(self, coefficient: str, s: Floats, x: Floats, t: Floats | float = 0.0) -> Floats:
        """Evaluate a coefficient as it was given at n times and states. The shape is (n, entries)."""
        parsed = self.parsed[coefficient]
        if isinstance(parsed, tuple):
            return np.stack([self.evaluate(entry, s, x, t) for entry in self.entries(coefficient)], axis=1)
        return parsed.on_arrays(t, s, *x.T).T

    def is_zero(self, *coefficients: str) -> bool:
        """Tell whether the formulas show that all these coefficients are 0."""
        return all(set(self.formulas(name)) == {ZERO} for name in coefficients)

    def moved_by(self, coefficient: str) -> Mask:
        """Mark the variables whose row of the coefficient is not 0. An untraced function may move all."""
        parsed = self.parsed.get(coefficient)
        if not isinstance(parsed, tuple):
            return np.full(self.dim, parsed is not None)
        return np.array([row.count(ZERO) < len(row) for row in parsed])

    def _moved_by_any(self, coefficients: Iterable[str]) -> Mask:
        return np.any([np.full(self.dim, False), *map(self.moved_by, coefficients)], axis=0)

    def row(self, i: int, *coefficients: str) -> list[Node]:
        """Return the distinct formulas that move variable i, in these coefficients or else in any way."""
        tables = (self.parsed.get(name) for name in coefficients or self.parsed)
        entries = (entry for rows in tables if isinstance(rows, tuple) for entry in rows[i])
        sizes = (jump.sizes[i] for jump in self.parsed_jumps if not coefficients)
        return [entry for entry in dict.fromkeys((*entries, *sizes)) if entry != ZERO]

    def names_in_row(self, i: int, *coefficients: str) -> set[str]:
        return set().union(*map(names_in, self.row(i, *coefficients)))

    def depends(self, coefficient: str, *names: str) -> bool:
        """Tell whether a coefficient depends on any of `names`.

        A Python function depends on t if it takes it, and an untraced one on every other name too.
        """
        if "t" in names and coefficient in self.functions and self.functions[coefficient].given.takes_t:
            return True
        if coefficient in self.untraced:
            return set(names) != {"t"}
        return any(names_in(formula).intersection(names) for formula in self.formulas(coefficient))

    @property
    def depends_on_s(self) -> bool:
        return self._uses("s")

    def _uses(self, time: str) -> bool:
        return any(self.depends(name, time) for name in self.parsed) or any(
            time in jump.names for jump in self.parsed_jumps
        )

    @property
    def has_dt_term(self) -> bool:
        return "physical_drift" in self.parsed

    @property
    def acts_in_traps(self) -> bool:
        """This says whether something happens to a trapped path: a dt term, a jump, or a wall that moves."""
        return self.has_dt_term or self.walls.use("t") or bool(self.jumps_in("t"))

    @property
    def moves_in_t(self) -> Mask:
        """This marks the walls' coordinates that change inside a trap, apart from their jumps."""
        return self.walls.moved_with(self._moved_by_any(self.in_t), "t")

    @property
    def uses_physical_time(self) -> bool:
        """A dt term uses it, as does a coefficient or a wall in t. Then X(t) is not some free Y at E(t)."""
        return self.acts_in_traps or self._uses("t")
