"""Independent answers, and ways to run the product."""

import math
import os
import re
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from itertools import pairwise
from pathlib import Path

import mpmath
import numba
import numpy as np
import psutil
import pytest
import warm_start

from tcsde.experiments import reader
from tcsde.experiments.loading import from_mapping
from tcsde.native.kernels import COMPILING

ROOT = Path(__file__).parents[1]
SIGMAS = 4
AWKWARD = r"_a $\nope{ 5% <b> & |c| #1 ^~ λ é $"  # read as mathematics, it would raise

# For tests of something else, on few paths or at a coarse step.
ignoring_statistics = pytest.mark.filterwarnings(
    "ignore:(The standard error cannot be trusted|The bias of the step|.* paths are too few)"
)

SMALL = """
seed: 3
experiments:
  order:
    study: convergence
    equation: {drift: x - x**3, diffusion: x, x0: 1}
    clock: {family: stable, alpha: 0.9, sampling: grid}
    steps: [1e-1, 1e-2]
    reference_step: 1e-4
    paths: 60
    expect: {quantity: order, value: 0.5}
  means:
    study: moments
    equation: {drift: x - x**3, diffusion: x, x0: 1}
    clock: {family: stable, alpha: 0.9, sampling: grid}
    times: [0.5, 1]
    step: 1e-2
    paths: 70
"""
MEANS = "experiments:\n  means:" + SMALL.partition("means:")[2]
IN_ROUNDS = """
shard_paths: 8192
experiments:
  a:
    study: moments
    equation: {drift: x - x**3, diffusion: x, x0: 1}
    clock: {family: stable, alpha: 0.9, sampling: grid}
    times: [0.5, 1]
    accuracy: {x_mean: 4e-3}
    expect: {quantity: x_mean, at: 1, value: 0.7755705}
"""


def untraced(function):
    """The same function beside one that formulas lack, so that numba compiles it."""
    compiled = numba.njit(function, error_model="numpy")
    if function.__code__.co_argcount == 3:
        return lambda t, s, x: compiled(t, s if s < 1e99 else math.gamma(s), x)
    return lambda s, x: compiled(s if s < 1e99 else math.gamma(s), x)


def assert_mean(sample, wanted, bias=0.0):
    """The mean over the first axis is within four standard errors of `wanted`, apart from a known `bias`."""
    sample = np.asarray(sample, dtype=float)
    assert_within(sample.mean(axis=0), wanted, sample.std(axis=0, ddof=1) / np.sqrt(len(sample)), bias)


def assert_within(found, wanted, se, bias=0.0):
    found, se = np.asarray(found), np.asarray(se)
    assert (np.abs(found - wanted) <= SIGMAS * se + bias).all(), f"{found} is not {wanted} within {se}"


def assert_unbiased(result, **wanted):
    """Each of these columns, less its measured bias, is within four standard errors of the wanted values."""
    for name, values in wanted.items():
        value, se, bias, bias_se = (result.table[name + part] for part in ("", "_se", "_bias", "_bias_se"))
        assert_within(value - bias, values, np.hypot(se, bias_se))


def mittag_leffler(alpha, z):
    return float(mpmath.nsum(lambda n: mpmath.mpf(z) ** n / mpmath.gamma(1 + alpha * n), [0, 200]))


def experiment(keys):
    """From the inside of a YAML mapping in braces."""
    return from_mapping(reader.parse(f"experiments: {{a: {{{keys}}}}}")).experiments["a"]


def python(*arguments, cwd=None, ok=True, **variables):
    """Run Python, and return what it printed. With any `variables`, it is surely a new process."""
    words = list(map(str, arguments))
    if warm_start.can_run(words) and not variables:
        status, output = warm_start.run(words, cwd or Path.cwd(), timeout=900)
    else:
        done = subprocess.run(
            [sys.executable, *words], cwd=cwd, env=os.environ | variables, text=True,
            stdout=subprocess.PIPE, stderr=subprocess.STDOUT, timeout=900,
        )  # fmt: skip
        status, output = done.returncode, done.stdout
    assert (status == 0) == ok, output
    return output.replace(f"{COMPILING}\n", "")


def snakemake(cwd, *arguments, root=ROOT, **options):
    """With Snakemake's own output, from which `jobs` reads."""
    words = ("--logger-tcsde-show-log", "--snakefile", root / "Snakefile")
    return python("-m", "snakemake", *words, *arguments, cwd=cwd, **options)


def jobs(output):
    """(rule, experiment) for each job that Snakemake ran or would run, but for the stamps and `all`."""
    blocks = re.findall(r"^(?:local)?rule (\w+):\n((?:    .*\n)+)", output, re.M)
    found = [(rule, "".join(re.findall(r"wildcards: experiment=([^,\n]+)", body))) for rule, body in blocks]
    return sorted(job for job in found if job[0] not in ("all", "stamp_settings", "end_rounds"))


def contents(folder):
    """The bytes of every table, summary and figure under results/."""
    files = [*folder.glob("results/claims.*"), *folder.glob("results/[!.]*/[!.]*.*")]
    return {str(file.relative_to(folder)): file.read_bytes() for file in files if file.suffix != ".log"}


def mine(folder, *arguments, **options):
    return snakemake(folder, *arguments, "--configfile", "mine.yaml", **options)


def command(folder, *arguments, **options):
    return python("-m", "tcsde", *arguments, cwd=folder, **options)


@contextmanager
def running(folder, words, **variables):
    """Python with these arguments, in the background. It and its children end with the block."""
    with psutil.Popen(
        [sys.executable, *map(str, words)], cwd=folder, env=os.environ | variables, text=True,
        stdout=subprocess.PIPE, stderr=subprocess.STDOUT, start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as run:  # fmt: skip
        try:
            yield run
        finally:
            with suppress(psutil.NoSuchProcess):
                for process in [*run.children(recursive=True), run]:
                    process.kill()


def before_scripts(folder, scripts, code):
    """The variables with which `code` runs first in each job of these scripts."""
    (folder / "site").mkdir(exist_ok=True)
    endings = tuple(f"{script}.py" for script in scripts.split())
    lines = "".join(f"    {line}\n" for line in code.strip().splitlines())
    (folder / "site/sitecustomize.py").write_text(
        f"import sys\nif sys.orig_argv[-1].endswith({endings}):\n{lines}"
    )
    return {"PYTHONPATH": str(folder / "site")}


def rows(output):
    """Of a terminal with 80 columns."""
    return sum(max(1, -(-len(line) // 80)) for line in output.splitlines())


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return found


def edit(file, old, new):
    assert old in file.read_text()
    file.write_text(file.read_text().replace(old, new, 1))


def in_shards(study, cuts):
    """The result as the workflow gets it, from shards that end at `cuts`."""
    ends = [0, *cuts, study.paths]
    return study.aggregate(study.chosen_method.simulate(range(a, b), 1, {}) for a, b in pairwise(ends))


def assert_same_results(first, second):
    assert repr((first.summary, first.notes)) == repr((second.summary, second.notes))
    for name, table in first.tables.items():
        assert {k: v.tobytes() for k, v in table.items()} == {
            k: v.tobytes() for k, v in second.tables[name].items()
        }


def outcomes(run):
    result, study = run.study.run(), run.study
    return [
        claim.judge(result.tables[study.tables[0]], study.across, result.summary).outcome
        for claim in run.claims
    ]


def judged(keys, *claims):
    """An experiment's result, and the verdicts on claims that are each written as "order, value: 0.5"."""
    expect = ", ".join(f"{{quantity: {claim}}}" for claim in claims)
    (run,) = experiment(f"{keys}, expect: [{expect}]").runs
    result, study = run.study.run(), run.study
    return result, [
        claim.judge(result.tables[study.tables[0]], study.across, result.summary) for claim in run.claims
    ]
