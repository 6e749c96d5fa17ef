"""Requests are the manual's own. It prints no whole reply, so those are built from its tables."""

import pytest

from bridge.protocols import bw
from bridge.protocols.base import BadReplyError, RefusedError
from tests.protocols.frames import answer, ignores


@pytest.mark.parametrize("header", bw.HEADERS)
@pytest.mark.parametrize(
    ("sent", "reply", "data"),
    [
        ("04 00 01 05", "07 00 81 10 26 80 3E", "10 26 80"),
        ("04 00 01 05", "08 00 81 10 26 80 00 3F", "10 26 80 00"),
        ("05 00 05 01 0B", "05 00 85 00 8A", "00"),
        ("04 00 0D 11", "05 00 8D FF 91", "FF"),
        ("08 00 20 00 00 05 00 2D", "05 00 A0 00 A5", "00"),
        ("05 00 21 00 26", "08 00 A1 00 00 05 00 AE", "00 05 00"),
        ("07 00 23 00 05 00 2F", "05 00 91 00 96", "00"),
        ("07 00 23 01 05 00 30", "05 00 91 00 96", "00"),
        ("05 00 24 00 29", "07 00 92 00 05 00 9E", "05 00"),
        ("05 00 24 01 2A", "07 00 92 01 05 00 9F", "05 00"),
        ("05 00 0F 01 15", "05 01 8F 00 95", "00"),
        ("04 00 1F 23", "05 01 1F 01 26", "01"),
        ("05 00 0B 02 12", "05 00 8B 00 90", "00"),
        ("04 00 0A 0E", "05 00 8A 00 8F", "00"),
    ],
)
def test_all_13_commands(header, sent, reply, data):
    sent = bytes([header]) + bytes.fromhex(sent)
    request = bw.request(header, 0, sent[3], sent[4:-1])
    assert request.frame == sent
    assert answer(request, f"{header:02X}{reply}")[2:] == (bytes.fromhex(data), None)


def test_a_failed_setting_is_a_refusal():
    assert isinstance(answer(bw.request(0x77, 0, bw.SAVE), "77 05 00 8A FF 8E").error, RefusedError)


def test_the_reply_must_be_about_the_side_that_was_asked_for():
    assert ignores(bw.request(0x77, 0, 0x24, b"\x00"), "77 07 00 92 01 05 00 9F")


@pytest.mark.parametrize(
    "other", ["68 07 00 81 10 26 80 3E", "77 07 01 81 10 26 80 3F", "77 07 00 81 10 26 80 3F"]
)
def test_header_address_and_checksum_must_match(other):
    assert ignores(bw.request(0x77, 0, 1), other)


def test_bcd():
    assert [bw.angle(bytes.fromhex(text)) for text in ("102680", "002680", "10268012")] == [
        -26.8,
        26.8,
        -26.8012,
    ]
    assert bw.to_signed(-2680, 3) == bytes.fromhex("102680")
    for bad in ("1A2680", "202680"):
        with pytest.raises(BadReplyError):
            bw.angle(bytes.fromhex(bad))
    with pytest.raises(ValueError, match="does not fit"):
        bw.to_signed(100_000, 3)


def test_explain():
    assert bw.explain(bytes.fromhex("77 07 00 81 10 26 80 3E")) == "from 0: read angle: -26.8 deg"
    assert bw.explain(bytes.fromhex("77 07 00 23 01 05 00 30")) == "to 0: set delay: +X off 5.0 s"
