"""Where a Modbus device keeps a point of its model file, and how that is written."""

from bridge.config.model_file.keys import ModelKeys, RegisterKeys
from bridge.config.model_file.points import Location
from bridge.config.validation.places import ADDRESSES, advise_on_address, read_place
from bridge.model_file import Source, Span
from bridge.wording import listed, shown
from bridge.words import Coding, Order, Table, Type

WRITE_FUNCTIONS = {Table.COIL: (5, 15), Table.HOLDING: (6, 16)}


def locate_register(name: str, keys: RegisterKeys, top: ModelKeys) -> Location | None:
    """Where the device keeps the point, or None after an error."""
    table, address = read_place(keys, f"point {shown(name)}")
    if table is None and not keys.rejected("table", "ref") and keys.wrote("address"):
        fix = "Add it: table: holding for function 3, input for 4, coil for 1 or discrete for 2"
        keys.error("table", f"point {shown(name)} has no table", fix)
    if table is None or keys.rejected("type", "length", "access"):
        return None
    type_ = _type(keys, table)
    size = Coding(type_, length=keys.length or 0).count
    if keys.rejected("type", "length"):
        return None
    if top.max_read and size > top.max_read:
        cause = f"{shown(name)} takes {size} registers, and max_read is {top.max_read}"
        keys.error("type", cause, "Raise max_read: a value is never read in parts")
    if address is not None and address + size > ADDRESSES:
        cause = f"{size} registers from address {address} run past {ADDRESSES - 1}"
        keys.error("ref" if keys.ref else "address", cause, "Check the address and the type")
    advise_on_address(keys, table, bit=table.holds_bits)
    span = Span(table, address or 0, size)
    source = Source(span, type_, _order(keys, top, type_, size), write=_write(keys, top, table, size))
    return Location(source, keys.access != "w", keys.length if type_ is Type.STRING else None, "access: rw")


def _type(keys: RegisterKeys, table: Table) -> Type:
    type_ = keys.type or (Type.BOOL if table.holds_bits else Type.UINT16)
    if table.holds_bits and type_ is not Type.BOOL:
        keys.error("type", f"the {table} table holds only bits, not {type_}", "Remove type")
    elif type_ is Type.BOOL and keys.bit is not None and not table.holds_bits:
        type_ = Type.UINT16  # The whole register is read, and the bit is picked from it.
    if type_ is Type.STRING and keys.length is None:
        keys.error("length", "a string needs its length", "Add it in characters, such as length: 16")
    elif type_ is not Type.STRING and keys.length:
        keys.error("length", f"only a string has a length, and this is a {type_}", "Remove it")
    return type_


def _order(keys: RegisterKeys, top: ModelKeys, type_: Type, size: int) -> Order:
    if type_ is Type.STRING:
        if keys.order in (Order.CDAB, Order.DCBA):
            fix = "Use abcd, or badc if each register has its first character in the low byte"
            keys.error("order", f"text cannot have the order {keys.order}", fix)
        return keys.order or Order.ABCD
    if size == 1 and keys.order in (Order.BADC, Order.DCBA):
        keys.warn("order", "order does nothing to one register: its high byte is always first", "Remove it")
    return keys.order or top.order or Order.ABCD


def _write(keys: RegisterKeys, top: ModelKeys, table: Table, size: int) -> int | None:
    if keys.access in (None, "r"):
        if keys.write_function is not None:
            keys.error("write_function", "a read-only point has no write_function", "Add access: rw")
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
