"""Where a Modbus device keeps a point of its model file, and how that is written."""

from bridge.config.model_file.keys import BlockKeys, ModelKeys, RegisterKeys
from bridge.config.model_file.notation import OTHER_TYPES
from bridge.config.model_file.points import Location
from bridge.config.validation.places import ADDRESSES, advise_on_address, read_place
from bridge.model_file import Source, Span
from bridge.wording import listed, shown
from bridge.words import MOST_BITS, MOST_REGISTERS, MOST_WRITTEN, Coding, Order, Table, Type

WRITE_FUNCTIONS = {Table.COIL: (5, 15), Table.HOLDING: (6, 16)}


def locate_register(name: str, keys: RegisterKeys, top: ModelKeys) -> Location | None:
    """Where the device keeps the point, or None after an error."""
    table, address = read_table_and_address(keys, top, f"point {shown(name)}")
    if table is None or keys.rejected("type", "length", "access", "chars_per_register"):
        return None
    if top.rejected("type") and keys.type is None:
        return None
    type_name = _type(keys, top, table)
    if keys.rejected("type", "length", "chars_per_register"):
        return None
    form, type_ = OTHER_TYPES.get(type_name) or (Type(type_name),) * 2
    characters = keys.length or 0
    size = characters if keys.chars_per_register == 1 else Coding(type_, length=characters).count
    source = Source(
        Span(table, address or 0, size),
        form,
        _order(keys, top, type_, size),
        write=_write(keys, top, table, size),
        exponent=keys.exponent,
        chars_per_register=keys.chars_per_register or 2,
        write_address=keys.write_address,
        swap_bytes=bool(keys.swap_bytes),
    )
    if keys.swap_bytes and type_ not in (Type.INT16, Type.UINT16):
        fix = "Remove it. For a string or a longer number, use order"
        keys.error("swap_bytes", f"swap_bytes is for 16-bit numbers, and this is a {type_name}", fix)
    _check_size(name, keys, top, source)
    return Location(source, keys.access != "w", characters or None, "access: rw")


def read_table_and_address(
    keys: RegisterKeys | BlockKeys, top: ModelKeys, label: str
) -> tuple[Table | None, int | None]:
    table, address = read_place(keys, label)
    if table is None and not keys.rejected("table", "ref"):
        table = top.table
        if keys.wrote("address") and not top.wrote("table"):
            fix = "Add it: table: holding for function 3, input for 4, coil for 1 or discrete for 2"
            keys.error("table", f"{label} has no table", fix)
    if table:
        advise_on_address(keys, table, bit=table.holds_bits)
    return table, address


def most_read(top: ModelKeys, span: Span) -> int:
    """How many addresses of the span's table one request may read."""
    holds_bits = span.area in (Table.COIL, Table.DISCRETE)
    return min(top.max_read or MOST_BITS, MOST_BITS if holds_bits else MOST_REGISTERS)


def _check_size(name: str, keys: RegisterKeys, top: ModelKeys, source: Source) -> None:
    size = source.span.size
    most = MOST_WRITTEN[Table.HOLDING] if source.write == 16 else MOST_REGISTERS
    if top.max_read and size > top.max_read:
        cause = f"{shown(name)} takes {size} registers, and max_read is {top.max_read}"
        keys.error("type", cause, "Raise max_read: a value is never read in parts")
    elif size > most:
        cause = f"{shown(name)} takes {size} registers, and one request holds {most}"
        keys.error("length", cause, "Describe it as two strings")
    for key, span in (("ref" if keys.ref else "address", source.span), ("write_address", source.target)):
        if span.stop > ADDRESSES:
            cause = f"{size} registers from address {span.start} run past {ADDRESSES - 1}"
            keys.error(key, cause, "Check the address and the type")
            return


def _type(keys: RegisterKeys, top: ModelKeys, table: Table) -> str:
    type_ = keys.type or (Type.BOOL if table.holds_bits else top.type or Type.UINT16)
    if table.holds_bits and type_ != Type.BOOL:
        keys.error("type", f"the {table} table holds only bits, not {type_}", "Remove type")
    elif type_ == Type.BOOL and keys.bit is not None and not table.holds_bits:
        type_ = Type.UINT16  # The whole register is read, and the bit is picked from it.
    if type_ == Type.STRING and keys.length is None:
        keys.error("length", "a string needs its length", "Add it in characters, such as length: 16")
    for key in keys.given("length", "chars_per_register") if type_ != Type.STRING else ():
        keys.error(key, f"only a string has {key}, and this is a {type_}", "Remove it")
    return type_


def _order(keys: RegisterKeys, top: ModelKeys, type_: Type, size: int) -> Order:
    if type_ is Type.STRING:
        if keys.order in (Order.CDAB, Order.DCBA):
            fix = "Use abcd, or badc if each register has its first character in the low byte"
            keys.error("order", f"text cannot have the order {keys.order}", fix)
        return keys.order or Order.ABCD
    if size == 1 and keys.order in (Order.BADC, Order.DCBA):
        fix = "Remove it. If the low byte is first, write swap_bytes: true"
        keys.warn("order", "order has no effect on a single register", fix)
    return keys.order or top.order or Order.ABCD


def _write(keys: RegisterKeys, top: ModelKeys, table: Table, size: int) -> int | None:
    if keys.access in (None, "r"):
        for key in keys.given("write_function", "write_address"):
            keys.error(key, f"a read-only point has no {key}", "Add access: rw")
        return None
    if not table.writable:
        fix = f"Use the {Table.COIL if table.holds_bits else Table.HOLDING} table, or remove access"
        keys.error("access", f"the {table} table cannot be written", fix)
        return 0
    one, several = functions = WRITE_FUNCTIONS[table]
    if keys.write_function not in (None, *functions):
        cause = f"function {keys.write_function} does not write the {table} table"
        keys.error("write_function", cause, f"Use {listed(functions, 'or')}")
    default = top.write_function if table is Table.HOLDING else None
    return keys.write_function or default or (one if size == 1 else several)
