"""Where other threads hand the requests of clients to a bus thread."""

from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, NamedTuple, TypeVar

from bridge.bus.tasks.scheduler import Job, Rank, Scheduler, Task
from bridge.clock import Clock
from bridge.errors import Code, ModbusError
from bridge.protocols.base import PortDownError
from bridge.values import Ticket

T = TypeVar("T")

LONGEST = 64  # Requests that may wait on one bus. At 30 ms each, more could not meet their deadline.


class _Waiting(NamedTuple):
    """A request that has yet to be answered."""

    future: Future[Any]
    ticket: Ticket | None


class RequestQueue:
    """The requests that wait on one bus, from their arrival until they are answered."""

    def __init__(self, scheduler: Scheduler, clock: Clock) -> None:
        self.wake = clock.event()
        self.closed = ""  # Why no request is taken: the port is down, or the bridge is stopping.
        self.arrivals: deque[Task] = deque()
        self.chores: deque[tuple[Callable[[], Any], Future[Any]]] = deque()
        self.ended = False  # The bus thread is gone.
        self._scheduler = scheduler
        self._now = clock.now
        self._open: dict[Task, _Waiting] = {}

    def __len__(self) -> int:
        return len(self._open)

    def check(self, rank: Rank = Rank.WRITE) -> None:
        if self.closed:
            raise ModbusError(Code.GATEWAY_PATH_UNAVAILABLE, self.closed)
        # Writes go first, so the reads that are waiting are no reason to refuse a stop.
        if len(self._open) >= LONGEST and sum(task.rank <= rank for task in list(self._open)) >= LONGEST:
            raise ModbusError(Code.SERVER_DEVICE_BUSY, f"{LONGEST} requests are already waiting for this bus")

    def submit(self, rank: Rank, work: Callable[[], Job[T]], ticket: Ticket | None = None) -> Future[T]:
        """For any thread. The future cannot be cancelled: a write is called off through its ticket."""
        future: Future[T] = Future()
        future.set_running_or_notify_cancel()

        async def steps() -> None:
            try:
                result = await work()
            except ModbusError as error:
                self._fail(task, error)
            except PortDownError as error:
                self._fail(task, ModbusError(Code.GATEWAY_PATH_UNAVAILABLE, str(error)))
                raise
            except Exception:
                self._fail(
                    task, ModbusError(Code.SERVER_DEVICE_FAILURE, "an error in the bridge; see its log")
                )
                raise
            else:
                del self._open[task]
                future.set_result(result)

        try:
            self.check(rank)
        except ModbusError as error:
            future.set_exception(error)
            return future
        task = Task(steps, rank)
        task.due = self._now()
        self._open[task] = _Waiting(future, ticket)
        self.arrivals.append(task)
        self.wake.set()
        return future

    def call(self, chore: Callable[[], T]) -> Future[T]:
        """For any thread. The bus thread does this between two exchanges, even while its port is down."""
        future: Future[T] = Future()
        future.set_running_or_notify_cancel()
        self.chores.append((chore, future))
        self.wake.set()
        if self.ended:
            self.do_chores()
        return future

    def do_chores(self) -> None:
        while self.chores:
            chore, future = self.chores.popleft()
            try:
                future.set_result(chore())
            except Exception as error:
                future.set_exception(error)
                raise

    def admit(self) -> None:
        """Hand what has arrived to the scheduler."""
        while self.arrivals:
            if (task := self.arrivals.popleft()) in self._open:
                self._scheduler.schedule(task, task.due)
        if self.closed:  # A request may have slipped in while the queue was being closed.
            self.turn_away(spare_begun=True)

    def turn_away(self, spare_begun: bool = False) -> None:
        """Fail what waits, since the queue is closed. A write that has begun can be left to finish."""
        for task, (_, ticket) in list(self._open.items()):
            if not (spare_begun and ticket and ticket.sent):
                self._scheduler.cancel(task)
                self._fail(task, ModbusError(Code.GATEWAY_PATH_UNAVAILABLE, self.closed))

    def _fail(self, task: Task, error: ModbusError) -> None:
        if waiting := self._open.pop(task, None):
            waiting.future.set_exception(error)
