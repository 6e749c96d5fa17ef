import pytest

from bridge.devices.catalog import driver_for
from bridge.devices.driver import cover
from bridge.devices.m7003.ranges import ENGINEERING, HEX, PERCENT, RANGES
from bridge.errors import Code
from bridge.protocols.base import BadReplyError
from tests.rig import Rig, device, record_shown
from tests.support import wait_for

both = pytest.mark.parametrize("protocol", ["dcon", "modbus"])


def decode(text, types=0x08, data_format=ENGINEERING, mask=0xFF):
    driver = driver_for(device(model="m7003"))
    driver.known = {"data_format": data_format, "channel_mask": mask} | {
        f"ai{n}_type": types for n in range(8)
    }
    values = cover(driver.reads, ["ai0"])[0].decode(text.encode())
    return [values[f"ai{n}"] for n in range(8)], [values[f"ai{n}_quality"] for n in range(8)]


def test_the_manuals_readings():
    text = "+025.12+020.45+012.78+018.97+000.00+000.00+000.00+000.00"
    assert decode(text, 0x0B)[0] == [25.12, 20.45, 12.78, 18.97, 0, 0, 0, 0]
    assert decode("4C532628E2D683A20000000000000000", 0x08, HEX)[0][:3] == pytest.approx(
        [5.963, 2.981, -2.278], abs=1e-3
    )
    assert decode("-9999.9" * 8) == ([None] * 8, [2] * 8)


@pytest.mark.parametrize(
    ("code", "top", "bottom", "high", "low"),
    [
        (0x07, "+20.000", "+04.000", 20, 4),
        (0x08, "+10.000", "-10.000", 10, -10),
        (0x09, "+5.0000", "-5.0000", 5, -5),
        (0x0A, "+1.0000", "-1.0000", 1, -1),
        (0x0B, "+500.00", "-500.00", 500, -500),
        (0x0C, "+150.00", "-150.00", 150, -150),
        (0x0D, "+20.000", "-20.000", 20, -20),
        (0x1A, "+20.000", "+00.000", 20, 0),
    ],
)
def test_the_ends_of_each_range_in_each_format(code, top, bottom, high, low):
    percent, hexadecimal = ("+100.00-100.00", "7FFF8000") if low < 0 else ("+100.00+000.00", "FFFF0000")
    for data_format, text in ((ENGINEERING, top + bottom), (PERCENT, percent), (HEX, hexadecimal)):
        assert decode(text * 4, code, data_format)[0] == [high, low] * 4


@pytest.mark.parametrize("code", RANGES)
def test_marks_for_out_of_range_are_never_numbers(code):
    for data_format, text in (
        (ENGINEERING, "+9999.9-9999.9"),
        (PERCENT, "+999.99-999.99"),
        (PERCENT, "+9999.9-9999.9"),
    ):
        assert decode(text * 4, code, data_format) == ([None] * 8, [1, 2] * 4)


@pytest.mark.parametrize("filler", ["       ", "+00.000", "", " "])
def test_the_mask_decides_whatever_stands_for_a_disabled_channel(filler):
    values, qualities = decode(f"+01.000{filler}+03.000{filler * 5}", mask=0b101)
    assert (values[:4], qualities[:4]) == ([1, None, 3, None], [0, 3, 0, 3])


@pytest.mark.parametrize(
    "text", ["+1.0000" * 8, "+01.000" * 7, "+01.000" * 7 + " " * 7, "7FFF" * 8, "+01.0E0" * 8, "001.000" * 8]
)
def test_a_reply_that_does_not_fit_the_known_ranges_is_bad(text):
    with pytest.raises(BadReplyError):
        decode(text)


@pytest.mark.parametrize(
    ("protocol", "data_format"),
    [("dcon", ENGINEERING), ("dcon", PERCENT), ("dcon", HEX), ("modbus", ENGINEERING), ("modbus", HEX)],
)
def test_every_range_in_every_format(protocol, data_format):
    types = {f"ai{n}_type": code for n, code in enumerate(RANGES)}
    limits = {"ai0_high_limit": 18.5, "ai4_low_limit": -123.4}
    rig = Rig(
        device(model="m7003", protocol=protocol, settings=types | limits | {"data_format": data_format})
    )
    rig.sim.inputs = inputs = [12.0, -7.5, 3.25, -0.125, 333.3, -42.42, -15.0, 5.5]
    with rig:
        rig.online()
        assert [rig.fresh(f"ai{n}") for n in range(8)] == pytest.approx(inputs, rel=2e-4)
        assert [rig.fresh(name) for name in limits] == pytest.approx(list(limits.values()), rel=2e-4)
        stored = rig.sim.flash_writes
        rig.sim.power_cycle()
        rig.polls(2)
        assert rig.sim.flash_writes == stored


@both
def test_a_channel_that_is_not_good_has_no_value_while_the_others_read_on(protocol):
    rig = Rig(device(model="m7003", protocol=protocol, settings={"channel_mask": 0xFB}))
    rig.sim.inputs[:4] = [11.0, -11.0, 1.0, 2.0]
    with rig:
        rig.online()
        assert [(rig.fresh(f"ai{n}"), rig.fresh(f"ai{n}_quality")) for n in range(4)] == [
            (None, 1),
            (None, 2),
            (None, 3),
            (2, 0),
        ]


@both
def test_a_new_range_shows_with_its_value_at_once(protocol):
    rig = Rig(device(model="m7003", protocol=protocol, poll=60))
    rig.sim.inputs[0] = 120.0
    with rig:
        assert rig.online().fresh("ai0") is None
        rig.write(ai0_type=0x0C, ai0_high_limit=130)
        assert (rig.fresh("ai0"), rig.fresh("ai0_high_limit")) == (120, 130)
        assert rig.refusal(ai0_high_limit=151) is Code.ILLEGAL_DATA_VALUE


@both
def test_a_latched_alarm_owns_its_relay_until_it_is_cleared(protocol):
    rig = Rig(device(model="m7003", protocol=protocol, settings={"ai0_high_limit": 9.0, "alarm_mode": 2}))
    rig.sim.inputs[0] = 9.5
    with rig:
        rig.online().sim.inputs[0] = 1.0
        rig.polls(1)
        assert [rig.fresh(name) for name in ("ai0_high_alarm", "relay0", "ai0_max")] == [1, 1, 9.5]
        assert rig.refusal(relay0=0) is Code.SERVER_DEVICE_FAILURE
        rig.write(ai0_high_alarm_reset=1, clear_max=1)
        assert [rig.fresh(name) for name in ("ai0_high_alarm", "relay0", "ai0_max")] == [0, 0, 1]


@both
def test_a_relay_write_starts_from_what_the_module_holds_now(protocol):
    with Rig(device(model="m7003", protocol=protocol, poll=60)) as rig:
        rig.online().write(relays=0b0110)
        rig.sim.power_cycle()
        rig.write(relay0=1, relay3=1)
        assert rig.sim.holds("relays") == rig.fresh("relays") == 0b1001


def test_a_garbled_digit_in_the_relays_switches_none_of_them():
    with Rig(device(model="m7003", poll=60)) as rig:
        answer, lies = rig.online().sim.answer, [b"!0100E00\r"]
        rig.sim.answer = lambda request: lies.pop() if b"DI" in request and lies else answer(request)
        rig.refusal(relay0=1)
        assert not lies
        assert rig.sim.holds("relays") in (0, 1)


@both
def test_writes_that_cannot_be_right_send_nothing(protocol):
    with Rig(device(model="m7003", protocol=protocol, settings={"ai1_high_limit": 9.0})) as rig:
        stored = rig.online().sim.flash_writes
        for values in (
            {"relays": 1, "relay0": 0},
            {"reset_time": 3},
            {"ai1_type": 0x0A},
            {"watchdog_enabled": 1},
        ):
            assert rig.refusal(**values) is Code.ILLEGAL_DATA_VALUE, values
        assert (rig.sim.flash_writes, rig.sim.holds("relays")) == (stored, 0)


@both
def test_a_module_that_comes_back_with_another_range_is_never_read_by_the_old_one(protocol):
    # In hex format no reply's shape gives the change away.
    rig = Rig(device(model="m7003", protocol=protocol, poll=0, settings={"data_format": HEX}))
    rig.sim.inputs[0] = 0.5
    with rig:
        seen = set()
        record_shown(rig.online().live, lambda snapshot: seen.add(snapshot.values.get("ai0")))
        with rig.sim._lock:
            rig.line.inject("drop", when=lambda request: True)  # A module misses a request while it restarts.
            rig.sim.set_type(0, 0x0A)
            rig.sim.power_cycle()
        wait_for(lambda: rig.fresh("ai0_type") == 0x0A)
        rig.polls(2)
        assert {round(value, 2) for value in seen.copy() if value is not None} == {0.5}


def test_a_module_that_ignores_a_minor_command_is_still_served():
    rig = Rig(device(model="m7003"), timeout=0.05)
    rig.line.inject("drop", when=lambda request: b"CT" in request, times=1000)
    with rig:
        assert (rig.online().fresh("threshold"), rig.fresh("relays")) == (None, 0)


def test_an_empty_name_is_refused_unsent():
    with Rig(device(model="m7003")) as rig:
        assert rig.online().refusal(name="") is Code.ILLEGAL_DATA_VALUE


def test_a_setting_that_cannot_be_read_never_keeps_the_module_offline():
    pinned = device(model="m7003", protocol="modbus", settings={"relay_polarity": 0}, flash_writes_per_hour=1)
    with Rig(pinned) as rig:
        rig.online().sim.power_cycle()
        rig.polls(3)
        assert rig.sim.flash_writes == 1
