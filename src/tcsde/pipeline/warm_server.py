"""A process that imports Arrow and matplotlib once, and forks for each script that it is sent.

Its argument is a socket, on which it gets another for each job. That brings the script, its folder and its
environment as a line of JSON, and takes back STARTED and then SUCCEEDED.
"""

import gc
import json
import os
import runpy
import signal
import socket
import sys
import traceback
from importlib import import_module

from tcsde.pipeline import garbage

STARTED, SUCCEEDED = b"(", b")"

_MODULES = ("tcsde.pipeline.jobs", "tcsde.plots", "snakemake.logging", "snakemake.iocontainers")
_MODULES_FOR_FILES = (
    "matplotlib.backends.backend_agg",
    "matplotlib.backends.backend_pdf",
    "fontTools.subset",
)


def _run(job: socket.socket) -> None:
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    try:
        script, folder, variables = json.loads(job.makefile("rb").readline())
        os.chdir(folder)
        os.environ.update(variables)
        job.sendall(STARTED)
        runpy.run_path(script, run_name="__main__")
        job.sendall(SUCCEEDED)
    except SystemExit as end:
        print(end.code, file=sys.stderr)
    except BaseException:
        traceback.print_exc()
    finally:
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(0)


def _serve(control: socket.socket) -> None:
    garbage.collect_seldom()
    for name in (*_MODULES, *_MODULES_FOR_FILES):
        import_module(name)
    gc.freeze()
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)  # so that no job lingers as a zombie
    while jobs := socket.recv_fds(control, 1, 1)[1]:
        with socket.socket(fileno=jobs[0]) as job:
            if not os.fork():
                control.close()
                _run(job)
    os._exit(0)


if __name__ == "__main__":
    _serve(socket.socket(fileno=int(sys.argv[1])))
