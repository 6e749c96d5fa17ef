"""The frames are the manual's own, corrected where it contradicts itself."""

import pytest

from bridge.devices.catalog import explain
from bridge.devices.m7003.dcon_commands import COMMANDS
from bridge.protocols import dcon
from bridge.protocols.base import RefusedError
from tests.protocols.frames import answer, ignores

ALL = "+025.12+020.45+012.78+018.97+000.00+000.00+000.00+000.00"
# Each request, its reply, and where the data starts in that.
EXAMPLES = f"""
    %0102000600 !02 3    #01 >{ALL} 1    #032 >+025.13 1    $010 !01 3    $011 !01 3    $012 !01000A00 3
    $014 >011{ALL} 3    $014 !010{ALL} 3    $015 !011 3    $0150A !01 3    $016 !010A 3    $017C0R08 !01 3
    $018C0 !01C0R08 3    $01C !01 3    $01F !01A1.0 3    $01I !010 3    $01M !017003 3    $01P !0111 3
    $01P1 !01 3    $01S1 !01 3    ~020 !0204 3    ~011 !01 3    ~012 !01164 3    ~013164 !01 3
    ~014 !010102 3    ~0150102 !01 3    ~01CT !0111A 3    ~01CT11A !01 3    ~01D !0102 3    ~01D02 !01 3
    ~01E1 !01 3    ~01I !01 3    ~01O7003 !01 3    ~01R !0110 3    ~01R10 !01 3    ~01RD !0110 3
    ~01RD10 !01 3    ~01T10 !01 3    @01CH !01 3    @01CHC0 !01 3    @01CH1 !01 3    @01CL !01 3
    @01CLC5 !01 3    @01CL1 !01 3    @01DA !01 3    @01DI !0110100 3    @01DO01 !01 3    @01EAM !01 3
    @01HI+09.000C0 !01 3    @01LO-03.000C1 !01 3    @01RAO !010020 3    @01RH !01{ALL} 3
    @01RHC0 !01+09.000 3    @01RH0 !01+05.000 3    @01RL !01{ALL} 3    @01RLC0 !01-03.000 3
    @01RLC1 !010-03.000 4    @01RL0 !01-02.000 3
""".split()
EXAMPLES = list(zip(EXAMPLES[::3], EXAMPLES[1::3], map(int, EXAMPLES[2::3]), strict=True))


def request_for(text, summed=False):
    return COMMANDS.request(int(text[1:3], 16), text[0] + text[3:], summed)


@pytest.mark.parametrize("summed", [False, True])
@pytest.mark.parametrize(("sent", "reply", "skip"), EXAMPLES)
def test_examples(sent, reply, skip, summed):
    request = request_for(sent, summed)
    assert request.frame == dcon.frame(sent, summed)
    assert answer(request, dcon.frame(reply, summed))[2:] == (reply[skip:].encode(), None)
    assert isinstance(answer(request, dcon.frame("?" + sent[1:3], summed)).error, RefusedError)


def test_the_examples_cover_all_59_commands():
    used = {COMMANDS.lookup(sent[0] + sent[3:]).syntax for sent, _, _ in EXAMPLES}
    assert len(COMMANDS.commands) == 59
    assert {command.syntax for command in COMMANDS.commands} - used == {"#**", "~**", "$AALS"}
    assert answer(request_for("$01L1"), b"!020000\r").data == b"0200"
    assert [dcon.broadcast(delimiter, False).frame for delimiter in "#~"] == [b"#**\r", b"~**\r"]


def test_checksum():
    request = request_for("$012", summed=True)
    assert request.frame == b"$012B7\r"
    assert answer(request, b"!01200600AA\r").data == b"200600"
    assert ignores(request, b"!01200600AB\r")
    assert ignores(request, b"!01200600\r")


@pytest.mark.parametrize("other", [b"!020A\r", b"!010\r", b"!010AA\r", b"?02\r", b">0A\r", b"!\r", b"$016\r"])
def test_a_reply_of_another_module_or_shape_is_not_taken(other):
    assert ignores(request_for("$016"), other)


def test_a_relay_command_that_was_ignored_is_no_success():
    assert isinstance(request_for("@01DO01").find(b"!\r", False).error, RefusedError)


def test_replies_that_name_nobody_are_rivals():
    def rivals(one, other):
        return bool(request_for(one).marks & request_for(other).marks)

    assert rivals("#01", "#02")
    assert rivals("$01L1", "~024")  # !020000 is a valid reply to both
    assert not rivals("$012", "#02")


def test_text_cannot_end_a_command_and_start_another():
    with pytest.raises(ValueError, match="no DCON command"):
        COMMANDS.request(1, "~Oa\r@01DO0F", False)


def test_explain():
    assert explain("dcon", b"$012B7\r") == "to 1, with checksum: read configuration ($AA2)"
    assert explain("dcon", b"~**") == "to all: feed host watchdogs (~**)"
    assert explain("dcon", b"?01\r") == "reply: invalid command"
