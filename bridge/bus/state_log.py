"""Logs the changes of state of a device or a bus, and sums them up when they come too often."""

import logging
import math
import traceback
from collections.abc import Callable

log = logging.getLogger("bridge.bus")

_WINDOW = 600.0  # seconds
_LINES = 10  # in each window


class StateLog:
    def __init__(self, subject: str, now: Callable[[], float]) -> None:
        self.subject = subject
        self._now = now
        self._state = ""
        self._window_ends = -math.inf
        self._lines = 0
        self._told: set[object] = set()

    def state(self, level: int, state: str, detail: str = "") -> None:
        if state != self._state:
            self._state = state
            self.event(level, f"{state}: {detail}" if detail else state)

    def event(self, level: int, words: str) -> None:
        self.sum_up()
        if (now := self._now()) >= self._window_ends:
            self._window_ends, self._lines = now + _WINDOW, 0
        self._lines += 1
        if self._lines <= _LINES:
            more = " (further changes will be summed up)" if self._lines == _LINES else ""
            log.log(level, "%s: %s%s", self.subject, words, more)

    def once(self, key: object, words: str) -> None:
        """Warn of something that lasts, the first time that it comes up."""
        if key not in self._told:
            self._told.add(key)
            log.warning("%s: %s", self.subject, words)

    def sum_up(self) -> None:
        if self._lines > _LINES and self._now() >= self._window_ends:
            log.warning("%s: %d more changes; now %s", self.subject, self._lines - _LINES, self._state)
            self._lines = 0

    def bug(self, error: Exception) -> str:
        """Log an unexpected exception, once for each place that raises one. Gives it in words."""
        place = traceback.extract_tb(error.__traceback__)[-1]
        if (key := (type(error), place.filename, place.lineno)) not in self._told:
            self._told.add(key)
            log.error("%s: an error in the bridge; please report it", self.subject, exc_info=error)
        return f"an error in the bridge ({type(error).__name__}); see its log"
