"""4. A healthy device stays served, whatever the bridge or a neighbour is doing."""

import itertools

import pytest

from bridge.errors import Code
from bridge.protocols import rtu
from bridge.values import Quality
from tests.bus.plants import DCON, KINDS, RTU, Plant, document


@pytest.mark.parametrize("baud", [1200, 9600])
def test_a_reload_that_maps_more_leaves_no_gap(baud):
    modules = [DCON | {"poll": "400ms", "base": None}] * 4

    def entries(*points):
        pairs = [(point, name) for point in points for name in "abcd"]
        return [{"point": f"{name}.{point}", "address": 2 * n} for n, (point, name) in enumerate(pairs)]

    with Plant(*modules, baud=baud, registers=entries("ai0")) as plant:
        plant.online().run(10)
        reads, start = plant.keep_reading("a.ai0", "d.ai0"), plant.now
        more = document(*modules, baud=baud, registers=entries("ai0", "ai1_max", "filter"))
        assert plant.stays_good(20, lambda: plant.reload(more))
        assert {request.code for request in reads} == {None}
        assert plant.client().read("d.ai1_max") == plant.held("d.ai1_max")
        assert len(plant.frames(start, b"$018C0")) <= 1  # Nothing that is known is read again.


@pytest.mark.parametrize("retries", [0, 1])
@pytest.mark.parametrize("poll", [0, "100ms", "2s"])
@pytest.mark.parametrize("kind", KINDS)
def test_no_single_lost_reply_shows(kind, poll, retries):
    keys, point, setting, values = KINDS[kind]
    with Plant(keys | {"poll": poll, "settings": {setting: values[0]}}, retries=retries) as plant:
        plant.online().run(10)
        reads = plant.keep_reading(f"a.{point}", pause=0.2)
        for frame in dict.fromkeys(plant.frames(plant.now - 9)):
            until = plant.now + 2.5  # A frame that is sent seldom must not be dropped in another's turn.
            plant.line.inject("drop", when=lambda sent, f=frame, until=until: sent == f and plant.now < until)
            assert plant.stays_good(4)
        assert plant.line.faults.counts["drop"] >= 1
        assert {request.code for request in reads} == {None}


@pytest.mark.parametrize("baud", [1200, 9600])
def test_a_long_write_starves_no_neighbour(baud):
    with Plant(DCON, DCON | {"poll": "100ms"}, baud=baud, write_deadline="5s") as plant:
        client = plant.online().client()
        plant.run(10)
        values = {f"a.ai{n}_type": 9 for n in range(8)}
        assert plant.stays_good(10, lambda: client.write(values))
        assert plant.held("a.ai7_type") == 9


@pytest.mark.parametrize("baud", [1200, 9600, 115200])
def test_endless_writes_and_a_dying_neighbour_leave_the_others_served(baud):
    with Plant(*[DCON | {"poll": 0}] * 4, baud=baud, write_deadline="5s") as plant:
        client = plant.online().client()
        plant.run(5)
        client.on_reply = lambda _: client.start_write({"a.relays": 15 - plant.units["a"].held["relays"]})
        assert plant.stays_good(10, lambda: client.on_reply(None))
        plant.disturb(plant.units["d"], 20)
        plant.units["d"].instrument.powered = False
        assert plant.stays_good(15, lambda: None, "a", "b", "c")


@pytest.mark.parametrize("stale_after", [None, "1s"])
@pytest.mark.parametrize(("baud", "turnaround"), [(9600, 0.015), (9600, 0.03), (2400, 0.001)])
@pytest.mark.parametrize("keys", [DCON, RTU])
def test_a_long_read_on_demand_gives_its_values(keys, baud, turnaround, stale_after):
    with Plant(keys | {"poll": "on_demand", "stale_after": stale_after}, baud=baud) as plant:
        plant.line.turnaround = turnaround
        client = plant.online().client()
        for _ in range(2):
            assert client.ask(1, "03 0064 0044").startswith("03 88")
        assert plant.snapshot("a").errors == 0


def test_a_firmware_version_of_three_bytes_is_taken():
    with Plant(RTU) as plant:
        short = rtu.frame(1, bytes.fromhex("46 20 02 01 07"))
        plant.units["a"].rewrite = lambda request, reply: short if request[1:3] == b"\x46\x20" else reply
        plant.units["a"].held = plant.units["a"].held | {"firmware": "2.1.7"}
        plant.units["a"].look = lambda written=False: {}
        assert (plant.online().client().read("a.firmware"), plant.snapshot("a").errors) == ("2.1.7", 0)


@pytest.mark.parametrize("how", ["silent", "odd"])
@pytest.mark.parametrize(
    ("keys", "request_", "point"),
    [
        (DCON, b"$01F", "firmware"),
        (DCON, b"~01CT", "threshold"),
        (DCON, b"~01R3", "reset_time"),  # The 3 is the start of its checksum.
        (DCON, b"~010", "watchdog_tripped"),
        (DCON, b"$018C3", "ai3"),
        (RTU, b"\x01\x46\x20", "firmware"),
        (RTU, b"\x01\x46\x00", "name"),
        ({"model": "t7"}, b"\x01\x01\x8e", "firmware"),
        ({"model": "t7", "protocol": "modbus"}, b"\x01\x6e", "serial_number"),
        ({"model": "bw-tilt"}, b"\x77\x04\x01\x0d", "zero_mode"),
        ({"model": "meter.yaml"}, b"\x01\x04\x00\x64", "energy"),
        ({"model": "meter.yaml"}, b"\x01\x04\x00\x00", "volts"),
    ],
)
def test_a_read_that_a_device_lacks_costs_only_its_points(keys, request_, point, how):
    main = {"m7003": "ai0", "meter.yaml": "ready"}.get(keys["model"], "angle")
    with Plant(keys) as plant:
        unit, client = plant.units["a"], plant.client()
        if how == "silent":
            unit.ignores = lambda request: request.startswith(request_)
        else:
            unit.rewrite = lambda request, reply: (
                reply[:2] + b"?!\r" if request.startswith(request_) else reply
            )
        plant.lacks(unit, set(unit.held))
        plant.online().run(10)
        assert plant.stays_good(300)
        assert client.read(f"a.{point}") is None
        assert client.read(f"a.{main}") == pytest.approx(plant.held(f"a.{main}"))
        if keys["model"] == "m7003":
            assert client.write({"a.relay0": 1}) is None
        shown = request_.decode()[:5] if keys is DCON else request_.hex(" ").upper()
        assert shown in str(plant.snapshot("a").notices[-1])
        assert sum(shown in line for line in plant.logged("a: gives no")) in (1, 2)
        assert not plant.logged("offline")
        assert len(plant.frames(plant.now - 200, request_)) <= 4  # It is tried less and less often.
        unit.ignores, unit.rewrite = lambda request: False, lambda request, reply: reply
        plant.run(310)
        assert client.read(f"a.{point}") == pytest.approx(plant.held(f"a.{point}"))
        assert not plant.snapshot("a").notices


@pytest.mark.parametrize(("keys", "flag"), [(DCON, b"$015"), (RTU, b"\x01\x01\x01\x10")])
def test_a_module_without_its_restart_flag_is_served_and_its_swap_is_noticed(keys, flag):
    with Plant(keys) as plant:
        unit = plant.units["a"]
        unit.ignores = lambda request: request.startswith(flag)
        plant.online().run(10)
        assert plant.stays_good(60)
        assert len(plant.logged("gives no restart flag")) == 1
        plant.swap("a").channels[0].retype(0x0A)
        unit.pin(ai0=0.75)
        plant.online().run(5)
        assert plant.client().read("a.ai0") == 0.75


def test_a_module_that_does_not_give_its_inputs_is_not_called_good_but_its_relays_work():
    with Plant(DCON) as plant:
        plant.units["a"].ignores = lambda request: request.startswith(b"#01")
        plant.disturb(plant.units["a"], 60)
        plant.run(10)
        client = plant.client()
        assert (plant.quality("a"), client.read("a.ai0")) == (Quality.BAD_REPLY, Code.GATEWAY_TARGET_FAILED)
        assert (client.write({"a.relay0": 1}), client.read("a.relay0")) == (None, 1)
        assert "#01" in str(plant.snapshot("a").problem)


def test_what_a_device_refused_is_forgotten_when_it_next_connects():
    with Plant({"model": "t7", "protocol": "modbus"}) as plant:
        plant.units["a"].instrument.old_firmware = True
        plant.lacks(plant.units["a"], {"temperature"})
        client = plant.online().client()
        assert client.read("a.temperature") is None
        plant.swap("a")
        assert plant.online().client().read("a.temperature") == plant.held("a.temperature")


@pytest.mark.parametrize("how", ["silent", "refused"])
def test_where_the_manual_leaves_doubt_the_other_form_is_used(how):
    def doubtful(request):
        together = request[1] == 1 and request[2] == 1 and request[5] > 1
        return together or request[1] == 15

    with Plant(RTU | {"settings": {"safe_relays": 5, "alarm_mode": "latched"}}) as plant:
        unit, answer = plant.units["a"], plant.units["a"].instrument.answer
        if how == "silent":
            unit.ignores = doubtful
        else:
            refusal = lambda request: rtu.frame(1, bytes([request[1] | 0x80, 1]))  # noqa: E731
            unit.instrument.answer = lambda request: (refusal if doubtful(request) else answer)(request)
        client = plant.online().client()
        assert client.write({"a.relays": 9}) is None
        assert client.read("a.relays", "a.safe_relays", "a.alarm_mode", "a.data_format") == [9, 5, 2, 0]
        plant.run(10)
        assert not plant.snapshot("a").notices
        assert not any(map(doubtful, plant.frames(plant.now - 5)))


def test_requests_that_a_pass_through_device_ignores_cost_other_clients_nothing():
    with Plant({"model": "passthrough"}) as plant:
        plant.units["a"].ignores = lambda request: request[2] == 7
        first, second = plant.online().client(), plant.client()
        assert {first.ask(10, "03 0700 0001") for _ in range(10)} == {"83 0b"}
        assert second.ask(10, "04 0005 0001") == "04 02 00 05"
        assert len(plant.frames(0, b"\x01\x03\x07")) <= 5


@pytest.mark.parametrize("keys", [{"baud": 19200}, {"parity": "even"}])
def test_a_reload_puts_new_line_settings_in_force(keys):
    with Plant(DCON) as plant:
        plant.online().reload(document(DCON, **keys))
        plant.run(2)
        assert plant.line._host.settings == plant.service.plant.buses["line"].line
        assert plant.quality("a") is Quality.GOOD


def test_a_device_that_is_silent_during_reloads_gets_the_last_settings():
    with Plant(DCON) as plant:
        plant.online().units["a"].instrument.powered = False
        plant.disturb(plant.units["a"], 5)
        for code in (9, 10):
            plant.reload(document(DCON | {"settings": {"ai0_type": code}}))
        plant.run(5)
        plant.units["a"].instrument.powered = True
        assert plant.online().client().read("a.ai0_type") == 10
        assert plant.units["a"].instrument.flash_writes == 1


@pytest.mark.parametrize("echo", [False, True])
def test_a_reply_that_begins_with_its_own_request_is_no_echo(echo):
    with Plant(RTU | {"address": 2}) as plant:
        plant.line.echo, request = echo, rtu.frame(2, b"\x46\x25")
        client, mask = plant.online().client(), request[3]
        assert rtu.frame(2, b"\x46\x25" + bytes([mask])).startswith(request)
        assert (client.write({"a.channel_mask": mask}), client.read("a.channel_mask")) == (None, mask)
        assert plant.snapshot("a").errors == 0


def test_a_device_that_begins_to_ignore_its_first_point_stays_served():
    with Plant({"model": "meter.yaml", "poll": "on_demand"}) as plant:
        client, unit = plant.online().client(), plant.units["a"]
        unit.ignores = lambda request: request[1:4] == b"\x04\x00\x00"
        plant.lacks(unit, {"volts", "amps"})
        assert plant.stays_good(5, lambda: client.read("a.volts"))
        assert client.read("a.energy") == plant.held("a.energy")


def test_writes_through_a_pass_through_unit_do_not_starve_the_reads_of_its_model():
    with Plant(RTU, {"model": "passthrough", "address": 1}) as plant:
        client, done = plant.online().client(), plant.keep_reading("a.ai0")
        for _ in range(20):
            client.ask(11, "050001ff00")
            plant.run(0.02)
        assert len(done) > 5
        assert not any(read.code for read in done)


def test_a_bus_that_hangs_is_reported_during_a_reload_too():
    with Plant(DCON) as plant:
        plant.online().disturb_line(plant.line, 100)
        plant.line._host.write = lambda data: plant.world.sleep_until(plant.now + 60)
        plant.run(5)
        reload = plant.start_reload(document(DCON | {"poll": "2s"}))
        plant.run(40)
        assert (reload.done(), plant.service.stuck) == (False, ["line"])


@pytest.mark.parametrize(
    "files",
    [
        [{"poll": "on_demand"}, {"poll": "2s"}, {"poll": "10s"}],
        [{"poll": "10s", "stale_after": "30s"}, {"poll": 0}],
    ],
)
def test_a_device_stays_served_while_reloads_change_its_period(files):
    first, *later = (document(DCON | keys) for keys in files)
    with Plant(*first["devices"].values()) as plant:
        plant.units["a"].pin(ai0=0.5)
        plant.online().run(4)
        assert plant.client().read("a.ai0") == 0.5
        for file in later:
            plant.reload(file)
            assert plant.quality("a") is Quality.GOOD
        assert not plant.run(20, until=lambda: plant.quality("a") is not Quality.GOOD)


def test_a_write_on_a_slow_line_gives_way_to_a_neighbour_that_would_go_stale():
    with Plant(RTU | {"poll": "5s"}, {"model": "bw.yaml", "poll": "100ms"}, baud=1200) as plant:
        client = plant.online().client()
        plant.run(33)
        assert plant.stays_good(5, lambda: client.write({"a.ai0_type": 9}))
        assert plant.held("a.ai0_type") == 9


@pytest.mark.parametrize("fault", ["drop", "late"])
@pytest.mark.parametrize("number", range(3))
@pytest.mark.parametrize(("keys", "point"), [(RTU, "ai0"), ({"model": "t7"}, "angle")])
def test_no_single_fault_takes_a_device_on_demand_offline_even_without_retries(keys, point, number, fault):
    with Plant(keys | {"poll": "on_demand"}, retries=0) as plant:
        client, requests = plant.online().client(), itertools.count()
        plant.run(5)
        plant.line.inject(fault, delay=0.12, when=lambda request: next(requests) == number)
        assert plant.stays_good(
            2,
            lambda: (
                client.write({"a.clear_max" if keys is RTU else "a.zero": 0}),
                client.read(f"a.{point}"),
            ),
        )


def test_polls_keep_their_period_when_another_read_comes_to_count_as_the_poll():
    with Plant({"model": "meter.yaml", "poll": "5s"}) as plant:
        client, ages = plant.online().client(), []
        plant.run(1.5)
        client.write({"a.run": 1})  # Its read-back shifts the reads of this point against the others.
        for point in ("run", "volts", "run", "energy"):
            client.read(f"a.{point}")
            plant.run(11.3, until=lambda: ages.append(plant.now - plant.snapshot("a").sampled))
        assert max(ages) < 5.2


def test_a_write_that_touches_points_which_the_device_never_tells_leaves_them_at_the_sentinel():
    with Plant(DCON) as plant:
        plant.units["a"].ignores = lambda request: b"RAO" in request
        plant.lacks(plant.units["a"], {name for name in plant.units["a"].held if name.endswith("_alarm")})
        client = plant.online().client()
        plant.run(40)
        assert client.write({"a.ai1_low_alarm_reset": 1}) is None
        assert client.read("a.ai0_high_alarm") is None


def test_noise_does_not_make_a_t7_pass_for_one_without_a_temperature():
    with Plant({"model": "t7", "protocol": "modbus"}) as plant:
        unit = plant.online().units["a"]
        plant.disturb(unit, 10)
        unit.ignores = lambda request: request[1:6] == b"\x03\0\0\0\x08"
        plant.wait_for(lambda: plant.frames(0, b"\x03\0\0\0\x07"))
        unit.ignores = lambda request: False
        plant.run(10)
        assert plant.client().read("a.temperature") == pytest.approx(plant.held("a.temperature"))
