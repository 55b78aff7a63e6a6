"""What a study declares."""

import math
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, fields
from typing import Any, ClassVar, Self

import numpy as np

from tcsde.clocks.base import Clock
from tcsde.clocks.binding import bound
from tcsde.diagnostics.consistency import inconsistency
from tcsde.diagnostics.fidelity import Simulation, fidelity
from tcsde.diagnostics.notes import Report, notes_of
from tcsde.diagnostics.record import GAP, Diagnostic, Estimate, as_remarks, in_summary
from tcsde.diagnostics.short_steps import Trial
from tcsde.equations.checks.assumptions import examine, on_another_clock
from tcsde.equations.checks.findings import Findings
from tcsde.equations.checks.scales import free_move
from tcsde.equations.checks.switches import Lengths
from tcsde.equations.checks.tails import Tails
from tcsde.equations.checks.transform import require_transformable
from tcsde.equations.checks.visits import Visits, visits
from tcsde.equations.functionals import without_history
from tcsde.equations.sde import SDE, checked_sde, norms
from tcsde.formulas.tree import Node, walk
from tcsde.messages.errors import under
from tcsde.methods.base import Method
from tcsde.schemes import DEFAULT_SCHEME, AnyScheme, checked_scheme, is_ours, name_of
from tcsde.schemes.base import Scheme
from tcsde.schemes.transformed import Transformed
from tcsde.solver.events import JUMPED, EventCounts
from tcsde.solver.sampler import Sampler
from tcsde.statistics.totals import Arrays, Totals
from tcsde.statistics.unseen import Averaged, on_heavy_tails, on_rare_jumps
from tcsde.studies.base.formulas import AnyTheory, Theory, clock_numbers, free_names
from tcsde.studies.base.result import Result, warned
from tcsde.validation import arguments, limits
from tcsde.validation.arguments import Floats, setting


@dataclass(kw_only=True, eq=False)
class Study(ABC):
    """A quantity and its settings. Its `chosen_method` computes it."""

    name: ClassVar[str]
    tables: ClassVar[tuple[str, ...]]  # the first is the main one
    quantities: ClassVar[tuple[str, ...]] = ()  # the numbers in the summary
    main_quantities: ClassVar[tuple[str, ...]] = ()  # those that it is run for, unless others are named
    measures_squares: ClassVar[bool] = False  # whether it measures nothing else
    rests_on: ClassVar[tuple[str, ...]] = ()  # the paper's assumptions whose violation is worth a note
    across: ClassVar[str] = "t"  # the main table's abscissa
    exported: ClassVar[bool] = True  # whether the main table is small enough for CSV and LaTeX
    ends_at_exit: ClassVar[bool] = False  # whether a path is observed at its exit
    step_key: ClassVar[str] = "step"  # the setting that decides the work

    equation: SDE = setting("The equation.")
    clock: Clock = setting("The clock.")
    scheme: AnyScheme = setting(
        "The scheme's name, a mapping with `name`, or one with formulas of your own.", default=DEFAULT_SCHEME
    )
    seed: int = setting("The seed. In a file, the default is the file's own.", default=1)
    paths: int = setting("The number of paths.", default=1)

    wanted: Collection[str] = ()  # the quantities that an experiment's claims and panels name

    def __post_init__(self) -> None:
        checked_sde(self.equation)
        self.clock = bound(self.clock, self.equation)
        self.checked_scheme = checked_scheme(self.scheme, self.equation.variables, self.equation.parameters)
        self.sampler: Sampler  # of a study that takes paths, once it has chosen its method
        self._visits: Visits | None = None
        self.seed = arguments.seed(self.seed)
        self.formulas: dict[str, Node] = {}  # the observables, in a study that has some
        self.derived: dict[str, Node] = {}  # and its statistics
        self.check_settings()
        self.check_transform(self.checked_scheme, "scheme")
        self._theory = self.choose_theory()
        self.chosen_method = self.choose_method()
        self.paths = limits.checked_paths(self.paths, self.chosen_method.work, self.kept, self.step_key)

    def __getstate__(self) -> dict[str, Any]:
        """Return the settings alone. What a run adds to them holds compiled code, which cannot be pickled."""
        return {field.name: getattr(self, field.name) for field in fields(self) if field.init}

    def __setstate__(self, state: dict[str, Any]) -> None:
        type(self).__init__(self, **state)

    @property
    def schemes(self) -> list[Scheme]:
        """These are all the schemes that the study runs, with its own first."""
        return [self.checked_scheme]

    def scheme_at(self, step: float) -> Scheme:
        return self.checked_scheme

    @property
    def named_formulas(self) -> dict[str, Node]:
        """These are the observables and the statistics together."""
        return self.formulas | self.derived

    def visits(self) -> Visits:
        """Return some states that the paths may visit, at which to test what a user has written."""
        self._visits = self._visits or visits(self.equation, *self.spans)
        return self._visits

    def trial(self, scheme: int) -> Trial:
        """Return the single steps by which the scheme of this number is tested."""
        sizes = np.abs(self.visits().x).max(axis=0, initial=0)
        return Trial(self.sampler.single_step(scheme), sizes, *self.spans)

    @property
    def has_uneven_steps(self) -> bool:
        """This says whether the lengths of whole steps differ from the step that the user chose."""
        return self.equation.has_dt_term

    @property
    def spans(self) -> tuple[float, float]:
        """These are the lengths of a run in t and, typically, in s."""
        latest = self.latest or 1.0
        return latest, self.clock.typical_E(latest)

    def check_transform(self, scheme: Scheme, key: str) -> None:
        if isinstance(scheme, Transformed):
            with under(f"{key}.transform"):
                require_transformable(self.equation, scheme.to, scheme.back, self.visits())

    @abstractmethod
    def check_settings(self) -> None:
        """Refuse the study's own settings, or put them in their plain form."""

    @abstractmethod
    def choose_method(self) -> Method:
        """Return what computes the study's quantity, once the settings are checked."""

    def choose_theory(self) -> AnyTheory:
        return Theory(getattr(self, "theory", None), self.own_columns, list(self.axes), self.named_numbers)

    @classmethod
    def numbers(cls, observables: Iterable[str]) -> list[str]:
        """Return the names of the summary's numbers: the `quantities`, and those for these observables."""
        return list(cls.quantities)

    @property
    def own_numbers(self) -> list[str]:
        """These are the names of the summary's numbers, with these settings."""
        return self.numbers(list(self.named_formulas))

    def require_number(self, quantity: str) -> None:  # noqa: B027
        """Refuse one of `numbers` that these settings do not give."""

    @property
    @abstractmethod
    def latest(self) -> float:
        """This is the last physical time that the study needs."""

    @property
    @abstractmethod
    def kept(self) -> int:
        """This is how many numbers of each path are still in memory when the shards are aggregated."""

    @property
    @abstractmethod
    def extent(self) -> tuple[float | None, float]:
        """The assumptions must cover this pair: the largest step in s, or None, and about how far s runs."""

    @property
    @abstractmethod
    def own_columns(self) -> list[str]:
        """These are the columns of the main table, without those that `theory` adds."""

    @property
    def columns(self) -> list[str]:
        return self._theory.columns

    @property
    @abstractmethod
    def abscissa(self) -> Floats:
        """These are the times, lags or steps that the main table has rows for."""

    @property
    def axes(self) -> dict[str, Floats]:
        """These are the columns that label the main table's rows, each with its values."""
        return {self.across: self.abscissa}

    @property
    def rows(self) -> int:
        return math.prod(map(len, self.axes.values()))

    def axes_of(self, column: str) -> dict[str, Floats]:
        """Return the axes that it takes to pick one value from this column."""
        return self.axes

    @property
    def named_numbers(self) -> dict[str, float]:
        """A theory or claim may use these: the numbers of the equation, clock and scheme, and two times."""
        given = free_names(
            [key for key in ("horizon", "age") if getattr(self, key, None) is not None], self.equation
        )
        options = self.checked_scheme.option_values()
        of_scheme = free_names([name for name in options if isinstance(name, str)], self.equation)
        own = {name: options[name] for name in of_scheme if name not in self.axes}
        own |= {name: getattr(self, name) for name in given}
        return own | clock_numbers(self.equation, self.clock) | dict(self.equation.parameters)

    @abstractmethod
    def panels(self, is_swept: bool) -> list[str]:
        """Return the names of the panels that the figure can have, with or without a sweep over numbers."""

    def also_drawn(self, panel: str) -> list[str]:
        """Return the quantities that a panel shows, besides the one of its name."""
        return []

    @abstractmethod
    def result(self, totals: Totals) -> Result:
        """Return the tables, the summary and the notes, from what the method has kept of all paths."""

    def aggregate(self, shards: Iterable[Arrays]) -> Result:
        """Return the result from the arrays of all stages, for consecutive ranges of paths."""
        return self.result(Totals.of(map(Totals.from_arrays, shards), self.paths))

    def assumptions(self, brief: bool = False) -> Findings:
        if not self.clock.is_plain:
            return on_another_clock()
        step, horizon = self.extent
        return examine(self.equation, step, horizon=max(3 * horizon, step or 0.0), brief=brief)

    def run(self, threads: int | None = None) -> Result:
        """Compute the result of the study as it now stands, and warn of each note."""
        return warned(self.caught_up().compute(threads))

    def caught_up(self) -> Self:
        """Check the settings anew, since the equation may have changed after the study was made."""
        self.__post_init__()
        return self

    def compute(self, threads: int | None) -> Result:
        return self.aggregate(self.chosen_method.compute(self.paths, threads))

    @property
    def start_size(self) -> float:
        return float(norms(self.equation.x0))

    @property
    def free_move(self) -> float:
        return free_move(self.equation, self.latest, self.clock.typical_E(self.latest))

    @property
    def unit(self) -> float:
        """This is a typical size of the state, which scales with its unit. Thresholds are relative to it."""
        return self.start_size or self.free_move or 1.0

    @property
    def first_start(self) -> Floats:
        return self.equation.x0

    def on_settings(self) -> Estimate:
        """Return the notes and doubts that follow from the settings alone, without any paths."""
        return Estimate({}, {})

    @property
    def named(self) -> set[str]:
        """Doubts on these quantities get notes: those that the user asks for, or else the main ones."""
        return {*self.wanted, *self._theory.quantities, *self.named_by_settings} or set(self.main_quantities)

    @property
    def named_by_settings(self) -> list[str]:
        return list(self.formulas)

    def step_lengths(self, step: float) -> Lengths:
        in_t = self.clock.typical_t(step)
        return Lengths(step, in_t, in_t)

    @property
    def measures_bias(self) -> bool:
        """This says whether a finer solve shows what the step does to the results."""
        return bool(getattr(self, "bias", True))

    def concluded(self, found: Estimate, events: Mapping[float, EventCounts], decisive: float) -> Report:
        """Return the estimate with its theory, and with its diagnostics as notes and in the summary.

        `events` has the solver's counts for each step. What went wrong at the step `decisive` puts every
        result in doubt. At another, it is part of the error that the study measures.
        """
        return self.worded(self.examined(found, events, decisive))

    def examined(
        self, found: Estimate, events: Mapping[float, EventCounts], decisive: float, margin: float = 1.0
    ) -> Estimate:
        """Return the estimate with the diagnostics that follow from the solver's counts and the settings.

        Steps that are `margin` times as long as the decisive one must still see every pulse of a formula.
        """
        parts = (part for formula in self.named_formulas.values() for part in walk(formula))
        extremes = [without_history(part) for part in parts if part.op in ("highest", "lowest")]
        run = Simulation(
            self.equation, self.scheme_at, self.first_start, self.unit, self.latest, self.paths,
            self.step_lengths(decisive), self.measures_bias, self.measures_squares, extremes, margin,
        )  # fmt: skip
        of_schemes = Estimate({}, {}, list(self._on_schemes()))
        found = of_schemes.beside(fidelity(run, events, decisive)).beside(self.on_settings()).beside(found)
        return self._with_unseen(found, events[decisive]).beside(Estimate({}, {"paths": self.paths}))

    def _on_schemes(self) -> Iterator[Diagnostic]:
        for k, scheme in enumerate(self.schemes):
            if not is_ours(scheme):
                name, visited = name_of(scheme), self.visits()
                yield from inconsistency(self.equation, name, self.trial(k), visited, self.has_uneven_steps)

    def worded(self, found: Estimate) -> Report:
        found = self._theory.added_to(found).noting(as_remarks(self._caveats()))
        summary = found.summary | {"seed": self.seed} | in_summary(found.diagnostics)
        if self.rests_on and isinstance(self.checked_scheme, Transformed):  # which steps in another equation
            summary["transformed"] = True
        notes = notes_of(found.diagnostics, self.named, self.across)
        return Report(found.table, summary, [*self._on_divergence(found.summary), *notes])

    @property
    def averaged(self) -> Averaged:
        """This has, for each quantity that rests on means over the paths, the formulas of those means."""
        return {}

    @property
    def times_of_stops(self) -> Floats | None:
        """Paths are recorded at these times, if the main table has its rows at some of them."""
        return None

    def _with_unseen(self, found: Estimate, events: EventCounts) -> Estimate:
        """Add the doubts of heavy tails and rare jumps. A heavy tail replaces a quantity's others."""
        sde, of_clock = self.equation, self.clock.tail
        if (sde.is_plain and of_clock == math.inf) or not (averaged := self.averaged):
            return found
        tails = Tails(sde, of_clock, self.unit, self.checked_scheme.implicitness == 1, self.ends_at_exit)
        heavy = list(on_heavy_tails(tails, averaged))
        jumped = JUMPED * events.jumped.reshape(len(sde.parsed_jumps) or 1, -1)
        others = [
            *found.diagnostics,
            *on_rare_jumps(sde, self.clock, averaged, jumped, self.paths, self.times_of_stops),
        ]
        names = {doubt.quantity for doubt in heavy}
        kept = [one for one in others if one.quantity not in names or one.kind == GAP or one.withheld]
        return found._replace(diagnostics=[*heavy, *kept])

    def _on_divergence(self, summary: Mapping[str, Any]) -> Iterator[str]:
        if diverged := summary["diverged"]:
            blamed = self.schemes if summary.get("reference_diverged") else self.schemes[:1]
            own, names = self.checked_scheme, " or ".join(dict.fromkeys(map(name_of, blamed)))
            other = " or a semi-implicit scheme" * (max([own.implicitness, *own.stage_implicitness]) < 0.5)
            yield (
                f"{diverged} of {self.paths} paths diverged under {names}, or left a "
                "formula's domain. Their states are inf, and no mean or fit is taken over the survivors. Use "
                f"a smaller step{other}."
            )

    def _caveats(self) -> Iterator[str]:
        if self.equation.walls.absorb_at_start(self.first_start) and not self.equation.start.is_random:
            yield "The start is on an absorbing wall, so the path never moves. Move x0 inwards."
        if self.paths == 1 and any(column.endswith("_se") for column in self.columns):
            yield "One path gives no standard errors, so they are NaN. Use more paths."
        caveats = (self.clock.caveat, *(noise.caveat for noise in dict.fromkeys(self.equation.processes)))
        yield from filter(None, caveats)
        for name, function in self.equation.untraced.items():
            yield (
                f"The {name} cannot be traced into formulas, since it {function.obstacle}. So it is called "
                "for one path at a time, 20 to 40 times as slowly, and compiled anew in each process. To "
                "avoid that, rewrite that line with arithmetic, branches, tables and NumPy's usual functions."
            )
