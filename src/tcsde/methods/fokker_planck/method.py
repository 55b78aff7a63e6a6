"""The Fokker-Planck route as a method. It has no paths, so all its work is that of one shard."""

from collections.abc import Mapping
from dataclasses import dataclass

from tcsde.methods.base import Method
from tcsde.methods.fokker_planck.questions import Question
from tcsde.methods.fokker_planck.refinement import Answer, solve
from tcsde.statistics.totals import Arrays, Totals

_WORK_OF_A_QUESTION = 3e7  # in steps: a few tenths of a second


@dataclass(frozen=True)
class FokkerPlanck(Method):
    questions: Mapping[str, Question]

    @property
    def work(self) -> float:
        return _WORK_OF_A_QUESTION * sum(1 + len(one.times) / 200 for one in self.questions.values())

    def check(self) -> None:
        for question in self.questions.values():
            question.check()

    def simulate(self, paths: range, threads: int | None, earlier: Arrays) -> Arrays:
        answers = {name: solve(question)._asdict() for name, question in self.questions.items()}
        return Totals(
            few={f"{name}_{key}": own[key] for name, own in answers.items() for key in own}
        ).arrays()

    def answers(self, totals: Totals) -> dict[str, Answer]:
        return {
            name: Answer(*(totals.few[f"{name}_{key}"] for key in Answer._fields)) for name in self.questions
        }
