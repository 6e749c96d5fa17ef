"""On a pretend clock, where each step takes a set time."""

from collections import Counter

import pytest

from bridge.bus.tasks.scheduler import Rank, Scheduler, Task, give_way


class Bench:
    def __init__(self):
        self.now, self.runs, self.order = 0.0, Counter(), []
        self.scheduler = Scheduler(lambda: self.now)

    def add(self, name, rank, period, cost, steps=1, wait=0.0, slack=None):
        async def work():
            for step in range(steps):
                if step or wait:
                    await give_way(self.now + wait)
                self.now += cost
                self.order.append(name)
            self.runs[name] += 1

        task = Task(work, rank, period)
        task.slack = (period or 0) if slack is None else slack
        self.scheduler.schedule(task, self.now)
        return task

    def run(self, seconds):
        self.runs.clear()
        until = self.now + seconds
        while self.now < until:
            wake = self.scheduler.step()
            self.now = max(self.now, min(until, wake))
        return self.runs


@pytest.fixture
def bench():
    return Bench()


def test_periods_are_kept_without_drift(bench):
    bench.add("fast", Rank.TIMED, 0.1, 0.013)
    bench.add("slow", Rank.TIMED, 1, 0.03, steps=7)
    assert bench.run(100) == pytest.approx({"fast": 1000, "slow": 100}, abs=1)


def test_an_overload_stretches_every_period_alike(bench):
    stretch = 0.02 * (100 + 20 + 1 + 0.1)
    for name, period in (("a", 0.01), ("b", 0.05), ("c", 1), ("settings", 10)):
        bench.add(name, Rank.TIMED, period, 0.02, slack=period * (stretch - 1))
    expected = {"a": 100_000, "b": 20_000, "c": 1000, "settings": 100}
    assert bench.run(1000) == pytest.approx(
        {name: runs / stretch for name, runs in expected.items()}, rel=0.05
    )


def test_no_burst_makes_up_for_a_stall(bench):
    bench.add("poll", Rank.TIMED, 0.1, 0.001)
    bench.run(1)
    bench.now += 60
    assert bench.run(0.95)["poll"] <= 12


def test_flat_out_polls_take_turns_in_what_is_left(bench):
    bench.add("timed", Rank.TIMED, 0.1, 0.05)
    bench.add("a", Rank.FILL, 0, 0.005)
    bench.add("b", Rank.FILL, 0, 0.005)
    assert bench.run(10) == pytest.approx({"timed": 100, "a": 500, "b": 500}, rel=0.02)


def test_a_write_goes_between_two_steps_of_a_poll(bench):
    bench.add("poll", Rank.TIMED, 1, 0.01, steps=3)
    bench.run(0.005)
    bench.add("write", Rank.WRITE, None, 0.01)
    bench.run(0.5)
    assert bench.order == ["poll", "write", "poll", "poll"]


@pytest.mark.parametrize(("rank", "period"), [(Rank.TIMED, 0.001), (Rank.FILL, 0)])
def test_endless_writes_leave_the_polls_half(bench, rank, period):
    bench.add("write", Rank.WRITE, 0, 0.01)
    bench.add("poll", rank, period, 0.01)
    assert bench.run(100) == pytest.approx({"write": 5000, "poll": 5000}, rel=0.02)


def test_others_use_the_line_while_one_waits(bench):
    bench.add("waits", Rank.TIMED, 10, 0.01, wait=0.1)
    bench.add("other", Rank.FILL, 0, 0.01)
    bench.run(0.2)
    assert bench.order.index("waits") in (10, 11)


def test_the_background_gets_about_a_twentieth(bench):
    bench.add("poll", Rank.FILL, 0, 0.01)
    bench.add("rest", Rank.BACKGROUND, 0, 0.03)
    assert bench.run(100) == pytest.approx({"poll": 9550, "rest": 150}, rel=0.02)


def test_a_poll_that_has_waited_too_long_goes_before_the_writes(bench):
    bench.add("write", Rank.WRITE, 0, 0.01)
    bench.add("poll", Rank.TIMED, 10, 0.01).rescue_after = 0.045
    bench.run(1)
    assert bench.order.index("poll") == 5


def test_a_write_that_rescues_have_kept_waiting_goes_before_the_other_polls(bench):
    bench.add("rescued", Rank.TIMED, 0.1, 0.265).rescue_after = 0.3
    bench.add("poll", Rank.TIMED, 0.1, 0.14)
    bench.run(5)
    bench.add("write", Rank.WRITE, None, 0.1, steps=3)
    assert bench.run(2)["write"] == 1


def test_setting_up_goes_before_a_rescue_only_if_rescues_never_end(bench):
    bench.add("slow poll", Rank.TIMED, None, 2)
    bench.add("set up", Rank.SETUP, None, 0.1, steps=1000)
    bench.scheduler.step()
    bench.add("rescued", Rank.TIMED, 0, 0.1).rescue_after = 0
    bench.run(4)
    assert bench.order[1:15] == ["rescued"] * 14
    assert bench.order.count("set up") > 10


def test_setting_up_gets_on_where_rescues_leave_only_short_gaps(bench):
    bench.add("rescued", Rank.TIMED, 0.1, 0.27).rescue_after = 0.4
    bench.add("poll", Rank.TIMED, 0.1, 0.27)
    bench.add("set up", Rank.SETUP, None, 0.27, steps=5)
    assert bench.run(30)["set up"] == 1


def test_polls_that_are_nearly_due_together_close_up_and_then_keep_their_period(bench):
    for number in range(5):
        bench.add(number, Rank.TIMED, 0.25, 0.002)
        bench.run(0.004)
    bench.run(5)
    waits, until = 0, bench.now + 10
    bench.runs.clear()
    while bench.now < until:
        if (wake := bench.scheduler.step()) > bench.now:
            bench.now, waits = wake, waits + 1
    assert waits <= 41
    assert set(bench.runs.values()) <= {40, 41}


def test_a_round_under_way_follows_its_new_rank(bench):
    for name in "abc":
        bench.add(name, Rank.BACKGROUND, 0.01, 0.01)
    bench.add("flat out", Rank.FILL, 0, 0.01)
    task = bench.add("read", Rank.TIMED, 100, 0.01, steps=2)
    task.rank = Rank.BACKGROUND
    bench.scheduler.schedule(task, 0)
    task.deadline = 0
    while "read" not in bench.order:
        bench.scheduler.step()
    task.deadline = 100
    assert not bench.run(1)["read"]
    task.rank, task.slack = Rank.TIMED, 1
    bench.scheduler.reconsider(task)
    assert bench.run(0.02)["read"] == 1
