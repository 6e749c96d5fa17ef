"""The time, and the ways to wait for it. With another clock, a test runs a day of plant life in minutes."""

import sys
import threading
import time
from collections.abc import Callable
from functools import partial
from typing import Protocol

# `time.monotonic` will not do. On Linux it stands still while the machine is suspended, so old values would
# pass for fresh ones afterwards, and on Windows it ticks only every 15.6 ms.
if sys.platform == "linux":
    now: Callable[[], float] = partial(time.clock_gettime, time.CLOCK_BOOTTIME)
else:
    now = time.perf_counter


class Event(Protocol):
    def set(self) -> None: ...
    def clear(self) -> None: ...
    def wait(self, timeout: float, /) -> bool: ...


class Thread(Protocol):
    def is_alive(self) -> bool: ...
    def join(self, timeout: float, /) -> None: ...


class Clock:
    """The real one. All times are seconds from an arbitrary start."""

    def __init__(self) -> None:
        self.now = now

    def sleep_until(self, moment: float) -> None:
        if (left := moment - self.now()) > 0:
            time.sleep(left)

    def event(self) -> Event:
        return threading.Event()

    def start_thread(self, work: Callable[[], None], name: str) -> Thread:
        thread = threading.Thread(target=work, name=name, daemon=True)
        thread.start()
        return thread


CLOCK = Clock()
