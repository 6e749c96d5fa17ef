"""5. An output that is told to move gets there, if its instrument can be reached."""

import pytest

from bench.virtual.draw.quirks import misbehave
from bench.virtual.plant import VirtualPlant
from bridge.errors import Code
from bridge.values import Quality
from tests.bus.plants import DCON, RTU, Plant, document

PLC, PANEL = "127.0.0.2", "127.0.0.3"
FAILED, NO_ANSWER = Code.SERVER_DEVICE_FAILURE, Code.GATEWAY_TARGET_FAILED
DRIVE, BOARD = {"model": "drive.yaml"}, {"model": "coils.yaml"}
COILS = [f"out{n}" for n in range(32)]


def board(function=5, **top):
    keys = {"table": "coil", "access": "rw", "write_function": function}
    points = {name: {"address": n, **keys} for n, name in enumerate(COILS)}
    return {"coils.yaml": {"protocol": "modbus", "points": points, **top}}


def drive(**ratio):
    points = {
        "volts": {"ref": 30001},
        "speed": {"ref": 40001, "access": "rw"},
        "ratio": {"ref": 40002, "access": "rw", "stored": True, **ratio},
        "run": {"ref": "00001", "access": "rw"},
        "halt": {"ref": 40010, "access": "w", "value": 5},
    }
    return {"drive.yaml": {"protocol": "modbus", "points": points}}


def coils(value):
    return {f"a.{name}": value for name in COILS}


def held(plant):
    return [plant.held(f"a.{name}") for name in COILS]


def writes(plant, since):
    return [frame[1:6].hex() for frame in plant.frames(since) if frame[1] in (5, 6, 15, 16)]


def word(*names):
    return [{"point": name, "ref": 41001, "bit": bit} for bit, name in enumerate(names)]


@pytest.mark.parametrize(("function", "frames"), [(5, 32), (15, 1)])
def test_a_request_costs_one_read_before_and_one_after(function, frames):
    with Plant(BOARD | {"poll": "1min"}, files=board(function)) as plant:
        client, began = plant.online().client(), plant.now
        assert client.write(coils(1)) is None
        assert [frame[1] for frame in plant.frames(began)] == [1, *[function] * frames, 1]


@pytest.mark.parametrize("baud", [1200, 9600])
def test_a_failsafe_has_no_deadline_and_follows_the_order_of_set(baud):
    failsafe = {"after": "2s", "client": PLC, "set": dict.fromkeys(reversed(COILS), 0)}
    with Plant(BOARD | {"failsafe": failsafe}, files=board(), baud=baud) as plant:
        plant.units["a"].pin(**dict.fromkeys(COILS, 1))
        plant.wait_for(lambda: plant.snapshot("a").failsafe_active)
        assert plant.wait_for(lambda: not any(held(plant))) < (1 if baud == 9600 else 11)
        assert writes(plant, 0) == [f"05{n:04x}0000" for n in reversed(range(32))]


def test_a_repeated_write_that_misses_its_deadline_makes_progress():
    with Plant(BOARD, files=board(), baud=2400) as plant:
        plant.units["a"].pin(**dict.fromkeys(COILS, 1))
        client = plant.online().client()
        assert [client.write(coils(0)) for _ in range(3)] == [NO_ANSWER, None, None]
        assert not any(held(plant))


def test_a_device_that_refuses_a_frame_for_several_coils_gets_them_one_by_one():
    with Plant(BOARD, files=board(15)) as plant:
        plant.units["a"].refuses = lambda request: 3 if request[1] == 15 and request[5] > 1 else None
        assert plant.online().client().write(coils(1)) is None


@pytest.mark.parametrize("fails_by", ["refusal", "silence"])
def test_one_output_that_fails_holds_back_no_other(fails_by):
    with Plant(BOARD, files=board()) as plant:
        unit = plant.units["a"]
        unit.pin(**dict.fromkeys(COILS, 1))
        if fails_by == "refusal":
            unit.refuses = lambda request: 4 if request[1:4] == b"\5\0\3" else None
        else:
            unit.ignores = lambda request: request[1:4] == b"\5\0\3"
        plant.online().disturb(unit, 5)
        assert plant.client().write(coils(0)) is (FAILED if fails_by == "refusal" else NO_ANSWER)
        assert [n for n, value in enumerate(held(plant)) if value] == [3]


@pytest.mark.parametrize("is_heard", [True, False])
def test_bits_go_off_before_others_come_on(is_heard):
    with Plant(BOARD, files=board()) as plant:
        plant.units["a"].pin(out0=0, out1=1)
        plant.units["a"].ignores = lambda request: not is_heard and request[1:4] == b"\5\0\1"
        plant.online().disturb(plant.units["a"], 5)
        assert plant.client().write({"a.out0": 1, "a.out1": 0}) is (None if is_heard else NO_ANSWER)
        assert writes(plant, 0) == ["0500010000", "050000ff00" if is_heard else "0500010000"]


def test_bits_go_off_first_where_they_belong_to_another_device():
    with Plant(RTU, RTU, registers=word("a.relay0", "b.relay0")) as plant:
        client = plant.online().client()
        assert client.ask(1, "06 03E8 0002") == "06 03 e8 00 02"
        began = plant.now
        assert client.ask(1, "06 03E8 0001") == "06 03 e8 00 01"
        assert [frame[0] for frame in plant.frames(began) if frame[1] == 5] == [2, 1]


def test_a_clamped_speed_does_not_keep_a_drive_running():
    failsafe = {"after": "2s", "set": {"speed": 0, "run": 0}}
    with Plant(DRIVE | {"failsafe": failsafe}) as plant:
        misbehave(plant, plant.units["a"], "clamps")
        assert plant.online().client(PLC).write({"a.run": 1}) is None
        plant.run(20)
        assert (plant.held("a.run"), writes(plant, 0).count("0500000000")) == (0, 1)
        assert len(plant.logged("failsafe: speed = 0 is not set yet")) == 1


@pytest.mark.parametrize("code", [2, 4])
def test_outputs_work_although_the_first_point_is_refused(code):
    with Plant(DRIVE, files=drive()) as plant:
        plant.units["a"].refuses = lambda request: code if request[1] == 4 else None
        plant.units["a"].pin(run=1)
        plant.disturb(plant.units["a"], 60)
        plant.run(3)
        client = plant.client()
        assert (client.write({"a.run": 0}), client.write({"a.halt": 1})) == (None, None)
        assert plant.quality("a") is (Quality.GOOD if code == 4 else Quality.BAD_REPLY)


@pytest.mark.parametrize("changes_outputs", [False, True])
def test_a_stop_waits_only_for_a_setting_that_changes_outputs(changes_outputs):
    with Plant(DRIVE | {"settings": {"ratio": 7}}, files=drive(changes_outputs=changes_outputs)) as plant:
        misbehave(plant, plant.units["a"], "refuses a setting while running")
        plant.units["a"].pin(run=1)
        plant.disturb(plant.units["a"], 10)
        plant.run(5)
        assert plant.quality("a") is Quality.BAD_REPLY
        assert plant.client().write({"a.run": 0}) is (FAILED if changes_outputs else None)
        plant.run(1)
        assert (plant.held("a.ratio") == 7) is not changes_outputs


def test_a_refused_setting_spends_no_flash_budget():
    with Plant(DRIVE | {"settings": {"ratio": 7}, "flash_writes_per_hour": 2}, files=drive()) as plant:
        misbehave(plant, plant.units["a"], "refuses a setting while running")
        plant.disturb(plant.units["a"], 30)
        plant.run(20)
        assert plant.client().write({"a.run": 0}) is None
        plant.run(5)
        assert (plant.held("a.ratio"), plant.quality("a")) == (7, Quality.GOOD)


def test_a_spent_budget_holds_back_no_output_of_the_same_request():
    with Plant(DRIVE | {"flash_writes_per_hour": 1}, files=drive()) as plant:
        client = plant.online().client()
        assert client.write({"a.speed": 5, "a.ratio": 1}) is None
        assert client.write({"a.speed": 0, "a.ratio": 2}) is NO_ANSWER
        assert (plant.held("a.speed"), plant.held("a.ratio")) == (0, 1)


def test_a_slow_device_recovers_from_lost_replies_while_a_plc_writes_in_every_scan():
    with Plant(BOARD, files=board(settle="2s")) as plant:
        client, values = plant.online().client(), {"a.out0": 1, "a.out1": 1}
        plant.disturb(plant.units["a"], 2)
        plant.line.inject("drop", when=lambda request: request[1] == 5, times=2)
        assert [client.write(values) for _ in range(4)] == [NO_ANSWER, None, None, None]


def test_a_stop_passes_a_write_that_waits_for_its_device_to_settle():
    with Plant(BOARD, files=board(settle="5s")) as plant:
        plant.online().line.inject("ignore_write")
        slow = plant.client().start_write({"a.out0": 1})
        plant.run(0.5)
        assert (plant.client().write({"a.out1": 0}), slow.reply) == (None, None)


@pytest.mark.parametrize("names", [("a.relay0", "b.relay0"), ("b.relay0", "a.relay0")])
def test_each_device_of_a_word_gets_its_part(names):
    plant_file = document(RTU, RTU, registers=word(*names))
    plant_file["buses"]["other"] = plant_file["buses"]["line"] | {"port": "/virtual/other"}
    plant_file["devices"]["b"]["bus"] = "other"
    with Plant(RTU, RTU) as plant:
        plant.reload(plant_file)
        plant.online().lines["other"].unplug(10)
        plant.run(1)
        assert (plant.client().ask(1, "06 03E8 0003"), plant.held("a.relay0")) == ("86 0a", 1)


@pytest.mark.parametrize(("pdu", "polarity_writes"), [("46 00", 1), ("46 26 FF", 36)])
def test_a_twin_does_not_block_the_relays_by_spending_the_flash_budget(pdu, polarity_writes):
    with Plant(RTU | {"settings": {"relay_polarity": 0}}, {"model": "passthrough", "address": 1}) as plant:
        client = plant.online().client()
        plant.disturb(plant.units["a"], 60)
        for number in range(35):
            assert client.ask(11, pdu).startswith("46")
            assert client.write({"a.relay0": number % 2}) is None
        assert len(plant.frames(0, bytes.fromhex("01 05 0116"))) == polarity_writes


@pytest.mark.parametrize("neighbour_answers", [False, True])
def test_the_feed_stops_while_a_failsafe_is_due_and_no_module_answers(neighbour_answers):
    guards = {
        "watchdog": {"timeout": "1s", "safe_relays": 0},
        "failsafe": {"after": "2s", "set": {"relay0": 0}},
    }
    with Plant(DCON | guards, DCON | {"poll": "on_demand"}) as plant:
        assert plant.online().client(PLC).write({"a.relay0": 1}) is None
        plant.disturb_line(plant.line, 30)
        for name in "a" if neighbour_answers else "ab":
            plant.units[name].ignores = lambda request: request[3:5] == b"DO"
            plant.units[name].rewrite = lambda request, reply: None
        plant.run(8)
        assert plant.held("a.relay0") == neighbour_answers


@pytest.mark.parametrize(
    "guard",
    [{"failsafe": {"after": "1s", "set": {"relay0": 0}}}, {"watchdog": {"timeout": "1s", "feed": "client"}}],
)
def test_a_client_is_present_while_it_waits_and_its_silence_counts_from_the_reply(guard):
    with Plant(DCON | guard, BOARD, files=board(settle="3s")) as plant:
        plc = plant.client(PLC)
        assert plc.write({"a.relay0": 1}) is None
        plant.line.inject("ignore_write", when=lambda request: request[:2] == b"\2\5")
        assert plc.write({"b.out0": 1}) is FAILED
        assert 0.95 < plant.wait_for(lambda: plant.held("a.relay0") == 0) < 1.6


def test_a_client_that_waits_is_present_for_ten_seconds_at_most():
    failsafe = {"after": "1s", "set": {"relay0": 0}}
    with Plant(DCON | {"failsafe": failsafe}, BOARD, files=board(settle="10s")) as plant:
        plc = plant.client(PLC)
        assert plc.write({"a.relay0": 1}) is None
        plant.line.inject("ignore_write", when=lambda request: request[:2] == b"\2\5", times=2)
        plant.disturb_line(plant.line, 30)
        plc.start_write({"b.out0": 1})
        plc.start_write({"b.out1": 1})
        assert 10.9 < plant.wait_for(lambda: plant.held("a.relay0") == 0) < 11.5


@pytest.mark.parametrize("code", [1, 2, 3, 4])
def test_a_device_that_answers_only_whole_runs_is_served_and_written(code):
    with Plant(BOARD, files=board()) as plant:
        plant.units["a"].refuses = lambda request: code if request[1] == 1 and request[5] < 32 else None
        client = plant.online().client()
        assert [client.write({f"a.out{n}": 1}) for n in (0, 0, 7)] == [None] * 3


def test_a_device_that_is_deaf_after_its_reply_takes_every_write():
    with Plant({"model": "relays.yaml", "poll": "100ms"}) as plant:
        misbehave(plant, plant.units["a"], "is deaf after a reply")
        client = plant.online().client()
        for number in range(12):
            plant.run(0.013 * number)
            assert client.write({"a.out0": number % 2}) is None


@pytest.mark.parametrize("code", [2, 4])
def test_a_refused_register_is_lost_alone_and_read_with_the_others_again_later(code):
    with Plant(DRIVE) as plant:
        unit = plant.units["a"]
        unit.refuses = lambda request: code if request[1] == 4 and request[3] + request[5] > 1 else None
        plant.lacks(unit, {"amps"})
        client = plant.online().client()
        plant.run(3)
        assert [value is None for value in client.read("a.volts", "a.amps")] == [False, True]
        unit.refuses = lambda request: None
        plant.run(20)
        assert {frame[5] for frame in plant.frames(plant.now - 5, b"\1\4\0")} == {2}
        assert not plant.snapshot("a").notices


def test_an_off_that_is_acknowledged_and_not_taken_holds_back_the_on():
    with Plant(BOARD, files=board()) as plant:
        plant.units["a"].pin(out0=0, out1=1)
        plant.online().line.inject("ignore_write")
        assert (plant.client().write({"a.out0": 1, "a.out1": 0}), plant.held("a.out0")) == (FAILED, 0)


def test_a_setting_between_two_bits_does_not_let_the_on_go_first():
    points = {
        name: {"ref": f"0000{n + 1}", "access": "rw"} for n, name in enumerate(("open", "ramp", "close"))
    }
    points["ramp"]["stored"] = True
    with Plant(BOARD, files={"coils.yaml": {"protocol": "modbus", "points": points}}) as plant:
        plant.units["a"].pin(open=0, ramp=0, close=1)
        assert plant.online().client().write({"a.open": 1, "a.ramp": 1, "a.close": 0}) is None
        assert writes(plant, 0) == ["050001ff00", "0500020000", "050000ff00"]


def test_a_coil_that_uses_up_the_deadline_comes_last_the_next_time():
    with Plant(BOARD, files=board(), timeout="500ms") as plant:
        plant.units["a"].pin(**dict.fromkeys(COILS, 1))
        plant.units["a"].ignores = lambda request: request[1:4] == b"\5\0\0"
        plant.online().disturb_line(plant.line, 20)
        client = plant.client()
        assert [client.write(coils(0)) for _ in range(3)] == [NO_ANSWER] * 3
        assert held(plant) == [1] + [0] * 31


@pytest.mark.parametrize("function", [3, 6])
def test_a_failsafe_gets_past_an_output_for_which_the_device_stays_busy(function):
    with Plant(DRIVE | {"failsafe": {"after": "2s", "set": {"speed": 0, "run": 0}}}) as plant:
        plant.units["a"].pin(run=1, speed=20)
        plant.online().disturb_line(plant.line, 30)
        plant.units["a"].busy = lambda request: request[1] == function
        assert plant.wait_for(lambda: plant.held("a.run") == 0) < 10


def test_a_setting_that_gets_no_reply_holds_back_no_output_behind_it():
    entries = [{"point": f"a.{name}", "ref": 41001 + n} for n, name in enumerate(("ratio", "run", "halt"))]
    with Plant(DRIVE, files=drive(), registers=entries) as plant:
        plant.units["a"].pin(run=1)
        plant.units["a"].ignores = lambda request: request[1:4] == b"\6\0\1"
        plant.online().disturb(plant.units["a"], 5)
        assert plant.client().ask(1, "10 03E8 0003 06 0009 0000 0001") == "90 0b"
        assert writes(plant, 0)[-2:] == ["0500000000", "0600090005"]


def test_a_stop_does_not_wait_for_a_long_write_to_its_neighbour():
    with Plant(BOARD, RTU, files=board()) as plant:
        long = plant.online().client().start_write(coils(1))
        plant.run(0.1)
        assert (plant.client().write({"b.relay0": 1}), long.reply) == (None, None)


def test_a_module_without_function_15_switches_its_relays_off_first():
    with Plant(RTU) as plant:
        plant.units["a"].refuses = lambda request: 1 if request[1] == 15 else None
        client = plant.online().client()
        assert client.write({"a.relays": 2}) is None
        began = plant.now
        assert client.write({"a.relays": 1}) is None
        assert writes(plant, began) == ["0500010000", "050000ff00"]


def test_a_stop_gets_past_the_reads_that_fill_the_queue():
    with VirtualPlant(document(RTU, {"model": "passthrough"})) as plant:
        plc, scada = plant.online().client(PLC), plant.client(PANEL)
        for _ in range(70):
            scada.send(11, bytes.fromhex("03 0000 0001"))
        plant.run(0.001)
        assert plc.write({"a.relay0": 1}) is None


def test_one_request_stops_and_disables_a_drive_that_refuses_a_setting():
    word = [{"point": f"a.{name}", "ref": 41001, "bit": bit} for bit, name in enumerate(("run", "disabled"))]
    with Plant(DRIVE | {"settings": {"ratio": 7}}, registers=word) as plant:
        misbehave(plant, plant.units["a"], "refuses a setting while running")
        plant.run(5)
        assert (plant.quality("a"), plant.held("a.run")) == (Quality.BAD_REPLY, 1)
        assert plant.client(PLC).ask(1, "06 03E8 0002") == "06 03 e8 00 02"
        assert (plant.quality("a"), plant.held("a.run")) == (Quality.DISABLED, 0)


@pytest.mark.parametrize("keys", [DCON, RTU])
def test_a_relay_waits_for_its_polarity_but_not_for_a_limit_that_does_not_fit_the_range(keys):
    with VirtualPlant(document(keys | {"settings": {"relay_polarity": 1, "ai0_high_limit": 15}})) as plant:
        plant.run(2)
        assert (plant.quality("a"), plant.client().write({"a.relay0": 1})) == (Quality.BAD_REPLY, None)
        assert plant.units["a"].held["relay_polarity"] == 1


def test_a_stop_does_not_wait_for_the_verdict_of_a_device_that_has_just_fallen_silent():
    entries = word("a.relay0", "b.relay0", "b.watchdog_reset")
    plant = Plant(DCON, DCON | {"bus": "other"}, registers=entries, timeout="500ms")
    plant.document["buses"]["other"] = plant.document["buses"]["line"] | {"port": "/virtual/other"}
    with plant:
        plc = plant.online().client(PLC)
        assert plc.ask(1, "06 03E8 0001") == "06 03 e8 00 01"
        plant.disturb(plant.units["b"], 10)
        plant.units["b"].instrument.powered = False
        assert (plc.ask(1, "06 03E8 0000"), plant.held("a.relay0")) == ("86 0b", 0)


def test_one_request_stops_and_disables_a_module_that_is_being_set_up():
    with Plant(
        DCON | {"settings": {"power_on_relays": 1}}, registers=word("a.relay0", "a.disabled")
    ) as plant:
        plant.online().disturb(plant.units["a"], 10)
        plant.units["a"].instrument.power_cycle()
        plant.wait_for(lambda: plant.quality("a") is Quality.NOT_READ_YET)
        assert plant.client(PLC).ask(1, "06 03E8 0002") == "06 03 e8 00 02"
        assert (plant.quality("a"), plant.held("a.relay0")) == (Quality.DISABLED, 0)


def test_relays_go_off_first_where_they_belong_to_the_mask_of_another_device():
    entries = [{"point": f"{name}.relays", "address": 1000 + n} for n, name in enumerate("ab")]
    with Plant(DCON, DCON, registers=entries) as plant:
        client = plant.online().client()
        assert client.write({"a.relays": 0, "b.relays": 1}) is None
        began = plant.now
        assert client.write({"a.relays": 1, "b.relays": 0}) is None
        assert [frame[:7] for frame in plant.frames(began, b"DO")] == [b"@02DO00", b"@01DO01"]


def test_one_lost_reply_does_not_make_a_drive_that_refuses_a_setting_pass_for_dead():
    with Plant(DRIVE | {"settings": {"ratio": 7}}, DRIVE, retries=0) as plant:
        misbehave(plant, plant.units["a"], "refuses a setting while running")
        plant.run(10)
        plant.line.inject("drop", when=lambda request: request[0] == 1)
        plant.wait_for(lambda: plant.snapshot("a").fault is Quality.NO_REPLY)
        assert (plant.client(PLC).write({"a.run": 0}), plant.held("a.run")) == (None, 0)
