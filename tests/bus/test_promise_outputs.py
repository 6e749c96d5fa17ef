"""3. No output moves unless a client that may write asked for it in time, or the plant file says so."""

from itertools import pairwise

import pytest

from bench.virtual.draw.models import MODEL_FILES
from bench.virtual.plant import VirtualPlant
from bridge.errors import Code
from bridge.protocols import dcon
from tests.bus.plants import DCON, RTU, Plant, document

THROUGH = {"model": "passthrough"}


def guarded(timeout="1s", **keys):
    return DCON | {"watchdog": {"timeout": timeout, "safe_relays": 4, **keys}}


def trips(plant):
    return [
        plant.held(f"{name}.watchdog_tripped") for name in plant.units if "relays" in plant.units[name].held
    ]


@pytest.mark.parametrize("function", ["01", "02", "03", "04"])
def test_a_read_of_the_wrong_length_never_reaches_the_line(function):
    with Plant(DCON, THROUGH, modbus={"allow_write": []}) as plant:
        client, start = plant.online().client(), plant.now
        command = (b"\r" + dcon.frame("@01DO0F", summed=True)).hex()
        for pdu in (f"00000001{command}", "000000", "7e2a2a0d"):
            assert client.ask(11, function + pdu) == f"8{function[1]} 03"
        assert not plant.frames(start, bytes([2, int(function)]))
        assert plant.held("a.relays") == 0


@pytest.mark.parametrize(
    "after", [[DCON], [guarded("5s")], [DCON, DCON | {"poll": "2s"}], [guarded("5s"), DCON]]
)
def test_a_watchdog_is_fed_as_before_until_it_has_confirmed_its_change(after):
    with Plant(*[guarded()] * 5) as plant:
        plant.online().run(5)
        for keys in after:
            plant.reload(document(*[keys] * 5))
        assert plant.stays_good(20)
        assert trips(plant) == [0] * 5
        assert plant.held("e.watchdog_enabled") == ("watchdog" in after[-1])
        assert len(plant.frames(plant.now - 5, b"~**")) == (3 if "watchdog" in after[-1] else 0)


def test_a_watchdog_that_is_dropped_while_its_module_is_deaf_is_fed_until_it_is_disarmed():
    with Plant(guarded()) as plant:
        unit = plant.online().units["a"]
        plant.disturb(unit, 10)
        unit.ignores = lambda request: b"**" not in request
        plant.reload(document(DCON))
        plant.reload(document(DCON | {"poll": "2s"}))
        plant.run(10)
        unit.ignores = lambda request: False
        plant.run(10)
        assert (plant.held("a.watchdog_enabled"), trips(plant)) == (0, [0])


def test_removing_a_guarded_device_warns_that_it_will_trip():
    with Plant(DCON, guarded()) as plant:
        plant.online().reload(document(DCON))
        (warning,) = plant.logged("will trip")
        assert warning.startswith("b ")


def test_removing_the_key_warns_if_the_same_reload_keeps_the_module_from_being_disarmed():
    keys = {"model": "dcon.yaml", "checksum": True}
    with VirtualPlant(document(keys | {"watchdog": {"timeout": "2s"}}), MODEL_FILES) as plant:
        model = plant.online().path.with_name("dcon.yaml")
        model.write_text(model.read_text() + "title: Edited\n")
        plant.wait_for(plant.start_reload(document(keys)).done)
        (warning,) = plant.logged("will trip")
        assert warning.startswith("a has lost the key watchdog")


@pytest.mark.parametrize("keys", [DCON, RTU])
def test_a_client_cannot_arm_a_watchdog_that_nothing_would_feed(keys):
    with Plant(keys) as plant:
        client = plant.online().client()
        assert client.write({"a.watchdog_timeout": 1.0}) is None
        assert client.write({"a.watchdog_enabled": 1}) is Code.ILLEGAL_DATA_VALUE
        plant.run(5)
        assert (plant.held("a.watchdog_enabled"), trips(plant)) == (0, [0])


def test_a_watchdog_that_is_found_armed_is_fed():
    with Plant(DCON | {"poll": "on_demand"}) as plant:
        module = plant.units["a"].instrument
        module.watchdog_on, module.watchdog_timeout = True, 10
        plant.units["a"].look()
        plant.online().run(20)
        assert (plant.held("a.watchdog_enabled"), trips(plant)) == (1, [0])


def test_the_watchdog_is_fed_before_an_exchange_that_may_be_long():
    with Plant(guarded("1s"), DCON | {"poll": "70ms"}, timeout="750ms", baud=115200) as plant:
        plant.online().disturb_line(plant.line, 120)
        for _ in range(20):
            plant.line.inject("drop", when=lambda request: request.startswith(b"#02"))
            plant.run(3.03)
        feeds = [at for at, frame in plant.line.sent if frame.startswith(b"~**")]
        assert max(later - earlier for earlier, later in pairwise(feeds)) < 0.86
        assert plant.held("a.watchdog_tripped") == 0


def test_a_watchdog_that_one_lost_reply_could_trip_is_warned_of():
    with Plant(guarded("500ms"), {"model": "t7", "address": 99}) as plant:
        plant.run(0.1)
        assert plant.logged("enough to trip a watchdog of 0.5 s")
    with Plant(guarded("500ms"), DCON) as plant:
        plant.run(0.1)
        assert not plant.logged("enough to trip")


def test_a_dead_client_drops_the_relays_until_it_asks_for_a_reset():
    with Plant(guarded("2s", feed="client")) as plant:
        client, module = plant.client(), plant.units["a"].instrument
        assert client.write({"a.relays": 3}) is None
        plant.run(6)
        assert client.read("a.watchdog_tripped", "a.relays") == [1, 4]
        assert client.write({"a.relay0": 1}) is Code.SERVER_DEVICE_FAILURE
        assert plant.logged("write 1 to watchdog_reset first")
        plant.disturb(plant.units["a"], 1)
        module.power_cycle()  # Not even a new connection clears it.
        plant.keep_reading("a.online")
        plant.run(5)
        assert [plant.held(f"a.watchdog_{name}") for name in ("tripped", "enabled")] == [1, 0]
        assert len(plant.logged("a: its host watchdog has tripped")) == 1
        assert (client.write({"a.watchdog_reset": 1}), client.write({"a.relay0": 1})) == (None, None)
        assert [plant.held(f"a.watchdog_{name}") for name in ("tripped", "enabled")] == [0, 1]
        stored = module.flash_writes
        assert (client.write({"a.watchdog_reset": 1}), module.flash_writes) == (None, stored)


def test_a_client_cannot_disarm_what_the_plant_file_arms():
    with Plant(guarded("5s")) as plant:
        assert plant.online().client().write({"a.watchdog_enabled": 0}) is Code.ILLEGAL_DATA_VALUE


@pytest.mark.parametrize(("mode", "bit"), [(0, 1), (1, 1), (1, 0)])
def test_under_modbus_a_relay_write_clears_a_trip_only_in_watchdog_mode_1(mode, bit):
    with Plant(RTU | {"poll": "1min"}) as plant:
        module = plant.units["a"].instrument
        module.write_clears_trip, module.watchdog_on, module.watchdog_timeout = bool(mode), True, 50
        plant.disturb(plant.units["a"], 10)
        plant.units["a"].look()
        plant.online().run(6)
        assert plant.held("a.watchdog_tripped") == 1
        client = plant.client()
        assert client.write({"a.relay0": bit}) is (None if mode else Code.SERVER_DEVICE_FAILURE)
        assert (plant.held("a.watchdog_tripped"), plant.held("a.relay0")) == (1 - mode, mode * bit)
        plant.run(1)
        assert plant.service.devices["a"].snapshot.values["watchdog_tripped"] == 1 - mode


ARMED = {"alarm_mode": "latched", "ai0_type": 8, "ai0_high_limit": 5}


@pytest.mark.parametrize("by", ["reload", "client"])
@pytest.mark.parametrize("keys", [DCON, RTU])
def test_alarms_go_off_first_and_come_back_last(keys, by):
    entries = [{"point": "a.ai0_type", "address": 1000}, {"point": "a.ai0_high_limit", "address": 1001}]
    with Plant(keys | {"settings": ARMED}, registers=entries) as plant:
        plant.units["a"].pin(ai0=0.75)
        plant.online().run(3)
        if by == "reload":
            plant.reload(document(keys | {"settings": ARMED | {"ai0_type": 10, "ai0_high_limit": 0.9}}))
        else:
            plant.reload(document(keys, registers=entries))
            assert plant.client().write({"a.ai0_type": 10, "a.ai0_high_limit": 0.9}) is None
        assert plant.stays_good(3)
        names = ("ai0_type", "ai0_high_limit", "alarm_mode", "relays_latched_high")
        assert [plant.held(f"a.{name}") for name in names] == [10, 0.9, 2, 0]


@pytest.mark.parametrize("keys", [DCON, RTU])
def test_alarms_that_are_turned_off_go_off_before_the_range_changes(keys):
    with Plant(keys | {"settings": ARMED}) as plant:
        plant.units["a"].pin(ai0=0.75)
        plant.online().reload(document(keys | {"settings": {"alarm_mode": "off", "ai0_type": 10}}))
        plant.run(3)
        assert [plant.held(f"a.{name}") for name in ("ai0_type", "relays_latched_high")] == [10, 0]


def test_alarms_come_back_although_the_write_that_turned_them_off_failed():
    entries = [{"point": "a.ai0_type", "address": 1000}, {"point": "a.ai0_high_limit", "address": 1001}]
    with Plant(DCON | {"settings": ARMED}) as plant:
        plant.online().reload(document(DCON, registers=entries))
        plant.line.inject("ignore_write", when=lambda request: b"7C0" in request)
        assert plant.client().write({"a.ai0_type": 10, "a.ai0_high_limit": 0.9}) is Code.SERVER_DEVICE_FAILURE
        plant.run(1)
        assert plant.held("a.alarm_mode") == 2


@pytest.mark.parametrize("poll", ["on_demand", "30s"])
@pytest.mark.parametrize("pinned", [True, False])
@pytest.mark.parametrize("keys", [DCON, RTU])
def test_a_module_with_a_reset_time_is_kept_awake(keys, pinned, poll):
    with Plant(keys | {"poll": poll, "settings": {"reset_time": 5} if pinned else {}}) as plant:
        plant.units["a"].instrument.reset_time = 0 if pinned else 5
        plant.units["a"].look()
        assert plant.online().client().write({"a.relays": 5}) is None
        plant.run(100)
        assert plant.held("a.relays") == 5


@pytest.mark.parametrize("silence", [0, 2.5])
@pytest.mark.parametrize("keys", [DCON, RTU])
def test_a_spare_gets_its_settings_before_a_relay_is_written(keys, silence):
    with Plant(keys | {"poll": "on_demand", "settings": {"relay_polarity": 1}}) as plant:
        plant.online().run(1)
        plant.client().read("a.ai0")
        plant.swap("a", silence)
        assert plant.client().write({"a.relay0": 1}) is None
        assert (plant.held("a.relay_polarity"), plant.held("a.relay0")) == (1, 1)


@pytest.mark.parametrize("keys", [DCON, RTU, {"model": "meter.yaml"}])
def test_a_write_whose_read_takes_it_past_its_deadline_is_not_sent(keys):
    point = "a.run" if "meter" in keys["model"] else "a.relay0"
    with Plant(keys | {"poll": "1min"}, write_deadline="100ms") as plant:
        plant.online().run(5)
        plant.line.inject("late", delay=0.09)
        assert plant.client().write({point: 1}) is Code.SERVER_DEVICE_BUSY
        plant.run(5)
        assert plant.held(point) == 0


def test_a_write_that_waited_while_the_process_stood_still_is_not_sent():
    with Plant(DCON) as plant:
        client = plant.online().client()
        plant.run(1)
        plant.freeze(4)
        assert (client.write({"a.relay0": 1}), plant.held("a.relay0")) == (Code.SERVER_DEVICE_BUSY, 0)


@pytest.mark.parametrize("how", ["reload", "hang up"])
@pytest.mark.parametrize("where", ["behind its own", "on the bus", "for a pass-through device"])
def test_a_queued_write_is_not_sent_once_its_client_has_lost_its_rights_or_gone(where, how):
    with Plant(DCON, DCON | {"poll": "on_demand"}, THROUGH, timeout="500ms", write_deadline="10s") as plant:
        client = plant.online().client()
        plant.run(10)
        plant.disturb_line(plant.line, 5)
        plant.units["b"].instrument.powered = False
        (client if where == "behind its own" else plant.client()).start_write({"b.relay0": 1})
        plant.run(0.1)
        through = "pass" in where
        client.send(12, bytes.fromhex("0600000007")) if through else client.start_write({"a.relay0": 1})
        plant.run(0.01)
        if how == "reload":
            plant.start_reload(plant.document | {"modbus": {"allow_write": []}})
        else:
            client.hang_up()
        plant.run(5)
        assert plant.held("a.relay0") == plant.units["c"].instrument.tables["holding"][0] == 0


def test_an_echo_is_no_proof_of_a_write_before_it_is_known_whether_the_adapter_echoes():
    with Plant(THROUGH) as plant:
        plant.units["a"].instrument.powered = False
        plant.run(0.1)
        # The read that would show the echo loses it, as noise can make it.
        request = plant.client().send(10, bytes.fromhex("0600000007"))
        plant.wait_for(lambda: plant.line.sent)
        plant.line.echo = True
        plant.wait_for(lambda: request.reply)
        assert request.code == Code.GATEWAY_TARGET_FAILED


@pytest.mark.parametrize("setting", [{"threshold_enabled": True}, {"ai0_high_limit": 15}])
def test_the_watchdog_is_armed_although_another_setting_cannot_be_applied(setting):
    with VirtualPlant(document(guarded("2s") | {"settings": setting})) as plant:
        unit = plant.units["a"]
        unit.ignores = lambda request: request.startswith(b"~01CT1")
        plant.run(5)
        assert "cannot be applied" in str(plant.snapshot("a").problem)
        assert (unit.held["watchdog_enabled"], unit.held["safe_relays"]) == (1, 4)


@pytest.mark.parametrize("timer", ["reset_time", "watchdog"])
def test_a_module_that_refuses_a_setting_is_still_kept_awake_and_fed(timer):
    with VirtualPlant(document(DCON | {"settings": {"ai0_high_limit": 15}}, DCON, timeout="1s")) as plant:
        unit = plant.units["a"]
        module = unit.instrument
        if timer == "reset_time":
            module.reset_time = 5
        else:
            module.watchdog_on, module.watchdog_timeout = True, 50
        plant.run(2)
        assert plant.client().write({"a.relay0": 1}) is None
        plant.run(30)
        unit.look()
        assert unit.held["relay0"] == 1


def test_a_frame_does_not_carry_old_bits_while_their_read_is_given_up():
    with VirtualPlant(document({"model": "bath.yaml", "poll": "100ms"}), MODEL_FILES) as plant:
        unit, client = plant.online().units["a"], plant.client()
        assert client.write({"a.out1": 1}) is None
        unit.ignores = lambda request: request[2] == 0x21
        plant.wait_for(lambda: plant.logged("gives no out0"))
        unit.instrument.pin("out1", 0)
        assert client.write({"a.out2": 1})
        assert unit.instrument.holds("out1") == 0
