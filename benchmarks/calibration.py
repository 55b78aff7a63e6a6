"""How often a result misses the truth without a note, and how often an easy one gets a note."""

import re
import sys
import warnings
from typing import NamedTuple

import numpy as np

import tcsde
from benchmarks import pages
from benchmarks.known_answers import EASY, HARD, Problem
from tcsde.estimators.doubts import EVERY, doubts_on
from tcsde.experiments.claims import Claim

SEEDS = range(1, 201)
MOST_SILENT, MOST_NOTED = 0.01, 0.05


class Outcome(NamedTuple):
    missed: bool  # by over three standard errors
    noted: bool
    silent: bool  # missed, and no note is about this quantity or the whole run
    refuted: bool  # the verdict on the true value is "fails"


def outcome(problem: Problem, seed: int) -> Outcome:
    with warnings.catch_warnings(action="ignore", category=tcsde.TcsdeWarning):
        result = problem.run(seed=seed)
    claim = Claim(quantity=problem.quantity, at=problem.at, value=problem.truth)
    table = next(iter(result.tables.values()))
    verdict = claim.judge(table, next(iter(table)), result.summary)
    missed = verdict.measured is None or abs(verdict.measured - problem.truth) > 3 * (verdict.se or 0)
    named = any(re.search(rf"\b{problem.quantity}\b", note) for note in result.notes)
    warned = named or bool(doubts_on(EVERY, result.summary))
    return Outcome(missed, bool(result.notes), missed and not warned, verdict.outcome == "fails")


def main() -> int:
    rows, shares = [], []
    for kind, problem in [*(("easy", p) for p in EASY), *(("hard", p) for p in HARD)]:
        shares.append(np.mean([outcome(problem, seed) for seed in SEEDS], axis=0))
        rows.append([problem.name, kind, *(f"{share:.1%}" for share in shares[-1])])
        print(*rows[-1], sep=" | ", file=sys.stderr)
    everything, easy = Outcome(*np.mean(shares, axis=0)), Outcome(*np.mean(shares[: len(EASY)], axis=0))
    header = ["problem", "kind", "misses", "has a note", "misses without one", "true value fails"]
    total = (
        f"Of all {len(shares) * len(SEEDS):,} runs, {everything.silent:.2%} miss without a note. "
        f"Of the {len(EASY) * len(SEEDS):,} easy ones, {easy.noted:.2%} have a note."
    )
    pages.fill("calibration", [pages.table(header, rows), total], "validation.md")
    return int(everything.silent > MOST_SILENT or easy.noted > MOST_NOTED)


if __name__ == "__main__":
    sys.exit(main())
