"""What has happened since the start, for the status page: changes of state, and reloads."""

import logging
import threading
import time
from collections import Counter
from typing import NamedTuple

KEPT_EVENTS = 200


class Event(NamedTuple):
    time: float  # time.time()
    level: str  # info, warning or error
    subject: str  # A device, a bus as in "bus boom", or the plant file.
    summary: str
    detail: str


class History:
    """Any thread may add to it or read it."""

    def __init__(self) -> None:
        self.events: tuple[Event, ...] = ()  # These are oldest first, and are replaced whole.
        self._lock = threading.Lock()

    def add(self, level: int, subject: str, summary: str, detail: str = "") -> None:
        event = Event(time.time(), logging.getLevelName(level).lower(), subject, summary, detail)
        with self._lock:
            events = [*self.events, event]
            if len(events) > KEPT_EVENTS:
                # A device that comes and goes all night must not push out what happened to the others.
                [(busiest, _)] = Counter(each.subject for each in events).most_common(1)
                events.remove(next(each for each in events if each.subject == busiest))
            self.events = tuple(events)
