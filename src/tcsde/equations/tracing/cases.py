"""A function's branches. It is called once for each case, and the results are joined into formulas.

Whenever Python needs a whole number, be it the truth of a condition or the index into a list, it asks a
question. The first call gives each the first possible answer, and later calls replay those up to some
question and then give the next. What comes out is a tree, with a `Split` for each question.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar
from itertools import count
from typing import Any, NamedTuple

from tcsde.equations.tracing.lookups import numbered, up_to
from tcsde.equations.tracing.narrowing import Known, narrowed, range_of
from tcsde.equations.tracing.recording import (
    DEEPEST,
    NEUTRAL,
    NO_VALUE,
    Recorded,
    choice,
    node_of,
    operate,
    refuse,
)
from tcsde.formulas.tree import ONE, ZERO, Node, is_total, is_truth
from tcsde.validation import limits


class Raised(NamedTuple):
    """In this case the function raises, whatever its arguments are."""

    error: Exception


class Split(NamedTuple):
    """The `cases` are those in which `node` has the values from `first` on. Others have no value."""

    node: Node
    first: int
    cases: list[Any]


class _Question(NamedTuple):
    node: Node
    low: float  # the range of the possible answers
    high: float
    before: Known
    answer: int
    after: Known

    def answered(self, answer: int) -> "_Question":
        return self._replace(answer=answer, after=narrowed(self.before, self.node, answer, answer))


class _Call:
    """One call of a function gives the answers of `replayed`, and adds further questions to them."""

    def __init__(self, replayed: Sequence[_Question], known: Known, numbers: Iterator[int]) -> None:
        self.questions, self.known, self._asked = list(replayed), known, 0
        self.numbers = numbers  # of the further cases

    def answer(self, node: Node) -> int:
        if self._asked == len(self.questions):
            low, high = range_of(node, self.known)
            low, high = (
                f(end) if math.isfinite(end) else end for f, end in ((math.ceil, low), (math.floor, high))
            )
            if sum(one.low < one.high for one in self.questions) >= DEEPEST:
                refuse(f"has over {DEEPEST} branches one after another")
            question = _Question(node, low, high, self.known, 0, self.known)
            self.questions.append(question.answered(int(min(max(low, 0), high))))
        question, self._asked = self.questions[self._asked], self._asked + 1
        self.known = question.after
        return question.answer


_current: ContextVar[_Call | None] = ContextVar("call", default=None)


def answer(node: Node) -> int:
    """Return the value that this formula of whole numbers has in the present case."""
    call = _current.get()
    return call.answer(node) if call else refuse("keeps its arguments for later")


def explored(run: Callable[[], Any], is_its_own: Callable[[Exception], bool]) -> Any:
    """Return the tree of the cases of `run`. Each leaf is a result, or an exception that `is_its_own`.

    Inside another exploration, it starts from what that one knows, and counts towards its limit.
    """
    outer = _current.get()
    known, numbers = (outer.known, outer.numbers) if outer else ({}, count(2))

    def below(replayed: list[_Question]) -> Any:
        token = _current.set(call := _Call(replayed, known, numbers))
        try:
            tree = run()
        except Exception as error:
            if not is_its_own(error):
                raise
            tree = Raised(error)
        finally:
            _current.reset(token)
        for k in reversed(range(len(replayed), len(call.questions))):
            tree = split(call.questions[:k], call.questions[k], tree)
        return tree

    def split(earlier: list[_Question], question: _Question, tree: Any) -> Any:
        found = {question.answer: tree}

        def is_beyond(value: int) -> bool:
            return _is_off(found[value]) and not is_truth(question.node)

        for step in (1, -1):
            value, far = question.answer, question.answer + step * int(limits.CASES.value)
            if question.low <= far <= question.high and not _is_off(
                below([*earlier, question.answered(far)])
            ):
                refuse(_too_many())  # without trying all before it
            while question.low <= value + step <= question.high and not is_beyond(value):
                value += step
                if next(numbers) > limits.CASES.value:
                    refuse(_too_many())
                found[value] = below([*earlier, question.answered(value)])
        values = [value for value in sorted(found) if not is_beyond(value)]
        if len(found) == 1 or not values:
            return tree
        return Split(question.node, values[0], [found[value] for value in values])

    return below([])


def _is_off(tree: Any) -> bool:
    """Tell whether an index has left its list."""
    return isinstance(tree, Raised) and isinstance(tree.error, IndexError)


def _too_many() -> str:
    return f"has over {limits.CASES.value:,.0f} cases ({limits.CASES.variable} raises that)"


def branches(tree: Any) -> Node:
    """Return a formula with all the branches of a tree, also those that leave no mark on its values."""
    if not isinstance(tree, Split):
        return ZERO
    below = [branches(case) for case in tree.cases]
    return (
        Node("where", (tree.node, *below[::-1])) if is_truth(tree.node) else Node("sum", (tree.node, *below))
    )


def leaves(tree: Any) -> Iterator[Any]:
    if isinstance(tree, Split):
        for case in tree.cases:
            yield from leaves(case)
    else:
        yield tree


def joined(tree: Any, entry: Callable[[Any], Node]) -> Node:
    """Return the formula of all cases together, where `entry` gives that of each result."""
    if not isinstance(tree, Split):
        return NO_VALUE if isinstance(tree, Raised) else entry(tree)
    return Recorded.of(_shared(tree, [joined(case, entry) for case in tree.cases])).node


def _shared(split: Split, cases: list[Node]) -> Node:
    """Return the choice between these formulas, with the terms and factors that all have taken out of it.

    So n branches that each add a term leave a sum of n choices, and not a tree of 2^n.
    """
    if len(cases) > 1 and all(case == cases[0] for case in cases):
        return cases[0]
    if all(case.op == "negate" for case in cases):
        return Node("negate", (_shared(split, [case.args[0] for case in cases]),))
    for op, neutral in NEUTRAL.items() if len(cases) > 1 else ():
        empty = Node("number", value=neutral)
        parts = [case.args if case.op == op else (case,) * (case != empty) for case in cases]
        head = _common_start(parts)
        tail = _common_start([own[len(head) :][::-1] for own in parts])[::-1]
        if head or tail:
            rests = (own[len(head) : len(own) - len(tail)] for own in parts)
            inner = [Node(op, rest) if len(rest) > 1 else (*rest, empty)[0] for rest in rests]
            return Node(op, (*head, _shared(split, inner), *tail))
    return _chosen(split, cases)


def _common_start(parts: list[tuple[Node, ...]]) -> tuple[Node, ...]:
    first = parts[0]
    differs = (k for k in range(len(first)) if any(own[k : k + 1] != first[k : k + 1] for own in parts))
    return first[: next(differs, len(first))]


def _chosen(split: Split, cases: list[Node]) -> Node:
    if is_truth(split.node):
        is_itself = cases == [ZERO, ONE] and is_total(split.node)
        return split.node if is_itself else Node("where", (split.node, *cases[::-1]))
    if all(case.op == "number" for case in cases):
        return node_of(numbered([case.value for case in cases], Recorded.of(split.node), split.first))
    index = up_to(Recorded.of(split.node), split.first + len(cases) - 1)

    def among(first: int, own: list[Node]) -> Any:
        if len(own) == 1:
            return Recorded.of(own[0])
        half = len(own) // 2
        return choice(
            operate("less", index, first + half), among(first, own[:half]), among(first + half, own[half:])
        )

    low, high = range_of(index.node, {})
    before, after = [NO_VALUE] * (low < split.first), [NO_VALUE] * (high >= split.first + len(cases))
    return node_of(among(split.first - len(before), [*before, *cases, *after]))
