"""Hands a job's script to `warm_start`, and ends as that does."""

import os
import sys

if "WARM_JOBS" in os.environ and sys.orig_argv[-1].rpartition("/")[0].endswith(".snakemake/scripts"):
    import marshal
    import socket

    with socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as server:
        server.connect(os.environ["WARM_JOBS"])
        server.send(marshal.dumps((sys.orig_argv[-1], dict(os.environ), os.getpid())))
        os._exit(int(server.recv(16) or 1))
