"""The package's own files. Their digests key the kernel cache and tell the workflow what to rerun."""

import hashlib
from functools import cache
from pathlib import Path

PACKAGE = Path(__file__).parent

_KERNELS = (
    "native",
    "formulas",
    "equations",
    "schemes",
    "clocks",
    "solver",
    "batches.py",
    "estimators/tally.py",
)
GROUPS = {
    "kernels": _KERNELS,
    "numerics": (*_KERNELS, "estimators", "studies", "arguments.py"),
    "outputs": ("outputs", "experiments", "notation.py", "version.py"),
    "plots": ("plots", "notation.py"),
}


def fingerprint(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


@cache
def digest(group: str) -> str:
    """A fingerprint of the text of every module in one of GROUPS."""
    files = []
    for name in GROUPS[group]:
        files += [PACKAGE / name] if name.endswith(".py") else sorted((PACKAGE / name).rglob("[!.]*.py"))
    return fingerprint(*(file.read_bytes() for file in files))


def snakefile() -> Path:
    """The workflow's Snakefile: the one in the installed package, or the checkout's."""
    packaged = PACKAGE / "_workflow" / "Snakefile"
    return packaged if packaged.exists() else PACKAGE.parents[1] / "Snakefile"
