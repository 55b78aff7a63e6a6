"""Formulas as people type them, to a tree. Every refusal points at the place."""

import math
import re
import unicodedata
from collections.abc import Collection, Mapping
from functools import cache, lru_cache
from itertools import pairwise
from typing import NamedTuple, NoReturn

from tcsde.formulas.calls import CALLS, DRAWS, OF_A_SCHEME
from tcsde.formulas.functions import CALLABLE, COMPARISONS, CONSTANTS, SHORTHANDS
from tcsde.formulas.mittag_leffler import DOMAIN
from tcsde.formulas.sympy_input import from_sympy
from tcsde.formulas.tables import ONLY_CONSTANTS, typed
from tcsde.formulas.tree import ZERO, Node, as_truth, evaluate, substitute, walk
from tcsde.messages.errors import InputError, shown, suggestion
from tcsde.validation import arguments, limits

_RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹"
_PLAIN = str.maketrans("−–‐‑×·⋅∗÷", "----****/")
_LOWERED = str.maketrans(_RAISED + "⁻", "0123456789-")
_NAME = rf"[^\W\d{_RAISED}][^\W{_RAISED}]*"
_TOKEN = re.compile(
    rf"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<raised>⁻?[{_RAISED}]+)"
    rf"|(?P<name>{_NAME})|(?P<symbol>\*\*|[<>=!]=|\S)"
)
# The fewest and the most arguments of the functions that do not take just one.
_ARGUMENTS = {
    **dict.fromkeys(("min", "max"), (2, math.inf, "two or more arguments")),
    **dict.fromkeys(("pow", "mod", "atan2", "arctan2"), (2, 2, "two arguments")),
    "where": (3, 3, "the arguments (condition, a, b)"),
    "mittag_leffler": (2, 3, "the arguments (alpha, z) or (alpha, beta, z)"),
}
# Beside a parameter or a variable of such a name, gamma(1 - x) may be a product that lacks its *.
_YIELDING = ("gamma", "Gamma", "mittag_leffler", "atan2", "arctan2", "erfc", "where", "interp")
_GROWTH = 4  # parts of a tree, for each character that a formula may have


class _Token(NamedTuple):
    kind: str
    text: str
    at: int


@lru_cache(maxsize=10_000)
def canonical(name: str) -> str:
    """Return the spelling under which names are compared: a Greek letter and its English name are one."""
    letters = []
    for letter in unicodedata.normalize("NFKC", name):
        match unicodedata.name(letter, "").replace("LAMDA", "LAMBDA").split():
            case ["GREEK", case, "LETTER", word]:
                letters.append(word.lower() if case == "SMALL" else word.title())
            case _:
                letters.append(letter)
    return "".join(letters)


def checked_name(name: object, key: str) -> str:
    """Return `name` if it may name a variable, a parameter or an observable, and else refuse it."""
    if not isinstance(name, str) or len(name) > 64 or not re.fullmatch(_NAME, name):
        raise InputError(f"{shown(name)} is no name. Use a letter, then up to 63 letters, digits or _.", key)
    return name


def parse(
    formula: object,
    names: Collection[str],
    hints: Mapping[str, str] | None = None,
    calls: Collection[str] = (),
) -> Node:
    """Return the tree of a formula in `names`, or of a number. `hints` explains names that are refused.

    It may hold those of CALLS that are in `calls`. The `value` of a draw, or of a scheme's call, is its place
    in the text.
    """
    formula = from_sympy(formula)
    if callable(formula):
        raise InputError("cannot be a Python function. Write it as a formula, such as '2*x'.")
    if not isinstance(formula, str):
        return Node("number", value=arguments.number(formula, ""))
    limits.FORMULA_LENGTH.enforce(len(formula), "Shorten it")
    return _Parser(formula, names, hints or {}, calls).formula()


def names_typed(formula: object) -> set[str]:
    """Return the canonical names in a formula that are not calls, whether or not it can be parsed."""
    formula = from_sympy(formula)
    tokens = _tokens(formula) if isinstance(formula, str) else []
    return {
        canonical(one.text) for one, after in pairwise(tokens) if one.kind == "name" and after.text != "("
    }


def has_draws(formula: object) -> bool:
    """Tell whether a formula calls for a random number, whether or not it can be parsed."""
    tokens = _tokens(formula) if isinstance(formula, str) else []
    return any(one.text in DRAWS and after.text == "(" for one, after in pairwise(tokens))


def pointing(text: str, at: int, problem: str) -> InputError:
    """Return the error that shows a problem at this place in a formula."""
    start = max(0, at - 40)
    excerpt = "".join(c if c.isprintable() else " " for c in text[start : at + 30])
    return InputError(f"{problem}\n    {excerpt}\n    {' ' * (at - start)}^ column {at + 1}")


def places_of(name: str, text: str) -> list[int]:
    """Return each place at which a formula has this name."""
    return [one.at for one in _tokens(text) if one.kind == "name" and canonical(one.text) == canonical(name)]


def _tokens(text: str) -> list[_Token]:
    found = _TOKEN.finditer(text.translate(_PLAIN))
    return [
        *(_Token(str(one.lastgroup), one.group(), one.start()) for one in found),
        _Token("end", "", len(text)),
    ]


def constant(text: str) -> float:
    """Return the value of a formula with no names, such as 2^-10."""
    return parse(text, ()).value


@cache
def template(formula: str) -> Node:
    """Return the tree of one of the package's own formulas in u and v."""
    return parse(formula, ("u", "v"))


class _Parser:
    def __init__(
        self, text: str, names: Collection[str], hints: Mapping[str, str], calls: Collection[str]
    ) -> None:
        self.text, self.hints, self.calls = text, hints, calls
        self.names = {canonical(name): name for name in names}
        self.tokens = _tokens(text)
        self.position = self.depth = 0

    @property
    def token(self) -> _Token:
        return self.tokens[self.position]

    def take(self, *texts: str) -> str:
        """Step over the next token if it is one of `texts`, and return it."""
        text = self.token.text if self.token.text in texts else ""
        self.position += bool(text)
        return text

    def fail(self, problem: str, token: _Token | None = None) -> NoReturn:
        raise pointing(self.text, (token or self.token).at, problem)

    def formula(self) -> Node:
        node = self.comparison()
        self.expect("")
        return node

    def expect(self, text: str) -> None:
        token = self.token
        if token.text == text:
            self.position += 1
        elif token.kind in ("name", "number") or token.text == "(":
            self.fail(
                f"an operator is missing before {shown(token.text)}. Write a product with *, as in 2*x."
            )
        elif token.text == ",":
            self.fail("a comma belongs only between a function's arguments. A decimal comma must be a point.")
        elif token.kind == "end":
            self.fail("a closing parenthesis is missing.")
        elif token.text in ("&", "|"):
            self.fail(
                f"{token.text} is not allowed. Write (a > 0)*(b > 0) for both, and max(a > 0, b > 0) for "
                f"either."
            )
        else:
            self.fail(
                f"{shown(token.text)} is not allowed here. Use + - * / ^, < <= > >= == !=, functions and ( )."
            )

    def node(self, op: str, args: list[Node], start: _Token) -> Node:
        return self.folded(Node(op, tuple(args)), start)

    def folded(self, node: Node, start: _Token) -> Node:
        """Work out constants at once and in floating point, so that 9**9**9**9 costs nothing."""
        if any(inner.op == "name" or inner.op in CALLS for inner in walk(node)):
            return node
        value = float(evaluate(node, {}))
        if not math.isfinite(value):
            problem = "has no real value" if math.isnan(value) else "is too large, or divides by zero"
            rule = DOMAIN if node.op == "mittag_leffler" else "Numbers must be finite, up to 1e308."
            self.fail(f"the part that starts here {problem}. {rule}", start)
        return Node("number", value=value)

    def expanded(self, formula: str, args: list[Node], start: _Token) -> Node:
        node = substitute(template(formula), dict(zip("uv", args, strict=False)))
        parts = walk(node)
        if Node("invert", (ZERO,)) in parts:
            self.fail("this divides by zero.", start)
        if len(parts) > _GROWTH * limits.FORMULA_LENGTH.value:  # each mod doubles its arguments
            self.fail("this part is too long. Write it with fewer calls inside one another.", start)
        return self.folded(node, start)

    def comparison(self) -> Node:
        """Parse a sum or a comparison of sums. A chain, such as 0 < x < 1, is the product of its links."""
        start, left, links = self.token, self.sum(), []
        while sign := self.take(*COMPARISONS):
            right = self.sum()
            links.append(self.expanded(COMPARISONS[sign], [left, right], start))
            left = right
        if len(links) < 2:
            return links[0] if links else left
        chain = self.node("product", links, start)
        if len(walk(chain)) > limits.FORMULA_LENGTH.value:  # each nested chain doubles its middle
            self.fail(
                "this chain of comparisons is too long. Write it with fewer chains inside one another.", start
            )
        return chain

    def chain(self, op: str, plain: str, opposite: str, wrapper: str) -> Node:
        operand = self.product if op == "sum" else self.signed
        start, args = self.token, [operand()]
        while sign := self.take(plain, opposite):
            here, arg = self.token, operand()
            if sign == "/" and arg == ZERO:
                self.fail("this divides by zero.", here)
            args.append(Node(wrapper, (arg,)) if sign == opposite else arg)
        return args[0] if len(args) == 1 else self.node(op, args, start)

    def sum(self) -> Node:
        return self.chain("sum", "+", "-", "negate")

    def product(self) -> Node:
        return self.chain("product", "*", "/", "invert")

    def signed(self) -> Node:
        self.depth += 1
        limits.FORMULA_DEPTH.enforce(self.depth, "Use fewer parentheses inside one another")
        start = self.token
        sign = self.take("+", "-")
        node = self.signed() if sign else self.power()
        self.depth -= 1
        return self.node("negate", [node], start) if sign == "-" else node

    def power(self) -> Node:
        start, base = self.token, self.atom()
        if self.token.kind == "raised":
            exponent = self.number(self.token.text.translate(_LOWERED))
        elif self.take("^", "**"):
            exponent = self.signed()
        else:
            return base
        return self.node("power", [base, exponent], start)

    def number(self, text: str) -> Node:
        node = self.folded(Node("number", value=float(text)), self.token)
        self.position += 1
        return node

    def atom(self) -> Node:
        token = self.token
        if token.kind == "number":
            return self.number(token.text)
        if token.kind == "name":
            self.position += 1
            return self.call(token) if self.take("(") else self.name(token)
        if not self.take("("):
            found = "the formula ends" if token.kind == "end" else f"there is {shown(token.text)}"
            self.fail(f"{found} where a number, a name or ( should be.")
        node = self.comparison()
        self.expect(")")
        return node

    def name(self, token: _Token) -> Node:
        name = canonical(token.text)
        if name in self.names:
            return Node("name", value=self.names[name])
        if name in CONSTANTS:
            return Node("number", value=CONSTANTS[name])
        if name in self.hints:
            self.fail(self.hints[name], token)
        if name in CALLABLE or name in self.calls:
            self.fail(f"'{name}' is a function. Write {name}(...). {self.hints.get('', '')}".strip(), token)
        remedy = suggestion(name, [*self.names.values(), *CONSTANTS])
        self.fail(f"unknown name {shown(token.text)}. {remedy} {self.hints.get('', '')}".strip(), token)

    def call(self, token: _Token) -> Node:
        name = canonical(token.text)
        if name in self.names and name in _YIELDING:
            function = " For the function, write Gamma(...) or rename the other." * (name == "gamma")
            self.fail(
                f"{shown(token.text)} is not a function here. For a product write {name}*(...).{function}",
                token,
            )
        if name not in CALLABLE and name not in self.calls:
            self.refuse_call(name, token)
        if name == "interp":
            return self.lookup(token)
        args = self.several()
        self.expect(")")
        if name in CALLS:
            if len(args) != len(CALLS[name].arguments):
                self.fail(f"this call is written {name}({', '.join(CALLS[name].arguments)}).", token)
            return Node(name, tuple(args), token.at if name in (*DRAWS, *OF_A_SCHEME) else None)
        least, most, wanted = _ARGUMENTS.get(name, (1, 1, "one argument"))
        if not least <= len(args) <= most:
            self.fail(f"{name} takes {wanted}, not {len(args)}.", token)
        if name in SHORTHANDS:
            return self.expanded(SHORTHANDS[name], args, token)
        if name == "where":
            args[0] = self.folded(as_truth(args[0]), token)
        if name == "mittag_leffler" and len(args) == 2:
            args.insert(1, Node("number", value=1.0))
        while name in ("min", "max") and len(args) > 2:  # in pairs, so that a long list does not nest deeply
            args = [*args[2:], self.node(name, args[:2], token)]
        return self.node(name, args, token)

    def several(self) -> list[Node]:
        found = [self.comparison()]
        while self.take(","):
            found.append(self.comparison())
        return found

    def lookup(self, token: _Token) -> Node:
        """Parse the arguments of interp. Its table is made at once, unless it has parameters."""
        usage = "this call is written interp(t, [knots], [values]), with two or more of each, and as many."
        argument, lists = self.comparison(), []
        for _ in range(2):
            lists.append(self.several() if self.take(",") and self.take("[") else self.fail(usage))
            if not self.take("]"):
                self.fail("a comma or a closing ] is missing.")
        if not (len(lists[0]) == len(lists[1]) > 1 and self.take(")")):
            self.fail(usage, token)
        entries = [*lists[0], *lists[1]]
        if any(part.op in CALLS for entry in entries for part in walk(entry)):
            self.fail(ONLY_CONSTANTS, token)
        if any(entry.op != "number" for entry in entries):
            return Node("interp", (argument, *entries))
        try:
            table = typed([entry.value for entry in entries], has_parameters=False)
        except InputError as error:
            self.fail(error.problem, token)
        return self.folded(Node("interp", (argument,), table), token)

    def refuse_call(self, name: str, token: _Token) -> NoReturn:
        if f"{name}(" in self.hints:
            self.fail(self.hints[f"{name}("], token)
        if name in self.names or name in CONSTANTS:
            self.fail(
                f"{shown(token.text)} is not a function. For a product write {token.text}*(...).", token
            )
        if name in CALLS and name not in OF_A_SCHEME:
            self.fail(f"{name}(...) may stand only {CALLS[name].place}. Move it there.", token)
        self.fail(
            f"{shown(token.text)} is not a function. {suggestion(name, [*CALLABLE, *self.calls])}", token
        )
