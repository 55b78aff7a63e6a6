"""Digests of the package's own source, which key the kernel cache and tell the workflow what to rerun."""

import hashlib
from functools import cache
from pathlib import Path

PACKAGE = Path(__file__).parent

_KERNELS = ("native", "formulas", "equations", "schemes", "clocks", "solver", "batches.py")
GROUPS = {
    "kernels": _KERNELS,
    "numerics": (*_KERNELS, "studies", "arguments.py"),
    "outputs": ("outputs", "version.py"),
    "plots": ("plots",),
}


def fingerprint(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


@cache
def digest(group: str) -> str:
    """A fingerprint of the text of every module in one of GROUPS."""
    files = []
    for name in GROUPS[group]:
        files += [PACKAGE / name] if name.endswith(".py") else sorted((PACKAGE / name).glob("[!.]*.py"))
    return fingerprint(*(file.read_bytes() for file in files))
