"""Whose turn it is on the line. It is told the time, and knows nothing of what a task does.

A task's work is a job: an `async def` that this scheduler runs, with no asyncio. It keeps the line until it
awaits `give_way`, which is the only thing that suspends it. What lies in between is never interrupted.

The highest rank that has something to do goes first, and within a rank the earliest deadline. So that no
rank can starve another, a rank that is kept waiting earns credit, and goes first once it has enough. That
leaves the polls half of the line under endless requests from clients, and the background a twentieth.
A poll that has waited so long that its device is about to go stale is rescued: it takes the top rank.
"""

import math
import types
from collections.abc import Callable, Coroutine, Generator
from enum import IntEnum
from heapq import heapify, heappop, heappush
from itertools import count
from typing import NamedTuple, TypeVar

T = TypeVar("T")

Job = Coroutine[float, None, T]

NOW = -math.inf


@types.coroutine
def give_way(until: float = NOW) -> Generator[float, None, None]:
    """Let more urgent work have the line, and go on no sooner than at this time."""
    yield until


class Rank(IntEnum):
    """How urgent a task is. The lowest number goes first."""

    RESCUE = 0  # No task has this rank of its own.
    WRITE = 1
    ASKED = 2  # A client is waiting for it.
    TIMED = 3  # Reads that keep their period.
    SETUP = 4  # Looking for a device, and setting it up.
    FILL = 5  # Reads with `poll: 0`, which take whatever is left.
    BACKGROUND = 6  # Reads that no client needs at present.


BACKGROUND_SHARE = 0.045
FILL_SHARE = 0.25  # What `poll: 0` gets however much the timed polls ask for.
# For each second that a rank holds the line, the ranks that wait behind it earn this much credit.
_CREDIT_RATE: dict[int, float] = {
    Rank.RESCUE: 1,
    Rank.WRITE: 1,
    Rank.ASKED: 1,
    Rank.TIMED: FILL_SHARE / (1 - FILL_SHARE),
    Rank.SETUP: 0.5,
}
# These ranks earn the same whoever holds the line.
_OWN_RATE: dict[int, float] = {Rank.SETUP: 1, Rank.BACKGROUND: BACKGROUND_SHARE / (1 - BACKGROUND_SHARE)}
# A rank goes first only with this many seconds of credit, so a short burst of writes is not interrupted.
_PATIENCE = 0.25
_PATIENCE_WITH_RESCUES = 1.5
_EARLY = 0.04  # A round may come this share of its period early. The later ones then count from it.


class Task:
    """Runs when it is due. With a period it comes due again; without, it rests until it is scheduled."""

    def __init__(self, start: Callable[[], Job[None]], rank: Rank, period: float | None = None) -> None:
        self.start = start
        self.rank = rank
        self.period = period
        self.slack = 0.0  # Its deadline is this long after it is due.
        self.rescue_after = math.inf  # It takes the top rank once it has been due for this long.
        self.due = self.deadline = self.began = self.waits_until = math.inf
        self.job: Job[None] | None = None  # Of the round that is under way.
        self.entry = -1  # Its one valid entry in the scheduler's heaps. Others are skipped when they come up.


class Turn(NamedTuple):
    """A task's place at the head of a rank. It lapses when the task is scheduled anew or cancelled."""

    task: Task
    entry: int
    rank: int


_Heap = list[tuple[float, int, Task]]


class Scheduler:
    """Runs the tasks of one line, a step at a time."""

    def __init__(self, now: Callable[[], float]) -> None:
        self.running: Task | None = None
        self.promised: Turn | None = None  # This comes next, whatever else falls due.
        self._now = now
        self._entries = count()
        self._waiting: _Heap = []  # By the time at which they may run.
        self._ready: list[_Heap] = [[] for _ in Rank]  # By deadline.
        self._rescues: _Heap = []  # The ready tasks that can be rescued, by the time for that.
        self._credit = [0.0] * len(Rank)
        self._sweep_above = 64
        self._last_period: float | None = None  # Of the task that has just run.
        self._rescuing_for = 0.0  # For so many seconds, some poll has always been in need of rescue.

    def schedule(self, task: Task, due: float, slack: float | None = None) -> None:
        """Give a task its next round at this time. A round that is under way just goes on."""
        if task.job is None:
            task.due, task.deadline = due, due + (task.slack if slack is None else slack)
            self._enter(task, due)

    def wake(self, task: Task) -> None:
        """Let a round that is under way take its next step without waiting any longer."""
        if task.job is not None and task is not self.running:
            self._enter(task, NOW)

    def reconsider(self, task: Task) -> None:
        """A round that is under way must not go on waiting by the rank and the slack that it began with."""
        if task.job is not None and task is not self.running:
            task.deadline = min(task.deadline, self._now() + task.slack)
            self._enter(task, task.waits_until)

    def cancel(self, task: Task) -> None:
        """End its round, and let it rest. If it is running, it ends when it next gives way."""
        job, task.job, task.due, task.entry = task.job, None, math.inf, -1
        if job is not None and task is not self.running:
            job.close()

    def step(self) -> float:
        """Run one step of the most urgent task. Gives the time at which there is more to do."""
        now, credit = self._now(), self._credit
        ranks = self._ready_ranks(now)
        for rank, earned in enumerate(credit):
            if earned > 0 and rank not in ranks:
                credit[rank] = 0.0
        if not ranks:
            return self._next_due(now)
        turn, self.promised = self.promised, None
        if turn is None or turn.task.entry != turn.entry:
            turn = self._first_of(self._choose(ranks))
        try:
            self._run(turn.task, now)
        finally:
            self.running = None
            self._account(turn.rank, ranks, self._now() - now)
        return NOW

    def _next_due(self, now: float) -> float:
        """Waking up costs the processor much, so a task that is nearly due joins the like one before it."""
        period, self._last_period = self._last_period, None
        if not self._waiting:
            return math.inf
        at, entry, task = self._waiting[0]
        if (
            period
            and task.period == period
            and task.entry == entry
            and task.job is None
            and at - now < _EARLY * period
        ):
            self.schedule(task, now)
            return NOW
        return at

    def upcoming(self) -> Turn | None:
        """Whose turn it would be, if the running task ended now."""
        ranks = self._ready_ranks(self._now())
        return self._first_of(self._choose(ranks)) if ranks else None

    def _first_of(self, rank: int) -> Turn:
        _, entry, task = self._ready[rank][0]
        return Turn(task, entry, rank)

    def _ready_ranks(self, now: float) -> list[int]:
        """The ranks that have a task which may run, the most urgent first."""
        waiting, ready, rescues = self._waiting, self._ready, self._rescues
        while waiting and waiting[0][0] <= now:
            since, entry, task = heappop(waiting)
            if task.entry == entry:
                heappush(ready[task.rank], (task.deadline, entry, task))
                if task.rescue_after < math.inf:
                    # Those that have waited out the same late reply keep the order in which they began to.
                    heappush(rescues, (max(since, task.due + task.rescue_after), entry, task))
        while rescues and (rescues[0][0] <= now or rescues[0][2].entry != rescues[0][1]):
            _, entry, task = heappop(rescues)
            if task.entry == entry:
                task.entry = next(self._entries)
                heappush(ready[Rank.RESCUE], (now, task.entry, task))
        ranks = []
        for rank, heap in enumerate(ready):
            while heap and heap[0][2].entry != heap[0][1]:
                heappop(heap)
            if heap:
                ranks.append(rank)
        return ranks

    def _choose(self, ranks: list[int]) -> int:
        # Setting up does not pass a rescue, so it must get the moments between two of them.
        is_starved = Rank.SETUP in ranks and self._credit[Rank.SETUP] > _PATIENCE_WITH_RESCUES
        if is_starved and ranks[0] != Rank.RESCUE:
            return Rank.SETUP
        # The top rank has credit only if rescues have kept it waiting, so the polls have had their share.
        if self._credit[ranks[0]] > _PATIENCE:
            return ranks[0]
        for rank in ranks[1:]:
            if ranks[0] == Rank.RESCUE:
                # Where the processor is the limit, rescues never end. Every device must still come up.
                never_end = self._rescuing_for > _PATIENCE_WITH_RESCUES
                may_go_first = rank <= Rank.ASKED or (rank == Rank.SETUP and never_end)
                patience = _PATIENCE_WITH_RESCUES if may_go_first else math.inf
            else:  # The background earns so little that it need not save up, unless that delays a client.
                patience = 0 if rank == Rank.BACKGROUND and ranks[0] > Rank.ASKED else _PATIENCE
            if self._credit[rank] > patience:
                return rank
        return ranks[0]

    def _account(self, chosen: int, ranks: list[int], spent: float) -> None:
        credit = self._credit
        self._rescuing_for = self._rescuing_for + spent if ranks[0] == Rank.RESCUE else 0.0
        if chosen != ranks[0]:
            credit[chosen] -= spent
        elif credit[chosen] > 0:
            credit[chosen] = max(0.0, credit[chosen] - spent)
        for rank in ranks:
            if rank > chosen:
                rate = _OWN_RATE.get(rank) or _CREDIT_RATE[chosen]
                credit[rank] = min(credit[rank] + spent * rate, _PATIENCE_WITH_RESCUES + spent * rate)

    def _run(self, task: Task, now: float) -> None:
        self.running, task.entry, self._last_period = task, -1, task.period
        if task.job is None:
            task.job, task.began = task.start(), now
        job, resume_at = task.job, None
        try:
            resume_at = job.send(None)
        except StopIteration:
            pass
        finally:
            if task.job is not job:  # It was cancelled while it ran, and may have been scheduled anew.
                job.close()
            elif resume_at is not None:
                self._enter(task, resume_at)
            else:
                task.job = None
                self._repeat(task)

    def _repeat(self, task: Task) -> None:
        if task.period is None:
            self.schedule(task, math.inf)
            return
        # A round that is late is not made up for, but a small delay does not shift the later ones. The
        # deadline does count from this round, so that on an overloaded line all periods stretch alike.
        due = max(task.due + task.period, task.began)
        self.schedule(task, due, task.slack + max(0.0, task.began + task.period - due))

    def _enter(self, task: Task, at: float) -> None:
        task.entry, task.waits_until = next(self._entries), at
        if at < math.inf:
            heappush(self._waiting, (at, task.entry, task))
        if len(self._waiting) > self._sweep_above:  # Entries that were replaced would otherwise pile up.
            self._waiting[:] = [item for item in self._waiting if item[2].entry == item[1]]
            heapify(self._waiting)
            self._sweep_above = 64 + 2 * len(self._waiting)
