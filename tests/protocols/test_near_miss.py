"""A reply that is nearly right is explained by what differs."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bridge.devices.catalog import driver_for
from bridge.devices.m7003.dcon_commands import COMMANDS
from bridge.protocols import PROTOCOLS, bw, rtu, t7
from bridge.protocols.envelopes import Ascii, Tcp
from bridge.protocols.near_miss import why_no_reply
from bridge.values import Quality
from bridge.words import Table
from tests.rig import KINDS, Rig, device
from tests.support import wait_for

MODBUS, ANGLE, TILT = rtu.read(1, Table.HOLDING, 0, 2), t7.request(5, 0x83), bw.request(0x77, 0, 0x0D)
PLAIN, SUMMED = COMMANDS.request(1, "$2", False), COMMANDS.request(1, "$2", True)
REQUESTS = [read.request for keys, *_ in KINDS.values() for read in driver_for(device(**keys)).reads]


def sealed(text):
    return rtu.frame(int(text[:2], 16), bytes.fromhex(text[2:]))


@pytest.mark.parametrize(
    ("request_", "heard", "words"),
    [
        (MODBUS, "01 03 04 00 0B 02 00 91 8A", "has its CRC bytes swapped: 91 8A should be 8A 91"),
        (MODBUS, "FF 01 03 04 00 0B 02 00 91 8A 00", "has its CRC bytes swapped"),
        (MODBUS, "01 83 02 F1 C0", "has its CRC bytes swapped"),
        (MODBUS, "01 03 04 00 0B 02 00 8A 90", "has the CRC 8A 90, and should have 8A 91"),
        (MODBUS, "01 03 04 00 0B 02 00", "ends without its CRC"),
        (MODBUS, "01 03 04 00 0B", "breaks off after 5 of 9 bytes"),
        (MODBUS, "03 04 00 0B 02 00 8A 91", "lacks its first byte"),
        (MODBUS, sealed("02 03 04 000B 0200"), "comes from address 2, and not from 1"),
        (MODBUS, sealed("02 83 02"), "comes from address 2"),
        (MODBUS, sealed("01 04 04 000B 0200"), "has the function 04, and should have 03"),
        (MODBUS, sealed("01 03 02 000B"), "is 2 bytes too short"),
        (MODBUS, sealed("01 03 06 000B 0200 0001"), "is 2 bytes too long"),
        (MODBUS, sealed("01 03 02 000B 0200"), "has the byte count 02, and should have 04"),
        (rtu.write_one(1, Table.HOLDING, 4, 1), sealed("01 06 0005 0001"), "should begin with 01 06 00 04"),
        (ANGLE, "05 06 83 FF FF 4E FF 28", "has the checksum 28, and should have 27"),
        (ANGLE, "06 06 83 FF FF 4E FF 26", "comes from address 6, and not from 5"),
        (ANGLE, "05 06 81 FF FF 4E FF 29", "has the command 81, and should have 83"),
        (ANGLE, "05 04 83 00 01 73", "is 2 bytes too short"),
        (TILT, "77 05 00 8D 00 09", "has the checksum 09, and should have 92"),
        (TILT, bw.frame(0x68, 0, 0x8D, b"\0"), "has the header 68, and should have 77"),
        (TILT, bw.frame(0x77, 3, 0x8D, b"\0"), "comes from address 3"),
        (TILT, bw.frame(0x77, 0, 0x8D, b"\0\0"), "is 1 byte too long"),
        (SUMMED, b"!01000640\r", "`checksum: false`"),
        (SUMMED, b"?01\r", "`checksum: false`"),
        (PLAIN, b"!01000640AC\r", "`checksum: true`"),
        (SUMMED, b"!01000640AD\r", "has the checksum AD, and should have AC"),
        (PLAIN, b"!0A000600\r", "comes from address 10, and not from 1"),
        (PLAIN, b"!010006\r", "has 8 characters, and should have 10"),
        (PLAIN, b"!01000a00\r", "lower-case"),
        (PLAIN, b">01000600\r", "should begin with !01"),
        (PLAIN, b"!01000600\n", "does not end with a CR"),
        (PLAIN, b"!0100", "breaks off"),
        (PLAIN, b"!010006X0\r", "a character that does not belong"),
        *((each, bytes(9), "no valid reply in") for each in (MODBUS, ANGLE, TILT, PLAIN)),
        (MODBUS, "F8 7E 13 C0 9A 55", "no valid reply in F8 7E 13 C0 9A 55"),
    ],
)
def test_what_differs_is_named(request_, heard, words):
    heard = bytes.fromhex(heard) if isinstance(heard, str) else heard
    assert request_.find(heard, True) is None
    assert words in str(why_no_reply(PROTOCOLS[request_.wire], request_, heard))


@pytest.mark.parametrize(
    ("envelope", "heard", "words"),
    [
        (Ascii, b":010304000B0200EC\r\n", "has the LRC EC, and should have EB"),
        (Ascii, b":020304000B0200EA\r\n", "comes from address 2"),
        (Ascii, b":010304000B0200EB\r", "does not end with CR and LF"),
        (Tcp, bytes.fromhex("9E37 0000 0005 01 03 02 000B"), "is 2 bytes too short"),
        (Tcp, bytes.fromhex("9E37 0000 0007 FF 03 04 000B 0200"), "comes from address 255"),
        (Tcp, bytes.fromhex("0000 0000 0007 01 03 04 000B 0200"), "has the transaction id 00 00"),
    ],
)
def test_under_modbus_ascii_and_tcp_too(envelope, heard, words):
    wrapped = (envelope := envelope()).wrap(MODBUS)
    assert words in str(why_no_reply(envelope, wrapped, heard))
    assert all(str(why_no_reply(envelope, wrapped, heard[:size])) for size in range(len(heard)))


@given(request_=st.sampled_from(REQUESTS), kept=st.integers(0, 5), rest=st.binary(min_size=1, max_size=30))
def test_any_bytes_get_a_line_of_text(request_, kept, rest):
    for heard in (request_.head[:kept] + rest, request_.head[:kept] + rest.hex().encode() + b"\r"):
        assert str(why_no_reply(PROTOCOLS[request_.wire], request_, heard)).isprintable()


def test_a_running_bridge_tells_it_in_the_log_and_on_the_page(caplog):
    with Rig(
        device(protocol="modbus"), line={"faults": {"wrong_address": 1, "drop": 1}}, timeout=0.05, retries=0
    ) as rig:
        wait_for(lambda: rig.quality() is Quality.BAD_REPLY and "offline" in caplog.text)
        assert "the reply comes from address" in rig.live.snapshot.problem.cause
    assert "the reply comes from address" in caplog.text
