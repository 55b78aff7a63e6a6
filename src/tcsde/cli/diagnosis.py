"""Why a run failed, in a few lines. The last name the experiment, the cause and the remedy."""

import re
import shutil
import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from tcsde.messages.notation import counted, listed
from tcsde.pipeline.failures import MARK, of_the_disk
from tcsde.pipeline.session import Session

_ROWS, _COLUMNS = 11, 80  # of a terminal
_FULL = 2**20  # free bytes, below which a job that ended without a word had no room for one
_OF_THE_DISK = "No space left on device|Disk quota exceeded|File too large"
_BY_SLURMS_STATE = {
    "CANCELLED": "was cancelled on Slurm. Run it again to resume.",
    "TIMEOUT": "reached Slurm's time limit. Give it more, with --set-resources {rule}:runtime=MINUTES.",
    "OUT_OF_MEMORY": "ran out of memory on Slurm. Give it more, with --set-resources {rule}:mem_mb=MB.",
    "NODE_FAIL": "lost its node. Run it again to resume.",
}


def explain(failures: Sequence[Any], session: Session, log: Path | None) -> str:
    """Return a few lines on why the run failed, from the error records that Snakemake logged."""
    jobs = [record for record in failures if str(getattr(record, "event", "")) == "job_error"]
    reasons = list(dict.fromkeys(_of_job(job, session) for job in jobs))
    reason = reasons[0] if reasons else f"{MARK}: {_of_snakemake(failures[0], session)}"
    more = f", with {counted(len(reasons) - 1, 'more failure')}" * (len(reasons) > 1)
    lines = _shortened(reason)
    if log:
        lines.insert(0, f"Snakemake's output is in {log}{more}.")
    return "\n".join(lines)


def _of_job(job: Any, session: Session) -> str:
    said, log = " ".join(str(job.rule_msg or "").split()), job.log[0] if job.log else ""
    refusal = re.search(
        r"(?:error message was '?|failed with exception: )(.*?)(?:'\. sbatch call|For further|$)", said
    )
    if refusal:
        return (
            f"{MARK}: Slurm refused the job: {textwrap.shorten(refusal[1], 400).rstrip('.')}. Check the "
            "account, the partition and the limits, which --default-resources sets, as in slurm_account=NAME."
        )
    try:
        text = (session.root / log).read_text(encoding="utf-8", errors="replace")
    except OSError:
        text = ""
    if not (start := re.search(f"^{MARK}: .*\n", text, re.M)):
        experiment = "".join(re.findall(r"^results/logs/([^./][^/]*)/", log))
        return f"{MARK}: {experiment or job.rule_name}: {_of_silence(job.rule_name, said)}"
    message = text[start.start() :].strip()
    for name, key in re.findall(r"results/([^/]+)/shards/(\w+)/", text[: start.start()])[-1:]:
        if values := session.plan.swept_values(name, key):
            message = message.replace(f" {name}: ", f" {name} ({values}): ", 1)
    return message


def _of_silence(rule: str, said: str) -> str:
    """Give the likely cause and the remedy for a failed job whose log gives no cause."""
    state = "".join(re.findall(r"SLURM status is: '(\w+)", said)[:1])
    if state in _BY_SLURMS_STATE:
        return f"the job {rule} {_BY_SLURMS_STATE[state].format(rule=rule)}"
    if full := of_a_full_disk(said):
        return full
    return (
        f"the job {rule} ended without a word, as when it is killed for its memory or time. "
        f"{said and textwrap.shorten(said, 200) + ' '}Run it again, with fewer --cores, a smaller "
        "shard_paths, or on a cluster more under --set-resources."
    )


def of_a_full_disk(text: str) -> str:
    """Return advice if an error's text or the working folder's free space shows a full disk, or else ""."""
    places = filter(Path.exists, map(Path, ("results", ".snakemake")))
    if found := re.search(_OF_THE_DISK, text):
        return of_the_disk(found[0])
    return of_the_disk("the disk is full") * any(shutil.disk_usage(place).free < _FULL for place in places)


def _of_snakemake(error: Any, session: Session) -> str:
    kind, text = getattr(error, "exception", ""), error.getMessage().strip()
    if kind == "LockException" and session.heartbeat.others:
        who = listed(session.heartbeat.others)
        return f"another run works in this folder: {who}. Wait for it, end it, or use --directory."
    if kind == "LockException":
        return "another workflow has locked this folder. If none is running, clear that with --unlock."
    if kind == "MissingRuleException":
        target = "".join(re.findall(r"produce (.*?) \(if", text))
        return f"nothing makes {target}. Give verify, refresh, or a file under results/."
    if "Is conda installed" in text:
        return "there is no conda. Leave out --sdm conda: with or without it, jobs use this environment."
    return of_a_full_disk(text) or f"Snakemake stopped. {text}"


def _shortened(message: str) -> list[str]:
    """Return the first lines of a message and its last, as far as they fit in a terminal."""
    lines = ["".join(c if c.isprintable() else " " for c in line) for line in message.splitlines()]
    most = _COLUMNS * (_ROWS if len(lines) == 1 else _ROWS // 3)
    lines = [line if len(line) <= most else f"{line[: most // 2]}…{line[1 - most // 2 :]}" for line in lines]
    kept = list(lines)
    while len(kept) > 3 and sum(-(-len(line) // _COLUMNS) for line in kept) > _ROWS - 1:
        del kept[-2]
    hidden = len(lines) - len(kept)
    cut = [f"  ... and {counted(hidden, 'more line')}, in the log"] if hidden > 0 else []
    return [*kept[:-1], *cut, kept[-1]]
