"""Writes measurements into the manual."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

import llvmlite.binding as llvm

DOCS = Path(__file__).parents[1] / "docs"


def machine() -> str:
    vectors = "with" if llvm.get_host_cpu_features().get("avx512f") else "without"
    cores, name = len(os.sched_getaffinity(0)), llvm.get_host_cpu_name()
    return f"Measured on {cores} cores of a `{name}` processor, {vectors} AVX-512."


def ratio(value: float) -> str:
    return f"{value:.2f}" if value < 1.5 else f"{value:.1f}" if value < 50 else f"{value:.0f}"


def table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *rows))


def fill(section: str, paragraphs: Sequence[str], name: str = "performance.md") -> None:
    """Replace what stands between <!-- section --> and <!-- /section -->."""
    page, text = DOCS / name, "\n\n".join(paragraphs)
    start, end = f"<!-- {section} -->", f"<!-- /{section} -->"
    page.write_text(
        re.sub(f"{start}.*{end}", lambda _: f"{start}\n{text}\n{end}", page.read_text(), flags=re.S)
    )
    print(text)
