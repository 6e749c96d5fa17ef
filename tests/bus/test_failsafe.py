"""What happens to the outputs when a controller falls silent, and when it comes back."""

import pytest

from bench.virtual.draw.models import MODEL_FILES
from bench.virtual.plant import VirtualPlant
from bridge.errors import Code
from tests.bus.plants import DCON, RTU, Plant, document

PLC, PANEL = "127.0.0.2", "127.0.0.3"
OUTPUTS = [(DCON, "relay0"), (RTU, "relay0"), ({"model": "meter.yaml"}, "run")]


def with_failsafe(keys, output="relay0", **more):
    return keys | {"failsafe": {"after": "2s", "client": PLC, "set": {output: 0}, **more}}


def scan(plant, client, seconds, period=0.1):
    for _ in range(round(seconds / period)):
        plant.run(period)
        client.read("a.online")


@pytest.mark.parametrize("poll", ["100ms", "1min", "on_demand"])
@pytest.mark.parametrize(("keys", "output"), OUTPUTS)
def test_the_outputs_are_set_once_the_named_client_is_silent_and_are_not_restored(keys, output, poll):
    with Plant(with_failsafe(keys | {"poll": poll}, output)) as plant:
        plc, panel, point = plant.client(PLC), plant.client(PANEL), f"a.{output}"
        assert plc.write({point: 1}) is None
        scan(plant, plc, 5)
        scan(plant, panel, 1.9)
        assert (plant.held(point), panel.read("a.failsafe_active")) == (1, 0)
        scan(plant, panel, 0.4)
        assert (plant.held(point), panel.read("a.failsafe_active")) == (0, 1)
        assert plant.logged(f"failsafe: {output} = 0 is confirmed")
        scan(plant, plc, 1)
        assert (plant.held(point), panel.read("a.failsafe_active")) == (0, 0)
        assert len(plant.logged("failsafe has ended")) == 1


def test_a_client_that_never_comes_is_silent_from_the_start():
    with Plant(DCON | {"failsafe": {"after": "3s", "set": {"relays": 5}}}) as plant:
        scan(plant, plant.client("10.0.0.9"), 2.9)  # It may not write, so it does not count.
        assert plant.held("a.relays") == 0
        plant.run(0.4)
        assert plant.held("a.relays") == 5


@pytest.mark.parametrize("away", ["device", "port"])
def test_it_is_shown_at_once_and_carried_out_when_the_device_is_back(away):
    with Plant(with_failsafe(RTU)) as plant:
        assert plant.client(PLC).write({"a.relay0": 1}) is None
        plant.disturb_line(plant.line, 10)
        plant.units["a"].instrument.powered = False
        if away == "port":
            plant.line.unplug()
        plant.run(2.2)
        assert plant.client(PANEL).read("a.failsafe_active") == 1
        plant.run(8)
        plant.units["a"].instrument.powered = True
        if away == "port":
            plant.line.plug()
        assert plant.wait_for(lambda: plant.held("a.relay0") == 0) < 2


def test_a_write_that_the_device_ignores_is_tried_again():
    with Plant(with_failsafe(DCON)) as plant:
        assert plant.client(PLC).write({"a.relay0": 1}) is None
        plant.line.inject("ignore_write", when=lambda request: b"DO" in request, times=3)
        assert plant.wait_for(lambda: plant.held("a.relay0") == 0) < 5
        assert len(plant.logged("is not set yet")) == 1


def test_a_hand_can_move_an_output_meanwhile_but_a_restart_cannot():
    with Plant(with_failsafe(DCON | {"settings": {"power_on_relays": 1}})) as plant:
        plant.online().run(3)
        assert plant.client(PANEL).write({"a.relay0": 1}) is None
        plant.run(5)
        assert plant.held("a.relay0") == 1
        plant.disturb(plant.units["a"], 3)
        plant.units["a"].instrument.power_cycle()
        plant.run(3)
        assert plant.held("a.relay0") == 0


def test_a_failsafe_that_is_still_waiting_never_undoes_the_returning_client():
    with Plant(with_failsafe(DCON)) as plant:
        plc = plant.client(PLC)
        assert plc.write({"a.relay0": 1}) is None
        plant.wait_for(lambda: plant.snapshot("a").failsafe_active)
        scan(plant, plc, 3, period=0.01)
        assert plant.held("a.relay0") == 1


def test_a_reload_neither_starts_the_count_afresh_nor_keeps_a_dropped_failsafe():
    with Plant(with_failsafe(DCON)) as plant:
        assert plant.client(PLC).write({"a.relay0": 1}) is None
        plant.run(1.5)
        plant.reload(document(with_failsafe(DCON | {"poll": "2s"})))
        assert plant.wait_for(lambda: plant.held("a.relay0") == 0) < 0.8
        plant.reload(document(DCON))
        assert plant.client(PANEL).read("a.failsafe_active") == 0


@pytest.mark.parametrize("period", [0.05, 0.7, 1.9])
@pytest.mark.parametrize(("baud", "poll"), [(9600, 0), (9600, "1s"), (115200, "on_demand")])
def test_a_watchdog_trips_within_half_a_second_of_its_timeout_after_its_client(baud, poll, period):
    watchdog = {"timeout": "2s", "feed": "client", "client": PLC, "safe_relays": 0}
    with Plant(DCON | {"poll": poll, "watchdog": watchdog}, baud=baud) as plant:
        plc = plant.client(PLC)
        plant.keep_reading("a.online")
        assert plc.write({"a.relay0": 1}) is None
        scan(plant, plc, 0.1)
        scan(plant, plc, 7.7, period)
        assert 2 <= plant.wait_for(lambda: plant.held("a.relay0") == 0) <= 2.5


@pytest.mark.parametrize("keys", [DCON | {"watchdog": {"timeout": "1s", "feed": "client"}}, RTU])
def test_one_request_clears_a_trip_and_sets_the_relays_in_every_scan(keys):
    points = ("relay0", "relay1", "watchdog_reset")
    entries = [{"point": f"a.{name}", "ref": 41001, "bit": bit} for bit, name in enumerate(points)]
    with Plant(keys, registers=entries) as plant:
        module = plant.units["a"].instrument
        plant.online().disturb(plant.units["a"], 3)
        module.watchdog_on, module.watchdog_timeout, module.fed_at = True, 10, plant.now
        plant.units["a"].look()
        plant.run(3)
        assert plant.held("a.watchdog_tripped") == 1
        plc = plant.client()
        assert plc.ask(1, "06 03E8 0003") == "86 04"
        assert plc.ask(1, "06 03E8 0007") == "06 03 e8 00 07"
        assert (plant.held("a.relays"), plant.held("a.watchdog_tripped")) == (3, 0)
        stored, lines = module.flash_writes, len(plant.log)
        assert {plc.ask(1, "06 03E8 0007") for _ in range(50)} == {"06 03 e8 00 07"}
        assert (module.flash_writes, len(plant.log)) == (stored, lines)


def test_repeats_are_summed_up_and_each_change_and_new_refusal_is_logged():
    with Plant(DCON) as plant:
        for value in (1, 1, 1, 0, 0, 1, 2, 2, 2, 1):
            plant.client().write({"a.relays": value * 8})  # This PLC connects anew for each request.
        assert [line.partition(" writes ")[2][:27] for line in plant.logged(" writes ")] == [
            "a.relays 0 -> 8: done",
            "a.relays 8 -> 0: done",
            "a.relays 0 -> 8: done",
            "a.relays 8 -> 16: exception",
            "a.relays 8 -> 8: done",
        ]
        assert [record.repeats for record in plant.service.server.activity.writes] == [2, 1, 0, 2, 0]
        plant.run(62)
        assert plant.logged("127.0.0.1 repeated 3 writes of a.relays: done")
        assert plant.logged("127.0.0.1 repeated 2 writes of a.relays: exception 03")


def test_a_write_that_undoes_another_clients_is_a_change_each_time():
    with Plant(DCON) as plant:
        plc, panel = plant.client(PLC), plant.client(PANEL)
        for _ in range(3):
            assert (plc.write({"a.relay0": 1}), panel.write({"a.relay0": 0})) == (None, None)
        assert len(plant.logged(" writes ")) == 6


def test_a_disabled_device_gets_no_failsafe():
    with Plant(with_failsafe(DCON)) as plant:
        plc = plant.client(PLC)
        assert (plc.write({"a.relay0": 1}), plc.write({"a.disabled": 1})) == (None, None)
        plant.run(5)
        panel = plant.client(PANEL)
        assert (plant.held("a.relay0"), panel.read("a.failsafe_active")) == (1, 0)
        assert panel.write({"a.relay0": 0}) is Code.GATEWAY_TARGET_FAILED
        assert panel.write({"a.disabled": 0}) is None
        assert plant.wait_for(lambda: plant.held("a.relay0") == 0) < 1.5


@pytest.mark.parametrize("poll", ["100ms", "on_demand"])
@pytest.mark.parametrize(("keys", "flag"), [(DCON, b"$015"), (RTU, bytes([1, 1, 1, 16]))])
@pytest.mark.parametrize("lost", [False, True])
def test_it_is_set_again_after_a_restart_that_is_hard_to_see(keys, flag, poll, lost):
    with Plant(with_failsafe(keys | {"poll": poll, "settings": {"power_on_relays": 1}})) as plant:
        plant.online().run(5)
        plant.disturb_line(plant.line, 20)
        plant.units["a"].instrument.power_cycle()
        if lost:
            plant.line.inject("drop", when=lambda request: request.startswith(flag))
        assert plant.held("a.relay0") == 1
        plant.run(12)
        assert plant.held("a.relay0") == 0


@pytest.mark.parametrize("poll", ["1s", "on_demand"])
def test_an_output_that_comes_back_by_itself_is_set_again_but_not_one_that_a_hand_has_moved(poll):
    with Plant(with_failsafe({"model": "meter.yaml", "poll": poll}, "run")) as plant:
        plant.online().run(5)
        plant.units["a"].pin(run=1)
        plant.run(7)
        assert plant.held("a.run") == 0
        assert plant.client(PANEL).write({"a.run": 1}) is None
        plant.run(20)
        assert plant.held("a.run") == 1


def test_the_silent_clients_last_write_does_not_outlast_the_failsafe():
    with Plant(with_failsafe(DCON, after="100ms"), timeout="400ms") as plant:
        plc = plant.online().client(PLC)
        scan(plant, plc, 1, period=0.05)
        plant.line.inject("drop", when=lambda request: request.startswith(b"@01DO"))
        plc.start_write({"a.relay0": 1})
        plant.wait_for(lambda: plant.held("a.relay0") == 1)
        plc.hang_up()
        assert plant.wait_for(lambda: plant.held("a.relay0") == 0) < 1.5


def test_settings_that_cannot_be_applied_are_not_in_its_way():
    with Plant(with_failsafe(DCON)) as plant:
        plant.online().units["a"].ignores = lambda request: request.startswith(b"~01CT1")
        assert plant.client(PLC).write({"a.relay0": 1}) is None
        plant.disturb_line(plant.line, 60)
        plant.reload(document(with_failsafe(DCON | {"settings": {"threshold_enabled": True}})))
        plant.run(4)
        assert "writing threshold_enabled gets: no reply" in str(plant.snapshot("a").problem)
        assert plant.held("a.relay0") == 0


def test_a_setting_whose_budget_clients_have_spent_can_still_be_pinned():
    keys = DCON | {"flash_writes_per_hour": 2}
    with Plant(keys) as plant:
        client = plant.online().client()
        assert [client.write({"a.response_delay": n}) for n in (1, 2)] == [None, None]
        plant.reload(document(keys | {"settings": {"response_delay": 5}}))
        plant.run(1)
        assert (plant.held("a.response_delay"), client.write({"a.relay0": 1})) == (5, None)


@pytest.mark.parametrize("before", [{}, {"feed": "client"}])
def test_a_reload_that_names_the_watchdogs_client_does_not_trip_it(before):
    with Plant(DCON | {"watchdog": {"timeout": "2s", **before}}) as plant:
        plc = plant.client(PLC)
        scan(plant, plc, 3)
        plant.reload(document(DCON | {"watchdog": {"timeout": "2s", "feed": "client", "client": PLC}}))
        scan(plant, plc, 6, period=1.99)
        assert not plant.held("a.watchdog_tripped")


def test_many_pinned_settings_do_not_crowd_a_trip_or_a_failsafe_out_of_the_log():
    watchdog = {"timeout": "5s", "safe_relays": 4, "feed": "client", "client": PLC}
    settings = {f"ai{n}_type": 7 for n in range(8)}
    with Plant(with_failsafe(DCON | {"settings": settings, "watchdog": watchdog})) as plant:
        scan(plant, plant.client(PLC), 10)
        plant.run(10)
        assert plant.logged("has been silent") and plant.logged("has tripped")


def test_a_client_that_a_reload_names_while_it_waits_for_a_reply_is_present():
    with Plant(DCON, DCON, timeout="1s", retries=2, write_deadline="5s") as plant:
        plant.online().disturb_line(plant.line, 10)
        plant.units["b"].instrument.powered = False
        write = plant.client(PLC).start_write({"b.relay0": 1})
        plant.run(0.1)
        plant.document["devices"]["a"]["failsafe"] = {"after": "500ms", "client": PLC, "set": {"relay0": 0}}
        plant.start_reload(plant.document)
        plant.run(1.8)
        assert plant.logged("reloaded") and not (write.reply or plant.logged("has been silent"))


def test_its_outputs_are_watched_on_a_full_bus_although_the_poll_has_the_same_period():
    inverter = with_failsafe({"model": "inverter.yaml", "poll": "5s"}, "limit")
    with Plant(inverter, RTU | {"poll": "100ms"}, registers=[{"point": "a.amps", "address": 20000}]) as plant:
        plant.online().run(20)
        began = plant.now
        plant.run(30)
        assert len(plant.frames(began, bytes.fromhex("01 03 00C8"))) == 6


def test_it_does_not_fire_because_the_bridge_sends_its_clients_away_as_it_stops():
    with Plant(
        DCON | {"failsafe": {"after": "500ms", "client": PLC, "set": {"relay0": 0}}}, DCON, timeout="1s"
    ) as plant:
        plc = plant.client(PLC)
        scan(plant, plc, 2)
        assert plc.write({"a.relay0": 1}) is None
        plant.disturb_line(plant.line, 10)
        plant.line.inject("late", delay=0.9, when=lambda request: request.startswith(b"@02DI"), times=2)
        plant.client(PANEL).start_write({"b.relay0": 1})
        plant.run(0.05)
        plant.stop()
        assert (plant.held("a.relay0"), plant.logged("has been silent")) == (1, [])


@pytest.mark.parametrize("keys", [DCON, RTU])
def test_a_hand_on_one_relay_leaves_the_rest_of_a_mask_to_the_failsafe(keys):
    with Plant(with_failsafe(keys, "relays")) as plant:
        unit, panel = plant.online().units["a"], plant.client(PANEL)
        assert plant.client(PLC).write({"a.relay0": 1}) is None
        plant.disturb(unit, 6)
        unit.instrument.powered = False
        plant.run(3)
        panel.on_reply = lambda _: plant.world.after(0.05, lambda: panel.start_write({"a.relay3": 1}))
        panel.start_write({"a.relay3": 1})
        plant.run(3)
        unit.instrument.powered = True
        plant.run(20)
        assert plant.held("a.relays") == 0b1000


def test_a_latched_output_is_set_again_after_a_trip_of_the_watchdog():
    watchdog = {"timeout": "3s", "feed": "client", "client": PLC}
    with Plant(with_failsafe(DCON | {"watchdog": watchdog}, set={"relay1": 1}, latch=True)) as plant:
        plc = plant.client(PLC)
        plant.run(8)
        assert (plc.read("a.watchdog_tripped"), plant.held("a.relay1")) == (1, 0)
        assert plc.write({"a.watchdog_reset": 1}) is None
        scan(plant, plc, 10)
        assert plant.held("a.relay1") == 1


def test_a_latch_forbids_a_setting_that_inverts_the_outputs():
    with Plant(with_failsafe(DCON, latch=True)) as plant:
        plant.run(3)
        assert plant.client(PLC).write({"a.relay_polarity": 1}) == Code.SERVER_DEVICE_FAILURE
        assert plant.held("a.relay_polarity") == 0


def test_an_active_failsafe_follows_its_device_when_two_ports_are_swapped():
    def two_buses(first, second):
        plant_file = document(with_failsafe(RTU), RTU | {"bus": "other", "address": 1}, port=first)
        plant_file["buses"]["other"] = plant_file["buses"]["line"] | {"port": second}
        return plant_file

    with VirtualPlant(two_buses("/v/one", "/v/two")) as plant:
        (module := plant.online().units["b"].instrument).relays = 1
        plant.run(3)
        plant.wait_for(plant.start_reload(two_buses("/v/two", "/v/one")).done)
        plant.run(10)
        assert module.relays == 0


def test_a_bus_stops_at_once_although_its_port_was_lost_in_the_middle_of_a_failsafe():
    keys = with_failsafe({"model": "settling.yaml"}, "speed")
    with VirtualPlant(document(keys, RTU | {"poll": 0}), MODEL_FILES) as plant:
        assert plant.online().client(PLC).write({"a.speed": 5}) is None
        plant.units["a"].instrument.lag = 0.4
        plant.wait_for(lambda: plant.logged("has been silent"))
        plant.run(0.3)
        plant.lines["line"].unplug()
        plant.run(5)
        assert plant.wait_for(plant.start_reload(document(keys, RTU, port="/virtual/new")).done) < 1


VALVES = {
    "protocol": "text",
    "end": "<CR>",
    "requests": {"state": {"send": "R", "reply": "={valves}"}, "set": {"send": "W{valves}", "reply": "OK"}},
    "points": {
        "valves": {"type": "hex", "length": 2, "write": "set"},
        "out0": {"field": "valves", "bit": 0, "write": "set"},
        "low_four": {"field": "valves", "bits": "0-3"},
    },
}


def test_a_mask_and_its_bits_can_both_be_written_and_a_latch_binds_both():
    keys = with_failsafe({"model": "valves.yaml"}, "out0", latch=True)
    with VirtualPlant(document(keys), {"valves.yaml": VALVES}) as plant:
        plc, unit = plant.online().client(PLC), plant.units["a"]
        assert (plc.write({"a.valves": 3}), unit.held["valves"]) == (None, 3)
        plant.run(3)
        assert (plc.write({"a.valves": 3}), unit.held["valves"]) == (Code.SERVER_DEVICE_FAILURE, 2)
        assert (plc.write({"a.valves": 0}), unit.held["valves"]) == (None, 0)


def test_it_is_set_again_after_a_restart_whose_flag_a_twin_has_read():
    keys = with_failsafe(RTU | {"poll": "1s", "settings": {"power_on_relays": 1}})
    with Plant(keys, {"model": "passthrough", "address": 1}) as plant:
        plant.online().run(4.3)
        plant.disturb(plant.units["a"], 8)
        plant.units["a"].instrument.power_cycle()
        assert plant.client(PANEL).ask(11, "01 0110 0001") == "01 01 01"
        plant.run(8)
        assert plant.held("a.relay0") == 0


def test_a_latch_takes_a_write_of_its_own_value_although_the_frame_rounds_that():
    model = MODEL_FILES["flow.yaml"]
    points = model["points"] | {"speed": {"type": "decimal", "decimals": 1, "write": "set_speed"}}
    keys = with_failsafe({"model": "fine.yaml"}, set={"speed": 2.26}, latch=True)
    with VirtualPlant(document(keys), {"fine.yaml": model | {"points": points}}) as plant:
        plant.run(3)
        assert plant.client(PLC).write({"a.speed": 2.26}) is None


def test_it_is_set_again_after_a_restart_that_comes_before_the_flag_is_first_read():
    with Plant(with_failsafe({"model": "i7021", "checksum": True, "poll": 0}, set={"ao0": 4})) as plant:
        plant.online().run(3)
        plant.disturb(plant.units["a"], 20)
        plant.units["a"].instrument.power_cycle()
        plant.wait_for(lambda: plant.logged("it has restarted") and plant.held("a.ao0") == 4)
        plant.run(0.1)
        plant.units["a"].instrument.power_cycle()
        plant.run(10)
        assert plant.held("a.ao0") == 4
