"""Why a run failed, in a few lines. The last name the experiment, the cause and the remedy."""

import re
import textwrap
from pathlib import Path
from typing import Any

from tcsde.cli.watcher import Watcher
from tcsde.messages.notation import counted, listed
from tcsde.pipeline.failures import MARK
from tcsde.pipeline.session import Session

_ROWS, _COLUMNS = 11, 80  # of a terminal


def explain(watcher: Watcher, root: Path, log: Path | None) -> str:
    session = Session.latest
    reasons = list(dict.fromkeys(_of_job(job, root, session) for job in watcher.failed_jobs))
    reason = reasons[0] if reasons else f"{MARK}: {_of_snakemake(watcher.errors, session)}"
    more = f", with {counted(len(reasons) - 1, 'more failure')}" * (len(reasons) > 1)
    return "\n".join([*[f"Snakemake's output is in {log}{more}."] * bool(log), *_shortened(reason)])


def _of_job(job: Any, root: Path, session: Session | None) -> str:
    try:
        text = (root / job.log[0]).read_text(encoding="utf-8", errors="replace")
    except OSError:
        text = ""
    if not (start := re.search(f"^{MARK}: ", text, re.M)):
        experiment = "".join(re.findall(r"^results/logs/([^./][^/]*)/", job.log[0]))
        said = " ".join(str(job.rule_msg or "").split())
        return (
            f"{MARK}: {experiment or job.rule_name}: the job {job.rule_name} ended without a word, as when "
            f"it is killed for its memory or time. {said and textwrap.shorten(said, 200) + ' '}Run it again, "
            "with fewer --cores, a smaller shard_paths, or on a cluster more under --set-resources."
        )
    message = text[start.start() :].strip()
    shard = re.search(r"results/([^/]+)/shards/(\w+)/", text[: start.start()])
    if shard and session and (values := session.plan.swept_values(shard[1], shard[2])):
        message = message.replace(f" {shard[1]}: ", f" {shard[1]} ({values}): ", 1)
    return message


def _of_snakemake(errors: list[Any], session: Session | None) -> str:
    if not errors:
        return "Snakemake stopped without a reason. Run it again with --show-log."
    kind, text = getattr(errors[0], "exception", ""), errors[0].getMessage().strip()
    if kind == "LockException" and session and session.presence.others:
        who = listed(session.presence.others)
        return f"another run works in this folder: {who}. Wait for it, end it, or use --directory."
    if kind == "LockException":
        return "another workflow has locked this folder. If none is running, clear that with --unlock."
    if kind == "MissingRuleException":
        target = "".join(re.findall(r"produce (.*?) \(if", text))
        return f"nothing makes {target}. Give verify, refresh, or a file under results/."
    if "Is conda installed" in text:
        return "there is no conda. Leave out --sdm conda: with or without it, jobs use this environment."
    return f"Snakemake stopped. {text}"


def _shortened(message: str) -> list[str]:
    """Its first lines and its last, as far as they fit."""
    lines = ["".join(c if c.isprintable() else " " for c in line) for line in message.splitlines()]
    most = _COLUMNS * (_ROWS if len(lines) == 1 else _ROWS // 3)
    lines = [line if len(line) <= most else f"{line[: most // 2]}…{line[1 - most // 2 :]}" for line in lines]
    kept = list(lines)
    while len(kept) > 3 and sum(-(-len(line) // _COLUMNS) for line in kept) > _ROWS - 1:
        del kept[-2]
    cut = [f"  ... and {counted(len(lines) - len(kept), 'more line')}, in the log"] * (len(kept) < len(lines))
    return [*kept[:-1], *cut, kept[-1]]
