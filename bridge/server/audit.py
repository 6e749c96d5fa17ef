"""The record of every write, done or not: one log line for each request and outcome."""

import logging
import time
from collections.abc import Mapping, Sequence

from bridge.errors import ModbusError
from bridge.server.activity import Activity, Client, WriteRecord
from bridge.values import LiveDevice, Wanted
from bridge.words import Value

log = logging.getLogger("bridge.writes")

DONE = "done"
Item = tuple[str, Value | None, Value | None]  # what is written, its old value and its new one


def explain(failure: ModbusError) -> str:
    return f"exception {failure.code:02X}: {failure}"


def intended(device: LiveDevice, values: Mapping[str, Wanted]) -> list[Item]:
    """For a write that was not confirmed, the old value is the last one read."""
    held = device.snapshot.values
    return [
        (f"{device.device.name}.{point}", held.get(point), None if callable(new) else new)
        for point, new in values.items()
    ]


def record(activity: Activity, client: Client, items: Sequence[Item], outcome: str) -> None:
    now, who = time.time(), str(client)
    activity.writes.extend(WriteRecord(now, who, *item, outcome) for item in items)
    changes = ", ".join(f"{point} {_shown(old)} -> {_shown(new)}" for point, old, new in items)
    log.log(logging.INFO if outcome == DONE else logging.WARNING, "%s writes %s: %s", who, changes, outcome)


def _shown(value: Value | None) -> str:
    return "?" if value is None else repr(value)  # repr keeps a client's text on one line
