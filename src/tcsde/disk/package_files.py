"""The package's own files. Their digests key the kernel cache and tell the workflow what to rerun."""

import hashlib
import importlib.util
from collections.abc import Iterable
from pathlib import Path
from types import CodeType, FunctionType

PACKAGE = Path(__file__).parents[1]

_KERNELS = (
    "native",
    "formulas",
    "equations",
    "schemes",
    "clocks",
    "solver",
    "estimators/tally.py",
)
GROUPS = {
    "kernels": _KERNELS,
    "numerics": (*_KERNELS, "estimators", "studies", "validation/arguments.py"),
    "outputs": ("outputs", "experiments", "messages/notation.py", "messages/shared_notes.py", "version.py"),
    "plots": ("plots", "estimators/doubts.py", "estimators/notes.py", "messages/notation.py"),
}


def fingerprint(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


def _stamp(file: Path) -> tuple[int, int] | None:
    try:
        status = file.stat()
    except OSError:
        return None
    return status.st_mtime_ns, status.st_size


def _version_file(package: str, name: str) -> list[Path]:
    spec = importlib.util.find_spec(package)
    return [Path(spec.origin).with_name(name)] if spec and spec.origin else []


def _files(names: Iterable[str]) -> list[Path]:
    files = []
    for name in names:
        files += [PACKAGE / name] if name.endswith(".py") else sorted((PACKAGE / name).rglob("[!.]*.py"))
    return files


# All is read now, as the package is imported: later the files may no longer be the code that is running.
_FILES = {group: _files(names) for group, names in GROUPS.items()}
_FILES["toolchain"] = [*_version_file("numba", "_version.py"), *_version_file("sympy", "release.py")]
_STAMPS = {file: _stamp(file) for files in _FILES.values() for file in files}
_HASHES = {file: hashlib.sha256(file.read_bytes()).digest() for file, stamp in _STAMPS.items() if stamp}


def digest(group: str) -> str:
    """A fingerprint of the files of one of GROUPS, or of the "toolchain", as they were on import."""
    return fingerprint(*map(_HASHES.get, _FILES[group]))


def changed_since_import(*groups: str) -> bool:
    """If so, a module that is imported late may be newer than the rest, and no digest describes the mix."""
    return any(_stamp(file) != _STAMPS[file] for group in groups for file in _FILES[group])


def code_of(kind: type) -> str:
    """A fingerprint of a class's methods as they are in memory, where a reload may have replaced them."""
    methods = [
        part for base in kind.__mro__ for part in vars(base).values() if isinstance(part, FunctionType)
    ]
    own = [method.__code__ for method in methods if not method.__name__.startswith("__")]
    return fingerprint(kind.__qualname__, *map(_instructions, own))


def _instructions(code: object) -> object:
    if not isinstance(code, CodeType):
        return code
    return code.co_code, code.co_names, [_instructions(constant) for constant in code.co_consts]


def snakefile() -> Path:
    """The workflow's Snakefile: the one in the installed package, or the checkout's."""
    packaged = PACKAGE / "_workflow" / "Snakefile"
    return packaged if packaged.exists() else PACKAGE.parents[1] / "Snakefile"
