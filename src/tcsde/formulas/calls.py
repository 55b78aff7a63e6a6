"""Calls that are no functions of numbers. Each kind may stand only where its owner gives it a meaning."""

from typing import NamedTuple

DRAWS = ("normal", "uniform", "exponential")
FUNCTIONALS = ("at", "integral", "highest", "lowest")
STATISTICS = ("mean", "quantile")
OF_A_SCHEME = ("f", "g", "norm", "df", "Lg", "milstein")


class Call(NamedTuple):
    arguments: tuple[str, ...]
    place: str  # where it may stand


_IN_X0 = "in `x0`, or in a jump's `size`, `to` or `marks`"
_OF_A_PATH = "in `observables`, or inside mean(...) or quantile(...) in `statistics`"
_IN_STATISTICS = "in `statistics`, and not inside another of its kind"

CALLS = {
    "normal": Call(("mean", "sd"), _IN_X0),
    "uniform": Call(("low", "high"), _IN_X0),
    "exponential": Call(("rate",), _IN_X0),
    "at": Call(("formula", "time"), _OF_A_PATH),
    "integral": Call(("formula",), _OF_A_PATH),
    "highest": Call(("formula",), _OF_A_PATH),
    "lowest": Call(("formula",), _OF_A_PATH),
    "mean": Call(("formula",), _IN_STATISTICS),
    "quantile": Call(("formula", "p"), _IN_STATISTICS),
    **dict.fromkeys(OF_A_SCHEME, Call(("y",), "in a scheme's `stages` or `step`")),
}
