"""Source code reduced to what it does, so that an edit of its comments or its layout changes no cache key."""

import ast
import re
from typing import Any

# A string is a message if it has two words in a row. No formula and no piece of generated code may have that.
_PROSE = re.compile(r"[A-Za-z] [A-Za-z]{2}|[A-Za-z]{2} [A-Za-z]")


def essence(source: bytes, with_messages: bool) -> str:
    """Return the syntax tree as text, without docstrings, and with a mere placeholder for each message.

    With `with_messages` their words count too. Unlike `ast.dump`, every Python gives the same text.
    """
    words: list[str] = []

    def visit(node: Any) -> None:
        kind: type = type(node)
        if kind is ast.Name:  # half of all nodes, and the first result waits for this
            words.append(node.id)
        elif kind is list:
            for part in node:
                visit(part)
        elif not isinstance(node, ast.AST):
            words.append(ascii(node))
        elif kind in (ast.Constant, ast.JoinedStr) and not with_messages and is_message(node):
            words.append("<message>")
        elif not (kind is ast.Expr and _text(vars(node)["value"]) is not None):
            words.append(f"({kind.__name__}")
            for field in node._fields:
                value = getattr(node, field, None)
                if field != "ctx" and value is not None and value != []:
                    words.append(f".{field}")
                    visit(value)
            words.append(")")

    visit(ast.parse(source).body)
    return " ".join(words)


def is_message(node: ast.AST) -> bool:
    """Tell whether the node is a string or an f-string that is meant for a reader."""
    parts = node.values if isinstance(node, ast.JoinedStr) else [node]
    return any(_PROSE.search(_text(part) or "") for part in parts)


def _text(node: ast.AST) -> str | None:
    return node.value if isinstance(node, ast.Constant) and isinstance(node.value, str) else None
