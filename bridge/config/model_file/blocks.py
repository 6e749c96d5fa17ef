"""The `blocks` of a Modbus model file: addresses that the device reads or writes only all together."""

from dataclasses import replace

from bridge.config.model_file.keys import BlockKeys, ModelKeys
from bridge.config.model_file.points import ParsedPoint
from bridge.config.model_file.registers import WRITE_FUNCTIONS, most_read, read_table_and_address
from bridge.config.problems import Report
from bridge.config.validation.places import ADDRESSES
from bridge.model import Kind
from bridge.model_file import Block, Span
from bridge.wording import shown
from bridge.words import MOST_WRITTEN, Table

MAX_BLOCKS = 200


def read_blocks(top: ModelKeys, report: Report) -> dict[Block, BlockKeys]:
    nodes = (top.blocks.value if top.blocks else None) or []
    if not isinstance(nodes, list):
        top.error("blocks", "blocks must be a list", "Write each as - {table: coil, address: 0, count: 8}")
        return {}
    if len(nodes) > MAX_BLOCKS:
        cause = f"{len(nodes):,} blocks are over the limit of {MAX_BLOCKS}"
        top.error("blocks", cause, "List only those that hold points")
        return {}
    blocks: dict[Block, BlockKeys] = {}
    for node in nodes:
        keys = BlockKeys(node, report, "the block")
        if (block := _block(keys, top)) is None:
            continue
        if earlier := next((other for other in blocks if other.span.overlaps(block.span)), None):
            cause = f"this block overlaps the one on line {blocks[earlier].line()}"
            keys.error("", cause, "Check their addresses and counts")
        else:
            blocks[block] = keys
    return blocks


def put_in_blocks(items: dict[str, ParsedPoint], blocks: dict[Block, BlockKeys]) -> None:
    """Gives each point that lies in a block that block."""
    for block, keys in blocks.items():
        inside = [item for item in items.values() if item.source.span.overlaps(block.span)]
        for item in inside:
            if block.span.joined(item.source.span) != block.span:
                cause = f"{shown(item.point.name)} lies partly outside the block on line {keys.line()}"
                item.keys.error("", cause, "Check its type, and the block's count")
                continue
            source = replace(item.source, block=block)
            if block.write_whole and item.point.writable:
                source = replace(source, write=_whole_write_function(item, block))
            items[item.point.name] = item._replace(source=source)
        if block.write_whole and {Kind.OUTPUT, Kind.SETTING} <= {item.point.kind for item in inside}:
            cause = "each write of this block also writes its stored points, which wears the flash"
            keys.warn("write_whole", cause, "Give all its writable points stored: true")


def _block(keys: BlockKeys, top: ModelKeys) -> Block | None:
    table, address = read_table_and_address(keys, top, "the block")
    if table is None or address is None or keys.count is None:
        return None
    span = Span(table, address, keys.count)
    most = most_read(top, span)
    if keys.write_whole and not table.writable:
        keys.error("write_whole", f"the {table} table cannot be written", "Remove write_whole")
    elif span.size > (most := min(most, MOST_WRITTEN[table]) if keys.write_whole else most):
        fix = "Raise max_read" if most == top.max_read else "Check the count"
        keys.error("count", f"the block has {span.size} addresses, and one request holds {most}", fix)
    elif span.stop > ADDRESSES:
        cause = f"{span.size} addresses from {address} run past {ADDRESSES - 1}"
        keys.error("count", cause, "Check the address and the count")
    else:
        return Block(span, bool(keys.write_whole))
    return None


def _whole_write_function(item: ParsedPoint, block: Block) -> int:
    assert isinstance(block.span.area, Table)
    keys, function = item.keys, WRITE_FUNCTIONS[block.span.area][-1]
    if item.point.kind is Kind.COMMAND:
        cause = "a command cannot be in a block with write_whole, since each write of the block could run it"
        keys.error("access", cause, "Use access: rw, or end the block before it")
    elif keys.wrote("write_address"):
        keys.error("write_address", "a block with write_whole is written where it is read", "Remove it")
    elif keys.wrote("write_function") and item.source.write != function:
        keys.error(
            "write_function", f"a block with write_whole is written by function {function}", "Remove it"
        )
    return function
