"""The `tcsde` command."""

from tcsde.cli.commands import main

__all__ = ["main"]
