"""A line's thread. It is not asyncio because that rounds every wait up to a millisecond."""

import heapq
import itertools
import logging
import queue
import selectors
import socket
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future

log = logging.getLogger(__name__)

# A selector counts in milliseconds, so a wait this short, or the end of a longer one, is slept instead.
_FINE = 0.005


class Loop:
    """Hands on the bytes that the selector's readers return, and runs timers."""

    def __init__(self, received: Callable[[bytes], None]) -> None:
        self.selector = selectors.DefaultSelector()
        self._received = received
        self._timers: list[tuple[float, int, Callable[[], None]]] = []
        self._order = itertools.count()
        self._calls: queue.SimpleQueue[tuple[Callable[[], None], Future[None]]] = queue.SimpleQueue()
        self._bell, self._clapper = socket.socketpair()
        self.selector.register(self._bell, selectors.EVENT_READ, self._answer_call)
        self._running = True
        self._thread = threading.Thread(target=self._run, name="simulated line", daemon=True)
        self._thread.start()

    def at(self, due: float, action: Callable[[], None]) -> None:
        """From the loop's own thread only."""
        heapq.heappush(self._timers, (due, next(self._order), action))

    def forget_timers(self) -> None:
        self._timers.clear()

    def call(self, action: Callable[[], None]) -> None:
        """From any other thread: run the action in the loop's, and wait for it."""
        done: Future[None] = Future()
        self._calls.put((action, done))
        self._clapper.send(b"\0")
        done.result()

    def stop(self) -> None:
        self.call(self._halt)
        self._thread.join()
        self.selector.close()
        self._bell.close()
        self._clapper.close()

    def _halt(self) -> None:
        self._running = False

    def _answer_call(self) -> bytes:
        self._bell.recv(1)
        action, done = self._calls.get()
        try:
            action()
        except Exception as error:
            done.set_exception(error)
        else:
            done.set_result(None)
        return b""

    def _run(self) -> None:
        while self._running:
            try:
                self._turn()
            except Exception:  # one instrument's bug must not silence the rest, or hang `stop`
                log.exception("a simulated line failed to do its part")

    def _turn(self) -> None:
        wait = self._timers[0][0] - time.perf_counter() if self._timers else None
        # One event a turn, because it may close the descriptors of the others.
        for key, _ in self.selector.select(wait and (0 if wait <= _FINE else wait - _FINE / 2))[:1]:
            if data := key.data():
                self._received(data)
        if self._timers and (left := self._timers[0][0] - time.perf_counter()) <= _FINE:
            if left > 0:
                time.sleep(left)
            heapq.heappop(self._timers)[2]()
