"""1. A value served as good is one that the instrument held, and no older than its limit."""

from itertools import cycle

import pytest

from bridge.errors import Code
from bridge.simulator import T7
from bridge.values import Quality
from tests.bus.plants import DCON, KINDS, RTU, Plant

STALE = Code.GATEWAY_TARGET_FAILED


@pytest.mark.parametrize("trouble", ["busy", "silent"])
def test_an_input_is_never_decoded_by_a_range_whose_read_back_failed(trouble):
    with Plant(RTU | {"poll": "100ms"}) as plant:
        unit, client = plant.online().units["a"], plant.client()
        unit.pin(ai0=0.5)
        plant.run(3)
        reads = plant.keep_reading("a.ai0")

        def fails(request):
            return plant.now < until and unit.held["ai0_type"] == 10 and b"\x03\x01\x00" in request

        until = plant.now + 2
        setattr(unit, "busy" if trouble == "busy" else "ignores", fails)
        plant.disturb(unit, 5)
        client.write({"a.ai0_type": 10})
        plant.run(10)
        assert {request.values()["a.ai0"] for request in reads if not request.code} - {None} == {0.5}
        assert client.read("a.ai0", "a.ai0_type") == [0.5, 10]


def test_a_value_that_shows_late_is_read_again_soon():
    with Plant({"model": "slow.yaml"}) as plant:
        plant.online().units["a"].instrument.lag = 0.3
        assert plant.client().write({"a.ratio": 7}) is Code.SERVER_DEVICE_FAILURE
        assert plant.wait_for(lambda: plant.snapshot("a").values["ratio"] == 7) < 0.6


def test_with_settle_the_write_of_a_slow_value_succeeds():
    with Plant(
        {"model": "settling.yaml", "poll": "100ms"}, {"model": "meter.yaml", "poll": "100ms"}
    ) as plant:
        client = plant.online().client()
        plant.units["a"].instrument.lag = 0.45
        polls = plant.snapshot("b").polls
        assert (client.write({"a.ratio": 7}), client.read("a.ratio")) == (None, 7)
        assert plant.snapshot("b").polls > polls  # The line is not held meanwhile.


@pytest.mark.parametrize("poll", ["100ms", 0])
@pytest.mark.parametrize(
    ("keys", "point"),
    [(DCON, "relays_latched_high"), (RTU, "relays_latched_high"), ({"model": "meter.yaml"}, "hours")],
)
def test_no_measured_point_outlives_stale_after(keys, point, poll):
    with Plant(keys | {"poll": poll, "stale_after": "1s"}, baud=19200) as plant:
        unit, client = plant.online().units["a"], plant.client()
        plant.run(15)
        if point == "hours":
            unit.pin(hours=99)
        else:
            assert client.write({"a.relay0": 1}) is None
        plant.run(1)
        snapshot = plant.snapshot("a")
        assert snapshot.values[point] == plant.held(f"a.{point}") or snapshot.shown_until(point) <= plant.now
        assert client.read(f"a.{point}") == plant.held(f"a.{point}") != 0


@pytest.mark.parametrize(("keys", "limit"), [({}, 1.0), ({"stale_after": "3s"}, 3.0), ({"poll": "2s"}, 6.0)])
def test_values_go_stale_at_their_limit_although_the_bridge_stands_still(keys, limit):
    with Plant({"model": "t7", "poll": "100ms"} | keys) as plant:
        plant.online().run(20)
        plant.freeze(60)
        snapshot = plant.snapshot("a")
        assert snapshot.expiry("angle") - snapshot.sampled == pytest.approx(limit, abs=0.05)
        assert snapshot.expiry("damping") == snapshot.good_until == snapshot.expiry("angle")


def test_a_repeated_read_goes_stale_although_no_new_snapshot_comes():
    with Plant({"model": "t7", "poll": "100ms"}) as plant:
        reads = plant.online().keep_reading("a.angle")
        plant.run(1)
        plant.hang(plant.line, 5)
        began = plant.now
        plant.run(3)
        assert {read.code for read in reads if read.sent < began + 0.9} == {None}
        assert {read.code for read in reads if read.sent > began + 1.1} == {STALE}


def test_one_long_pause_does_not_make_old_values_count_as_fresh():
    with Plant({"model": "t7", "poll": "100ms"}) as plant:
        plant.online().freeze(30)
        plant.run(30.15)
        assert plant.snapshot("a").limits.usual == 1


@pytest.mark.parametrize("ignored", [b"#**", b"$024"])
def test_a_module_that_gives_no_synchronized_sample_says_so(ignored):
    with Plant(*[DCON | {"poll": "500ms"}] * 3, sync_sampling=True) as plant:
        plant.units["b"].ignores = lambda request: request.startswith(ignored)
        plant.disturb(plant.units["b"], 60)
        client = plant.online("a", "c").client()
        plant.run(10)
        assert plant.stays_good(20, lambda: None, "a", "c")
        assert (plant.quality("b"), client.read("b.ai0")) == (Quality.BAD_REPLY, STALE)
        assert client.write({"b.relay0": 1}) is None
        assert len(plant.logged("b: gives no ai0")) == 1
        assert plant.logged("sync_sampling does not work")
        assert not plant.frames(0, b"#02")
        plant.units["b"].ignores = lambda request: False
        assert plant.wait_for(lambda: plant.quality("b") is Quality.GOOD) < 10


@pytest.mark.parametrize("count", [0, 1, 20, 64])
def test_a_can_adapter_counts_all_its_inclinometers(count):
    with Plant({"model": "t7-can-adapter", "address": 0}) as plant:
        plant.line.instruments = [
            *plant.line.instruments,
            *(T7(n + 1, plant.line.settings) for n in range(count)),
        ]
        assert plant.online().client().read("a.serial_number", "a.devices")[1] == count
        assert plant.snapshot("a").errors == 0


@pytest.mark.parametrize("fault", ["drop", "truncate", "corrupt"])
def test_a_spoilt_roll_call_gives_no_wrong_count(fault):
    with Plant({"model": "t7-can-adapter", "address": 0, "refresh": "2s"}, {"model": "t7"}) as plant:
        client = plant.online().client()
        plant.run(3)
        plant.line.inject(fault, when=lambda request: request[2] == 0x90)
        plant.run(10)
        assert (plant.line.faults.counts[fault], client.read("a.devices")) == (1, 1)


def test_a_dead_adapter_is_not_taken_for_one_without_inclinometers():
    with Plant(
        {"model": "t7-can-adapter", "address": 0, "poll": "60s", "refresh": "2s"}, {"model": "t7"}
    ) as plant:
        plant.online().run(3)
        plant.disturb_line(plant.line, 10)
        plant.units["a"].instrument.powered = False
        plant.run(10)
        assert plant.snapshot("a").values["devices"] == 1


def test_a_switch_that_the_plant_file_has_zeroed_is_warned_of():
    with Plant({"model": "bw-tilt", "settings": {"zero_mode": "relative"}}) as plant:
        plant.units["a"].instrument.zero = 0.0
        plant.units["a"].look()
        assert not plant.online().snapshot("a").notices
        plant.swap("a")
        plant.units["a"].pin(angle=12.0)
        plant.online().run(2)
        assert len(plant.logged("its zero reference has moved")) == 1
        assert [notice.summary for notice in plant.snapshot("a").notices] == ["has a new zero reference"]
        assert plant.client().write({"a.zero": 1}) is None
        assert not plant.snapshot("a").notices


@pytest.mark.parametrize("poll", [0, "1s", "10s", "on_demand"])
@pytest.mark.parametrize("kind", KINDS)
def test_a_spare_is_set_up_before_it_is_served_even_if_no_poll_missed_it(kind, poll):
    keys, point, setting, values = KINDS[kind]
    with Plant(keys | {"poll": poll, "settings": {setting: values[0]}}) as plant:
        client = plant.online().client()
        plant.run(11)
        spare = plant.swap("a")
        if point == "ai0":
            spare.channels[0].retype(0x0A)
        plant.units["a"].pin(**{point: 0.75 if point == "ai0" else 33})
        new = plant.held(f"a.{point}")
        give_up = plant.now + 15
        while client.read(f"a.{point}") != new:
            assert plant.now < give_up
            plant.run(0.05)
        assert plant.held(f"a.{setting}") == values[0]


@pytest.mark.parametrize("keys", [{"model": "t7"}, {"model": "t7", "protocol": "modbus"}])
def test_a_swapped_inclinometer_shows_its_own_serial_number(keys):
    with Plant(keys | {"poll": "10s"}) as plant:
        client = plant.online().client()
        plant.run(11)
        spare = plant.swap("a")
        plant.run(10)
        assert client.read("a.serial_number") == spare.serial_number


def test_synchronized_modules_show_the_sample_of_one_instant():
    with Plant(*[DCON | {"poll": "100ms"}] * 3, sync_sampling=True) as plant:
        client = plant.online().client()
        for step in range(200):
            if step % 60 == 0:
                plant.line.inject("drop", when=plant.once(b"$024"))
            for unit in plant.units.values():
                unit.pin(ai0=step / 25)
            plant.run(0.03)
            times = {plant.snapshot(name).read_at.get("ai0") for name in "ac"}
            assert len(times) == 1
        plant.run(0.5)
        assert [client.read(f"{name}.ai0") for name in "abc"] == [7.96] * 3


def test_a_sample_from_before_a_change_of_range_is_not_shown():
    with Plant(*[DCON | {"poll": 0}] * 2, sync_sampling=True) as plant:
        client = plant.online().client()
        plant.units["b"].pin(ai0=0.5)
        plant.run(5)
        for code in (0x0A, 0x08) * 5:
            plant.wait_for(lambda: plant.line.sent[-1][1].startswith(b"$014"))
            assert (client.write({"b.ai0_type": code}), client.read("b.ai0")) == (None, 0.5)
        # Only the first `$AA4`, before any order to sample, was refused.
        assert plant.snapshot("b").errors == 1


@pytest.mark.parametrize("delay", [0.01, 0.09, 0.21])
@pytest.mark.parametrize(("keys", "flag"), [(RTU, bytes([1, 1, 1, 16])), (DCON, b"$015")])
def test_a_second_look_at_a_reset_flag_whose_reply_was_lost_proves_nothing(keys, flag, delay):
    with Plant(keys | {"poll": "on_demand"}) as plant:
        client, unit, lost = plant.online().client(), plant.units["a"], []
        assert (client.write({"a.data_format": 2}), client.write({"a.ai0_type": 10})) == (None, None)
        spare = plant.swap("a", 2.5)
        spare.data_format, spare.modbus_engineering = 2, False
        unit.pin(ai0=0.5)
        began = plant.now
        plant.line.inject(
            "drop", times=2, when=lambda r: bool(lost) or (r.startswith(flag) and not lost.append(r))
        )
        client.start_read([plant.place("a.ai0_max")])
        plant.run(2, until=lambda: plant.frames(began, flag))
        plant.run(delay)
        done = plant.keep_reading("a.ai0", pause=0.005)
        plant.run(3)
        assert {round(read.values()["a.ai0"], 2) for read in done if not read.code} == {0.5}


def test_a_value_that_shows_late_is_read_again_although_the_process_stood_still():
    with Plant({"model": "slow.yaml"}) as plant:
        client = plant.online().client()
        plant.units["a"].instrument.lag = 0.3
        assert client.write({"a.ratio": 7}) is Code.SERVER_DEVICE_FAILURE
        plant.freeze(8)
        plant.run(9)
        assert client.read("a.ratio") == 7


def test_one_short_absence_of_a_can_adapter_is_not_taken_for_two_empty_roll_calls():
    adapter = {"model": "t7-can-adapter", "address": 0, "poll": "100ms", "stale_after": "1s"}
    with Plant(adapter, {"model": "t7"}, timeout="100ms") as plant:
        done = plant.online().keep_reading("a.devices", pause=0.02)
        plant.disturb_line(plant.line, 60)
        for tenths in range(3, 12):
            for unit in plant.units.values():
                unit.instrument.powered = False
            plant.run(tenths / 10)
            for unit in plant.units.values():
                unit.instrument.powered = True
            plant.run(3.07)
        assert {read.values()["a.devices"] for read in done if not read.code} - {None} == {1}


def test_roll_calls_that_stay_garbled_do_not_count_as_empty():
    adapter = {"model": "t7-can-adapter", "address": 0, "refresh": "1s"}
    with Plant(adapter, {"model": "t7"}) as plant:
        done = plant.online().keep_reading("a.devices")
        plant.disturb_line(plant.line, 30)
        for unit in plant.units.values():
            unit.rewrite = lambda request, reply: b"U" * 9 if request[2] == 0x90 else reply
        plant.run(10)
        assert {read.values()["a.devices"] for read in done if not read.code} == {1}


def test_a_sample_is_not_served_in_part_while_some_of_its_ranges_are_read_again():
    with Plant(DCON) as plant:
        device = plant.online().service.devices["a"]

        def another_job_is_half_way(request):
            if request.startswith(b"#01"):
                device.record.mark_unverified(["ai6_type", "ai7_type"])

        plant.units["a"].ignores = another_job_is_half_way
        plant.run(3)
        assert len({device.snapshot.read_at[f"ai{n}"] for n in range(8)}) == 1


def test_the_read_back_of_a_stop_does_not_serve_what_a_spare_measures_before_it_is_set_up():
    with Plant({"model": "flow.yaml", "poll": "5s", "settings": {"ratio": 7}}) as plant:
        client = plant.online().client()
        plant.swap("a", 2.5)
        plant.units["a"].pin(flow=12.5)
        assert client.write({"a.run": 0}) is None
        assert (plant.held("a.ratio"), plant.snapshot("a").values["flow"] == 12.5) == (0, False)
        plant.wait_for(lambda: client.read("a.flow") == 12.5)
        assert plant.held("a.ratio") == 7


def test_a_device_on_demand_is_not_decoded_by_its_old_range_for_longer_than_its_refresh():
    with Plant(RTU | {"poll": "on_demand", "refresh": "5s"}) as plant:
        client, unit = plant.online().client(), plant.units["a"]
        plant.disturb(unit, 7)
        unit.instrument.channels[0].retype(10)
        unit.pin(ai0=0.5)
        plant.run(6)
        assert client.read("a.ai0") == pytest.approx(0.5, abs=0.001)


def test_a_write_through_its_twin_does_not_hide_that_a_spare_lacks_the_pinned_settings():
    meter = {"model": "meter.yaml", "poll": "5s", "settings": {"ratio": 7}}
    with Plant(meter, {"model": "passthrough", "address": 1}) as plant:
        client = plant.online("a").client()
        plant.run(1)
        plant.swap("a", 2.5)
        assert not client.wait(client.send(11, bytes.fromhex("05 0000 0000"))).code
        plant.wait_for(lambda: plant.held("a.ratio") == 7)
        assert plant.logged("its ratio went from 7 to 0")


def test_a_spare_is_noticed_although_a_twin_has_read_its_restart_flag():
    twin = {"model": "passthrough", "address": 1}
    with Plant(RTU | {"poll": "5s", "settings": {"ai0_type": 10}}, twin) as plant:
        client = plant.online().client()
        plant.run(5.5)
        plant.swap("a")
        plant.disturb(plant.units["a"], 5)
        plant.units["a"].pin(ai0=0.5)
        assert client.ask(11, "01 0110 0001") == "01 01 01"
        plant.run(4)
        assert (client.read("a.ai0"), plant.held("a.ai0_type")) == (0.5, 10)


def test_the_write_of_an_output_does_not_put_off_the_poll_that_finds_a_spare():
    run = [{"point": "a.run", "address": 9000}]
    with Plant({"model": "drive.yaml", "poll": "5s", "settings": {"ratio": 7}}, registers=run) as plant:
        plant.online().run(5.5)
        plant.swap("a")
        polls = plant.snapshot("a").polls
        assert plant.client().write({"a.run": 1}) is None
        assert plant.snapshot("a").polls == polls
        assert plant.wait_for(lambda: plant.held("a.ratio") == 7) < 2.5


def test_lost_replies_do_not_stretch_the_age_limit():
    with Plant({"model": "t7", "poll": "100ms"}, timeout="250ms", retries=2) as plant:
        plant.online().run(10)
        limit, turns = plant.snapshot("a").limits.usual, cycle((True, True, False))
        plant.disturb(plant.units["a"], 10)
        plant.units["a"].ignores = lambda request: next(turns)
        plant.run(8)
        assert plant.snapshot("a").limits.usual == pytest.approx(limit, abs=0.05)
