"""The accuracy that is asked for: an amount, or a share of the value, for each of some quantities."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from tcsde.formulas.parser import constant
from tcsde.messages.errors import InputError, shown, under
from tcsde.statistics.bias import Biased
from tcsde.validation import arguments
from tcsde.validation.arguments import Floats

Accuracies = float | str | Mapping[str, float | str] | None

ROUNDING = 1e-14  # of a value: no smaller error is asked for
_KNOWN = 10  # standard errors: a value that is so far from 0 is taken at its word


class Target(NamedTuple):
    amount: float
    is_relative: bool

    @classmethod
    def of(cls, given: Any) -> "Target":
        is_relative = isinstance(given, str) and given.strip().endswith("%")
        try:
            number = constant(given.strip().removesuffix("%")) if isinstance(given, str) else given
        except InputError:
            raise InputError(f"must be a number or a percentage, such as 0.1%, not {shown(given)}.") from None
        return cls(arguments.positive(number, "") / (100 if is_relative else 1), is_relative)

    def allowed(self, found: Biased, hopeful: bool = True) -> Floats:
        """Return the error that each row may have. In a plan, a rough value counts as large as it may be."""
        size = np.abs(found.value) + 2 * found.se * (np.abs(found.value) < _KNOWN * found.se) * hopeful
        return np.fmax(self.amount * (size if self.is_relative else 1), ROUNDING * size)

    def __str__(self) -> str:
        return f"{100 * self.amount:.3g}%" if self.is_relative else f"{self.amount:.3g}"


def checked_targets(given: Accuracies, known: Sequence[str], usual: Sequence[str]) -> dict[str, Target]:
    """Return the target of each quantity that is named. A single one is for the `usual` quantities."""
    with under("accuracy"):
        if not hasattr(given, "keys"):
            return dict.fromkeys(usual, Target.of(given))
        named, found = arguments.mapping(given, "", "quantities to their accuracies"), {}
        if not named:
            raise InputError(f"names no quantity. Write it as in {{{usual[0]}: 1e-3}}.")
        for name, own in named.items():
            with under(arguments.choice(name, "", known)):
                found[name] = Target.of(own)
        return found
