"""`make calibrate`: how often a verdict is wrong, how often a miss has no note, and how often a note is idle.

With words as arguments, it runs only the problems whose names have one of them, and writes no page.
"""

import multiprocessing
import re
import sys
import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import stats

import tcsde
from benchmarks import pages
from benchmarks.known_answers import EASY, HARD, Problem
from tcsde.diagnostics.record import EVERY, doubts_on
from tcsde.experiments.claims import Claim

SEEDS = (200, 60)  # for the smaller and the larger number of paths
APART = 25  # the ratio of those numbers
MOST_WRONG, LEAST_HELD, MOST_SILENT, MOST_NOTED = 0.01, 0.9, 0.01, 0.05
CHANCE = 0.01  # a share is beyond its bound if so many seeds would give it less often than this
PROBLEMS = [*EASY, *HARD]
WORST = 3  # rows, for the manual


class Outcome(NamedTuple):
    """Of one run; or their shares, of many."""

    true_fails: float  # the claim of the true value
    false_holds: float  # the claim `above` it, or the claim `below` it
    true_holds: float
    noted: float
    silent: float  # it is over three standard errors off, and no note is about this quantity or the whole run


class Row(NamedTuple):
    problem: int
    paths: int
    seeds: int
    shares: Outcome

    @property
    def is_easy(self) -> bool:
        return self.problem < len(EASY)

    @property
    def cells(self) -> list[str]:
        kind = "easy" if self.is_easy else "hard"
        return [
            PROBLEMS[self.problem].name,
            kind,
            f"{self.paths:,}",
            *(f"{share:.1%}" for share in self.shares),
        ]

    def exceeds(self, share: float, bound: float) -> bool:
        """As far as the seeds can tell."""
        return bool(stats.binom.sf(round(share * self.seeds) - 1, self.seeds, bound) < CHANCE)

    @property
    def misses_its_aim(self) -> bool:
        wrong = self.exceeds(max(self.shares.true_fails, self.shares.false_holds), MOST_WRONG)
        return wrong or (self.is_easy and self.exceeds(1 - self.shares.true_holds, 1 - LEAST_HELD))


def outcome(problem: Problem, paths: int, seed: int) -> Outcome:
    with warnings.catch_warnings(action="ignore", category=tcsde.TcsdeWarning):
        result = problem.run(paths=paths, seed=seed, threads=1)
    table, truth, quantity = next(iter(result.tables.values())), problem.truth, problem.quantity
    true, above, below = (
        claim.judge(table, next(iter(table)), result.summary)
        for claim in (
            Claim(quantity=quantity, at=problem.at, value=truth),
            Claim(quantity=quantity, at=problem.at, above=truth),
            Claim(quantity=quantity, at=problem.at, below=truth),
        )
    )
    missed = true.measured is None or abs(true.measured - truth) > 3 * (true.se or 0)
    warned = any(re.search(rf"\b{quantity}\b", note) for note in result.notes) or doubts_on(
        EVERY, result.summary
    )
    own_notes = [note for note in result.notes if "which nothing here asks for" not in note]
    return Outcome(
        true.outcome == "fails",
        above.holds or below.holds,
        true.holds,
        bool(own_notes),
        missed and not warned,
    )


def row(task: tuple[int, int, int]) -> Row:
    problem, paths, seeds = task
    outcomes = [outcome(PROBLEMS[problem], paths, seed) for seed in range(1, seeds + 1)]
    return Row(problem, paths, seeds, Outcome(*np.mean(outcomes, axis=0)))


def numbers_of_paths(problem: Problem) -> tuple[int, int]:
    fewer = problem.paths if problem.paths < 10_000 else problem.paths // 5
    return fewer, APART * fewer


def overall(rows: Sequence[Row]) -> Outcome:
    return Outcome(*np.average([one.shares for one in rows], axis=0, weights=[one.seeds for one in rows]))


def main(words: Sequence[str]) -> int:
    header = ["problem", "kind", "paths", "true claim fails", "false claim holds", "true claim holds"]
    header += ["has a note", "misses without one"]
    tasks = [
        (k, paths, seeds)
        for k, problem in enumerate(PROBLEMS)
        if not words or any(word in problem.name for word in words)
        for paths, seeds in zip(numbers_of_paths(problem), SEEDS, strict=True)
    ]
    print(*header, sep=" | ", file=sys.stderr)
    rows = []
    with multiprocessing.get_context("spawn").Pool() as pool:
        for one in pool.imap(row, tasks):
            rows.append(one)
            print(*one.cells, *["MISSES ITS AIM"] * one.misses_its_aim, sep=" | ", file=sys.stderr)
    failed = any(one.misses_its_aim for one in rows)
    if words:
        return int(failed)
    easy = [one for one in rows if one.is_easy]
    everything, noted = overall(rows), overall([one for one in easy if one.seeds == SEEDS[0]]).noted
    total = (
        f"Of all {sum(one.seeds for one in rows):,} runs on {len(PROBLEMS)} problems, the true "
        f"claim fails in {everything.true_fails:.2%}, a false one holds in {everything.false_holds:.2%}, and "
        f"{everything.silent:.2%} miss without a note. On the {len(EASY)} easy problems the "
        f"true claim holds in {overall(easy).true_holds:.1%}, and on the worst of them in "
        f"{min(one.shares.true_holds for one in easy):.0%}. With the fewer paths, {noted:.1%} of "
        "their runs have a note on a named quantity. These rows have the most wrong verdicts:"
    )
    worst = sorted(rows, key=lambda one: -max(one.shares.true_fails, one.shares.false_holds))[:WORST]
    pages.fill("calibration", [total, pages.table(header, [one.cells for one in worst])], "validation.md")
    return int(failed or everything.silent > MOST_SILENT or noted > MOST_NOTED)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
