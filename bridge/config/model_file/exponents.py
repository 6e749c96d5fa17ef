"""Points whose power of ten is held by another point, which must come in the same reply."""

from collections.abc import Collection
from dataclasses import replace

from bridge.config.model_file.keys import ModelKeys
from bridge.config.model_file.points import ParsedPoint, is_always_whole
from bridge.config.model_file.registers import most_read
from bridge.config.problems import Report
from bridge.model import Kind
from bridge.model_file import Block
from bridge.wording import shown


def link_exponents(
    items: dict[str, ParsedPoint],
    names: Collection[str],
    blocks: Collection[Block],
    top: ModelKeys,
    report: Report,
) -> None:
    """Checks each `exponent`, and notes that a write to it changes the points that it scales.

    `names` also has the points that are missing from `items` because of an error.
    """
    for name, item in items.items():
        if (wanted := item.source.exponent) is None or item.keys.rejected("exponent"):
            continue
        if wanted not in names:
            fix = report.suggest(wanted, names)
            if wanted.lstrip("+-").isdigit():
                fix = f"For a fixed power of ten, write multiplier: 1e{wanted}"
            item.keys.error("exponent", f"there is no point {shown(wanted)}", fix)
        elif exponent := items.get(wanted):
            _check(item, exponent, blocks, top)
            if exponent.point.writable and item.point.kind is not Kind.COMMAND:
                source = replace(exponent.source, affects=(*exponent.source.affects, name))
                items[wanted] = exponent._replace(source=source)


def _check(item: ParsedPoint, exponent: ParsedPoint, blocks: Collection[Block], top: ModelKeys) -> None:
    source, apart = item.source, f"{exponent} cannot be read in the same request as this point"
    both = source.span.joined(exponent.source.span)
    if exponent.point.kind is Kind.COMMAND or not is_always_whole(exponent.source):
        fix = "Name a whole number that can be read, and that has no exponent itself"
        item.keys.error("exponent", f"{exponent} cannot be an exponent", fix)
    elif source.span.area is not exponent.source.span.area:
        item.keys.error("exponent", apart, "They must be in the same table")
    elif both.size > most_read(top, both):
        fix = f"Together they span {both.size} registers, and one request reads {most_read(top, both)}"
        item.keys.error("exponent", apart, fix)
    elif any(block.span.overlaps(both) and block.span.joined(both) != block.span for block in blocks):
        item.keys.error("exponent", apart, "Put both in the same block")
