"""The record of every write, done or not: one log line for each request and outcome."""

import logging
import time
from collections.abc import Mapping, Sequence

from bridge.errors import ModbusError
from bridge.server.activity import Activity, Client, WriteRecord
from bridge.values import Change, LiveDevice, Outcome, Wanted
from bridge.words import Value

log = logging.getLogger("bridge.writes")

DONE = "done"
IGNORED = "ignored: this command acts only on 1"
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


def any_unconfirmed(changes: Mapping[str, Change]) -> bool:
    return any(change.outcome is Outcome.UNCONFIRMED for change in changes.values())


class WriteLog:
    """Of one client."""

    def __init__(self, activity: Activity, client: Client) -> None:
        self._activity = activity
        self._client = client

    def changes(self, device: str, changes: Mapping[str, Change], failure: str) -> None:
        """`failure` is the outcome of the points that were sent and not confirmed."""
        words = {Outcome.DONE: DONE, Outcome.IGNORED: IGNORED, Outcome.UNCONFIRMED: failure}
        for kind, outcome in words.items():
            items = [(f"{device}.{name}", c.old, c.new) for name, c in changes.items() if c.outcome is kind]
            if items:
                self.record(items, outcome)

    def record(self, items: Sequence[Item], outcome: str) -> None:
        now, who = time.time(), str(self._client)
        self._activity.writes.extend(WriteRecord(now, who, *item, outcome) for item in items)
        changes = ", ".join(f"{point} {_shown(old)} -> {_shown(new)}" for point, old, new in items)
        level = logging.INFO if outcome in (DONE, IGNORED) else logging.WARNING
        log.log(level, "%s writes %s: %s", who, changes, outcome)


def _shown(value: Value | None) -> str:
    return "?" if value is None else repr(value)  # repr keeps a client's text on one line
