"""A table for a paper: values with their errors, on one page. Text stays text."""

import math
import re
import unicodedata
from typing import Any

from tcsde.estimators.estimate import Columns
from tcsde.formulas.parser import canonical
from tcsde.messages.notation import rounded

_ROWS_ON_A_PAGE, _LINE, _WIDEST = 36, 68, 28
_HEADINGS = {
    "t": "$t$",
    "step": "$h$",
    "l1": "$L^1$ error",
    "l2": "RMS error",
    "mean_square": r"$\mathrm{E}\,|X(t)|^2$",
}
_SPECIAL = {c: "\\" + c for c in "$_%&#{}"} | {
    "\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}", "<": r"\textless{}",
    ">": r"\textgreater{}", "|": r"\textbar{}", "`": r"\textasciigrave{}",
    "−": "$-$", "·": r"$\cdot$", "×": r"$\times$",
}  # fmt: skip
_GREEK = "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ"


def latex_text(text: str) -> str:
    """Text for pdflatex. A character that it has no glyph for is written as its code point."""

    def letter(c: str) -> str:
        if c in _GREEK:
            return f"$\\{canonical(c)}$"
        accented = unicodedata.normalize("NFD", c)[0].isascii() and ord(c) < 0x100
        return _SPECIAL.get(c) or (c if (accented or c in "ßøØæÆ") and c.isprintable() else f"U+{ord(c):04X}")

    escaped = "".join(map(letter, " ".join(text.split()))).replace("--", "-{}-")
    return "{}" + escaped if escaped.startswith(("[", "*")) else escaped  # the \\ before it would take these


def _latex_cell(value: Any, se: float | None, digits: int) -> str:
    if isinstance(value, str):
        return latex_text(value)
    if math.isnan(value):
        return "--"
    number = str(value) if isinstance(value, int) else f"{value:.{digits}g}"
    if se and math.isfinite(se):
        number = r" \pm ".join(rounded(value, se))
    number = re.sub(r"e\+?(-?)0*(\d+)", r" \\times 10^{\1\2}", number).replace("inf", r"\infty")
    return "$" + re.sub(r"^1 \\times ", "", number) + "$"


def _width(cells: list[str]) -> int:
    """In digits, roughly, with the gap between columns."""
    return 2 + min(_WIDEST, max(len(re.sub(r"\\[a-z]+", "+", re.sub(r"[${}^]", "", cell))) for cell in cells))


def as_latex(columns: Columns, across: str, caption: str) -> str:
    """Each value with its standard error. What is too wide for a page is split into several tables.

    The columns up to `across` label the rows, and are repeated in each.
    """
    errors = {name: columns[f"{name}_se"] for name in columns if f"{name}_se" in columns}
    labels = list(columns)[: list(columns).index(across) + 1]
    cells = {}
    for name, column in columns.items():
        if name.removesuffix("_se") not in errors.keys() - {name} and (name != "diverged" or column.any()):
            heading = _HEADINGS.get(name) or latex_text(name.rpartition(".")[2] if name in labels else name)
            pairs = zip(column.tolist(), errors.get(name, [None] * len(column)), strict=True)
            cells[name] = [heading, *(_latex_cell(*pair, 6 if name in labels else 4) for pair in pairs)]
    groups = [list(labels)]
    for name in list(cells)[len(labels) :]:
        if groups[-1] != labels and sum(_width(cells[n]) for n in [*groups[-1], name]) > _LINE:
            groups.append(list(labels))
        groups[-1].append(name)
    long = len(columns[across]) > _ROWS_ON_A_PAGE
    lines = [rf"% Needs \usepackage{{booktabs{',longtable' * long}}}"]
    for group in groups:
        words = {name for name in group if columns[name].dtype.kind == "U"}
        layout = "".join(
            "r" if n not in words else "l" if _width(cells[n]) <= _WIDEST else "p{11em}" for n in group
        )
        rows = [" & ".join(row) + r" \\" for row in zip(*(cells[name] for name in group), strict=True)]
        title = (
            rf"{latex_text(caption)} Each $\pm$ is one standard error."
            if group is groups[0]
            else "Continued."
        )
        lines += _environment(rf"\caption{{{title}}}", layout, rows, long)
    return "\n".join(lines) + "\n"


def _environment(caption: str, layout: str, rows: list[str], long: bool) -> list[str]:
    head, body = [r"\toprule", rows[0], r"\midrule"], [*rows[1:], r"\bottomrule"]
    if long:
        start = [rf"\begin{{longtable}}{{{layout}}}", caption + r" \\", *head, r"\endfirsthead"]
        return [*start, *head, r"\endhead", *body, r"\end{longtable}"]
    start = [r"\begin{table}", r"\centering", caption, rf"\begin{{tabular}}{{{layout}}}"]
    return [*start, *head, *body, r"\end{tabular}", r"\end{table}"]
