"""Places that a run must write to. HOME is not always one, as in a container or on some clusters' nodes."""

import os
import tempfile
from pathlib import Path

import platformdirs

from tcsde.messages.errors import InputError


def _is_writable(folder: str | Path) -> bool:
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder):
            return True
    except OSError:
        return False


def provide(root: Path) -> None:
    """Check that `root` is writable, and move the caches under it if the user's own is not.

    Without a cache Snakemake cannot start, and each job would compile and list the fonts anew.
    """
    if not _is_writable(root):
        raise InputError("cannot be written. Choose another place with --directory.", str(root.absolute()))
    if _is_writable(platformdirs.user_cache_dir("snakemake")):
        return
    own = (root / ".snakemake/cache").absolute()
    os.environ["XDG_CACHE_HOME"] = str(own)
    os.environ.setdefault("MPLCONFIGDIR", str(own / "matplotlib"))
    if not _is_writable(cache := platformdirs.user_cache_dir("snakemake")):
        raise InputError("Snakemake cannot write its cache here. Set HOME to a folder that you own.", cache)
