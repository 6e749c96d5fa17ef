"""Entries that share a register, each with its own `bit`."""

from dataclasses import replace

from bridge.config.plant.keys import EntryKeys
from bridge.plant import SYSTEM, Entry, OnStale

Entries = list[tuple[EntryKeys, Entry]]


def pack_words(entries: Entries) -> Entries:
    """A word with a health bit must read while a device is away, so its other bits then give no exception."""
    _advise_on_tables(entries)
    healthy = {(e.table, e.address) for _, e in entries if e.bit is not None and _tells_of_health(e)}
    return [
        (keys, replace(entry, on_stale=OnStale.SENTINEL))
        if (entry.table, entry.address) in healthy
        and entry.on_stale is OnStale.EXCEPTION
        and not keys.on_stale
        else (keys, entry)
        for keys, entry in entries
    ]


def _advise_on_tables(entries: Entries) -> None:
    at_address: dict[int, Entries] = {}
    for keys, entry in entries:
        if entry.bit is not None:
            at_address.setdefault(entry.address, []).append((keys, entry))
    for address, bits in at_address.items():
        guessed = [keys for keys, _ in bits if not keys.ref and not keys.table]
        if guessed and len({entry.table for _, entry in bits}) > 1:
            cause = f"some bits of address {address} are in the input table and some in the holding table"
            guessed[0].warn("address", cause, "Add table to each of these entries, or use ref")


def _tells_of_health(entry: Entry) -> bool:
    return entry.device == SYSTEM or entry.point == "online"
