"""2. A write is acknowledged only if the instrument holds it, and an exception tells the truth."""

import itertools

import pytest

from bridge.errors import Code
from bridge.protocols import rtu
from tests.bus.plants import DCON, KINDS, RTU, Plant

TYPES = {f"a.ai{n}_type": 9 for n in range(8)}


def test_a_setting_that_cannot_be_read_is_sent_again_after_a_lost_reply():
    with Plant(RTU, retries=0) as plant:
        client = plant.online().client()
        assert client.write({"a.relay_polarity": 0}) is None
        plant.line.inject("drop", when=lambda request: request[1] == 5)
        assert client.write({"a.relay_polarity": 1}) is Code.GATEWAY_TARGET_FAILED
        assert (plant.held("a.relay_polarity"), client.read("a.relay_polarity")) == (1, None)
        assert (client.write({"a.relay_polarity": 0}), plant.held("a.relay_polarity")) == (None, 0)


@pytest.mark.parametrize("point", ["ratio", "speed"])
def test_a_slow_device_ends_at_the_last_value_written(point):
    with Plant({"model": "slow.yaml"}) as plant:
        client, unit = plant.online().client(), plant.units["a"]
        assert client.write({f"a.{point}": 2}) is None
        unit.instrument.lag = 0.3
        assert client.write({f"a.{point}": 7}) is Code.SERVER_DEVICE_FAILURE
        assert client.write({f"a.{point}": 2}) is None
        plant.run(1)
        assert (plant.held(f"a.{point}"), client.read(f"a.{point}")) == (2, 2)


def test_a_value_that_is_on_its_way_is_not_stored_again_and_again():
    with Plant({"model": "slow.yaml"}) as plant:
        client, instrument = plant.online().client(), plant.units["a"].instrument
        instrument.lag = 0.3
        client.write({"a.ratio": 7})
        plant.run(0.4)
        assert [client.write({"a.ratio": 7}) for _ in range(40)] == [None] * 40
        assert instrument.flash_writes == 1


@pytest.mark.parametrize("baud", [1200, 9600])
@pytest.mark.parametrize("keys", [DCON, RTU])
def test_settings_that_have_begun_are_finished(keys, baud):
    with Plant(keys | {"poll": "10s"}, baud=baud, write_deadline=f"{3000 / baud}s") as plant:
        plant.online().run(100)
        plant.wait_for(lambda: plant.now - plant.line.sent[-1][0] > 0.7)
        start = plant.now
        assert plant.client().write(TYPES) is None
        assert plant.now - start > 3000 / baud
        assert [plant.held(name) for name in TYPES] == [9] * 8


def test_an_output_behind_slow_settings_is_not_sent_late_and_the_log_says_so():
    entries = [{"point": name, "address": 1000 + n} for n, name in enumerate([*TYPES, "a.relays"])]
    with Plant(DCON | {"poll": "10s"}, write_deadline="300ms", registers=entries) as plant:
        plant.online().run(15)
        assert plant.client().write(TYPES | {"a.relays": 15}) is Code.GATEWAY_TARGET_FAILED
        assert (plant.held("a.ai7_type"), plant.held("a.relays")) == (9, 0)
        (done,), (unsent,) = plant.logged("a.ai7_type +-10V -> +-5V"), plant.logged("a.relays 0 -> 15")
        assert done.endswith(": done")
        assert "exception 0B: not sent" in unsent


def test_the_log_tells_apart_what_was_done_what_failed_and_what_was_not_sent():
    with Plant(DCON) as plant:
        plant.online().line.inject("ignore_write", when=lambda request: b"7C1" in request)
        assert plant.client().write(dict(list(TYPES.items())[:3])) is Code.SERVER_DEVICE_FAILURE
        outcomes = [plant.logged(f"a.ai{n}_type +-10V -> +-5V")[0].partition("5V: ")[2] for n in range(3)]
        assert outcomes[0] == "done"
        assert "acknowledged ai1_type = 9, but holds 8" in outcomes[1]
        assert "not sent" in outcomes[2]


def test_a_bad_value_for_a_later_device_stops_the_whole_request():
    entries = [{"point": "a.relays", "address": 1000}, {"point": "b.offset", "address": 1001}]
    tilt = {"model": "t7", "protocol": "modbus", "base": None, "poll": "on_demand"}
    with Plant(RTU, tilt, registers=entries) as plant:
        client = plant.online().client()
        assert client.write({"a.relays": 15, "b.offset": 200.0}) is Code.ILLEGAL_DATA_VALUE
        assert plant.held("a.relays") == 0
        assert client.write({"a.relays": 15, "b.offset": 20.0}) is None


@pytest.mark.parametrize("away", ["silent", "disabled"])
def test_a_device_that_is_away_does_not_hold_up_the_outputs_before_it(away):
    entries = [{"point": f"{name}.relays", "address": 1000 + n} for n, name in enumerate("ab")]
    with Plant(DCON, DCON | {"disabled": away == "disabled"}, registers=entries) as plant:
        plant.units["b"].instrument.powered = away != "silent"
        plant.online("a").run(3)
        assert plant.client().write({"a.relays": 15, "b.relays": 15}) is Code.GATEWAY_TARGET_FAILED
        assert (plant.held("a.relays"), plant.held("b.relays")) == (15, 0)


@pytest.mark.parametrize("kind", ["rtu", "t7-modbus", "model-file"])
def test_a_busy_device_is_asked_again_and_reaches_the_client_as_busy(kind):
    keys, point, setting, values = KINDS[kind]
    with Plant(keys | {"poll": "100ms"}) as plant:
        client, unit, turns = plant.online().client(), plant.units["a"], itertools.count()
        unit.busy = lambda request: next(turns) % 5 == 0
        reads = plant.keep_reading(f"a.{point}")
        assert plant.stays_good(20)
        assert [client.write({f"a.{setting}": value}) for value in values * 3] == [None] * 6
        assert len(reads) > 200
        assert not any(request.code for request in reads)
        unit.busy = lambda request: request[1] in (5, 6, 15, 16)
        assert client.write({f"a.{setting}": values[0]}) is Code.SERVER_DEVICE_BUSY
        assert client.read(f"a.{setting}") == plant.held(f"a.{setting}") == values[1]


def test_a_read_on_demand_of_a_device_that_stays_busy_gets_06():
    with Plant(RTU | {"poll": "on_demand"}) as plant:
        client = plant.online().client()
        plant.disturb(plant.units["a"], 10)
        plant.units["a"].busy = lambda request: True
        assert client.read("a.ai0") is Code.SERVER_DEVICE_BUSY


def test_function_15_takes_its_first_coil_from_the_lowest_bit_of_its_first_byte():
    with Plant({"model": "relays.yaml"}) as plant:
        assert plant.online().client().ask(1, "0F 0064 000A 02 05 02") == "0f 00 64 00 0a"
        assert [plant.held(f"a.out{n}") for n in range(10)] == [1, 0, 1, 0, 0, 0, 0, 0, 0, 1]


def test_a_zero_for_a_command_is_logged_as_ignored():
    with Plant({"model": "meter.yaml"}) as plant:
        assert plant.online().client().write({"a.pulse": 0}) is None
        assert plant.units["a"].instrument.commands == []
        assert plant.logged("a.pulse")[0].endswith("ignored: this command acts only on 1")


@pytest.mark.parametrize("kind", KINDS)
def test_a_write_whose_first_reply_is_lost_is_confirmed(kind):
    keys, _, setting, values = KINDS[kind]
    with Plant(keys) as plant:
        client, unit = plant.online().client(), plant.units["a"]
        plant.run(3)
        plant.line.inject("drop", when=lambda request: unit.held[setting] == values[0])
        assert client.write({f"a.{setting}": values[0]}) is None
        assert plant.line.faults.counts["drop"] == 1


def test_the_flash_budget_refills():
    with Plant({"model": "t7", "poll": "1min", "refresh": "1h", "flash_writes_per_hour": 3}) as plant:
        client = plant.online().client()
        assert [client.write({"a.damping": 10 + n}) for n in range(4)] == [None] * 3 + [
            Code.SERVER_DEVICE_BUSY
        ]
        plant.run(3500)
        assert plant.client().write({"a.damping": 50}) is Code.SERVER_DEVICE_BUSY
        plant.run(101)
        assert plant.client().write({"a.damping": 50}) is None


def test_a_write_that_has_begun_is_finished_before_the_bridge_stops():
    with Plant({"model": "bw-tilt"}, baud=2400) as plant:
        request = plant.online().client().start_write({"a.alarm_pos": 5.0, "a.alarm_neg": 6.0})
        plant.wait_for(lambda: plant.units["a"].held["alarm_pos"] == 5)
        plant.stop()
        plant.units["a"].instrument.power_cycle()
        assert (request.code, plant.held("a.alarm_neg")) == (None, 6)


def test_a_write_after_an_unnoticed_swap_reads_the_module_afresh_first():
    with Plant(DCON | {"poll": "1min"}) as plant:
        client = plant.online().client()
        plant.run(3)
        plant.swap("a").channels[0].retype(0x0A)
        plant.units["a"].look()
        assert client.write({"a.ai0_high_limit": 5.0}) is Code.ILLEGAL_DATA_VALUE
        assert client.read("a.ai0_type") == 0x0A


def test_an_alarm_mode_that_got_exception_06_is_not_written_later():
    places = {"ai0_type": 1000, "ai0_high_limit": 1001, "alarm_mode": 1003}
    with Plant(
        RTU, registers=[{"point": f"a.{name}", "address": at} for name, at in places.items()]
    ) as plant:
        client, unit = plant.online().client(), plant.units["a"]
        assert client.write({"a.alarm_mode": 1}) is None
        unit.busy = lambda request: request[1] in (5, 6, 15, 16)
        wanted = {"a.ai0_type": 9, "a.ai0_high_limit": 2.0, "a.alarm_mode": 2}
        assert client.write(wanted) is Code.SERVER_DEVICE_BUSY
        unit.busy = lambda request: False
        plant.run(40)
        assert plant.held("a.alarm_mode") == 1


def test_a_save_that_is_never_confirmed_is_not_sent_without_end():
    def is_save(request):
        return request[1] in (6, 16) and request[2:4] == (99).to_bytes(2)

    with Plant({"model": "meter.yaml", "flash_writes_per_hour": 5}) as plant:
        client = plant.online().client()
        plant.units["a"].rewrite = lambda request, reply: None if is_save(request) else reply
        plant.disturb_line(plant.line, 200)
        assert client.write({"a.ratio": 7}) is Code.GATEWAY_TARGET_FAILED
        plant.run(10)
        began = plant.now
        assert {client.write({"a.run": n % 2}) for n in range(20)} == {None}
        assert not any(map(is_save, plant.frames(began)))
        assert all(client.write({"a.ratio": 7}) for _ in range(20))
        assert 0 < sum(map(is_save, plant.frames(began))) <= 2 * 5  # Each save gets one retry.


def test_a_pinned_setting_that_reads_back_as_no_value_is_not_taken_on_trust():
    limit = {"ref": 40011, "access": "rw", "stored": True, "no_value": 0}
    files = {"m.yaml": {"protocol": "modbus", "points": {"volts": {"ref": 30001}, "limit": limit}}}
    with Plant({"model": "m.yaml", "settings": {"limit": 7}}, files=files) as plant:
        nothing = rtu.frame(1, b"\x03\x02\0\0")
        plant.units["a"].rewrite = lambda request, reply: nothing if request[1] == 3 else reply
        plant.disturb_line(plant.line, 10)
        plant.run(3)
        assert plant.logged("cannot be applied: it acknowledged limit = 7")
        assert not plant.logged("set limit")


@pytest.mark.parametrize("keys", [DCON, RTU])
def test_a_write_waits_for_a_spare_that_is_being_set_up(keys):
    with Plant(keys | {"poll": "1min", "refresh": "1h"}) as plant:
        client = plant.online().client()
        assert client.write({"a.ai0_type": 10}) is None
        plant.run(10)
        plant.swap("a", 2.5)
        assert client.write({"a.ai0_high_limit": 0.8}) is None
        assert plant.held("a.ai0_high_limit") == pytest.approx(0.8)


def test_a_write_is_read_back_although_noise_has_just_made_the_bridge_give_up_that_read():
    with Plant({"model": "meter.yaml", "poll": "100ms"}) as plant:
        unit = plant.online().units["a"]
        plant.run(1)
        plant.disturb(unit, 12)
        unit.ignores = lambda request: request[1] == 1
        plant.wait_for(lambda: plant.logged("gives no run"))
        unit.ignores = lambda request: False
        assert plant.client().write({"a.run": 1}) is None
