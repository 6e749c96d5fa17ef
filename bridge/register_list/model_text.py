"""Writes the model file. Text from the list goes only into quotes and one-line comments."""

import json
import re
import textwrap
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from bridge.register_list.cells import Row
from bridge.register_list.points import ListedPoint

_WIDTH = 110
_LONGEST_COMMENT = 400
_YAML_WORDS = ("null", "true", "false", "yes", "no", "on", "off", "y", "n")


class ModelText(NamedTuple):
    content: str
    rows: dict[int, int]  # This gives the list's row for each line that holds a point.


def model_text(
    title: str,
    remarks: Sequence[str],
    defaults: Mapping[str, str],
    rows: Sequence[Row],
    points: Mapping[int, ListedPoint],
    comments: Mapping[int, str],
) -> ModelText:
    """`comments` has the text for each row that is not a point. `defaults` has the file-wide keys."""
    lines = [f"# {line}" for remark in remarks for line in textwrap.wrap(remark, _WIDTH - 2)]
    lines += [f"title: {_quoted(title)}", "protocol: modbus"]
    tables = {point.keys.get("table") for point in points.values()}
    if len(tables) == 1 and (table := tables.pop()):
        defaults = {"table": table, **defaults}
    lines += [*(f"{key}: {value}" for key, value in defaults.items()), "", "points:"]
    origins = {}
    for row in rows:
        if point := points.get(row.number):
            keys = [f"{key}: {value}" for key, value in point.keys.items() if defaults.get(key) != value]
            keys += [f"{key}: {_quoted(text)}" for key, text in point.texts.items() if text]
            comment = f" # {point.comment}" if point.comment else ""
            lines.append(f"  {_quoted(point.name)}: {{{', '.join(keys)}}}{comment}")
            origins[len(lines)] = row.number
        elif row.number in comments:
            lines.append(f"  # {comments[row.number][:_LONGEST_COMMENT]}")
    return ModelText("\n".join(lines) + "\n", origins)


def _quoted(text: str) -> str:
    is_plain = re.fullmatch(r"[^\W\d][\w/-]*( [\w/-]+)*", text) and text.casefold() not in _YAML_WORDS
    return text if is_plain else json.dumps(text, ensure_ascii=False)  # JSON's strings are YAML's too.
