"""The frames are the manuals' own, corrected where the manuals contradict themselves."""

import pytest

from bridge.protocols import t7
from bridge.protocols.base import BadFrameError, BadReplyError, RefusedError
from tests.protocols.frames import answer, ignores

ALL_DATA = "05 20 87 FFFFF989 FFFF4EF8 FFFD7366 08FC 0000025C 00000428 FFFE8225 000061C9 5F"


def summed(text):
    return bytes.fromhex(text) + bytes([t7.checksum(bytes.fromhex(text))])


@pytest.mark.parametrize(
    ("code", "reply", "values"),
    [
        (0x80, "05 10 80 00027DB2 FFFF4EF8 00004EDE 08FC C6", (163250, -45320, 20190, 2300)),
        (0x80, "05 0A 80 00027DB2 FFFF4EF8 00004EDE 08FC CC", (163250, -45320, 20190, 2300)),
        (0x81, "05 06 81 FFFF4EFF 29", (-45313,)),
        (0x82, "05 06 82 FFFF4EFF 28", (-45313,)),
        (0x83, "05 06 83 FFFF4EFF 27", (-45313,)),
        (0x85, "05 0E 85 0000280A FFFF4E76 0000AFC8 FD", (10250, -45450, 45000)),
        (0x87, ALL_DATA, (-1655, -45320, -167066, 2300, 604, 1064, -97755, 25033)),
        (0x88, "05 05 88 00 00 01 6D", (0, 0, 1)),
        (0x8A, "05 04 8A 03E8 82", (1000,)),
        (0x8C, "05 03 8C 00 6C", (0,)),
        (0x8E, "05 14 8E 000061C9 302E33322020 58342D312020 002C D6", (25033, b"0.32  ", b"X4-1  ", 44)),
    ],
)
def test_gets(code, reply, values):
    request = t7.request(5, code)
    assert request.frame == bytes([5, 1, code])
    assert not request.writes
    assert t7.unpack(code, answer(request, reply).data) == values


@pytest.mark.parametrize(
    ("code", "values", "sent", "reply"),
    [
        (0x84, (2, 10500), "05 07 84 02 00002904 41", "05 03 84 00 74"),
        (0x86, (2, 30000), "05 07 86 02 00007530 C7", "05 03 86 00 72"),
        (0x89, (2, 1), "05 04 89 02 01 6B", "05 03 89 00 6F"),
        (0x8B, (500,), "05 04 8B 01F4 77", "05 03 8B 00 6D"),
        (0x8D, (1,), "05 03 8D 01 6A", "05 03 8D 00 6B"),
        (0x8F, (4,), "05 03 8F 04 65", "05 03 8F 00 69"),
        (0x91, (4, 25033, 1), "05 08 91 04 000061C9 01 33", "05 03 91 00 67"),
    ],
)
def test_sets(code, values, sent, reply):
    request = t7.request(5, code, *values)
    assert request.frame == bytes.fromhex(sent)
    assert request.writes
    assert answer(request, reply).error is None


@pytest.mark.parametrize(
    ("status", "kind", "words"),
    [
        (1, RefusedError, "invalid command"),
        (3, RefusedError, "invalid parameter"),
        (4, BadReplyError, "checksum error"),
        (5, RefusedError, "command failed"),
        (7, RefusedError, "flash erase error"),
        (8, RefusedError, "flash program error"),
        (9, RefusedError, "address out of range"),
        (2, RefusedError, "does not list"),
    ],
)
def test_every_status_has_its_name(status, kind, words):
    error = answer(t7.request(5, 0x8B, 500), summed(f"05 03 8B {status:02X}")).error
    assert type(error) is kind
    assert words in str(error)


def test_roll_call_gathers_every_reply():
    request, replies = t7.roll_call(), bytes.fromhex("01 07 90 04 000061C9 3A 02 07 90 04 000061CA 38")
    assert request.frame == bytes.fromhex("7E 01 90")
    assert request.find(replies, False) is None
    assert t7.members(request.find(replies, True).data) == [(1, 4, 25033), (2, 4, 25034)]


@pytest.mark.parametrize(
    "other", ["06 06 83 FFFF4EFF", "05 06 82 FFFF4EFF", "05 05 83 FFFF4E", "05 03 83 00"]
)
def test_address_command_and_size_must_all_match(other):
    assert ignores(t7.request(5, 0x83), summed(other))


def test_data_that_looks_like_a_refusal_is_data():
    reply = summed("05 0E 85" + summed("05 03 85 01").hex() + "00" * 7)
    assert answer(t7.request(5, 0x85), reply).error is None


def test_a_broken_off_frame_whose_sum_happens_to_fit_gives_way_to_the_whole_one():
    whole = summed("05 06 83 00001234")
    broken = bytes.fromhex("05 06 83 00") + bytes([t7.checksum(bytes.fromhex("05 06 83 00") + whole[:3])])
    assert t7.request(5, 0x83).find(broken + whole, False).data == whole[3:-1]


def test_explain():
    assert t7.explain(bytes.fromhex("05 01 83")) == "to 5: Get Angle 2"
    assert t7.explain(bytes.fromhex("05 06 83 FFFF4EFF 27")) == "from 5: Get Angle 2: angle -45.313"
    assert t7.explain(bytes.fromhex("05 04 8B 01F4 77")) == "to 5: Set Damping: damping 500"
    assert t7.explain(summed("05 03 8B 08")) == "from 5: Set Damping: flash program error"
    with pytest.raises(BadFrameError, match="should be 27"):
        t7.explain(bytes.fromhex("05 06 83 FFFF4EFF 28"))
