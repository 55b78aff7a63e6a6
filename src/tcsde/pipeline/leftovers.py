"""What earlier runs left in results/, and could be taken for this one's. Nothing is deleted."""

import os
from contextlib import suppress
from pathlib import Path

from tcsde.disk.atomic_writes import write_text
from tcsde.messages.notation import listed
from tcsde.outputs import folder
from tcsde.pipeline.plan import Plan
from tcsde.pipeline.products import CLAIMS, Products
from tcsde.studies import STUDIES

_RESULTS = Path("results")
_SOURCE = _RESULTS / ".source"  # names the file whose claims are in claims.md
_MOST_NAMED = 5


def _source(plan: Plan) -> str:
    """Name the plan's input. A path is relative to the working folder, so both may move together."""
    name = "the paper" if plan.is_paper else os.path.relpath(plan.file) if plan.file else "--config"
    return "".join(c if c.isprintable() else "?" for c in name)


def record(plan: Plan) -> None:
    write_text(_SOURCE, _source(plan))


def notices(plan: Plan, products: Products) -> list[str]:
    found = []
    with suppress(OSError):
        earlier = _SOURCE.read_text(encoding="utf-8", errors="replace")
        if earlier != _source(plan) and not products.are_current():
            found.append(
                f"This run overwrites {CLAIMS['markdown']}, which held the claims of {earlier}, and the "
                "tables of any experiment with the same name. To keep both, give each file its own "
                "--directory."
            )
    if stale := _stale(plan):
        names = stale[:_MOST_NAMED]
        if len(stale) > _MOST_NAMED:
            names.append(f"{len(stale) - _MOST_NAMED} more")
        found.append(
            f"Left by earlier runs, and not current for {_source(plan)}: {listed(names)}. "
            "Delete what you no longer need."
        )
    return found


def _stale(plan: Plan) -> list[str]:
    """List the folders of other experiments, and files of another study in an experiment's folder."""
    of_any, stale = set().union(*map(folder.all_files, STUDIES)), []
    for place in sorted(summary.parent for summary in _RESULTS.glob(f"*/{folder.SUMMARY}")):
        if experiment := plan.experiments.get(place.name):
            others = sorted(of_any.difference(folder.all_files(experiment.study)))
            stale += [str(place / name) for name in others if (place / name).exists()]
        else:
            stale.append(f"{place}/")
    return stale
