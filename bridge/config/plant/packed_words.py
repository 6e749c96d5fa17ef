"""Doubts about entries that share a register, each with its own `bit`."""

from bridge.config.plant.keys import EntryKeys
from bridge.plant import SYSTEM, Entry, OnStale
from bridge.values import STATUS_POINTS

_STATUS = {point.name for point in STATUS_POINTS}


def advise_on_packed_words(entries: list[tuple[EntryKeys, Entry]]) -> None:
    at_address: dict[int, list[tuple[EntryKeys, Entry]]] = {}
    for keys, entry in entries:
        if entry.bit is not None:
            at_address.setdefault(entry.address, []).append((keys, entry))
    for address, bits in at_address.items():
        guessed = [keys for keys, _ in bits if not keys.ref and not keys.table]
        if guessed and len({entry.table for _, entry in bits}) > 1:
            cause = f"some bits of address {address} are in the input table and some in the holding table"
            guessed[0].warn("address", cause, "Give each its table, or use ref")
        health = {entry.table: entry.point for _, entry in bits if _tells_of_health(entry)}
        for keys, entry in bits:
            if entry.table in health and entry.on_stale is OnStale.EXCEPTION and not _tells_of_health(entry):
                cause = (
                    f"while {entry.point} is stale its register gives an exception, "
                    f"so a client cannot read {health.pop(entry.table)} there"
                )
                keys.warn("bit", cause, "Give each such bit a substitute: 0")


def _tells_of_health(entry: Entry) -> bool:
    return entry.device == SYSTEM or entry.point in _STATUS
