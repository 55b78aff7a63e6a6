"""The settings of the term c dL(E)."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from tcsde.formulas.parameters import value_of
from tcsde.messages.errors import InputError, under
from tcsde.noises.stable import StableNoise
from tcsde.validation.arguments import setting


@dataclass(frozen=True, kw_only=True)
class Levy:
    """The term c dL(E). L is stable in the form S1, so without a skew E exp(ikL(s)) = exp(-s |k|^index)."""

    index: Any = setting("The index of stability, above 0 and up to 2. It may use the parameters.")
    skew: Any = setting("The skewness, from -1 to 1. It may use the parameters.", default=0)
    coefficient: Any = setting("c, in the forms of `diffusion`. Each column has an L of its own.", default=1)

    def noise(self, parameters: Mapping[str, float]) -> StableNoise:
        with under("index"):
            if not 0 < (index := value_of(self.index, parameters)) <= 2:
                raise InputError(f"must lie between 0 and 2, or be 2, not {index:g}.")
        with under("skew"):
            if not -1 <= (skew := value_of(self.skew, parameters)) <= 1:
                raise InputError(f"must be from -1 to 1, not {skew:g}.")
        return StableNoise(index, skew)
