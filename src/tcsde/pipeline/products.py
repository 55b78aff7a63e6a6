"""The tables, the figures and the claims: which of them are current, and what makes the others again.

Their files have fixed names, so a name does not tell what a file was made from. Its folder's receipt does.
A run that finds a product out of date gives it a new stamp as an input. That is an empty file, which
is newer than the product, and so Snakemake makes that again. Unlike Snakemake's own records, the receipts
survive the loss of .snakemake/.
"""

import json
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any, NamedTuple

from tcsde.disk.atomic_writes import write_text
from tcsde.disk.package_files import digest, fingerprint
from tcsde.outputs import folder
from tcsde.outputs.receipts import Receipt
from tcsde.pipeline.plan import Plan

STAMP = "results/.stamps/{number}"
CLAIMS = {"markdown": "results/claims.md", "data": "results/claims.json", "html": "results/.claims.html"}


class Product(NamedTuple):
    place: str
    kind: str
    key: str  # a fingerprint of the settings and the code that it depends on
    names: list[str]

    @property
    def files(self) -> list[str]:
        return [f"{self.place}/{name}" for name in self.names]


class Products:
    """This tracks which tables, figures and claims of a plan are current, in the folder `results`.

    A job on a cluster is told the run's `new_stamp`.
    """

    def __init__(self, plan: Plan, results: Path, new_stamp: str = "") -> None:
        self._results, products = results, []
        for name, experiment in plan.experiments.items():
            study, place = experiment.study, f"results/{name}"
            tables = fingerprint(plan.resolved(name), digest("numerics"), digest("outputs"))
            figure = fingerprint(tables, experiment.title, experiment.figure, digest("plots"))
            names = [folder.SUMMARY, *folder.table_files(study), *folder.export_files(study)]
            products.append(Product(place, "tables", tables, names))
            products.append(Product(place, "figure", figure, folder.figure_files(study)))
        key = fingerprint(plan.claims(), [product.key for product in products if product.kind == "tables"])
        products.append(Product("results", "claims", key, [Path(file).name for file in CLAIMS.values()]))
        self._products = {(product.place, product.kind): product for product in products}
        self._stamps = self._current_stamps()
        self.new_stamp = new_stamp or self._unused_stamp()
        self.files = [file for product in products for file in product.files]
        self.summaries = [f"results/{name}/{folder.SUMMARY}" for name in plan.experiments]
        self.tables = [file for file in self.files if file.endswith(".parquet")]

    def located(self, path: str) -> Path:
        """Return where on the disk a path is that the rules write as results/..."""
        return self._results / Path(path).relative_to("results")

    def _current_stamps(self) -> dict[tuple[str, str], str | None]:
        return {
            name: Receipt(self.located(one.place)).stamp_if_current(one.kind, one.key, one.names)
            for name, one in self._products.items()
        }

    def _unused_stamp(self) -> str:
        used = [file.name for file in self.located(STAMP).parent.glob("*")]
        used += [stamp for place, _ in self._products for stamp in Receipt(self.located(place)).stamps]
        return str(1 + max((int(name) for name in used if name.isdecimal()), default=0))

    @property
    def targets(self) -> list[str]:
        """These are all files and stamps. Snakemake would not miss a stamp that only existing files need."""
        stamps = sorted({stamp or self.new_stamp for stamp in self._stamps.values()})
        return [*self.files, *(STAMP.format(number=stamp) for stamp in stamps)]

    def outdate(self) -> None:
        """Make the new stamp now if there are stale files, since a run that asks only for those would not."""
        stale = [file for name, one in self._products.items() if not self._stamps[name] for file in one.files]
        if any(self.located(file).exists() for file in stale):
            write_text(self.located(STAMP.format(number=self.new_stamp)), "")

    def _name(self, kind: str, wildcards: Any) -> tuple[str, str]:
        return "results" if kind == "claims" else f"results/{wildcards.experiment}", kind

    def stamp(self, kind: str) -> Callable[[Any], str]:
        """Return the input function that gives a rule the stamp of its product of this kind."""
        return lambda wildcards: STAMP.format(
            number=self._stamps[self._name(kind, wildcards)] or self.new_stamp
        )

    def key(self, kind: str) -> Callable[[Any], str]:
        """Return the params function that gives a rule its product's kind and key, for the receipt."""
        return lambda wildcards: json.dumps([kind, self._products[self._name(kind, wildcards)].key])

    def are_current(self) -> bool:
        return None not in self._current_stamps().values()

    def refuse_strangers(self, outputs: Collection[Path]) -> None:
        """Raise before any work if one of these outputs would overwrite a file that tcsde did not write."""
        for product in self._products.values():
            if self.located(product.files[0]) in outputs:
                Receipt(self.located(product.place)).refuse_strangers(product.names)
