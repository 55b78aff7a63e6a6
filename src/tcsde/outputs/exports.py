"""A table as CSV and as LaTeX. Text stays text in both."""

import csv
import io
import math
import re
import unicodedata
from typing import Any

from tcsde.formulas.parser import canonical
from tcsde.notation import rounded
from tcsde.studies.result import Columns

_ROWS_ON_A_PAGE = 40
_HEADINGS = {
    "t": "$t$",
    "step": "$h$",
    "l1": "$L^1$ error",
    "l2": "root mean square error",
    "mean_square": r"$\mathrm{E}\,|X(t)|^2$",
}
_SPECIAL = {c: "\\" + c for c in "$_%&#{}"} | {
    "\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}", "<": r"\textless{}",
    ">": r"\textgreater{}", "|": r"\textbar{}", "`": r"\textasciigrave{}",
    "−": "$-$", "·": r"$\cdot$", "×": r"$\times$",
}  # fmt: skip
_GREEK = "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ"


def _csv_cell(value: Any) -> str:
    if isinstance(value, int | float) and value != -math.inf:
        return "NaN" if value != value else repr(value)
    text = str(value)
    return "'" + text if text.lstrip()[:1] in tuple("=+-@＝＋－＠") else text  # or a spreadsheet would run it


def as_csv(columns: Columns) -> str:
    text = io.StringIO()
    rows = [list(columns), *zip(*(column.tolist() for column in columns.values()), strict=True)]
    writer = csv.writer(text, lineterminator="\n")
    writer.writerows([_csv_cell(value) for value in row] for row in rows)
    return text.getvalue()


def latex_text(text: str) -> str:
    """Text for pdflatex. A character that it has no glyph for is written as its code point."""

    def letter(c: str) -> str:
        if c in _GREEK:
            return f"$\\{canonical(c)}$"
        accented = unicodedata.normalize("NFD", c)[0].isascii() and ord(c) < 0x100
        return _SPECIAL.get(c) or (c if (accented or c in "ßøØæÆ") and c.isprintable() else f"U+{ord(c):04X}")

    escaped = "".join(map(letter, " ".join(text.split()))).replace("--", "-{}-")
    return "{}" + escaped if escaped.startswith(("[", "*")) else escaped  # the \\ before it would take these


def _latex_cell(value: Any, se: float | None) -> str:
    if isinstance(value, str):
        return latex_text(value)
    if math.isnan(value):
        return "--"
    number = r" \pm ".join(filter(None, rounded(value, se))) if isinstance(value, float) else str(value)
    number = re.sub(r"e\+?(-?)0*(\d+)", r" \\times 10^{\1\2}", number).replace("inf", r"\infty")
    return "$" + re.sub(r"^1 \\times ", "", number) + "$"


def as_latex(columns: Columns, caption: str) -> str:
    """Each value with its standard error, in a `table`, or a `longtable` if it would not fit a page."""
    errors = {name: f"{name}_se" for name in columns if f"{name}_se" in columns}
    names = [n for n in columns if n not in errors.values() and (n != "diverged" or columns[n].any())]
    count = len(columns[names[0]])
    cells = [
        map(_latex_cell, columns[name].tolist(), columns[errors[name]] if name in errors else [None] * count)
        for name in names
    ]
    rows = [" & ".join(row) + r" \\" for row in zip(*cells, strict=True)]
    head = [r"\toprule", " & ".join(_HEADINGS.get(n) or latex_text(n) for n in names) + r" \\", r"\midrule"]
    layout = "".join("l" if columns[name].dtype.kind == "U" else "r" for name in names)
    title = rf"\caption{{{latex_text(caption)} Each $\pm$ is one standard error.}}"
    if count > _ROWS_ON_A_PAGE:
        lines = [
            r"% Needs \usepackage{booktabs,longtable}",
            rf"\begin{{longtable}}{{{layout}}}",
            title + r" \\",
        ]
        lines += [*head, r"\endfirsthead", *head, r"\endhead", *rows, r"\bottomrule", r"\end{longtable}"]
    else:
        lines = [r"% Needs \usepackage{booktabs}", r"\begin{table}", r"\centering", title]
        lines += [
            rf"\begin{{tabular}}{{{layout}}}",
            *head,
            *rows,
            r"\bottomrule",
            r"\end{tabular}",
            r"\end{table}",
        ]
    return "\n".join(lines) + "\n"
