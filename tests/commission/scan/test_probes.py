"""Nothing that a scan sends is a write to anybody, whichever protocol they speak."""

import re
from functools import cache
from types import SimpleNamespace

import pytest

from bridge.commission.scan.identify import identify
from bridge.commission.scan.options import ScanOptions
from bridge.devices.m7003.dcon_commands import COMMANDS
from bridge.protocols import PROTOCOLS, bw, dcon, rtu, t7
from bridge.words import Table

# From the manuals: each write with its length byte.
T7_SETS = {(7, 0x84), (7, 0x86), (4, 0x89), (4, 0x8B), (3, 0x8D), (3, 0x8F), (8, 0x91)}
T7_ADDRESSES = {*range(101), 126, 127}
BW_SETS = {(5, 0x05), (4, 0x0A), (5, 0x0B), (5, 0x0F), (8, 0x20), (7, 0x23)}
MODBUS_WRITE = re.compile(
    rb"(?=.([\x05\x06\x0f\x10\x15\x16\x17]|\x46[\x04\x06\x08\x26\x2a]|\x6e.[\x8f\x91\x93]))", re.DOTALL
)

# Each of these says whether the bytes start with a write. None: that depends on what follows.


def t7_write(data):
    if data[0] not in T7_ADDRESSES or not any(bytes(head).startswith(data[1:3]) for head in T7_SETS):
        return False
    return None if len(data) < 3 or len(data) < data[1] + 2 else sum(data[: data[1] + 2]) % 256 == 0


def bw_write(data):
    if data[0] not in bw.HEADERS or not any(bytes(head).startswith(data[1:4:2]) for head in BW_SETS):
        return False
    return None if len(data) < 4 or len(data) <= data[1] else sum(data[1 : data[1]]) % 256 == data[data[1]]


def dcon_write(data):
    body, ended, _ = data.partition(b"\r")
    if not re.fullmatch(rb"[$#%@~]([0-9A-F*]([0-9A-F*][ -~]*)?)?", body):
        return False
    if not ended:
        return None
    for text in (body, body[:-2]) if dcon.checksum(body[:-2]) == body[-2:] else (body,):
        command = COMMANDS.lookup((text[:1] + text[3:]).decode(), text[1:3] == b"**")
        if command and (command.writes or command.syntax in ("#**", "~**", "$AA4", "$AA5")):
            return True
    return False


def write_in_any_run(conversations, is_write):
    """Starts at every byte of every frame, and goes on into every frame that can follow, while it may be a
    write. A conversation is a probe and the questions that come after it. Any probe can follow any frame."""
    by_head = {}
    for conversation in conversations:
        by_head.setdefault(conversation[0][:1], []).append(conversation)

    def search(data, conversation):
        if (verdict := is_write(data)) is not None:
            return data if verdict else None
        sequels = [(question, conversation) for question in conversation[1:]]
        sequels += [
            (t[0], t) for head in by_head if is_write(data + head) is not False for t in by_head[head]
        ]
        return next(
            filter(None, (search(data + frame, conversation) for frame, conversation in sequels)), None
        )

    starts = (
        (frame[at:], conversation)
        for conversation in conversations
        for frame in conversation
        for at in range(len(frame))
    )
    return next(filter(None, (search(*start) for start in starts)), None)


def modbus_write_in(stream):
    windows = (
        stream[m.start() : m.start() + size] for m in MODBUS_WRITE.finditer(stream) for size in range(7, 32)
    )
    return next(filter(rtu.intact, windows), None)


@cache
def sweeps():
    steps = ScanOptions("port", bauds=[9600]).steps(parities=False)
    return {wire: [each for s in steps if s.wire == wire for each in s.addresses] for wire in PROTOCOLS}


@cache
def conversations():
    """Each probe, with all that may be asked of whoever answers it."""
    sent = []

    def ask(request, tries=None):
        sent[-1].append(request)
        return bytes(18)

    def maybe(request):
        sent[-1].append(request)
        return b"1" if request.wire == "dcon" else None  # the answers that lead to the most questions

    session = SimpleNamespace(ask=ask, maybe=maybe, bus=SimpleNamespace(line=None))
    for addresses in sweeps().values():
        for address in addresses:
            sent.append([])
            identify(session, address, 1)
    for protocol in PROTOCOLS.values():
        if protocol.address_query:
            sent += [[protocol.address_query(address)] for address in protocol.addresses([0])]
    return sent


def test_every_request_is_a_read_in_its_own_protocol():
    assert {wire: len(addresses) for wire, addresses in sweeps().items()} == {
        "t7": 102,
        "modbus": 247,
        "bw": 512,
        "dcon": 512,
    }
    assert not any(request.writes for conversation in conversations() for request in conversation)
    assert {len(conversation) for conversation in conversations()} > {1}


@pytest.mark.parametrize("is_write", [t7_write, bw_write, dcon_write])
def test_no_run_of_requests_holds_a_write_whatever_the_order_of_addresses(is_write):
    frames = [[b"\r"], *([request.frame for request in conversation] for conversation in conversations())]
    assert write_in_any_run(frames, is_write) is None


def test_no_modbus_write_even_where_the_silences_between_probes_are_lost():
    probes = b"".join(
        PROTOCOLS[address.wire].probe(address).frame
        for addresses in sweeps().values()
        for address in addresses
    )
    assert modbus_write_in(probes) is None
    assert (
        modbus_write_in(
            b"".join(request.frame for conversation in conversations() for request in conversation)
        )
        is None
    )


def test_the_searches_do_find_a_write():
    for is_write, frame in (
        (t7_write, t7.request(5, 0x8B, 500).frame),
        (bw_write, bw.request(0x77, 0, bw.SAVE).frame),
        (dcon_write, b"@01DO0F\r"),
        (dcon_write, dcon.frame("$015", summed=True)),  # a read, but it sets the mask where checksums are off
    ):
        assert write_in_any_run([[b"\xfe" + frame[:4]], [frame[4:] + b"\xfe"]], is_write)
    assert modbus_write_in(b"\0\1" + rtu.write_one(1, Table.COIL, 0, 1).frame + b"\xfe")
