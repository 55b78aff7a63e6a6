"""YAML to dicts, lists and strings, with the slips that people make refused by name.

Every scalar stays text, so that YAML's own guesses (1e-6 a string, 010 eight, no false) play no part. The
model decides what is a number.
"""

import codecs
import re
from itertools import pairwise
from pathlib import Path
from typing import Any, NoReturn

from ruamel.yaml import YAML, events
from ruamel.yaml.error import MarkedYAMLError, YAMLError
from ruamel.yaml.nodes import MappingNode, Node, ScalarNode

from tcsde.messages.errors import InputError, shown
from tcsde.validation import limits

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_NULLS = ("", "~", "null", "Null", "NULL")


def read(path: Path) -> Any:
    try:
        limits.FILE_SIZE.enforce(path.stat().st_size, "Split the file")
        with path.open("rb") as stream:
            content = stream.read(int(min(limits.FILE_SIZE.value, 2**40)) + 1)
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror}). Check the name, or run `tcsde init`.") from None
    limits.FILE_SIZE.enforce(len(content), "Split the file")  # a pipe has no size
    return parse(_decoded(content))


def _decoded(content: bytes) -> str:
    marked = [name for mark, name in _MARKS.items() if content.startswith(mark)]
    unmarked = ["utf-16-be" if content[0] == 0 else "utf-16-le"] if b"\0" in content[:2] else []
    has_utf8 = not content.decode(errors="ignore").isascii()  # then a stray byte is damage, and no cp1252
    for encoding in marked[:1] or unmarked or ["utf-8-sig", "utf-8" if has_utf8 else "cp1252"]:
        try:
            return content.decode(encoding).replace("\N{NO-BREAK SPACE}", " ")
        except UnicodeDecodeError as error:
            line = content[: error.start].count(b"\n") + 1
    raise InputError(
        f"line {line} is not text in the file's encoding. Retype it, and save the file as UTF-8."
    )


def parse(text: str) -> Any:
    try:
        _survey(text)
        root = YAML(typ="safe", pure=True).compose(text)
    except MarkedYAMLError as error:
        mark = error.problem_mark or error.context_mark
        problem = " ".join(filter(None, [error.context, error.problem]))
        raise InputError(
            f"line {mark.line + 1}, column {mark.column + 1}: this is not valid YAML ({problem}). Indent "
            "with spaces, and quote a formula that has a comma or a colon, or starts with - * | or [."
        ) from None
    except (YAMLError, ValueError, AssertionError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(
            f"is not valid YAML ({str(error).splitlines()[0]}). Save it as plain text."
        ) from None
    return None if root is None else _Converter().convert(root, ())


def _survey(text: str) -> None:
    """Refuse tags, deep nesting and huge lists before any tree is built."""
    bare = re.sub(r""""[^"\n]*"|'[^'\n]*'|#.*""", "", text)
    items = len(re.findall(r",|^ *- ", bare, re.M))  # the parser would take a minute to count as many
    limits.FILE_VALUES.enforce(items + 1, "Write a long list as a range, with `start`, `stop` and `count`")
    depth, anchors = 0, set()
    for event in YAML(typ="safe", pure=True).parse(text):
        where = f"line {event.start_mark.line + 1}"
        depth += isinstance(event, events.CollectionStartEvent) - isinstance(event, events.CollectionEndEvent)
        limits.FILE_DEPTH.enforce(depth, "Remove the extra brackets", where)
        if getattr(event, "tag", None):
            raise InputError("YAML tags are not read. Remove the tag, or quote the text.", where)
        if getattr(event, "anchor", None) and not isinstance(event, events.AliasEvent):
            if event.anchor in anchors:
                raise InputError(f"the anchor {shown(event.anchor)} is defined twice. Rename one.", where)
            anchors.add(event.anchor)


class _Converter:
    def __init__(self) -> None:
        self._values, self._depth, self._most = 0.0, 0, limits.FILE_VALUES.value

    def convert(self, node: Any, path: tuple[str, ...]) -> Any:
        self._values += 1 + (len(node.value) / 100 if isinstance(node, ScalarNode) else 0)
        if self._values > self._most:
            limits.FILE_VALUES.enforce(self._values, "Use fewer aliases")
        if isinstance(node, ScalarNode):
            return None if _plain(node) and node.value in _NULLS else node.value
        self._depth += 1
        limits.FILE_DEPTH.enforce(self._depth, "Remove any alias that refers to itself")
        if isinstance(node, MappingNode):
            result: Any = self._mapping(node, path)
        else:
            _check_commas(node.value if node.flow_style else [], path)
            result = [self.convert(item, path) for item in node.value]
        self._depth -= 1
        return result

    def _mapping(self, node: MappingNode, path: tuple[str, ...]) -> dict[str, Any]:
        own: dict[str, Any] = {}
        for k, (key, value) in enumerate(node.value):
            if not isinstance(key, ScalarNode):
                _refuse(key, path, "a key must be a plain name.")
            if node.flow_style:
                following = [name for name, empty in node.value[k + 1 : k + 2] if empty.value == ""]
                _check_commas([value, *following], (*path, key.value), always=True)
            if key.value in own:
                _refuse(key, path, f"duplicate key {shown(key.value)}. Remove or rename one of the two.")
            own[key.value] = self.convert(value, (*path, key.value))
        merged = own.pop("<<", [])
        for other in merged if isinstance(merged, list) else [merged]:
            if not isinstance(other, dict):
                _refuse(node, path, "<< merges mappings only.")
            own |= {name: value for name, value in other.items() if name not in own}
        return own


def _plain(node: Node) -> bool:
    return isinstance(node, ScalarNode) and not node.style


def _check_commas(items: list[Node], path: tuple[str, ...], always: bool = False) -> None:
    """Refuse a number or a formula that a comma has cut in two inside YAML brackets or braces."""
    for item in filter(_plain, items):
        if item.value.count("(") > item.value.count(")") and len(items) > 1:
            problem = f"{shown(item.value)} is cut off: inside YAML brackets or braces, a formula is split"
            _refuse(item, path, f'{problem} at its comma. Quote it, as in "min(x, 1)".')
    pairs = [(a, b, b.start_mark.index - a.end_mark.index == 1) for a, b in pairwise(items)]
    spaced = not all(tight for _, _, tight in pairs)
    for a, b, tight in pairs:
        number = (
            tight
            and _plain(a)
            and _plain(b)
            and re.fullmatch(r"[-+]?\d+,\d+([eE][-+]?\d+)?", f"{a.value},{b.value}")
        )
        if number and (always or spaced or re.match(r"0\d", b.value)):
            advice = comma_advice(f"{a.value},{b.value}")
            _refuse(a, path, f"{advice} If these are two values, put a space after the comma.")


def comma_advice(number: str) -> str:
    if re.fullmatch(r"[1-9]\d{0,2}(,\d{3})+", number):
        return f"{number} has a comma. Write {number.replace(',', '')}, or a point if it is a decimal comma."
    return f"{number} has a decimal comma. Write {number.replace(',', '.')}."


def _refuse(node: Node, path: tuple[str, ...], problem: str) -> NoReturn:
    raise InputError(f"line {node.start_mark.line + 1}: {problem}", ".".join(path))
