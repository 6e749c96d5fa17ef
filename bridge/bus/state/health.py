"""Whether a device is online, and for how long its values count. That follows from its polls."""

import math
from enum import Enum, auto

from bridge.values import NEVER, Diagnosis, Limits, Quality

# A device that has failed is shown as failed once its last good poll is this many seconds old. Anything
# shorter is a glitch that the next poll mends.
_GRACE = 2.0


class Condition(Enum):
    """How a device's polls have gone."""

    NEVER_POLLED = auto()
    GOOD = auto()  # There has been no failure since the last good poll.
    FAILING = auto()
    DEGRADED = auto()  # It answers, but not with its main values. Its other points are still served.


class AgeLimits:
    """The limits that were planned, stretched while the line is slower than the plan thought."""

    def __init__(self) -> None:
        self.current = self.planned = Limits()
        self._follows_polls = False
        self._slowest_period = 0.0  # Between recent good polls.
        self._last_gap = 0.0  # Between the last two good polls.
        self._paced_since = NEVER  # An earlier poll says nothing of the present period.

    def plan(self, limits: Limits, follows_polls: bool, is_new_pace: bool, now: float) -> None:
        # A shorter limit waits for the next poll, since the present values were read at the slower pace.
        usual = max(limits.usual, self.current.usual) if follows_polls else limits.usual
        if limits.usual < self.planned.usual / 2:
            self._slowest_period, self._paced_since = 0.0, now
        if is_new_pace:
            self._paced_since = now
        self.planned, self.current = limits, limits._replace(usual=usual)
        self._follows_polls = follows_polls

    def note_loss(self, now: float) -> None:
        """A gap in which the device's own replies were lost is no period, so noise stretches no limit."""
        self._paced_since = now

    def note_poll(self, taken: float, previous: float) -> None:
        """`previous` is when the good poll before it was taken, or NEVER if a failure came between them."""
        limit = self.planned.usual
        if self._follows_polls:
            if previous > NEVER and previous >= self._paced_since:
                # One long gap is a pause and no period, and must not make old values count as fresh.
                gap = taken - previous
                period = min(gap, self._last_gap, self.current.usual * 2 / 3)
                self._slowest_period, self._last_gap = max(period, 0.8 * self._slowest_period), gap
            limit = max(limit, 3 * self._slowest_period)
        if limit != self.current.usual:
            self.current = Limits(limit, self.planned.own, self.planned.background)


class Health:
    """A device's condition, and until when that lets clients have its values."""

    def __init__(self) -> None:
        self.condition = Condition.NEVER_POLLED
        self.limits = AgeLimits()
        self.good_until = NEVER  # After this, the quality is `fault`.
        self.fresh_until = NEVER  # No value outlives this.
        self.fault = Quality.NOT_READ_YET
        self.problem: Diagnosis | None = None
        self.sampled = NEVER  # When the last good poll began.
        self.polls = 0
        self._is_polled = False  # Otherwise it is read only on demand, and its quality does not age.
        self._polled_since = NEVER
        self._has_stale_after = False

    def set_limits(self, limits: Limits, is_polled: bool, has_stale_after: bool, now: float) -> None:
        begins_polling = is_polled and not self._is_polled
        self.limits.plan(limits, is_polled and not has_stale_after, begins_polling, now)
        if begins_polling:  # Its last sample may be hours old, so its first poll gets time to come.
            self._polled_since = now
        self._is_polled, self._has_stale_after = is_polled, has_stale_after
        if self.condition is Condition.GOOD:
            self.good_until = self.fresh_until = self._until(max(self.sampled, self._polled_since))

    def heard(self, taken: float) -> None:
        """A device that is set up has given a good reply, so its settings count for a while longer."""
        self.fresh_until = max(self.fresh_until, self._until(taken))

    def poll_succeeded(self, taken: float) -> None:
        self.limits.note_poll(taken, self.sampled if self.condition is Condition.GOOD else NEVER)
        self.good_until = self.fresh_until = self._until(taken)
        self.condition, self.fault, self.problem, self.sampled = Condition.GOOD, Quality.NO_REPLY, None, taken
        self.polls += 1

    def fail(self, fault: Quality, problem: Diagnosis | None, at_once: bool) -> None:
        assert fault is not Quality.GOOD
        self.condition, self.fault, self.problem = Condition.FAILING, fault, problem
        if at_once or not (self.polls and self._is_polled):
            self.good_until = self.fresh_until = NEVER
        else:
            self.good_until = min(self.good_until, self.sampled + _GRACE)
            if not self._has_stale_after:  # Otherwise the plant file has said how old a value may be.
                self.fresh_until = min(self.fresh_until, self.good_until)

    def degrade(self, problem: Diagnosis) -> None:
        self.condition, self.fault, self.problem = Condition.DEGRADED, Quality.BAD_REPLY, problem
        self.good_until = NEVER

    def _until(self, taken: float) -> float:
        return taken + self.limits.current.usual if self._is_polled else math.inf
