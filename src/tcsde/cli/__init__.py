"""The `tcsde` command."""

import os
import signal
import sys
from collections.abc import Sequence


def main(arguments: Sequence[str] | None = None) -> int:
    try:
        from tcsde.cli import commands  # here, so that Ctrl-C during its imports is caught too

        status = commands.main(arguments)
        sys.stdout.flush()
        return status
    except KeyboardInterrupt:
        return 128 + signal.SIGINT
    except BrokenPipeError:
        for stream in (sys.stdout, sys.stderr):  # or Python complains of them as it exits
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
        return 128 + signal.SIGPIPE
