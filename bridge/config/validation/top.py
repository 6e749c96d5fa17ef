"""What the top levels of plant files and model files have in common."""

from bridge.config.problems import Report
from bridge.config.validation.section import Key, Section
from bridge.config.yaml.tree import Node, read_tree

VERSION = 1
IGNORED_PREFIX = "x-"  # A top-level key that starts with this is ignored, so it can hold YAML anchors.


class TopLevel(Section):
    """Each kind of file declares `version` itself, since messages list keys in the order of declaration."""

    version: Key[int]


def read_root(report: Report, if_empty: str) -> Node | None:
    """The file without its `x-` keys, or None after an error. `if_empty` is the fix for an empty file."""
    root = read_tree(report)
    if root is None:
        return None
    if not root.value:
        report.error(1, "the file is empty", if_empty)
        return None
    if isinstance(root.value, dict):
        return Node(
            {k: node for k, node in root.value.items() if not k.startswith(IGNORED_PREFIX)}, root.line
        )
    return root


def check_version(top: TopLevel) -> None:
    if top.version not in (None, VERSION):
        top.error("version", f"version {top.version} is unknown", f"This bridge reads version {VERSION}")
