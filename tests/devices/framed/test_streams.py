"""Instruments that send without being asked, behind the real bus on the simulated clock."""

from itertools import count

import pytest

from bridge.errors import Code
from bridge.values import Quality
from tests.devices.framed.instruments import running, sent, stream, toledo, windsonic, witmotion

STALE = Code.GATEWAY_TARGET_FAILED
NETWORK = "socket://peer.invalid:4001"
BARE = 'protocol: text\nend: <CR>\nstream: {n: "{n}"}\npoints: {n: {type: integer}}\n'
TWO_KINDS = """\
protocol: text
end: <CR>
start_stream: GO
stream:
  fast: {frame: "F{fast}", every: 100ms}
  slow: {frame: "S{slow}", every: 2s}
requests:
  tare: {send: T, reply: T OK, refused: T NO, busy: T WAIT}
  zero: {send: Z, reply: none}
  same: {send: X, reply: X}
points:
  fast: {type: integer}
  slow: {type: integer}
  tare: {write: tare}
  zero: {write: zero}
  same: {write: same}
"""
SCANNER = """\
protocol: text
end: <CR><LF>
stream: {scan: {frame: "{code}", event: true}}
points: {code: {type: text, max_length: 20}, scans: {type: counter, frame: scan}}
"""


@pytest.mark.parametrize(
    ("frame", "weight"),
    [
        (toledo(0x34, 0x32, b"001234"), -12.34),
        (toledo(0x32, 0x30, b"  1234"), 1234),
        (toledo(0x33, 0x38, b"001234"), 123.4),
        (toledo(0x31, 0x30, b"001234"), 12340),
        (toledo(0x34, 0x34, b"001234"), None),  # It is out of range.
        (toledo(0x34, 0x20, b"001234"), None),  # It shows pounds.
        (toledo(0x34, 0x30, b"006999", b"000889"), 69.99),
    ],
)
def test_a_weight_gets_its_sign_decimals_and_validity_from_the_status_bytes(frame, weight):
    with running("toledo-continuous") as plant:
        stream(plant, lambda: frame)
        assert plant.online().client().read("a.weight") == weight
        assert sent(plant) == []


@pytest.mark.parametrize(
    ("text", "values"),
    [
        (b"Q,229,002.74,M,00,", [229, 2.74]),
        (b"Q,,000.03,M,00,", [None, 0.03]),
        (b"Q,229,005.33,N,00,", [229, None]),
        (b"Q,999,999.99,M,04,", [None, None]),
        (b"Q,+001.59,-002.74,M,00,", STALE),  # This is the UV output.
    ],
)
def test_wind_is_served_only_in_its_own_form_and_unit(text, values):
    with running("windsonic") as plant:
        stream(plant, lambda: windsonic(text), every=1)
        plant.run(4.5)
        assert plant.client().read("a.direction", "a.speed") == values


def test_angles_come_between_other_frames_and_go_stale_when_only_those_go_on():
    others, angles = (
        witmotion(0x51, 0x5355, 0x5355, 0x55, 0) + witmotion(0x52, 1, 2, 3, 4),
        [witmotion(0x53, 4096, -4096, 0, 0)],
    )
    with running("witmotion", baud=115200) as plant:
        stream(plant, lambda: others + b"".join(angles), every=0.01)
        assert plant.online().client().read("a.roll", "a.pitch", "a.yaw") == [22.5, -22.5, 0]
        angles.clear()
        plant.run(3.2)
        assert (plant.client().read("a.roll"), plant.quality("a")) == (STALE, Quality.NO_REPLY)


def test_a_frame_with_a_wrong_checksum_is_explained():
    with running("windsonic") as plant:
        stream(plant, lambda: b"\x02Q,229,002.74,M,00,\x0317\r\n", every=1)
        plant.run(5)
        assert plant.quality("a") is Quality.BAD_REPLY
        assert "has the checksum 17, and should have 16" in str(plant.snapshot("a").problem)


@pytest.mark.parametrize(
    ("port", "how"),
    [
        ("/virtual/line", "the process stands still"),
        (NETWORK, "the process stands still"),
        (NETWORK, "the network holds the frames back"),
    ],
)
def test_a_backlog_is_never_served_as_fresh(port, how):
    with running(BARE, port=port) as plant:
        held, numbers = [], count()
        stream(plant, lambda: None if held else b"%d\r" % next(numbers))
        plant.online().run(1)
        if how == "the process stands still":
            plant.freeze(10)
            plant.run(2)
            held.append(True)
            plant.run(7.9)
        else:
            held.append(True)
            plant.run(10)
            plant.line._deliver(b"".join(b"%d\r" % next(numbers) for _ in range(20)))
        plant.world.after(0.2, lambda: plant.line._deliver(b"%d\r" % next(numbers)))  # The rest of it.
        assert not plant.run(3, lambda: plant.now < plant.snapshot("a").expiry("n"))
        held.clear()
        assert plant.wait_for(lambda: plant.quality("a") is Quality.GOOD) < 0.5


def test_the_tail_of_a_frame_is_no_frame_at_the_start_or_after_a_pause():
    with running(BARE) as plant:
        seen = set()
        for at, data in ((0.01, b"23\r"), (0.5, b"7\r"), (1, b"1"), (1.6, b"23\r"), (2, b"8\r")):
            plant.world.after(at, lambda data=data: plant.line._deliver(data))
        plant.run(2.5, lambda: seen.add(plant.snapshot("a").values.get("n")))
        assert seen == {None, 7, 8}


def test_each_kind_of_frame_has_its_own_age_and_a_silent_stream_is_started_again():
    with running(TWO_KINDS) as plant:
        fast = [b"F1\r"]
        stream(plant, lambda: b"".join(fast))
        stream(plant, lambda: b"S2\r" * (len(sent(plant)) > 0), every=2)
        plant.online().run(2.5)
        client = plant.client()
        assert (client.read("a.fast", "a.slow"), sent(plant)) == ([1, 2], [b"GO\r"])
        fast.clear()
        plant.run(1.1)
        assert (client.read("a.fast"), client.read("a.slow"), plant.quality("a")) == (STALE, 2, Quality.GOOD)
        plant.line.hang_session()
        plant.run(9)
        assert plant.quality("a") is Quality.NO_REPLY
        assert plant.service.pollers["line"].traffic.recent[-1].sent == b"GO\r"


@pytest.mark.parametrize("echo", [False, True])
@pytest.mark.parametrize(
    ("command", "replies", "code", "times"),
    [
        ("tare", [b"T OK\r"], None, 1),
        ("tare", [b"T NO\r"], Code.SERVER_DEVICE_FAILURE, 1),
        ("tare", [b"T WAIT\r", b"T OK\r"], None, 2),
        ("tare", [], STALE, 1),
        ("zero", [], None, 1),
        ("same", [], STALE, 1),  # The adapter's echo is no reply.
    ],
)
def test_a_command_goes_into_the_stream_once_and_is_confirmed(command, replies, code, times, echo):
    replies = list(replies)
    with running(TWO_KINDS, lambda request: request != b"GO\r" and replies and replies.pop(0)) as plant:
        plant.line.echo = echo
        plant.run(0.05)
        stream(plant, lambda: b"F1\r", every=0.093)
        assert plant.online().client().write({f"a.{command}": 1}) == code
        assert (len(sent(plant)) - 1, plant.client().read("a.fast")) == (times, 1)


def test_a_command_is_not_sent_to_a_silent_stream():
    with running(TWO_KINDS) as plant:
        plant.run(1)
        assert plant.client().write({"a.tare": 1}) == STALE
        assert b"T\r" not in sent(plant)


def test_for_events_silence_is_healthy_and_a_counter_shows_a_repeat():
    with running(SCANNER) as plant:
        client = plant.online().client()
        plant.run(100)
        assert (client.read("a.scans"), client.read("a.code")) == (0, None)
        for data in (b"4006381333931\r\n", b"4006381333931\r\n4006381333931\r\n"):
            plant.line._deliver(data)
            plant.run(100)
        assert (client.read("a.scans"), client.read("a.code"), plant.quality("a")) == (
            3,
            "4006381333931",
            Quality.GOOD,
        )


def test_a_stream_goes_on_after_a_reload_a_lost_port_and_a_time_out_of_service():
    with running(BARE) as plant:
        stream(plant, lambda: b"5\r")
        client = plant.online().client()
        plant.document["devices"]["a"]["stale_after"] = "10s"
        plant.start_reload(plant.document)
        assert not plant.run(1, lambda: plant.quality("a") is not Quality.GOOD)
        assert plant.snapshot("a").limits.usual == 10
        plant.line.unplug(2)
        plant.run(1)
        assert client.read("a.n") == Code.GATEWAY_PATH_UNAVAILABLE
        assert (plant.online().client().write({"a.disabled": 1}), client.read("a.n")) == (None, STALE)
        plant.run(1)
        assert plant.line._host is None  # A vendor's tool can have the port.
        assert (client.write({"a.disabled": 0}), plant.online().client().read("a.n")) == (None, 5)


LIMITER = """\
protocol: text
end: <CR>
no_value: "=9999,{any}"
stream: {state: "={weight},{low}"}
requests: {limits: {send: "LIM {low},{high}", reply: OK}}
points: {weight: {type: decimal}, low: {type: integer}, high: {type: integer, write: limits}}
"""


def test_no_value_at_the_top_of_the_file_is_a_frame_of_the_stream_and_no_reply():
    frame = [b"=5,1\r"]
    with running(LIMITER) as plant:
        stream(plant, lambda: frame[0])
        client = plant.online().client()
        frame[0] = b"=9999,1\r"
        assert client.write({"a.high": 7}) is not None
        plant.run(0.3)
        assert client.read("a.weight") is None


def test_a_command_is_not_sent_with_a_gap_for_what_the_stream_does_not_tell():
    with running(LIMITER, lambda _: b"OK\r") as plant:
        stream(plant, lambda: b"=5,\r")
        assert (plant.online().client().write({"a.high": 7}), sent(plant)) == (Code.SERVER_DEVICE_FAILURE, [])


def test_a_command_is_not_confirmed_by_a_reply_with_another_value():
    model = """protocol: text
end: <CR>
stream: {w: "W{w}"}
requests: {d: {send: "D{d}", reply: "D={d}"}}
points: {w: {type: decimal}, d: {type: digits, write: d}}
"""
    with running(model, lambda _: b"D=100\r") as plant:
        stream(plant, lambda: b"W1\r")
        client = plant.online().client()
        assert (client.write({"a.d": 500}), client.write({"a.d": 100})) == (Code.SERVER_DEVICE_FAILURE, None)


def test_the_latest_frame_wins_where_two_kinds_give_one_point():
    model = """\
protocol: text
end: <CR>
stream: {a: {frame: "A{door}", event: true}, b: {frame: "B{door}", event: true}}
points: {door: {type: integer}}
"""
    with running(model) as plant:
        plant.online().run(2)
        stream(plant, lambda: b"A1\rB2\rA3\r", every=60)
        plant.run(5)
        assert plant.client().read("a.door") == 3


def test_a_command_does_not_undo_the_one_before():
    model = """\
protocol: text
end: <CR>
stream: {state: "={low},{high}"}
requests:
  a: {send: "LIM {new_low},{high}", reply: OK}
  b: {send: "LIM {low},{new_high}", reply: OK}
points:
  low: {type: integer}
  high: {type: integer}
  new_low: {type: integer, write: a}
  new_high: {type: integer, write: b}
"""
    held = [b"1,9\r"]
    with running(model, lambda request: held.append(request[4:]) or b"OK\r") as plant:
        stream(plant, lambda: b"=" + held[-1], every=0.25)
        plant.online().run(1.1)
        assert plant.client().write({"a.new_low": 2, "a.new_high": 8}) is None
        assert held[-1] == b"2,8\r"
