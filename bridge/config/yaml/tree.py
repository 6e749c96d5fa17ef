"""YAML to a tree of text with line numbers.

The tree is built from the parser's events, so YAML never gets to guess a type: `0012`, `no` and `1:30`
stay as written until a field that knows what it wants reads them.
"""

import re
from dataclasses import dataclass, field
from typing import Any

import yaml

from bridge.config.problems import NotationError, Report
from bridge.config.yaml.syntax import MAX_DEPTH, TOO_DEEP, explain
from bridge.config.yaml.text import MAX_BYTES, read_text
from bridge.wording import shown

# A short file of aliases can stand for a long one, and every value that they stand for has to be checked.
MAX_VALUES = 500_000

_Loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_NULLS = frozenset(("~", "null", "Null", "NULL"))
_PLAIN_TAGS = {None, "!"} | {
    f"tag:yaml.org,2002:{name}" for name in ("str", "int", "float", "bool", "null", "seq", "map", "merge")
}
_OPENS = (yaml.MappingStartEvent, yaml.SequenceStartEvent)
_CLOSES = (yaml.MappingEndEvent, yaml.SequenceEndEvent)


@dataclass(slots=True)
class Node:
    # A written null gives None, and a key with nothing behind it gives "".
    value: "str | list[Node] | dict[str, Node] | None"
    line: int  # A value in a mapping has the line of its key.


def read_tree(report: Report) -> Node | None:
    """The content of the report's file, or None if an error leaves nothing to look at."""
    try:
        text, guessed = read_text(report.file)
    except NotationError as mistake:
        report.error(0, mistake.cause, mistake.fix)
        return None
    builder = _Builder(report, guessed)
    try:
        for event in yaml.parse(text, _Loader):
            builder.take(event)
        return builder.root
    except yaml.YAMLError as error:
        report.error(*explain(error, text))
    except NotationError as mistake:
        report.error(builder.line, mistake.cause, mistake.fix)
    return None


# These are the numbers of characters and of values that there would be with every alias written out.
_Size = tuple[int, int]


@dataclass(slots=True)
class _Unfinished:
    """A list or mapping whose end has not come yet. A mapping's items are key, value, key, value."""

    start: Any
    before: _Size
    items: list[Node] = field(default_factory=list)


class _Builder:
    def __init__(self, report: Report, guessed: bool) -> None:
        self.root = Node("", 1)
        self.line = 1
        self._report = report
        self._guessed = guessed
        self._open: list[_Unfinished] = []
        self._anchors: dict[str, tuple[Node, _Size]] = {}
        self._characters = self._values = 0

    def take(self, event: Any) -> None:
        self.line = event.start_mark.line + 1
        if isinstance(event, yaml.ScalarEvent):
            self._scalar(event)
        elif isinstance(event, _OPENS):
            if len(self._open) == MAX_DEPTH:
                raise NotationError(*TOO_DEEP)
            self._open.append(_Unfinished(event, (self._characters, self._values)))
        elif isinstance(event, _CLOSES):
            done = self._open.pop()
            value = self._mapping(done) if isinstance(event, yaml.MappingEndEvent) else done.items
            self._characters += 2
            self._finish(done.start, Node(value, done.start.start_mark.line + 1), done.before)
        elif isinstance(event, yaml.AliasEvent):
            self._alias(str(event.anchor))

    def _scalar(self, event: Any) -> None:
        text = event.value
        if not text.isascii():
            self._vet_characters(text, quoted=bool(event.style))
        is_null = text in _NULLS and not event.style and not self._at_key()
        before = self._characters, self._values
        self._characters += len(text) + 1
        self._finish(event, Node(None if is_null else text, self.line), before)

    def _at_key(self) -> bool:
        return any(
            isinstance(inner.start, yaml.MappingStartEvent) and len(inner.items) % 2 == 0
            for inner in self._open[-1:]
        )

    def _vet_characters(self, text: str, quoted: bool) -> None:
        if self._guessed and "\ufffd" in text:
            raise NotationError(f"{shown(text)} is in an unknown code page", "Save the file as UTF-8")
        if self._guessed:
            self._guessed = False  # One warning is enough for the whole file.
            cause = f"the file is not UTF-8, so {shown(text)} was read as Windows-1252"
            self._report.warn(self.line, cause, "Save the file as UTF-8")
        if not quoted and re.fullmatch("[\u2018-\u201e].*[\u2018-\u201e]", text):
            raise NotationError(f"{shown(text)} has curly quotes", 'Use straight quotes: "')

    def _alias(self, name: str) -> None:
        if name not in self._anchors:
            raise NotationError(
                f"this alias needs a complete anchor {shown('&' + name)} before it",
                "Define the anchor earlier in the file",
            )
        node, (characters, values) = self._anchors[name]
        self._characters += characters
        self._values += values
        if self._characters > MAX_BYTES or self._values > MAX_VALUES:
            limit = f"{MAX_VALUES:,} values" if self._values > MAX_VALUES else f"{MAX_BYTES // 10**6} MB"
            cause = f"with its aliases written out, the file is over the limit of {limit}"
            raise NotationError(cause, "Look for aliases of lists of aliases")
        self._add(Node(node.value, self.line))

    def _finish(self, start: Any, node: Node, before: _Size) -> None:
        if start.tag not in _PLAIN_TAGS:
            self.line = node.line
            raise NotationError(
                f"the tag {shown(start.tag)} is not supported", "Remove it, or quote the value"
            )
        self._values += 1
        if start.anchor:
            self._anchors[start.anchor] = node, (self._characters - before[0], self._values - before[1])
        self._add(node)

    def _add(self, node: Node) -> None:
        if self._open:
            self._open[-1].items.append(node)
        elif self.root.value == "":
            self.root = node
        elif node.value != "":
            self.line = node.line
            raise NotationError("a second YAML document starts here", "Remove the '---' above it")

    def _mapping(self, done: _Unfinished) -> dict[str, Node]:
        own: dict[str, Node] = {}
        previous = None
        for key, node in zip(done.items[::2], done.items[1::2], strict=True):
            node.line = key.line
            if not isinstance(key.value, str):
                self._report.error(key.line, "a key must be plain text", "Look for doubled or stray brackets")
            elif previous and done.start.flow_style and _split_at_comma(previous, key.value, node):
                previous.value = f"{previous.value},{key.value}"
            elif key.value in own:
                cause = f"{shown(key.value)} is repeated: it is also on line {own[key.value].line}"
                fix = "Write <<: [*first, *second]" if key.value == "<<" else "Remove or rename one of them"
                self._report.error(key.line, cause, fix)
            else:
                own[key.value] = previous = node
        return self._merged(own.pop("<<"), own) if "<<" in own else own

    def _merged(self, merge: Node, own: dict[str, Node]) -> dict[str, Node]:
        merged: dict[str, Node] = {}
        for source in reversed(merge.value) if isinstance(merge.value, list) else [merge]:
            if isinstance(source.value, dict):
                merged.update(source.value)
            else:
                self._report.error(merge.line, "only keys can be merged", "Write <<: *anchor of a mapping")
        return merged | own


def _split_at_comma(previous: Node, key: str, node: Node) -> bool:
    """Whether YAML has split a number at a decimal comma: it reads {scale: 0,5} as 0 and a key named 5."""
    after_digit = (
        isinstance(previous.value, str) and len(previous.value) < 40 and previous.value[-1:].isdigit()
    )
    return node.value == "" and after_digit and key[:1].isdigit()
