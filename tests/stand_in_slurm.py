"""Slurm's commands, for a cluster that lives in the folder $CLUSTER. The first argument names the command.

$ACCOUNTING and $MIN_JOB_AGE are its settings. A job waits in the queue while the file `held` exists.
"""

import os
import subprocess
import sys
import time
from pathlib import Path

cluster, (name, *words) = Path(os.environ["CLUSTER"]), sys.argv[1:]
accounting, age = os.environ["ACCOUNTING"] == "on", int(os.environ["MIN_JOB_AGE"])


def list_jobs(memory):
    for job in cluster.glob("*.job"):
        end = job.with_suffix(".end")
        if not end.exists():
            print(f"{job.stem}|RUNNING")
        elif not memory or time.time() - end.stat().st_mtime < memory:
            print(f"{job.stem}|{'COMPLETED' if end.read_text().strip() == '0' else 'FAILED'}")


if name == "sbatch":
    job = cluster / f"{os.getpid()}.job"
    job.write_text(next(word for word in words if word.startswith("--wrap=")).removeprefix("--wrap="))
    script = 'while [ -e "$CLUSTER/held" ]; do sleep 0.1; done; '
    script += 'bash "$0.job"; echo $? >"$0.status"; mv "$0.status" "$0.end"'
    with job.with_suffix(".out").open("w") as output:
        variables = os.environ | {"SLURM_JOB_ID": job.stem}
        subprocess.Popen(
            ["bash", "-c", script, job.with_suffix("")], env=variables, stdout=output, stderr=output
        )
    print(job.stem)
elif name == "srun":
    start = next(k for k, word in enumerate(words) if "/" in word and not word.startswith("-"))
    os.execv(words[start], words[start:])
elif name == "squeue":
    list_jobs(age)
elif name == "sacct":
    list_jobs(0) if accounting else sys.exit("Slurm accounting storage is disabled")
elif name == "scontrol":
    print(f"AccountingStorageType = accounting_storage/{'slurmdbd' if accounting else 'none'}")
    print(f"MinJobAge = {age} sec")
elif name == "sinfo":
    print("main*")
elif name == "scancel":
    (cluster / "cancelled").write_text(" ".join(words))
