"""One master on a scripted line, by a clock that only the line moves."""

import asyncio
import random
from dataclasses import replace

import pytest

from bridge.clock import Clock
from bridge.model import LineSettings
from bridge.plant import Endpoint, RtuPort
from bridge.protocols import rtu
from bridge.rtu_slave.responder import Responder
from bridge.server.activity import Client
from bridge.server.session import Shared
from tests.registers.fakes import running
from tests.server.rig import LEVEL, LEVEL_REPLY, RELAY_ON, small_plant

PORT = RtuPort("dcs", "/dev/null", LineSettings(9600), (1, 9), write=True)


def frame(pdu, unit=1):
    return rtu.frame(unit, bytes.fromhex(pdu))


READ, REPLY, ON, OFF = frame(LEVEL), frame(LEVEL_REPLY), frame(RELAY_ON), frame("05 0064 0000")


class Line:
    """The script has a time and either bytes or something to do. The line ends 2 s after the last."""

    byte_time, silence, patience = 0.001, 0.0035, 0.066

    def __init__(self, echoes=False, **keys):
        self.time, self.sent, self.times, self.complaints, self._echoes = 0.0, [], [], [], echoes
        clock = Clock()
        clock.now = lambda: self.time
        self.shared = Shared(running(small_plant()), clock)
        self.a = self.shared.map.devices["a"]
        self.client = Client(Endpoint("dcs", 0), False, may_write=True)
        self._responder = Responder(
            replace(PORT, **keys),
            self,
            self.client,
            self.shared,
            lambda _, text: self.complaints.append(text),
        )

    def play(self, *script):
        self._script, self._end = list(script), script[-1][0] + 2
        with pytest.raises(EOFError):
            asyncio.run(self._responder.run(0.0))
        return self.sent

    def stand_still(self):
        self.time += 1.5

    async def read(self, timeout):
        for _ in range(4):
            await asyncio.sleep(0)
        if self._script and self._script[0][0] <= self.time + timeout:
            at, event = self._script.pop(0)
            self.time = max(self.time, at)
            return event if isinstance(event, bytes) else event() or b""
        self.time += timeout
        if self.time > self._end:
            raise EOFError
        return b""

    async def write(self, data, latest):
        self.sent.append(data)
        self.times.append(self.time)
        if self._echoes:
            self._script[:0] = [(self.time + 0.01, data[:5]), (self.time + 0.026, data[5:])]


def test_the_reply_follows_a_silence():
    line = Line()
    assert line.play((0.1, READ)) == [REPLY]
    assert line.times == [pytest.approx(0.1 + line.silence)]


@pytest.mark.parametrize(
    "before",
    [
        frame("03 0000 0001", 2) + frame("03 02 0001", 2),
        frame("10 0000 0001 02 0001", 2) + frame("10 0000 0001", 2),
        frame("83 02", 2),
        frame(RELAY_ON, 0),
        frame(RELAY_ON, 11),
        frame("41 0102", 2),
        frame("03 0A" + ON.hex() + "0000", 2),
        frame("03 0A" + ON.hex() + "0000", 2)[:-2],
        ON[:-1] + b"?",
        ON[:5],
        b"\0",
        random.Random(1).randbytes(700),
    ],
    ids=lambda data: data[:12].hex(),
)
@pytest.mark.parametrize("gap", [0, 0.005, 0.5])
def test_other_traffic_and_noise_get_no_reply_and_spoil_no_read(before, gap):
    line = Line()
    script = [(0.1, before), (0.1 + gap, READ)] if gap else [(0.1, before + READ)]
    assert (line.play(*script), line.a.written) == ([REPLY], [])


def test_a_write_inside_a_frame_is_none_even_where_an_adapter_cuts_it_out():
    line, outer = Line(), frame("03 0A" + ON.hex() + "0000", 2)
    assert (line.play((0.1, outer[:3]), (0.116, ON), (0.132, outer[11:])), line.a.written) == ([], [])


def test_the_end_of_a_broken_frame_is_no_write():
    line = Line()
    assert (line.play((0.1, frame("03 0A" + ON.hex() + "0000", 2)[:11])), line.a.written) == ([], [])


def test_no_reply_goes_into_a_gap_of_the_next_frame():
    other = frame(LEVEL, 2)
    assert Line().play((0.1, READ + other[:3]), (0.116, other[3:])) == []


def test_a_request_may_come_in_pieces_or_with_a_stray_byte_behind_it():
    assert Line().play(*((0.1 + 0.016 * at, ON[at : at + 1]) for at in range(8))) == [ON]
    assert Line().play((0.1, ON + b"\xff")) == [ON]
    assert Line().play((0.1, ON[:4]), (0.3, ON[4:])) == []


def test_a_request_whose_start_is_an_intact_reply_is_waited_for():
    request = next(each for n in range(65536) if (each := frame(f"03 02{n:04X} 01"))[-1] == 0)
    assert len(Line().play((0.1, request[:7]), (0.11, request[7:]))) == 1


def test_other_functions_are_refused_or_passed_through():
    script = (0.1, frame("11")), (0.2, frame("6E 0102", 9))
    assert Line().play(*script) == [frame("91 01"), frame("6E 0102", 9)]


@pytest.mark.parametrize("first", [ON, READ, frame("01 0064 0018"), frame("10 0064 0001 02 0001")])
@pytest.mark.parametrize("echoes", [False, True])
def test_an_echo_is_no_request_and_a_repeated_write_is_one(first, echoes):
    line = Line(echoes)
    assert line.play((0.1, first), (0.3, OFF), (0.34, OFF), (0.38, OFF))[1:] == [OFF] * 3
    assert (line.client.requests, len(line.sent)) == (4, 4)


def test_a_spoilt_echo_does_not_prove_that_there_is_none():
    line = Line()
    assert line.play((0.1, ON), (0.11, ON[:-1] + b"?"), (0.5, OFF), (0.51, OFF)) == [ON, OFF]


@pytest.mark.parametrize("echo", [None, True])
def test_a_write_long_after_a_spoilt_echo_is_no_echo(echo):
    script = [(at + late, data) for at in (1, 2, 3, 4) for late, data in ((0, OFF), (0.01, b"\0" + OFF))]
    assert Line(echo=echo).play(*script) == [OFF] * 4


@pytest.mark.parametrize("echo", [None, True])
def test_an_echo_is_no_write_although_the_next_request_has_crossed_the_reply(echo):
    line = Line(echo=echo)
    line.play((0.1, READ), (0.11, REPLY), (0.3, ON), (0.31, OFF + ON))
    assert (line.a.written, line.sent) == ([{"relay0": 1}, {"relay0": 0}], [REPLY, ON, OFF])


def test_the_file_can_say_that_there_is_no_echo():
    assert Line().play((0.1, ON), (0.11, ON)) == [ON]
    assert Line(echo=False).play((0.1, ON), (0.11, ON)) == [ON, ON]


@pytest.mark.parametrize(("at", "done"), [(1.0, True), (1.11, False)])
def test_a_write_begins_only_within_the_timeout(at, done):
    line = Line()
    line.a.held = True
    assert line.play((0.1, ON), (at, lambda: line.a.jobs[0].finish())) == [ON] * done
    assert (len(line.a.written), len(line.complaints)) == (done, not done)


@pytest.mark.parametrize(("at", "answered"), [(0.9, True), (1.02, False)])
def test_a_reply_is_sent_only_if_it_can_end_in_time(at, answered):
    line = Line()
    line.a.held, line.byte_time = True, 0.01
    assert line.play((0.1, ON), (at, lambda: line.a.jobs[0].finish())) == [ON] * answered


def test_the_bus_sees_the_timeout_while_the_loop_stands_still():
    line = Line()
    line.a.held = True
    line.play((0.1, ON), (0.2, lambda: line.stand_still() or line.a.jobs[0].finish()))
    assert line.a.written == []


def test_a_request_that_waited_while_the_bridge_stood_still_is_dropped():
    line = Line()
    assert (line.play((0.1, line.stand_still), (0.2, ON)), line.a.written) == ([], [])


def test_a_write_that_ends_late_is_logged_and_not_answered():
    line = Line()
    line.a.held = True
    script = (0.1, ON), (0.2, lambda: line.a.jobs[0].begin()), (1.2, lambda: line.a.jobs[0].finish())
    assert (line.play(*script), [write.outcome for write in line.shared.activity.writes]) == ([], ["done"])


@pytest.mark.parametrize("next_frame", [frame(LEVEL, 2), READ[:-1] + b"?"])
def test_the_masters_next_frame_calls_a_write_off(next_frame):
    line = Line()
    line.a.held = True
    assert line.play((0.1, ON), (0.2, next_frame), (0.4, lambda: line.a.jobs[0].finish())) == []
    assert line.a.written == []


def test_a_write_waits_for_one_that_was_given_up():
    line, jobs_meanwhile = Line(), []
    line.a.held = True
    line.play(
        (0.1, ON),
        (0.2, lambda: line.a.jobs[0].begin()),
        (0.3, OFF),
        (0.4, lambda: jobs_meanwhile.append(len(line.a.jobs)) or line.a.jobs[0].finish()),
        (0.5, lambda: line.a.jobs[1].finish()),
    )
    assert (jobs_meanwhile, line.sent, line.a.written) == ([1], [OFF], [{"relay0": 1}, {"relay0": 0}])


def test_writes_do_not_pile_up():
    line = Line()
    line.a.held = True
    line.play(*((0.1 + n / 100, ON) for n in range(20)))
    assert (line.client.requests, "unfinished writes" in line.complaints[0]) == (8, True)
