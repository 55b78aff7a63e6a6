"""Results as a notebook shows them. Whatever a user wrote stays text."""

from collections.abc import Iterable
from html import escape
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd

_NO_MATHS = "tex2jax_ignore mathjax_ignore"  # or a notebook would typeset what stands between two $


def card(heading: str, headline: str, table: "pd.DataFrame", notes: Iterable[str]) -> str:
    rows = table.to_html(index=False, max_rows=20, float_format="{:.5g}".format, escape=True, border=0)
    return "\n".join(
        [
            f'<div class="{_NO_MATHS}">',
            f"<p><strong>{escape(heading)}</strong>: {escape(headline)}</p>",
            f'<div style="overflow-x: auto">{rows}</div>',
            *(f"<p><strong>Note:</strong> {escape(note)}</p>" for note in notes),
            "</div>",
        ]
    )
