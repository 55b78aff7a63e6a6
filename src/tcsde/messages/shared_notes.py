"""The notes of a sweep's runs, with those that several share given once."""

import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from tcsde.messages.notation import listed

Values = Mapping[str, str]  # of a run's swept keys

_WORD = re.compile(r"(?<![\w.])[^\W\d]\w*")
_DECIMAL = re.compile(r"\d+\.\d{9,}")  # of a range, where four digits may tell the values apart
_BETWEEN_NUMBERS = {"and", "at", "more", "of", "stretches", "t", "the", "times", "to", "up"}
_MOST_VALUES = 40


class Notes(NamedTuple):
    own: list[list[str]]  # for each run
    shared: list[str]


def sorted_out(runs: Sequence[tuple[Values, Sequence[str]]]) -> Notes:
    """Sort the runs' notes into each run's own and those that several runs share.

    Notes are shared if they differ in their numbers alone. The first run's numbers then stand for all.
    """
    alike: dict[object, dict[int, str]] = {}
    for k, (_, notes) in enumerate(runs):
        seen: Counter[frozenset[str]] = Counter()
        for note in notes:
            words = frozenset(_WORD.findall(note)) - _BETWEEN_NUMBERS
            seen[words] += 1
            alike.setdefault((words, seen[words]), {})[k] = note
    found = Notes([[] for _ in runs], [])
    for texts in alike.values():
        first, text = next(iter(texts.items()))
        if len(texts) == 1:
            found.own[first].append(text)
            continue
        whose = f". The numbers are those for {named([runs[first][0]])}" * (len(set(texts.values())) > 1)
        found.shared.append(f"{text} (For {named([runs[k][0] for k in texts])}{whose}.)")
    return found


def named(runs: Sequence[Values]) -> str:
    """Name runs by their swept values, as in "a = 1 and 2; b = 3" or "(a, b) = (1, 3) and (2, 4)"."""
    by_key = {key: list(dict.fromkeys(run[key] for run in runs)) for key in runs[0]}
    if math.prod(map(len, by_key.values())) == len(runs):
        return "; ".join(f"{key} = {_some(values)}" for key, values in by_key.items())
    return f"({', '.join(by_key)}) = {_some(['(' + ', '.join(run.values()) + ')' for run in runs])}"


def _some(values: Sequence[str]) -> str:
    short = [_DECIMAL.sub(lambda found: f"{float(found[0]):.4g}", value) for value in values]
    values = short if len(set(short)) == len(values) else values
    if len(values) <= _MOST_VALUES:
        return listed(values)
    return f"{', '.join(values[:10])} and {len(values) - 10} more, up to {values[-1]}"
