"""Whatever arrives gives a frame, "need more" or a named error."""

from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bridge.devices.catalog import explain
from bridge.protocols import PROTOCOLS, bw, dcon, rtu, t7
from bridge.protocols.base import BadFrameError, BadReplyError
from tests.protocols.conversations import CONVERSATIONS
from tests.rig import KINDS

SEALED = {
    "t7": lambda data: (body := bytes([1, len(data) + 1]) + data) + bytes([t7.checksum(body)]),
    "bw": lambda data: bw.frame(0x77, 1, data[0], data[1:]),
    "dcon": lambda data: dcon.frame("".join("$#~@%!>?*0123456789ACDHILOR+-."[n % 30] for n in data), False),
    "modbus": lambda data: rtu.frame(1, data),
}


@pytest.mark.parametrize("wire", PROTOCOLS)
@given(
    data=st.binary(min_size=1, max_size=20),
    command=st.integers(0, 0xA1),
    sealed=st.booleans(),
    reply=st.booleans(),
)
def test_any_frame_is_explained_or_refused(wire, data, command, sealed, reply):
    frame = SEALED[wire](bytes([command]) + data) if sealed else data
    assert PROTOCOLS[wire].show(frame).isprintable()
    with suppress(BadFrameError):
        assert explain(wire, frame, frame if reply else None).isprintable()


@pytest.mark.parametrize("kind", KINDS)
@given(data=st.data(), settled=st.booleans())
def test_a_mangled_reply_gives_values_or_a_named_error(kind, data, settled):
    read, reply = data.draw(st.sampled_from(CONVERSATIONS[kind]))
    at, cut = data.draw(st.integers(0, len(reply))), data.draw(st.integers(0, 3))
    filler = st.binary(max_size=3) | st.text("0123456789ABCDEF+-. ", max_size=3).map(str.encode)
    buffer = reply[:at] + data.draw(filler) + reply[at + cut :]
    if found := read.request.find(buffer, settled):
        assert 0 <= found.start < found.end <= len(buffer)
        with suppress(BadReplyError):
            assert found.error or set(read.decode(found.data)) == set(read.points)


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "dcon"])
def test_with_a_checksum_no_flipped_bit_gives_other_values(kind):
    for read, reply in CONVERSATIONS[kind]:
        true = read.request.find(reply, True).data
        for bit in range(8 * len(reply)):
            found = read.request.find((int.from_bytes(reply) ^ 1 << bit).to_bytes(len(reply)), True)
            if found and found.data != true:  # A minus sign can become a CR, as in the next test.
                with pytest.raises(BadReplyError):
                    read.decode(found.data)


def test_a_reply_that_a_flipped_bit_cuts_short_gives_no_value_although_its_sum_fits():
    read = next(read for read, _ in CONVERSATIONS["dcon-checksum"] if read.request.frame.startswith(b"#018"))
    found = read.request.find(b">-02.297+06.798+00.990+01.759-02.005+06.961-04.765\r02.969", True)
    with pytest.raises(BadReplyError):
        read.decode(found.data)


@given(pdu=st.binary(min_size=1, max_size=12), noise=st.binary(max_size=40), settled=st.booleans())
def test_a_forwarded_request_takes_only_an_intact_frame(pdu, noise, settled):
    request, _ = rtu.forward(1, pdu)
    buffer = noise + request.frame
    found = request.find(buffer, settled)
    assert found is None or rtu.intact(buffer[found.start : found.end])
