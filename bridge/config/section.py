"""One mapping of a file, such as a bus or a device, validated on its own by pydantic."""

import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Self

import pydantic

from bridge.config.fields import Schema
from bridge.config.problems import NotationError, Report
from bridge.config.tree import Node
from bridge.wording import listed, shown


def optional(description: str, name: str | None = None) -> Any:
    """Declares a key of a section. `name` is for one that cannot be an attribute, such as `from`."""
    return pydantic.Field(None, description=description, alias=name)


def required(description: str, example: object) -> Any:
    return pydantic.Field(None, description=description, examples=[example])


class Section(pydantic.BaseModel):
    """A key that is absent or wrong reads as None, so the rest of the section can still be checked."""

    model_config = pydantic.ConfigDict(frozen=True, extra="forbid", defer_build=True)

    noun: ClassVar[str]  # for messages: "a bus"
    hints: ClassVar[Mapping[str, str]] = {}  # the fix for a key that people expect here
    known: ClassVar[tuple[str, ...]]
    examples: ClassVar[Mapping[str, object]]  # of the required keys

    # Slots, since pydantic's own private attributes are slow enough to double the time of a large file.
    __slots__ = ("_node", "_nodes", "_rejected", "_report")
    if TYPE_CHECKING:
        _node: Node
        _nodes: dict[str, Node]
        _rejected: set[str]
        _report: Report

    @classmethod
    def __pydantic_init_subclass__(cls, **kwargs: Any) -> None:
        fields = {info.alias or name: info for name, info in cls.model_fields.items()}
        cls.known = tuple(fields)
        cls.examples = {name: info.examples[0] for name, info in fields.items() if info.examples}

    @classmethod
    def read(cls, node: Node | None, report: Report, label: str = "") -> Self:
        """Reports what is wrong and drops it. `label` names this one, such as "bus 'boom'"."""
        node = node or Node("", 1)
        label = label or cls.noun
        written = mapping(node, report, label, f"Give it keys such as {listed(cls.known[:3])}")
        rejected = set(cls.known) if written is None else cls._reject_unknown(written, report)
        nodes = {name: n for name, n in (written or {}).items() if name in cls.known and n.value is not None}
        for name, example in cls.examples.items():
            if name not in nodes and name not in rejected:
                report.error(node.line, f"{label} has no {name}", f"Add it, such as {name}: {example}")
                rejected.add(name)
        try:
            section = cls.model_validate(nodes)
        except pydantic.ValidationError as errors:
            for error in errors.errors(include_url=False):
                name, mistake = str(error["loc"][0]), error["ctx"]["error"]
                assert isinstance(mistake, NotationError)
                report.error(error["input"].line, f"{name}: {mistake.cause}", mistake.fix)
                rejected.add(name)
            section = cls.model_validate({name: n for name, n in nodes.items() if name not in rejected})
        for slot, value in zip(Section.__slots__, (node, nodes, rejected, report), strict=True):
            object.__setattr__(section, slot, value)
        return section

    @classmethod
    def _reject_unknown(cls, written: Mapping[str, Node], report: Report) -> set[str]:
        """Gives the keys that were probably meant, so that no one reports them missing as well."""
        meant = set()
        for name, node in written.items():
            if name in cls.known:
                continue
            stem = re.split(r"[:=]", name)[0].strip()
            match = (
                None if name in cls.hints else stem if stem in cls.known else report.closest(name, cls.known)
            )
            if name in cls.hints:
                fix = cls.hints[name]
            elif match == stem:
                fix = f"Write '{stem}: ' with a colon and a space"
            elif match:
                fix = f"Did you mean {shown(match)}?"
            elif node.value == "":
                fix = "Remove it; if it belongs to the value before it, put that value in quotes"
            else:
                fix = f"Use {listed(cls.known, 'or')}"
            report.error(node.line, f"unknown key {shown(name)} in {cls.noun}", fix)
            if match and match not in written:
                meant.add(match)
        return meant

    @classmethod
    def json_schema(cls) -> Schema:
        properties = cls.model_json_schema()["properties"]
        for name, schema in properties.items():
            del schema["title"], schema["default"]
            if name not in cls.examples:
                description = schema.pop("description")
                forms = schema.get("anyOf", [schema])
                properties[name] = {"description": description, "anyOf": [*forms, {"type": "null"}]}
        needs = {"required": list(cls.examples)} if cls.examples else {}
        return {"type": "object", "properties": properties, **needs, "additionalProperties": False}

    def given(self, *names: str) -> dict[str, Any]:
        """Those of these keys that have good values: arguments for a dataclass that knows the defaults."""
        return {name: getattr(self, name) for name in names if name in self.model_fields_set}

    def wrote(self, name: str) -> bool:
        """Whether the file has the key, be it right or wrong."""
        return name in self._nodes or name in self._rejected

    def rejected(self, *names: str) -> bool:
        """Whether one of these keys already has an error, which makes checks that need it mere noise."""
        return not self._rejected.isdisjoint(names)

    def line(self, name: str = "") -> int:
        """The key's line, or the section's."""
        return self._nodes.get(name, self._node).line

    def reject(self, name: str) -> None:
        """The key cannot be used, because of an error that is told elsewhere."""
        self._rejected.add(name)

    def error(self, name: str, cause: str, fix: str) -> None:
        self._rejected.add(name)
        self._report.error(self.line(name), cause, fix)

    def warn(self, name: str, cause: str, fix: str) -> None:
        self._report.warn(self.line(name), cause, fix)


def mapping(node: Node | None, report: Report, label: str, fix: str) -> dict[str, Node] | None:
    """A node's keys; none if it is empty. None, after an error, if it is something else."""
    if node is None or node.value in ("", None):
        return {}
    if isinstance(node.value, dict):
        return node.value
    found = shown(node.value) if isinstance(node.value, str) else "a list"
    if isinstance(node.value, str) and re.match(r"\w+:\S", node.value):
        fix = "Put a space after the colon"
    report.error(node.line, f"{label} must be keys with values, not {found}", fix)
    return None


def named(node: Node | None, report: Report, label: str) -> dict[str, Node] | None:
    """The items of a mapping whose keys are names of the user's choice, such as `devices`."""
    items = mapping(node, report, label, "Write each as name: {key: value, ...}, with no dash before it")
    for name, item in (items or {}).items():
        if not name.strip():
            report.error(item.line, f"one of the {label} has no name", "Give it one")
    return items
