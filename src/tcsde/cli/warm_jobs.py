"""Starts the scripts for tables, figures and claims from a process that has done their imports.

It does those while Snakemake does its own, on a core that would be idle. Snakemake has no setting for this,
so one of its methods is wrapped. Wherever that cannot be done, a script starts as usual.
"""

import json
import os
import socket
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from tcsde.pipeline import warm_server

_RULES = ("aggregate_", "plot_", "judge_claims", "verify", "refresh")
_OTHER_SURROUNDINGS = ("conda_env", "container_img", "env_modules", "bench_record", "shadow_dir")


@contextmanager
def serving() -> Iterator[None]:
    if sys.platform != "linux":  # macOS's own libraries may crash after a fork
        yield
        return
    control, theirs = socket.socketpair()
    command = [sys.executable, "-P", "-m", warm_server.__name__, str(theirs.fileno())]
    variables = os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}  # as Snakemake sets them
    with control, subprocess.Popen(command, pass_fds=[theirs.fileno()], env=variables) as server:
        theirs.close()
        try:
            with _sending_scripts(control):
                yield
        finally:
            server.kill()


@contextmanager
def _sending_scripts(control: socket.socket) -> Iterator[None]:
    from snakemake.script import PythonScript

    usual = getattr(PythonScript, "execute_script", None)

    def execute_script(script: Any, file: str, *more: Any, **options: Any) -> None:
        is_plain = not any(getattr(script, name, True) for name in _OTHER_SURROUNDINGS)
        reply = _reply(control, file) if is_plain and script.rulename.startswith(_RULES) else b""
        if not reply and usual:
            usual(script, file, *more, **options)
        elif not reply.endswith(warm_server.SUCCEEDED):
            raise subprocess.CalledProcessError(1, file)

    PythonScript.execute_script = execute_script
    try:
        yield
    finally:
        PythonScript.execute_script = usual


def _reply(control: socket.socket, file: str) -> bytes:
    """All that the job says until it ends. Nothing, if the server is gone."""
    job, theirs = socket.socketpair()
    reply = b""
    with job, suppress(OSError):
        with theirs:
            socket.send_fds(control, [b"."], [theirs.fileno()])
        job.sendall(json.dumps([file, str(Path.cwd()), dict(os.environ)]).encode() + b"\n")
        while part := job.recv(2):
            reply += part
    return reply
