"""What to do next, given all that is done. It depends on counted work alone, and never on a time of day."""

import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any, Self

import numpy as np

from tcsde.diagnostics.record import DOUBT, EVERY, FEW_PATHS, LONG_STEP, Diagnostic, Estimate, of_kind
from tcsde.messages.errors import SolverError
from tcsde.methods.multilevel.allocation import (
    FEWEST_PATHS,
    allocated,
    bases,
    pilot_paths,
)
from tcsde.methods.multilevel.evidence import Parts, column_of
from tcsde.methods.multilevel.ladder import RATIO
from tcsde.methods.multilevel.parts import Part
from tcsde.methods.multilevel.reach import excess_of, refuse, refuse_a_share_of_nothing
from tcsde.methods.multilevel.targets import Target
from tcsde.statistics.unseen import is_hopeless
from tcsde.validation import limits

_PILOT, _LONG_PILOT = 1e8, 1e9  # the work after which the rest is foretold, and may be refused
_GROWTH, _MOST_ADDED = 16, 2  # in one round: of a part's paths, and levels
_FEWEST_STEPS = 12  # that a path takes at the finest level, on average
_MOST_TRIES = 5  # levels that are added because paths fail or have no value
_MOST_FOR_BIAS = 4  # rounds in which the bias does not fall
_MOST_STRIKES, _MANY = 3, 2**14  # rounds in which the error does not fall, with at least so many paths
_HARDLY = 0.75  # a bias that keeps this share from one level to the next does not fall
_MOST_ROUNDS, _MOST_LEVELS = 80, 60
_FOR_TRUST, _TIMES_FOR_TRUST = 5e8, 8  # the work that trust may take: so much, or so many times the rest

_BOUNDED = "Use a quantile or a bounded observable instead."
_HEAVY = f"its mean or its variance does not exist. {_BOUNDED}"
_STUCK = f"its error does not fall with more paths, as for a mean that does not exist. {_BOUNDED}"
_NO_VALUE = "it has no value, or none at some of the times. The other notes say why."
_UNSEEN = "at some time no path shows it, so a percentage of it is out of reach. Give an amount."
_BIASED = "its bias has not fallen with the step. Compare runs with a `step`."
_NO_VALUE_AT_A_LEVEL = "at some steps it has no value. Compare runs with a `step`."
_ENDLESS = f"{_MOST_ROUNDS} rounds were not enough. Ask for less."


@dataclass(frozen=True)
class Round:
    """This says which paths are done after a round. One that asks for none is the last."""

    paths: dict[str, int] = field(default_factory=dict)  # of each part
    before: dict[str, int] = field(default_factory=dict)  # that were done when it began
    costs: dict[str, float] = field(default_factory=dict)  # the work of a path of each part
    base: int = 0
    finest: int = 0
    number: int = 0
    expected: float = 0.0  # the work of all rounds, once the pilot is over
    shortfalls: dict[str, str] = field(default_factory=dict)  # why a quantity misses its accuracy
    tries: int = 0
    strikes: int = 0
    last_error: tuple[float, int] = (math.inf, 1)  # the largest, over that allowed, and the paths behind it
    needed: float = 0.0  # the work that had been done when the accuracy was first reached

    def ranges(self) -> Iterator[tuple[Part, range]]:
        for name, count in self.paths.items():
            if count > self.before.get(name, 0):
                yield Part.named(name), range(self.before.get(name, 0), count)

    @property
    def is_last(self) -> bool:
        return self.paths == self.before

    @property
    def work(self) -> float:
        """This is the work of all rounds so far, with this one's."""
        return sum(count * self.costs[name] for name, count in self.paths.items())

    def as_text(self) -> str:
        return json.dumps(asdict(self))

    @classmethod
    def from_text(cls, text: str) -> Self:
        return cls(**json.loads(text))


def on_the_grid(paths: float) -> int:
    """Round a number of paths up to one of four in each octave, so that all accuracies share their shards."""
    unit = FEWEST_PATHS if paths <= 4 * FEWEST_PATHS else 2 ** (math.floor(math.log2(paths)) - 2)
    return unit * max(1, math.ceil(paths / unit))


@dataclass(frozen=True)
class Planner:
    """This makes the round that follows `last`. `trusted` are the quantities whose errors must be so."""

    parts: Parts
    last: Round
    targets: Mapping[str, Target]
    trusted: frozenset[str]
    least: int  # the finest level is at least this
    is_exact: bool  # whether no level has a bias

    def next_round(self) -> Round:
        parts, finest = self.parts, self.last.finest
        if not self.last.number:
            return self._up_to(self.least)
        sound = bases(set(filter(parts.is_sound, parts.totals)), finest)
        if not sound:
            return self._if_all_fail()
        if (
            not self.is_exact
            and 0 < parts.steps(Part(finest, True)) < _FEWEST_STEPS
            and finest < _MOST_LEVELS
        ):
            return self._up_to(finest + 1)
        for base in (level for level in (self.last.base, *sound) if level in sound):
            found = parts.estimator.examined_at(finest, parts.telescope(base, finest))
            if not self._lacking(found):
                break
        return replace(self, last=replace(self.last, base=base))._after(found)

    def _lacking(self, found: Estimate) -> list[str]:
        """Return the targets that have no value in some row, although a finer step might give one."""
        excused = {one.quantity for one in found.diagnostics if one.withheld} | self.last.shortfalls.keys()
        return [
            name
            for name in self.targets
            if name not in excused and not np.isfinite(column_of(found, name)).all()
        ]

    def _if_all_fail(self) -> Round:
        """Try a finer level, and at last give up: with the solver's error, or with paths that diverge."""
        finest = self.last.finest
        if self.last.tries < _MOST_TRIES:
            return self._up_to(finest + 1, tries=self.last.tries + 1)
        for reason in filter(None, (self.parts.failure(Part(finest, kind)) for kind in (False, True))):
            raise SolverError(f"No step that was tried serves. At the shortest: {reason}")
        return self._with({}, base=finest, shortfalls=dict.fromkeys(self.targets, _NO_VALUE))

    def _after(self, found: Estimate) -> Round:
        """Return the round that the estimate so far calls for."""
        last, doubts = self.last, of_kind(DOUBT, found.diagnostics)
        if self._lacking(found) and last.tries < _MOST_TRIES:
            return self._up_to(last.finest + 1, tries=last.tries + 1)
        reasons = {name: _NO_VALUE for name in self.targets if not np.isfinite(column_of(found, name)).all()}
        reasons |= {one.quantity: _HEAVY for one in doubts if is_hopeless(one)}
        for name in (name for name in self.targets if name in reasons and name not in last.shortfalls):
            return self._without(name, reasons[name], found)
        if any(self._matters(one, LONG_STEP) for one in doubts) and self._can_afford_a_level():
            return self._up_to(last.finest + 1)
        targets = {
            name: one
            for name, one in self.targets.items()
            if last.shortfalls.get(name) in (None, _NO_VALUE) and np.isfinite(column_of(found, name).se).any()
        }
        if not targets or last.number >= _MOST_ROUNDS:
            return self._with({}, shortfalls=dict.fromkeys(targets, _ENDLESS) | last.shortfalls)
        return self._towards(targets, found, doubts)

    def _matters(self, doubt: Diagnostic, cause: str) -> bool:
        return doubt.cause == cause and doubt.quantity in (EVERY, *self.trusted) and not doubt.of_bias

    def _can_afford_a_level(self) -> bool:
        """Tell whether a further level's pilot is a fair price for a doubt on the step."""
        work = 2 * RATIO * self.parts.work(Part(self.last.finest, True))
        return work * pilot_paths(work) <= _FOR_TRUST and self.last.finest < _MOST_LEVELS

    def _without(self, name: str, reason: str, found: Estimate) -> Round:
        """Give up one quantity's accuracy, and go on with the others'."""
        last = replace(self.last, strikes=0, shortfalls=self.last.shortfalls | {name: reason})
        return replace(self, last=last)._after(found)

    def _towards(self, targets: Mapping[str, Target], found: Estimate, doubts: list[Diagnostic]) -> Round:
        last, errors = self.last, {name: _largest_error(found, name, one) for name, one in targets.items()}
        worst, paths = max(errors, key=errors.__getitem__), self._paths(Part(last.base, False))
        evidence = self.parts.evidence(last.base, last.finest, found, targets)
        choice = allocated(evidence) if bases(evidence.spreads, last.finest) else None
        if choice is None:
            return self._without(
                worst, _BIASED if bases(evidence.spreads, last.finest) else _NO_VALUE_AT_A_LEVEL, found
            )
        goes_finer, is_beyond = choice.finest > last.finest, excess_of(choice, last.work) is not None
        skewed = [one for one in doubts if one.cause == FEW_PATHS and one.paths and one.quantity == worst]
        is_skewed, is_unbounded = bool(skewed), any(one.within is None for one in skewed)
        earlier, before = last.last_error
        has_stayed = paths >= max(_MANY, 2 * before) and errors[worst] > max(
            1, earlier * (before / paths) ** 0.2
        )
        strikes = last.strikes + (evidence.fall > _HARDLY if goes_finer else is_skewed and has_stayed)
        unbiased = allocated(evidence._replace(bias=0 * evidence.bias))  # which is the least that it can take
        is_unsure = is_skewed or (goes_finer and not (unbiased and excess_of(unbiased, last.work)))
        pilot = min(_LONG_PILOT if is_unsure else _PILOT, limits.TOTAL_STEPS.value / _GROWTH)
        is_pilot = last.work < pilot
        is_endless = (
            is_skewed and not is_pilot and (is_beyond or (is_unbounded and choice.work > _GROWTH * last.work))
        )
        if strikes >= (_MOST_FOR_BIAS if goes_finer else _MOST_STRIKES) or is_endless:
            return self._without(worst, _BIASED if goes_finer and not is_skewed else _STUCK, found)
        if last.work > _LONG_PILOT and not is_skewed:
            refuse_a_share_of_nothing(worst, targets[worst], column_of(found, worst))
        if is_beyond and not is_pilot:
            refuse(choice, evidence, last.work, worst, targets[worst], column_of(found, worst))
        state: dict[str, Any] = {"strikes": strikes, "last_error": (errors[worst], paths)}
        state["expected"] = 0.0 if is_pilot else last.work + choice.work
        if goes_finer:
            return self._up_to(min(choice.finest, last.finest + _MOST_ADDED), **state)
        growth = float(np.clip(2 * pilot / last.work, 2, _GROWTH)) if is_pilot else _GROWTH
        wanted = {part: min(count, growth * self._paths(part)) for part, count in choice.paths.items()}
        if not (following := self._with(wanted, base=choice.base, **state)).is_last:
            return following
        if errors[worst] > 1 and choice.base != last.base:
            return replace(self, last=replace(last, base=choice.base, number=last.number + 1)).next_round()
        if (
            left := max(_largest_error(found, name, one, hopeful=False) for name, one in targets.items())
        ) > 1:
            return self._scaled(min(left**2, _GROWTH), **state)
        return self._for_trust(found, doubts, targets)

    def _for_trust(self, found: Estimate, doubts: list[Diagnostic], targets: Mapping[str, Target]) -> Round:
        """Go on while more paths may remove a doubt at a fair price, or an unseen event may matter."""
        last, needed = self.last, self.last.needed or self.last.work
        paths, factor, unseen = self._paths(Part(last.base, False)), 1.0, []
        for one in (one for one in doubts if self._matters(one, FEW_PATHS)):
            if exceeds := one.quantity in targets and _may_exceed(one, found, targets[one.quantity]):
                unseen.append(one.quantity)
            if exceeds or not one.quiet:
                factor = max(factor, one.paths / paths if one.paths else RATIO, 2)
        following = self._scaled(min(factor, _GROWTH), needed=needed)
        is_owed = any(not targets[name].is_relative for name in unseen)
        is_fair = is_owed or following.work <= max(_FOR_TRUST, _TIMES_FOR_TRUST * needed)
        if is_fair and max(following.paths.values()) <= limits.PATHS.value:
            return following
        return self._with({}, shortfalls=dict.fromkeys(unseen, _UNSEEN) | last.shortfalls)

    def _paths(self, part: Part) -> int:
        return self.last.paths.get(str(part), 0)

    def _scaled(self, factor: float, **changes: Any) -> Round:
        base, finest = self.last.base, self.last.finest
        used = [Part(base, False), *(Part(level, True) for level in range(min(base + 1, finest), finest + 1))]
        return self._with({part: factor * self._paths(part) for part in used}, **changes)

    def _up_to(self, finest: int, **changes: Any) -> Round:
        """Return a round with a pilot of each new part up to this level."""
        levels = range(self.last.finest + 1 if self.last.number else int(self.is_exact), finest + 1)
        wanted = {}
        for part in (Part(level, kind) for level in levels for kind in (False, True) if level or not kind):
            work = self.parts.work(part)
            limits.PATH_STEPS.enforce(work, "Use times that span less, or a `step`", "accuracy")
            wanted[part] = pilot_paths(work)
        following = self._with(wanted, finest=finest, **changes)
        return replace(
            following, expected=max(following.expected, following.work * (following.work > _LONG_PILOT))
        )

    def _with(self, wanted: Mapping[Part, float], **changes: Any) -> Round:
        """Return the next round, which brings these parts to at least so many paths."""
        last = self.last
        probes = Part(changes.get("finest", last.finest), True)
        wanted = {**wanted, probes: max(wanted.get(probes, 0), self.parts.estimator.sampling(probes).samples)}
        paths = last.paths | {
            str(part): max(on_the_grid(count), self._paths(part)) for part, count in wanted.items()
        }
        costs = {name: self.parts.work(Part.named(name)) for name in paths}
        return replace(last, paths=paths, before=last.paths, costs=costs, number=last.number + 1, **changes)


def _may_exceed(doubt: Diagnostic, found: Estimate, target: Target) -> bool:
    """Tell whether what too few paths may have missed is more than three times the error that is allowed."""
    column = column_of(found, doubt.quantity)
    allowed = target.allowed(column)[doubt.covers(found.table["t"]) if doubt.spans else slice(None)]
    return bool((doubt.within or 0) > 3 * allowed.min()) or (doubt.within is None and not allowed.min())


def _largest_error(found: Estimate, name: str, target: Target, hopeful: bool = True) -> float:
    """Return a quantity's largest root mean square error, over the one that is allowed."""
    column = column_of(found, name)
    with np.errstate(all="ignore"):
        errors = np.hypot.reduce(column[1:], axis=0)
        shares = np.where(errors > 0, errors / target.allowed(column, hopeful), 0.0)
    return float(np.nan_to_num(shares, posinf=0).max())
