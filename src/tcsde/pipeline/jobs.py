"""What every script in workflow/scripts/ runs inside. There are many jobs, so this imports little."""

import json
import sys
from contextlib import AbstractContextManager, suppress
from pathlib import Path
from typing import Any

from tcsde.outputs.receipts import Origin, Receipt
from tcsde.pipeline import failures, heartbeat, interpreter


class Job:
    """This context wraps the `snakemake` object of a script, and logs the cause of any failure."""

    def __init__(self, snakemake: Any) -> None:
        self._snakemake, self._log = snakemake, Path(snakemake.log[0])
        self._params: dict[str, Any] = {}
        self.threads: int = snakemake.threads

    def __enter__(self) -> "Job":
        interpreter.collect_garbage_seldom()
        heartbeat.end_with_the_run()
        self.note("")
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        if isinstance(error, Exception):
            details, problem = failures.explained(error, self._log)
            experiment = self._snakemake.wildcards.get("experiment")
            message = ": ".join(filter(None, [failures.MARK, experiment, problem]))
            self.note(f"{details}{message}\n")
            sys.exit(message)

    def param(self, name: str) -> Any:
        """Return one of the rule's params, decoded from the JSON in which they all come."""
        if name not in self._params:
            self._params[name] = json.loads(self._snakemake.params[name])
        return self._params[name]

    @property
    def output(self) -> Path:
        """This is the first of the rule's output files."""
        return Path(self._snakemake.output[0])

    @property
    def experiments(self) -> list[Path]:
        """These are the folders of the experiments whose summaries are among the inputs."""
        return [Path(summary).parent for summary in self._snakemake.input.summaries]

    @property
    def rounds(self) -> list[Path]:
        """The first of these inputs, if any, is the latest round's file or the mark of their end."""
        return list(map(Path, self._snakemake.input.rounds))

    def publishing(self) -> AbstractContextManager[Path]:
        """Yield a folder to write the outputs in. They replace the earlier ones once all are complete."""
        product, key = self.param("made_from")
        origin = Origin(product, key, Path(self._snakemake.input.stamp).name)
        return Receipt(self.output.parent).publishing(origin)

    def note(self, text: str) -> None:
        """Append text to the job's log."""
        with suppress(OSError), self._log.open("a", encoding="utf-8") as log:
            log.write(text)

    def say(self, text: str) -> None:
        """Print a line to standard error and to the log, from where the run's summary may repeat it."""
        print(text, file=sys.stderr)
        self.note(f"{text}\n")
