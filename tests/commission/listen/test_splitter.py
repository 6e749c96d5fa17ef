"""Frames are found in a stream by their content, whatever lies between them and however it is cut up."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bridge.commission.listen.splitter import Splitter
from bridge.commission.listen.summary import Summary
from bridge.protocols import PROTOCOLS, bw, rtu
from tests.protocols.conversations import CONVERSATIONS

PAIRS = [(read.request, reply) for pairs in CONVERSATIONS.values() for read, reply in pairs]


def modbus(text):
    return rtu.frame(int(text[:2], 16), bytes.fromhex(text[2:]))


def with_even_parity(data):
    return bytes(byte | byte.bit_count() % 2 << 7 for byte in data)


def split(*chunks, apart=0.001):
    splitter, pieces = Splitter(list(PROTOCOLS), 10 / 9600), []
    for number, chunk in enumerate(chunks):
        splitter.add(chunk, number * apart)
        pieces += splitter.pieces(number * apart)
    return [*pieces, *splitter.rest(len(chunks) * apart)]


def summed_up(*chunks):
    summary = Summary()
    for piece in split(*chunks, apart=0.1):
        summary.add(piece)
    return {tuple(kind): (tally.requests, +tally.outcomes) for kind, tally in summary.rows()}


@pytest.mark.parametrize("size", [1, 7, 10_000])
def test_every_read_of_every_driver_is_paired_with_its_reply(size):
    stream = b"".join(request.frame + reply for request, reply in PAIRS)
    pieces = split(*(stream[at : at + size] for at in range(0, len(stream), size)))
    assert [(piece.wire, piece.data, piece.outcome) for piece in pieces] == [
        (request.wire, *each)
        for request, reply in PAIRS
        for each in ((request.frame, None), (reply, "answered"))
    ]


@pytest.mark.parametrize(
    ("asked", "reply", "row"),
    [
        (
            modbus("01 06 0004 0001"),
            modbus("01 06 0004 0001"),
            ("modbus", 1, "write register: 1 from address 4"),
        ),
        (
            modbus("01 10 0004 0001 02 0007"),
            modbus("01 10 0004 0001"),
            ("modbus", 1, "write registers: 1 from address 4"),
        ),
        (
            modbus("01 01 0000 0018"),
            modbus("01 01 03 010203"),
            ("modbus", 1, "read coils: 24 from address 0"),
        ),
        (modbus("09 11"), modbus("09 11 50" + "41" * 80), ("modbus", 9, "function 17")),
        (
            b":010300000001FB\r\n",
            b":0103020007F3\r\n",
            ("modbus ASCII", 1, "read holding registers: 1 from address 0"),
        ),
        (
            with_even_parity(b":010600040001F4\r\n"),
            with_even_parity(b":010600040001F4\r\n"),
            ("modbus ASCII", 1, "write register: 1 from address 4"),
        ),
        (b"@02DO05\r", b"!02\r", ("dcon", 2, "set relays (@AADODD)")),
        (b"#020A01\r", b">\r", ("dcon", 2, "#AA0A01")),
        (b"$026\r", b"!0F0000\r", ("dcon", 2, "read channel mask ($AA6)")),
        (bytes.fromhex("05 04 8B 00 C8 A4"), bytes.fromhex("05 03 8B 00 6D"), ("t7", 5, "Set Damping")),
        (bytes.fromhex("7E 01 83"), bytes.fromhex("05 06 83 FF FF 4E FF 27"), ("t7", 126, "Get Angle 2")),
        (bw.frame(0x77, 0, 4), bw.frame(0x77, 0, 0x84, bytes(9)), ("bw", 0, "command 04")),
    ],
)
def test_requests_that_no_driver_sends(asked, reply, row):
    assert summed_up(asked, reply, asked + reply) == {row: (2, {"answered": 2})}


def test_each_request_counts_once_by_how_it_ended():
    asked, good = modbus("01 03 0000 0001"), modbus("01 03 02 0007")
    endings = [
        good,
        b"\xff" + good,
        modbus("01 83 02"),
        b"\r",
        good[:-1] + b"?",
        modbus("02 03 02 0007"),
        b"",
    ]
    rows = summed_up(
        modbus("00 06 0001 0001"), b"~**\r", *(chunk for end in endings for chunk in (asked, end))
    )
    assert rows == {
        ("dcon", None, "feed host watchdogs (~**)"): (1, {}),
        ("modbus", None, "write register: 1 from address 1"): (1, {}),
        ("modbus", 1, "read holding registers: 1 from address 0"): (
            7,
            {"answered": 2, "refused": 1, "silent": 1, "malformed": 2},
        ),
    }


def test_a_reply_that_the_end_of_listening_cuts_off_is_no_error():
    assert [piece.outcome for piece in split(b"$012\r", b"!0100")] == [None, None]


def test_an_ascii_frame_with_a_wrong_lrc_is_garbled():
    assert [piece.wire for piece in split(b":010300000001FC\r\n")] == [None]


@settings(max_examples=30)
@given(
    st.lists(st.binary(max_size=12) | st.sampled_from([f for r, reply in PAIRS for f in (r.frame, reply)]))
)
def test_any_bytes_come_out_again_with_a_meaning(chunks):
    pieces = split(*chunks)
    assert b"".join(piece.data for piece in pieces) == b"".join(chunks)
    assert all(piece.meaning and (piece.shown + piece.meaning).isprintable() for piece in pieces)


@given(address=st.integers(0, 255), code=st.integers(0, 255), data=st.binary(max_size=8))
def test_any_frame_with_a_good_checksum_has_a_meaning(address, code, data):
    t7 = bytes([address, len(data) + 2, 0x80 + code % 18]) + data
    frames = (
        rtu.frame(address, bytes([code]) + data),
        bw.frame(0x77, address, code % 0x25, data),
        t7 + bytes([-sum(t7) & 0xFF]),
        b"%c%02X%s\r" % (b"$#%@~"[code % 5], address, bytes(32 + byte % 95 for byte in data)),
    )
    assert all(piece.meaning for frame in frames for piece in split(frame, frame))
