"""What `verify` looks at: the claims, the snapshots, the files made from the tables, and the run itself."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from tcsde.experiments.verdicts import FAILS, HOLDS
from tcsde.messages.notation import counted, listed
from tcsde.outputs import claims_report, folder, snapshot
from tcsde.pipeline.failures import Mismatch

_RENEW = "If a change of numbers is intended, the target `refresh` renews the snapshot."
_REFRESH = "Run the target `refresh`, to put the corrected values in the snapshot."
_REPAIR = "Restore the snapshot from version control, or renew it with the target `refresh`."
_RESTATE = "Correct each claim that its number contradicts, or the experiment's settings."
_RECOMPUTE = "To compute everything again, add --forceall, or with make FLAGS=--forceall."


class Verification:
    """This collects problems, which fail `verify`, and warnings. Under `strict`, a warning is a problem.

    The paper's experiments are compared with `papers_snapshots`, if the working folder has none. `began`
    is when this run began.
    """

    def __init__(
        self, folders: Sequence[Path], strict: bool, papers_snapshots: str | None, began: float
    ) -> None:
        self._folders, self._strict, self._papers = folders, strict, papers_snapshots
        self._began = began
        self._problems: list[str] = []
        self._remarks: list[str] = []
        self._claims = self._snapshots = 0
        self._remedies: dict[str, None] = {}
        self._without_biases: dict[str, list[str]] = {}  # the experiments, by the release of their snapshots

    def _warn(self, text: str) -> None:
        if self._strict:
            self._problems.append(text)
        else:
            self._remarks.append(f"Warning: {text}")

    def check_claims(self, overview: claims_report.Overview) -> None:
        self._claims = len(overview["claims"])
        for claim in overview["claims"]:
            if claim["verdict"] == FAILS or (claim["verdict"] != HOLDS and claim["contradicted"]):
                self._problems.append(claims_report.as_line(claim))
                self._remedies[_RESTATE] = None
            elif claim["verdict"] != HOLDS:
                self._warn(claims_report.as_line(claim))

    def check_unedited(self, texts: Mapping[Path, str]) -> None:
        for file, text in texts.items():
            if file.read_bytes().replace(b"\r\n", b"\n") != text.encode().replace(b"\r\n", b"\n"):
                self._problems.append(
                    f"{file} is not what the Parquet tables give: one was edited. Delete it and run again."
                )

    def check_snapshots(self) -> None:
        root = self._folders[0].parent / "expected"
        if self._papers and not root.exists():
            root = Path(self._papers)
        for fresh in self._folders:
            if (root / fresh.name).exists() or self._papers:
                self._compare(fresh, root / fresh.name)
            else:
                self._warn(
                    f"{fresh.name} has no snapshot in {root}, so it was NOT compared. "
                    "The target `refresh` makes one."
                )
        for release, experiments in self._without_biases.items():
            self._remarks.append(
                f"Release {release} wrote the snapshot of {listed(experiments)}, so the `_bias` columns, "
                "which are diagnostics, were left out. The target `refresh` brings them in."
            )
        names = {fresh.name for fresh in self._folders}
        for orphan in sorted({file.parent for file in root.glob("*/*")}):
            if orphan.name not in names and not orphan.name.startswith("."):
                self._warn(
                    f"the snapshot {orphan} is orphaned: no experiment has that name, so it was NOT "
                    "compared. Rename it after its experiment, or delete it."
                )

    def _compare(self, fresh: Path, expected: Path) -> None:
        self._snapshots += 1
        if damage := snapshot.damage(expected):
            self._problems.append(damage)
            self._remedies[_REPAIR] = None
            return
        found = list(snapshot.differences(fresh, expected))
        if found and (expected / folder.SUMMARY).exists() and not snapshot.same_settings(fresh, expected):
            found.append(f"{expected} was made with other settings")
        release, corrections = snapshot.other_release(expected), []
        if found:
            corrections = snapshot.corrections(fresh, expected)
            self._remedies[_REFRESH if corrections else _RENEW] = None
        told = f"{expected} is from release {release}, and needs a correction"
        self._problems[:0] = [f"{told}: {one}" for one in corrections]  # first, so they are never cut off
        self._problems += found
        if release and snapshot.biases_left_out(expected):
            self._without_biases.setdefault(release, []).append(fresh.name)
        if not found and (new := snapshot.uncompared(fresh, expected)):
            self._remarks.append(f"{fresh.name} has {counted(len(new), 'column')} that its snapshot lacks.")

    def check_recomputed(self, shards: Mapping[str, Sequence[str]]) -> None:
        """Remark on results kept from an earlier run. `shards` lists the files of each experiment."""

        def is_new(file: Path) -> bool:
            return file.exists() and file.stat().st_ctime >= self._began  # a mended one keeps its other date

        new = {
            fresh.name: [is_new(fresh / "shards" / file) for file in shards[fresh.name]]
            for fresh in self._folders
        }
        old = [name + " in part" * any(own) for name, own in new.items() if not all(own)]
        if not any(map(any, new.values())):
            self._remarks.append(f"Nothing was recomputed: these are an earlier run's results. {_RECOMPUTE}")
        elif old:
            self._remarks.append(f"Not recomputed, but kept from an earlier run: {listed(old)}. {_RECOMPUTE}")

    def outcome(self) -> str:
        """Return a text on what was verified, or raise Mismatch if there are problems."""
        problems = list(self._problems)
        if not self._snapshots and not self._claims:
            problems.append("there is nothing to verify: no claim under `expect`, and no snapshot")
        if problems:
            lines = [*(f"  {problem}" for problem in problems), *self._remarks, *self._remedies]
            raise Mismatch("\n".join(["verify failed.", *lines]))
        checked = f"{counted(self._snapshots, 'snapshot')} and {counted(self._claims, 'claim')}"
        return "\n".join([f"Verified {checked}.", *self._remarks])
