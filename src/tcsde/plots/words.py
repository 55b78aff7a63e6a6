"""Text in a figure: short, in the reader's terms, and read as mathematics only where the user asks."""

import math
import re
import textwrap
import unicodedata
from collections.abc import Collection, Iterable
from contextlib import suppress
from itertools import accumulate
from typing import Any

from matplotlib.text import Text

from tcsde.messages.errors import InputError, shown

_SELF_EXPLAINED = ("scheme", "scheme.name", "clock", "clock.family")  # keys whose values need no name
_DEEPEST = 8  # braces. The time to parse them doubles with each


def key_name(key: str, among: Collection[str] = ()) -> str:
    """Return a swept key's last part, as a Greek letter if it is one, or all of it if another ends alike."""
    last = key.rpartition(".")[2]
    if sum(other.rpartition(".")[2] == last for other in among) > 1:
        return key
    with suppress(KeyError):
        if last.isascii() and (last.islower() or last.istitle()):
            case = "SMALL" if last.islower() else "CAPITAL"
            return unicodedata.lookup(f"GREEK {case} LETTER {last.upper().replace('LAMBDA', 'LAMDA')}")
    return "x₀" if key == "equation.x0" else last


def names_of(key: str, values: Collection[Any]) -> dict[Any, str]:
    """Map a swept key's values to text. Numbers get six digits, or as many more as tell them apart."""
    numbers = {value for value in values if isinstance(value, float)}
    digits = next((n for n in range(6, 17) if len({f"{one:.{n}g}" for one in numbers}) == len(numbers)), 17)

    def name(value: Any) -> str:
        if isinstance(value, float):
            return f"{value:.{digits}g}".replace("-", "−")
        if key.startswith("scheme"):
            return re.sub(r"-?(euler|milstein)", lambda found: f" {found[1].title()}", str(value)).strip()
        return re.sub(r"\balpha =", "α =", str(value)) if key == "clock" else str(value)

    return {value: name(value) for value in values}


def settings_of(key: str, values: Collection[Any], among: Collection[str] = ()) -> dict[Any, str]:
    """Map a swept key's values to text such as "step = 0.5". A scheme or a clock needs no name in front."""
    lead = "" if key in _SELF_EXPLAINED else f"{key_name(key, among)} = "
    return {value: lead + name for value, name in names_of(key, values).items()}


def briefly(value: float, se: float | None) -> str:
    """Format an order or exponent to the first digit of its standard error, and three decimals at most."""
    if not se or not math.isfinite(se) or se < 5e-4:
        return f"{value:.3f}".replace("-", "−")
    decimals = min(3, max(1, -math.floor(math.log10(se / 0.95))))
    return f"{value:.{decimals}f} ± {se:.{decimals}f}".replace("-", "−")


def shortened(text: str, most: int) -> str:
    return text if len(text) <= most else f"{text[: most // 2]}…{text[1 - most // 2 :]}"


def wrapped(text: str, width: int) -> str:
    """Wrap text to this width, but never between two dollar signs, which may enclose mathematics."""
    joined = re.sub(r"\$[^$]*\$", lambda span: span[0].replace(" ", "\0"), text)
    lines = textwrap.wrap(joined, width, break_long_words="$" not in text, break_on_hyphens=False)
    return "\n".join(lines).replace("\0", " ")


def is_readable(text: str) -> bool:
    """Tell whether matplotlib's own mathtext, which never runs TeX, can set this text."""
    from matplotlib.mathtext import MathTextParser

    if max(accumulate((c == "{") - (c == "}") for c in text), default=0) > _DEEPEST:
        return False
    try:
        for line in (line for line in text.split("\n") if "$" in line):
            MathTextParser("path").parse(line)
    except (ValueError, RecursionError):
        return False
    return True


def require_readable(text: str, key: str) -> None:
    if "$" in text and not is_readable(text):
        raise InputError(
            f"matplotlib's mathtext cannot read {shown(text)}. Correct it, write \\$ for a dollar sign, or "
            "remove `math`.",
            key,
        )


def read_as_math(texts: Iterable[Text]) -> None:
    """Set as mathematics each text with dollar signs that mathtext can read. Any other stays plain."""
    for text in texts:
        if not text.get_parse_math() and "$" in text.get_text() and is_readable(text.get_text()):
            text.set_parse_math(True)
