"""The host watchdog and synchronized sampling."""

import itertools
import math
import time
from dataclasses import replace

import pytest

from bridge.errors import Code
from bridge.plant import Feed, Watchdog
from tests.rig import Rig, device
from tests.support import wait_for


def guarded(timeout=1.0, feed=Feed.BRIDGE, **keys):
    return device(model="m7003", watchdog=Watchdog(timeout, 0b0100, feed), **keys)


def feeds(rig):
    return sum(frame.startswith(b"~**") for frame in rig.sent())


def test_the_watchdog_is_armed_and_fed_through_timeouts_and_long_writes():
    dead = device("dead", "m7003", 9)
    rig = Rig(guarded(poll=60), guarded(name="summed", address=2, checksum=True, poll=60), dead, timeout=0.3)
    rig.sims["dead"].powered = False
    with rig:
        rig.online("dev", "summed").write(relays=0b0011)
        wait_for(lambda: feeds(rig) >= 12)
        for name in ("dev", "summed"):
            held = [
                rig.sims[name].holds(point)
                for point in ("watchdog_enabled", "watchdog_tripped", "safe_relays")
            ]
            assert held == [1, 0, 4]
        assert rig.sim.holds("relays") == 3


def test_a_dead_client_drops_the_relays_until_it_asks_for_a_reset(caplog):
    alive = True
    with Rig(guarded(0.6, Feed.CLIENT), client_seen=lambda: time.monotonic() if alive else -math.inf) as rig:
        rig.online().write(relays=0b0011)
        alive = False
        wait_for(lambda: rig.fresh("watchdog_tripped") == 1 and rig.fresh("relays") == 4)
        alive = True
        assert rig.refusal(relay0=1) is Code.SERVER_DEVICE_FAILURE
        rig.sim.power_cycle()  # not even a new connection clears it
        rig.polls(3)
        assert [rig.sim.holds(point) for point in ("watchdog_tripped", "watchdog_enabled")] == [1, 0]
        assert caplog.text.count("its host watchdog has tripped") == 1
        rig.write(watchdog_reset=1)
        assert [rig.fresh(point) for point in ("watchdog_tripped", "watchdog_enabled")] == [0, 1]
        rig.write(relay0=1)
        stored = rig.sim.flash_writes
        rig.write(watchdog_reset=1)
        assert rig.sim.flash_writes == stored


def test_a_client_cannot_disarm_what_the_plant_file_arms():
    with Rig(guarded(5)) as rig:
        assert rig.online().refusal(watchdog_enabled=0) is Code.ILLEGAL_DATA_VALUE


def test_a_watchdog_taken_out_of_the_plant_file_is_disarmed_and_not_starved():
    with Rig(guarded(5)) as rig:
        rig.online().update(replace(rig.devices[0], watchdog=None))
        wait_for(lambda: rig.sim.holds("watchdog_enabled") == 0)
        assert rig.sim.holds("watchdog_tripped") == 0


def test_under_modbus_a_relay_write_does_not_clear_a_trip():
    rig = Rig(device(model="m7003", protocol="modbus"))
    rig.sim.watchdog_tripped = rig.sim.write_clears_trip = True
    with rig:
        assert rig.online().refusal(relay0=1) is Code.SERVER_DEVICE_FAILURE
        assert rig.sim.holds("watchdog_tripped") == 1


@pytest.fixture
def sampled():
    """Two modules whose input counts the orders to sample, and each value shown with the count then."""
    devices = [device(name, "m7003", n, poll=0.01) for n, name in ((1, "a"), (2, "b"))]
    rig = Rig(*devices, mapped={name: ["ai0"] for name in "ab"}, sync_sampling=True, timeout=0.05)
    rig.orders, rig.shown, rig.deaf = dict.fromkeys("ab", 0), [], set()
    for name, sim in rig.sims.items():
        sim.inputs[0] = lambda _, name=name: rig.orders[name] / 1000

        def answer(request, name=name, answer=sim.answer):
            if request.startswith(b"#**"):
                rig.orders[name] += 1
                if name in rig.deaf:
                    return None
            return answer(request)

        sim.answer = answer
    with rig:
        rig.online()
        for name, station in rig.stations.items():

            def publish(values, *rest, name=name, publish=station.board.publish, **when):
                if "ai0" in values and when:
                    rig.shown.append((name, round(values["ai0"] * 1000), rig.orders[name]))
                publish(values, *rest, **when)

            station.board.publish = publish
        yield rig


def more(rig, count):
    target = len(rig.shown) + count
    wait_for(lambda: len(rig.shown) >= target)


def test_all_modules_show_the_sample_of_one_instant(sampled):
    more(sampled, 10)
    pairs = list(itertools.pairwise(sampled.shown))
    assert all(one[1] == other[1] for one, other in pairs if (one[0], other[0]) == ("a", "b"))
    assert {name for name, _, _ in sampled.shown} == {"a", "b"}


def test_an_old_sample_is_never_shown_as_new(sampled):
    more(sampled, 4)
    sampled.line.inject("drop", when=lambda request: request.startswith(b"$024"), times=2)
    more(sampled, 6)
    sampled.deaf.add("b")
    wait_for(lambda: sampled.fresh("ai0", "b") == "stale")
    assert sampled.fresh("ai0", "a") != "stale"
    assert all(value == orders for _, value, orders in sampled.shown)


def test_a_sample_ages_from_the_order_and_not_from_the_last_modules_reply(sampled):
    lives = []
    station, publish = sampled.stations["a"], sampled.stations["a"].board.publish

    def watch(values, *rest, **when):
        publish(values, *rest, **when)
        if when and values:
            ordered = [item.time for item in sampled.line.transcript if b"#**" in item.data]
            lives.append(station.snapshot.expires["ai0"] - station.board.stale_after - ordered[-1])

    station.board.publish = watch
    sampled.line.inject("late", delay=0.02, when=lambda request: request.startswith(b"$024"), times=9)
    wait_for(lambda: len(lives) >= 3)
    assert max(lives) <= 0


def test_a_sample_from_before_a_change_of_range_is_not_shown(sampled):
    more(sampled, 2)
    station, answer, written = sampled.stations["a"], sampled.sims["b"].answer, []

    def write_between(request):
        if request.startswith(b"$024") and not written:
            written.append((sampled.orders["a"], station.write({"ai0_type": 0x09}, time.monotonic())))
        return answer(request)

    sampled.sims["b"].answer = write_between
    order, write = wait_for(lambda: written)[0]
    write.result(15)
    more(sampled, 4)
    assert [shown for shown in sampled.shown if shown[::2] == ("a", order)] == []
