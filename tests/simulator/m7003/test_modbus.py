"""The manual prints no frame for this protocol, so these are built from its tables."""

from functools import partial

import pytest

from bridge.simulator import M7003
from tests.simulator.host import on_clock, rtu


@pytest.fixture
def module():
    module = M7003(modbus=True)
    module.inputs = [0.0] * 8
    on_clock(module)
    return module


@pytest.fixture
def host(connect, module):
    return connect(module)


@pytest.fixture
def talk(host):
    return partial(host.talk, frame=rtu)


def read(host, ref):
    function = {0: 1, 1: 2, 3: 4, 4: 3}[ref // 10000]
    reply = host.ask(rtu(f"01 {function:02x} {ref % 10000 - 1:04x} 0001"), 6 if function < 3 else 7)
    assert reply == rtu(reply[:-2].hex())
    return int.from_bytes(reply[3:-2])


def write(host, ref, value):
    function, word = (6, value) if ref > 40000 else (5, value * 0xFF00)
    request = rtu(f"01 {function:02x} {ref % 10000 - 1:04x} {word:04x}")
    host.expect(request, request)


STORED = (
    dict.fromkeys((129, 132, 161, 164, 259, 260, 262, 263, 271), 1)
    | {257: 0, 269: 0, 40257: 0x1A, 40264: 0x07, 40486: 0x8A, 40488: 30, 40489: 255, 40490: 0x0A}
    | {40494: 0x11A, 40502: 16, 40577: 9000, 40584: 1, 40609: 0xF448, 40616: 2}
)


@pytest.mark.parametrize(("ref", "value"), STORED.items())
def test_a_stored_cell_reads_back(host, module, ref, value):
    assert read(host, ref) != value
    write(host, ref, value)
    assert (read(host, ref), module.flash_writes) == (value, 1)


def test_inputs_in_both_formats(host, talk, module):
    module.inputs[:4] = [10.0, -2.5, 11.0, -11.0]
    talk("01 04 0000 0004 -> 01 04 08 2710 F63C 7FFF 8000")
    write(host, 269, 0)
    talk("01 04 0000 0002 -> 01 04 04 7FFF E000")


@pytest.mark.parametrize(
    ("code", "full_scale", "word"),
    [(7, 20, 20000), (9, 5, 5000), (10, 1, 10000), (11, 500, 5000), (12, 150, 15000), (13, 20, 20000)],
)
def test_engineering_counts(host, module, code, full_scale, word):
    module.inputs[0] = full_scale
    write(host, 40257, code)
    assert read(host, 30001) == word


def test_it_holds_the_format_and_identity_of_this_protocol(host, module):
    module.name = "Tank 2"
    write(host, 269, 0)
    assert [module.holds(name) for name in ("data_format", "name", "firmware")] == [2, "7003", "1.0.0"]


def test_relays_and_their_latches(host, talk, module):
    talk("""
        01 0F 0000 0004 01 05 -> 01 0F 0000 0004
        01 05 0000 0000 -> 01 05 0000 0000
        01 01 0000 0004 -> 01 01 01 04
        01 02 0048 0004 -> 01 02 01 05
        01 02 0068 0004 -> 01 02 01 01
    """)
    write(host, 264, 1)
    assert (read(host, 10073), module.holds("relay2"), module.flash_writes) == (0, 1, 0)


def test_latches_and_a_latched_alarm(host, module):
    for ref, value in ((40577, 5000), (262, 1), (263, 1)):
        write(host, ref, value)
    for module.inputs[0] in (6.0, -1.0, 1.0):
        read(host, 30001)
    assert [read(host, ref) for ref in (30513, 30545, 705, 737, 1)] == [6000, 0xFC18, 1, 0, 1]
    for ref in (513, 281, 705):
        write(host, ref, 1)
    assert [read(host, ref) for ref in (30513, 30545, 705, 1)] == [1000, 1000, 0, 0]


def test_the_watchdog(host, talk, module):
    for ref, value in ((130, 1), (40489, 10), (261, 1)):
        write(host, ref, value)
    module.clock.now += 2
    assert [read(host, ref) for ref in (270, 261, 40492, 2)] == [1, 0, 1, 1]
    talk("01 05 0000 FF00 -> 01 85 04")
    write(host, 260, 1)
    write(host, 1, 1)
    assert (read(host, 270), module.holds("relays")) == (0, 3)


def test_identity_and_the_reset_flag(host, talk):
    talk("01 03 01E0 0006 -> 01 03 0C 0100 0000 0070 0300 0001 0006")
    assert [read(host, 273), read(host, 273)] == [1, 0]


def test_calibration(host, talk, module):
    module.inputs[0] = 8.0
    talk("01 06 0360 5350 -> 01 86 03")
    write(host, 284, 1)
    write(host, 40865, 0x5350)
    assert read(host, 30001) == 10000
    write(host, 272, 1)
    talk("01 04 0000 0001")
    module.clock.now += 3.1
    assert read(host, 30001) == 8000


def test_holes_and_bad_values_are_refused(talk, module):
    talk("""
        01 04 0007 0002 -> 01 84 03
        01 05 0004 FF00 -> 01 85 03
        01 05 0000 1234 -> 01 85 03
        01 01 0100 0003 -> 01 81 02
        01 01 0107 0001 -> 01 81 02
        01 03 01E5 0003 -> 01 83 02
        01 06 01E4 0002 -> 01 86 02
        01 06 01E7 001F -> 01 86 03
        01 06 0100 00FF -> 01 86 03
        01 11 -> 01 91 01
    """)
    assert module.flash_writes == 0


def test_function_46(talk):
    talk("""
        01 46 00 -> 01 46 00 00 70 03 00
        01 46 20 -> 01 46 20 01 00 00 00
        01 46 05 00 -> 01 46 05 00 06 00 00 00 01 00 00
        01 46 08 00 03 1A -> 01 46 08 00
        01 46 07 00 03 -> 01 46 07 1A
        01 46 26 0A -> 01 46 26 00
        01 46 25 -> 01 46 25 0A
        01 46 2A A0 -> 01 46 2A 00
        01 46 29 -> 01 46 29 A0
        01 46 2A 01 -> 01 C6 03
        01 46 07 00 08 -> 01 C6 03
        01 46 04 F8 00 00 00 -> 01 C6 03
        01 46 00 00 -> 01 C6 03
        01 46 01 -> 01 C6 02
        01 46 04 02 00 00 00 -> 01 46 04 00 00 00 00
        01 46 25
        02 46 25 -> 02 46 25 0A
    """)


def test_it_changes_to_dcon_at_the_next_start_and_keeps_its_settings(host, talk, module):
    talk("""
        01 46 06 00 06 00 00 00 00 00 00 00 -> 01 46 06 00 00 00 00 00 00 00 00
        01 46 26 0A -> 01 46 26 00
    """)
    host.unanswered("$016")
    module.power_cycle()
    host.expect("$016", "!010A")
    talk("01 46 25")
