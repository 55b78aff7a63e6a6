"""`python -m snakemake` and `python -m tcsde` in a fork of a process that has done their imports.

Those imports are most of a short run. In `make test`, its local jobs are such forks too. They are new
processes in the other targets, and in every test that starts a new Python.
"""

import atexit
import marshal
import multiprocessing.connection
import os
import runpy
import socket
import sys
import tempfile
import threading
from contextlib import contextmanager, suppress
from pathlib import Path

forks_jobs = False

_PYTHON, _OURS = sys.executable, Path(__file__).parent
_OF_A_RUN = ["snakemake.cli", "snakemake.report.html_reporter", "smart_open", "tcsde.cli.commands"]
_OF_JOBS = ["snakemake.script", "tcsde.pipeline.stages", "tcsde.plots", "llvmlite.binding", "pandas"]
_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload([*_OF_A_RUN, *_OF_JOBS, "tcsde.cli.display", "pyarrow.parquet"])
_polling = threading.Lock()  # a start asks for the status of all other children, which can be read only once


def can_run(words):
    """Only Linux can fork safely after these imports."""
    is_ours = words[:2] in (["-m", "snakemake"], ["-m", "tcsde"])
    return is_ours and sys.executable == _PYTHON and sys.platform == "linux"


def _as_main(words, cwd, variables, outputs):
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(variables)
    for stream, output in enumerate(outputs, 1):
        os.dup2(os.open(output, os.O_WRONLY | os.O_APPEND), stream)
    sys.path[:] = [cwd, *(folder for folder in sys.path if folder != str(_OURS))]
    sys.argv = words[1:] or words
    try:
        if words[0] == "-m":
            runpy.run_module(words[1], run_name="__main__", alter_sys=True)
        else:
            runpy.run_path(words[0], run_name="__main__")
    finally:
        atexit._run_exitfuncs()


def _forked(*arguments, timeout):
    child = _CONTEXT.Process(target=_as_main, args=arguments)
    with _polling:
        child.start()
    multiprocessing.connection.wait([child.sentinel], timeout)
    with _polling:
        assert not child.is_alive(), child.kill()
        return child.exitcode


@contextmanager
def _serving_jobs(timeout):
    """Yield the variables with which `warm_site` sends each job's script here."""

    def serve(job):
        with job, suppress(OSError):  # the run may have ended it
            script, variables, pid = marshal.loads(job.recv(2**20))
            cwd, outputs = Path(f"/proc/{pid}/cwd").readlink(), [f"/proc/{pid}/fd/{k}" for k in (1, 2)]
            job.send(b"%d" % _forked([script], str(cwd), variables, outputs, timeout=timeout))

    def accept():
        with suppress(OSError):
            while True:
                threading.Thread(target=serve, args=server.accept()[:1]).start()

    with (
        tempfile.TemporaryDirectory() as folder,
        socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as server,
    ):
        server.bind(address := f"{folder}/jobs")
        server.listen()
        (accepting := threading.Thread(target=accept)).start()
        try:
            yield {"WARM_JOBS": address, "PYTHONPATH": str(_OURS / "warm_site")}
        finally:
            server.shutdown(socket.SHUT_RDWR)
            accepting.join()


def run(words, cwd, timeout):
    """Return the exit status, and all that was printed."""
    are_forks = forks_jobs and os.environ.keys().isdisjoint(("CLUSTER", "PYTHONPATH"))
    with tempfile.NamedTemporaryFile("r", encoding="utf-8") as output, _serving_jobs(timeout) as of_jobs:
        variables = dict(os.environ) | (of_jobs if are_forks else {})
        return _forked(words, str(cwd), variables, [output.name] * 2, timeout=timeout), output.read()
