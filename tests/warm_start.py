"""`python -m snakemake` and `python -m tcsde` in a fork of a process that has done their imports.

Those imports are most of a short run. Its jobs are still new processes.
"""

import atexit
import multiprocessing
import os
import runpy
import sys
import tempfile
from pathlib import Path

_PYTHON, _OURS = sys.executable, str(Path(__file__).parent)
_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(["snakemake.cli", "smart_open", "tcsde.cli.commands", "tcsde.cli.display"])


def can_run(words):
    """Only Linux can fork safely after these imports."""
    is_ours = words[:2] in (["-m", "snakemake"], ["-m", "tcsde"])
    return is_ours and sys.executable == _PYTHON and sys.platform == "linux"


def _as_main(words, cwd, variables, output):
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(variables)
    for stream in (1, 2):
        os.dup2(os.open(output, os.O_WRONLY | os.O_APPEND), stream)
    sys.argv, sys.path[:] = words[1:], [cwd, *(folder for folder in sys.path if folder != _OURS)]
    try:
        runpy.run_module(words[1], run_name="__main__", alter_sys=True)
    finally:
        atexit._run_exitfuncs()


def run(words, cwd, timeout):
    """Return the exit status, and all that was printed."""
    with tempfile.NamedTemporaryFile("r", encoding="utf-8") as output:
        child = _CONTEXT.Process(target=_as_main, args=(words, str(cwd), dict(os.environ), output.name))
        child.start()
        child.join(timeout)
        assert not child.is_alive(), child.kill()
        return child.exitcode, output.read()
