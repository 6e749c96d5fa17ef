"""A Modbus address, given as `table` and `address` or as `ref`."""

from bridge.config.validation.section import Key, Section
from bridge.words import REF_DIGIT, Table

ADDRESSES = 65536


class Addressed(Section):
    """A section that holds a Modbus address. Each subclass declares these keys with its own help texts."""

    table: Key[Table]
    address: Key[int]
    ref: Key[tuple[Table, int]]


def read_place(keys: Addressed, label: str) -> tuple[Table | None, int | None]:
    if keys.ref and keys.address is not None:
        keys.error(
            "ref",
            f"{label} has both ref and address",
            "Remove one of them. ref counts from 1, and address counts from 0",
        )
    elif keys.ref and keys.table not in (None, keys.ref[0]):
        keys.error("table", f"ref is in the {keys.ref[0]} table, not {keys.table}", "Remove table")
    elif keys.ref:
        return keys.ref
    elif keys.address is not None and keys.address >= ADDRESSES:
        fix = f"Did you mean ref: {keys.address}?" if keys.address > 100_000 else f"Use 0 to {ADDRESSES - 1}"
        keys.error("address", f"address: {keys.address} is out of range", fix)
    elif keys.wrote("address") or keys.wrote("ref"):
        return keys.table, keys.address
    else:
        keys.error("address", f"{label} has no address or ref", "Add one, such as address: 100")
    return keys.table, None


def advise_on_address(keys: Addressed, table: Table, *, bit: bool) -> None:
    digit, number = divmod(keys.address or 0, 10_000)
    if number and digit in ((1, 3, 4) if bit else (3, 4)) and "x" not in keys.text("address").lower():
        cause = f"address: {keys.address} looks like a reference, but address counts from 0 on the wire"
        exact = f"{REF_DIGIT[table]}{(keys.address or 0) + 1:05}"
        fix = f"Did you mean ref: {keys.address}? If the address is right, write ref: {exact} instead"
        keys.warn("address", cause, f"{fix}. Check the other addresses in this file too", topic="reference")
