"""Slurm's commands, for a cluster that lives in the folder $CLUSTER. The first argument names the command.

They print what those of Slurm 22.05 do. $ACCOUNTING and $MIN_JOB_AGE are the cluster's settings. While the
file `held` exists, a job waits in the queue. With the file `refusing`, sbatch refuses it, and with `slow`,
sbatch takes its time and sacct hangs. A job's file N.state overrules what it did.
"""

import os
import subprocess
import sys
import time
from pathlib import Path

cluster, (name, *words) = Path(os.environ["CLUSTER"]), sys.argv[1:]
accounting, age = os.environ["ACCOUNTING"] == "on", int(os.environ["MIN_JOB_AGE"])


def option(key):
    for word, following in zip(words, [*words[1:], None], strict=True):
        if word == key or word.startswith(f"{key}="):
            return word.partition("=")[2] or following
    return None


def jobs_named():
    return [job for job in cluster.glob("*.job") if job.with_suffix(".name").read_text() == option("--name")]


def list_jobs(memory, with_user):
    for job in jobs_named():
        end, state = job.with_suffix(".end"), job.with_suffix(".state")
        if state.exists():
            print(f"{job.stem}|{state.read_text() if with_user else state.read_text().split()[0]}")
        elif not end.exists():
            print(f"{job.stem}|{'PENDING' if (cluster / 'held').exists() else 'RUNNING'}")
        elif not memory or time.time() - end.stat().st_mtime < memory:
            print(f"{job.stem}|{'COMPLETED' if end.read_text().strip() == '0' else 'FAILED'}")


if name == "sbatch":
    if (cluster / "refusing").exists():
        reason = "Invalid account or account/partition combination specified"
        sys.exit(f"sbatch: error: Batch job submission failed: {reason}")
    time.sleep(0.5 * (cluster / "slow").exists())
    job = cluster / f"{os.getpid()}.job"
    job.with_suffix(".name").write_text(option("--job-name"))
    job.with_suffix(".words").write_text(" ".join(words))
    job.write_text(option("--wrap"))
    script = (
        'while [ -e "$CLUSTER/held" ] && ! [ -e "$0.state" ]; do sleep 0.1; done; [ -e "$0.state" ] && exit; '
    )
    script += 'bash "$0.job"; echo $? >"$0.status"; mv "$0.status" "$0.end"'
    with job.with_suffix(".out").open("w") as output:
        subprocess.Popen(
            ["bash", "-c", script, job.with_suffix("")], env=os.environ | {"SLURM_JOB_ID": job.stem},
            stdout=output, stderr=output, start_new_session=True,
        )  # fmt: skip
    print(job.stem)
elif name == "srun":
    start = next(k for k, word in enumerate(words) if "/" in word and not word.startswith("-"))
    os.execv(words[start], words[start:])
elif name == "squeue":
    list_jobs(age, with_user=False)
elif name == "sacct":
    if not accounting:
        sys.exit("Slurm accounting storage is disabled")
    if option("--name"):
        (cluster / "polled").touch()
        while (cluster / "slow").exists():
            time.sleep(0.1)
    list_jobs(0, with_user=True)
elif name == "scontrol":
    print(f"AccountingStorageType   = accounting_storage/{'slurmdbd' if accounting else 'none'}")
    print(f"MinJobAge               = {age} sec")
elif name == "sinfo":
    print("main*")
elif name == "scancel":
    for job in [*jobs_named(), *(cluster / f"{word}.job" for word in words if word.isdecimal())]:
        if not job.with_suffix(".end").exists() and not job.with_suffix(".state").exists():
            job.with_suffix(".state").write_text("CANCELLED by 1000")
