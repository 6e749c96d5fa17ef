"""Where other threads hand work to a bus thread."""

import threading
from collections import deque
from collections.abc import Callable, Generator
from concurrent.futures import Future
from time import monotonic
from typing import Any, TypeVar

from bridge.bus.scheduler import Rank, Steps, Task
from bridge.errors import Code, ModbusError
from bridge.protocols.base import PortDownError

T = TypeVar("T")

QUEUE = 64  # requests waiting on one bus; at 30 ms each, more could not meet their deadline


class Desk:
    def __init__(self) -> None:
        self.wake = threading.Event()
        self.closed = ""  # why no work is taken: the port is down, or the bridge is stopping
        self.arrivals: deque[Task] = deque()
        self.open: dict[Task, Future[Any]] = {}

    def check(self) -> None:
        if self.closed:
            raise ModbusError(Code.GATEWAY_PATH_UNAVAILABLE, self.closed)
        if len(self.open) >= QUEUE:
            raise ModbusError(Code.SERVER_DEVICE_BUSY, f"{QUEUE} requests are already waiting for this bus")

    def submit(self, rank: Rank, work: Callable[[Future[T]], Generator[float, None, T]]) -> Future[T]:
        """`work` calls `begin` on the future before it sends anything that a client may want to call off."""
        future: Future[T] = Future()

        def steps() -> Steps:
            try:
                result = yield from work(future)
                _settle(future, result)
            except ModbusError as failure:
                _settle(future, failure)
            except PortDownError as error:
                _settle(future, ModbusError(Code.GATEWAY_PATH_UNAVAILABLE, str(error)))
                raise
            except Exception:
                _settle(
                    future, ModbusError(Code.SERVER_DEVICE_FAILURE, "an error in the bridge; see its log")
                )
                raise

        try:
            self.check()
        except ModbusError as failure:
            future.set_exception(failure)
            return future
        task = Task(steps, rank, due=monotonic())
        self.open[task] = future
        self.arrivals.append(task)
        self.wake.set()
        return future

    def turn_away(self) -> None:
        """Fail all that waits, since the desk is closed."""
        for task, future in list(self.open.items()):
            task.rest()
            _settle(future, ModbusError(Code.GATEWAY_PATH_UNAVAILABLE, self.closed))


def begin(future: Future[Any]) -> None:
    """From here on the request cannot be called off."""
    if not future.running() and not future.set_running_or_notify_cancel():
        raise ModbusError(Code.GATEWAY_TARGET_FAILED, "not sent: the client called it off")


def _settle(future: Future[Any], outcome: object) -> None:
    if future.done() or not (future.running() or future.set_running_or_notify_cancel()):
        return
    if isinstance(outcome, ModbusError):
        future.set_exception(outcome)
    else:
        future.set_result(outcome)
