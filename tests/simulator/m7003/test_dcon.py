"""The manual's examples, corrected where they contradict its syntax, and the state behind them."""

import pytest

from bridge.simulator import M7003
from tests.simulator.host import on_clock


@pytest.fixture
def module():
    module = M7003()
    module.inputs = [0.0] * 8
    on_clock(module)
    return module


@pytest.fixture
def host(connect, module):
    return connect(module)


EXAMPLES = {
    "configuration": "%0102000600 -> !02\n$012\n%0202000602 -> !02\n$022 -> !02000602",
    "baud rate outside INIT": "%0101000A00 -> ?01\n%0101000640 -> ?01\n$012 -> !01000600",
    "calibration": "$010 -> ?01\n$011 -> ?01\n~01E1 -> !01\n$011 -> !01\n~01E0 -> !01\n$011 -> ?01",
    "channel mask": "$0150A -> !01\n$016 -> !010A",
    "types": "$017C0R08 -> !01\n$018C0 -> !01C0R08\n$017C1RFF -> ?01\n$018CF -> ?01",
    "identity": "$01F -> !01A1.0\n~01O7003 -> !01\n$01M -> !017003\n~01O123456789ABCDEF -> ?01",
    "name": "~01OTank 2 -> !01\n$01M -> !01Tank 2",
    "protocol outside INIT": "$01I -> !011\n$01P1 -> ?01\n$01P -> !0110",
    "relays": "@01DO01 -> !01\n@01DI -> !0100100\n@01DO10 -> ?01",
    "relay latches": """
        @01DO02 -> !01
        @01DO00 -> !01
        $01L1 -> !020000
        $01L0 -> !020000
        $01C -> !01
        $01L1 -> !000000
        $01L2 -> ?01
    """,
    "watchdog": "~010 -> !0100\n~013164 -> !01\n~012 -> !01164\n~010 -> !0180\n~**",
    "fallbacks": "~0150102 -> !01\n~014 -> !010102",
    "threshold": "~01CT11A -> !01\n~01CT -> !0111A\n~01CT130 -> ?01",
    "polarity": "~01D02 -> !01\n~01D -> !0102",
    "reset time": "~01R10 -> !01\n~01R -> !0110\n~01R04 -> ?01",
    "response delay": "~01RD10 -> !01\n~01RD -> !0110\n~01RD1F -> ?01",
    "alarm mode": "@01EAM -> !01\n@01DI -> !0110000\n@01DA -> !01\n@01DI -> !0100000",
    "limits": """
        @01HI+09.000C0 -> !01
        @01RHC0 -> !01+09.000
        @01LO-03.000C1 -> !01
        @01RLC1 -> !01-03.000
        @01HI+9.0000C0 -> ?01
    """,
    "no such channel": "\n".join(
        f"{command} -> ?01"
        for command in ("#01F", "@01HI+09.000CF", "@01RHCF", "@01RLF", "@01CLF", "@01CHCF")
    ),
    "bad syntax": "$01Z\n$01m\n$0150\n$012B7\n$01M -> !017003",
}


@pytest.mark.parametrize("topic", EXAMPLES)
def test_example(host, topic):
    host.talk(EXAMPLES[topic])


def test_the_checksum_is_demanded_and_sent(connect):
    connect(M7003(checksum=True)).talk("$012\n$012B8\n$012B7 -> !01000640AC")


@pytest.mark.parametrize(
    ("code", "ends", "engineering", "percent", "hexadecimal"),
    [
        ("07", (20, 4), "+20.000+04.000", "+100.00+000.00", "FFFF0000"),
        ("08", (10, -10), "+10.000-10.000", "+100.00-100.00", "7FFF8000"),
        ("09", (5, -5), "+5.0000-5.0000", "+100.00-100.00", "7FFF8000"),
        ("0A", (1, -1), "+1.0000-1.0000", "+100.00-100.00", "7FFF8000"),
        ("0B", (500, -500), "+500.00-500.00", "+100.00-100.00", "7FFF8000"),
        ("0C", (150, -150), "+150.00-150.00", "+100.00-100.00", "7FFF8000"),
        ("0D", (20, -20), "+20.000-20.000", "+100.00-100.00", "7FFF8000"),
        ("1A", (20, 0), "+20.000+00.000", "+100.00+000.00", "FFFF0000"),
    ],
)
def test_the_ends_of_each_range_in_each_format(host, module, code, ends, engineering, percent, hexadecimal):
    module.inputs[:2] = ends
    host.talk(f"$017C0R{code} -> !01\n$017C1R{code} -> !01\n$01503 -> !01")
    for data_format, fields in enumerate((engineering, percent, hexadecimal)):
        host.expect(f"%010100060{data_format}", "!01")
        host.expect("#01", ">" + fields.ljust(4 * len(fields)))


def test_a_channel_out_of_range_or_disabled_holds_no_number(host, module):
    module.inputs[:3] = [10.5, -10.5, 1.0]
    host.talk("#010 -> >+9999.9\n#011 -> >-9999.9\n#012 -> >+01.000\n$015FB -> !01")
    assert [(module.holds(f"ai{n}"), module.holds(f"ai{n}_quality")) for n in range(4)] == [
        (None, 1),
        (None, 2),
        (None, 3),
        (0, 0),
    ]


def test_the_threshold_moves_the_foot_of_a_current_loop(host, module):
    module.inputs[0] = 3.0
    host.talk("$017C0R07 -> !01\n#010 -> >-9999.9\n~01CT11A -> !01\n#010 -> >+03.000")


def test_an_input_that_nobody_pins_moves_within_its_range(host, module):
    module.inputs[0] = None
    host.expect("$017C0R07", "!01")
    seen = set()
    for _ in range(30):
        module.clock.now += 1
        seen.add(module.holds("ai0"))
    assert len(seen) > 10
    assert all(4 <= value <= 20 for value in seen)


def test_a_synchronized_sample_is_kept_and_marked_once_read(host, module):
    module.inputs[:4] = [0.0, 0.1, 1.0, 10.0]
    host.talk("$014 -> ?01\n#**")
    module.inputs[1] = 5.0
    data = "+00.000+00.100+01.000+10.000" + "+00.000" * 4
    host.talk(f"$014 -> >011{data}\n$014 -> >010{data}")


def test_latches_keep_the_extremes_until_cleared(host, module):
    for inputs in ([8.0, 6.0], [-2.0, -6.0], [0.0, 0.0]):
        module.inputs[:2] = inputs
        host.expect("$016", "!01FF")
    host.talk(f"""
        @01RH1 -> !01+06.000
        @01RL1 -> !01-06.000
        @01CH1 -> !01
        @01CL1 -> !01
        @01RH -> !01+08.000{"+00.000" * 7}
        @01RL -> !01-02.000{"+00.000" * 7}
        @01CH -> !01
        @01RH0 -> !01+00.000
        @01RL0 -> !01-02.000
        @01CL -> !01
        @01RL0 -> !01+00.000
    """)


@pytest.mark.parametrize(("mode", "afterwards"), [("M", "0000"), ("L", "0120")])
def test_an_alarm_follows_the_input_or_latches(host, module, mode, afterwards):
    host.talk(f"@01HI+09.000C0 -> !01\n@01LO-03.000C5 -> !01\n@01EA{mode} -> !01")
    module.inputs[0], module.inputs[5] = 9.5, -4.0
    host.expect("@01RAO", "!010120")
    module.inputs = [0.0] * 8
    host.talk(f"@01RAO -> !01{afterwards}\n@01CHC0 -> !01\n@01CLC5 -> !01\n@01RAO -> !010000")


def test_a_relay_that_an_alarm_owns_ignores_writes(host, module):
    host.talk("@01HI+09.000C0 -> !01\n@01EAM -> !01\n@01DO03 -> !01\n@01DI -> !0110200")
    module.inputs[0] = 9.5
    host.talk("@01DO00 -> !01\n@01DI -> !0110100")


def test_only_the_broadcast_feeds_the_watchdog(host, module):
    host.talk("~0150102 -> !01\n@01DO0C -> !01\n~013164 -> !01")
    module.clock.now += 9
    host.unanswered("~**")
    module.clock.now += 9
    host.expect("~010", "!0180")
    module.clock.now += 2
    assert (module.holds("watchdog_tripped"), module.holds("relays")) == (1, 2)


def test_a_trip_outlasts_the_power_and_blocks_relays_until_cleared(host, module):
    host.talk("~0150102 -> !01\n~013101 -> !01")
    module.clock.now += 1
    module.power_cycle()
    host.talk("~010 -> !0104\n@01DO0F -> ?01\n@01DI -> !0100200")
    module.bare_refusal = True
    host.talk("@01DO0F -> !\n~011 -> !01\n~010 -> !0100\n@01DO0F -> !01")


def test_the_watchdog_does_not_run_while_the_power_is_off(host, module):
    host.expect("~013101", "!01")
    module.powered = False
    module.clock.now += 1
    module.power_cycle()
    host.expect("~010", "!0180")


def test_a_power_cycle_is_reported_once_and_restores_the_relays(host, module):
    host.talk("$015 -> !011\n$015 -> !010\n~0150102 -> !01\n@01DO0F -> !01")
    module.power_cycle()
    host.talk("@01DI -> !0100100\n$015 -> !011\n$015 -> !010")
    assert module.flash_writes == 1


def test_it_resets_itself_when_no_command_comes(host, module):
    host.talk("$015 -> !011\n~01R10 -> !01")
    module.clock.now += 15
    host.expect("$015", "!010")
    module.clock.now += 17
    host.expect("$015", "!011")


def test_software_init_unlocks_the_link_for_its_timeout(host, module):
    host.talk("~01TFF -> ?01\n~01T10 -> !01\n~01I -> !01\n%0101000A00 -> !01\n$012 -> !01000A00")
    module.clock.now += 17
    host.expect("%0101000600", "?01")
    module.power_cycle()
    host.unanswered("$012")
    host.port.baudrate = 115200
    host.expect("$012", "!01000A00")


def test_the_init_switch_finds_a_lost_module_and_changes_its_protocol(connect):
    module = M7003(7, checksum=True)
    module.init_switch = True
    module.power_cycle()
    connect(module).talk("$00I -> !000\n$002 -> !07000640\n$00P1 -> !00\n$00P -> !0011")
    module.init_switch = False
    module.power_cycle()
    assert (module.address, module.modbus) == (7, True)


def test_calibration_shifts_readings_until_the_factory_reload(host, module):
    module.inputs[0] = 8.0
    host.talk("~01E1 -> !01\n$010 -> !01\n#010 -> >+10.000\n$01S0 -> ?01\n$01S1 -> !01\n#010")
    module.clock.now += 3.1
    host.expect("#010", ">+08.000")
