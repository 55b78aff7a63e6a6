"""What a study declares for the Fokker-Planck route."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping

import numpy as np

from tcsde.diagnostics.record import Diagnostic, Estimate, as_gaps
from tcsde.messages.notation import at_times
from tcsde.methods.fokker_planck.errors import Solved
from tcsde.methods.fokker_planck.questions import Question
from tcsde.methods.fokker_planck.refinement import Answer
from tcsde.validation.arguments import Floats


class Tabulation(ABC):
    """This has the questions that a study puts to the law, and makes its numbers from the answers."""

    questions: Mapping[str, Question]
    columns: Mapping[str, str]  # that it solves, each with that of its error
    numbers: tuple[str, ...] = ()  # of the summary

    @abstractmethod
    def estimate(self, answers: Mapping[str, Answer]) -> Estimate:
        """Return the `columns` and those that label the rows. The study fills in the others with 0."""


def diagnostics_of(found: Mapping[str, Solved], t: Floats | None) -> Iterator[Diagnostic]:
    """Yield the doubts on some quantities, and a note for each that has no value."""
    for name, (value, error, doubts) in found.items():
        yield from doubts
        if (lost := ~np.isfinite(np.abs(value) + error)).any():
            where = "" if t is None else f" {at_times(t, lost)}"
            yield from as_gaps(
                [f"{name} is not finite{where}: its formula overflows or has no value. Extend the formula."]
            )
