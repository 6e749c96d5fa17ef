"""Text and binary instruments that are polled, behind the real bus at 9600 baud on the simulated clock."""

from itertools import cycle

import pytest
import yaml

from bridge.errors import Code
from bridge.values import Quality
from tests.devices.framed.instruments import EXAMPLES, neslab, pfeiffer, running, sent, stream

SUPPLY = """\
protocol: text
end: <LF>
refused: ERR
requests:
  volts: {send: "VOLT?", reply: "{volts}"}
  set_volts: {send: "VOLT {new_volts}", reply: none}
  limits: {send: "LIM?", reply: "{low},{high}"}
  set_limits: {send: "LIM {low},{high}", reply: OK}
  name: {send: "NAME?", reply: "={name}"}
  set_name: {send: "NAME {name}", reply: OK}
  beep: {send: BEEP, reply: none}
fields:
  new_volts: {type: decimal, decimals: 2, point: volts}
points:
  volts: {type: scientific, write: set_volts, min: 0, max: 30}
  low: {type: integer, write: set_limits, stored: true}
  high: {type: integer, write: set_limits, stored: true}
  name: {type: text, max_length: 12, write: set_name, stored: true}
  beep: {write: beep}
"""


class Supply:
    def __init__(self):
        self.held = {b"VOLT": b"0", b"LIM": b"1,9", b"NAME": b"PSU"}
        self.is_alive = True

    def __call__(self, request):
        word, _, value = request.strip().partition(b" ")
        if not self.is_alive or word == b"BEEP":
            return None
        if value:
            self.held[word] = value
            return None if word == b"VOLT" else b"OK\n"
        held = self.held[word.rstrip(b"?")]
        return {b"VOLT?": lambda: b"%+.5E\n" % float(held), b"NAME?": lambda: b"=%s\n" % held}.get(
            word, lambda: held + b"\n"
        )()


@pytest.mark.parametrize(
    ("reply", "weight", "stable"),
    [
        (b"S S     100.00 g", 100, 1),
        (b"S D      -2.07 g ", -2.07, 0),
        (b"\xff\x00S S 5 g", 5, 1),
        (b"S S       0.22 lb", None, 1),
        (b"S S       0.10 kg", None, 1),
        (b"S +", None, None),
        (b"S -", None, None),
    ],
)
def test_a_scale_gives_grams_or_no_weight(reply, weight, stable):
    with running("mt-sics", {b"SI\r\n": reply + b"\r\n"}.get) as plant:
        assert plant.online().client().read("a.weight", "a.stable") == [weight, stable]


def test_a_scale_in_another_unit_says_so():
    with running("mt-sics", lambda _: b"S S 0.22 lb\r\n") as plant:
        assert plant.online().logged("weight has no value, since unit is 'lb' and not 'g'")


@pytest.mark.parametrize(
    ("reply", "words"),
    [
        (b"S X 100.00 g\r\n", 'at character 3: it has "X 100.00" in place of {stable} (D or S)'),
        (b"S S 100,00 g\r\n", 'at character 8: it has ",00 g\\r\\n" in place of a space'),
        (b"S S 100.00 g\r", "breaks off after character 13"),
        (b"ES\r\n", "it answers ES"),
        (b"S I\r\n", "which means busy"),
    ],
)
def test_a_reply_that_gives_no_weight_is_explained_and_not_served(reply, words):
    with running("mt-sics", lambda _: reply) as plant:
        plant.run(8)
        assert plant.quality("a") is Quality.BAD_REPLY
        assert words in str(plant.snapshot("a").problem)
        assert plant.client().read("a.weight") in (Code.GATEWAY_TARGET_FAILED, Code.SERVER_DEVICE_BUSY)


@pytest.mark.parametrize(
    ("reply", "code"),
    [
        (b"T S     100.00 g\r\n", None),
        (b"T I\r\n", Code.SERVER_DEVICE_FAILURE),
        (None, Code.GATEWAY_TARGET_FAILED),
    ],
)
def test_a_command_is_sent_once_and_the_weight_from_before_it_is_not_served(reply, code):
    weight = [b"100"]

    def scale(request):
        weight[0] = b"0" if request == b"T\r\n" else weight[0]
        return reply if request == b"T\r\n" else b"S S %s g\r\n" % weight[0]

    with running("mt-sics", scale, keys={"poll": "5s"}) as plant:
        client = plant.online().client()
        assert client.write({"a.tare": 1}) == code
        assert (client.read("a.weight"), sent(plant).count(b"T\r\n")) == (0, 1)


@pytest.mark.parametrize(
    ("tail", "flow", "over"), [(b"", 15.444, 0), (b" VOV MOV", None, 1), (b" HLD", 15.444, 0)]
)
def test_a_flow_controller_has_a_letter_for_its_address_and_a_tail_that_may_be_absent(tail, flow, over):
    setpoint = [b"0.0"]

    def alicat(request):
        setpoint[0] = request[2:-1] if request.startswith(b"BS") else setpoint[0]
        return b"A +1 +2 +3 +4 5 Ar\rB +15.542 +24.57 +16.667 +15.444 %s N2%s\r" % (setpoint[0], tail)

    with running(EXAMPLES["alicat"], alicat, keys={"address": "B"}) as plant:
        client = plant.online().client()
        assert [client.read(f"a.{name}") for name in ("mass_flow", "over_range", "gas")] == [flow, over, "N2"]
        assert (client.write({"a.setpoint": 12.46}), client.read("a.setpoint")) == (None, 12.5)
        assert b"BS12.5\r" in sent(plant)


@pytest.mark.parametrize("echo", [False, True])
@pytest.mark.parametrize(("obeys", "code"), [(True, None), (False, Code.SERVER_DEVICE_FAILURE)])
def test_a_pump_is_switched_by_a_frame_that_is_its_own_reply_and_has_a_failsafe(echo, obeys, code):
    held = {b"309": b"000633", b"010": b"000000"}

    def drive(request):
        assert request == pfeiffer(request[:-4])
        number, data = request[5:8], request[10:-4]
        if data != b"=?" and obeys:
            held[number] = data
        return pfeiffer(b"04210%s06%s" % (number, held[number] if obeys or data == b"=?" else b"_LOGIC"))

    keys = {"address": 42, "failsafe": {"after": "2s", "set": {"station": 0}}}
    with running(EXAMPLES["pfeiffer-tc400"], drive, keys=keys) as plant:
        plant.line.echo = echo
        client = plant.online().client()
        assert (client.read("a.speed"), client.write({"a.station": 1})) == (633, code)
        assert held[b"010"] == (b"111111" if obeys else b"000000")
        plant.run(3)
        assert held[b"010"] == b"000000"


@pytest.mark.parametrize(
    ("qualifier", "temperature", "written"),
    [(0x11, -10.5, b"\x00\xfb"), (0x21, -1.05, b"\x09\xca"), (0x12, None, None)],
)
def test_a_bath_is_read_and_set_with_the_decimals_and_the_unit_that_it_names(qualifier, temperature, written):
    held = {0x20: b"\xff\x97", 0x70: b"\0\0"}

    def bath(request):
        assert request == neslab(request[3], request[5:-1])
        held[0x70] = request[5:-1] if request[3] == 0xF0 else held[0x70]
        return neslab(request[3], bytes([qualifier]) + held[request[3] & 0x7F])

    with running(EXAMPLES["neslab-rte"], bath) as plant:
        client = plant.online().client()
        assert client.read("a.temperature") == temperature
        assert client.write({"a.setpoint": 25.06}) == (None if written else Code.SERVER_DEVICE_FAILURE)
        assert held[0x70] == (written or b"\0\0")


def test_a_write_without_a_reply_is_read_back_and_a_pinned_setting_keeps_its_neighbour():
    with running(SUPPLY, supply := Supply(), keys={"settings": {"high": 20}}) as plant:
        client = plant.online().client()
        assert (client.write({"a.volts": 12.345}), client.read("a.volts")) == (
            None,
            pytest.approx(12.35, abs=0.011),
        )
        assert (supply.held[b"LIM"], len(supply.held[b"VOLT"])) == (b"1,20", len("12.35"))


def test_an_integer_without_a_length_can_be_written_beyond_one_byte():
    with running(SUPPLY, supply := Supply()) as plant:
        assert (plant.online().client().write({"a.high": 100000}), supply.held[b"LIM"]) == (None, b"1,100000")


def test_a_command_without_a_reply_is_not_acknowledged_for_a_dead_instrument():
    with running(SUPPLY, supply := Supply()) as plant:
        client = plant.online().client()
        assert client.write({"a.beep": 1}) is None
        supply.is_alive = False
        assert client.write({"a.beep": 1}) == Code.GATEWAY_TARGET_FAILED


def test_a_digit_that_noise_has_changed_is_not_written_back():
    supply, replies = Supply(), []
    with running(SUPPLY, lambda r: replies.pop() if replies and r == b"LIM?\n" else supply(r)) as plant:
        client = plant.online().client()
        plant.run(1)
        replies.append(b"7,9\n")
        assert client.write({"a.high": 20}) == Code.GATEWAY_TARGET_FAILED
        assert supply.held[b"LIM"] == b"1,9"


@pytest.mark.parametrize("text", ["a;VOLT 30", "a b"])
def test_a_clients_text_cannot_become_a_field_or_a_command(text):
    with running(SUPPLY, supply := Supply()) as plant:
        client = plant.online().client()
        assert client.write({"a.name": text}) == Code.ILLEGAL_DATA_VALUE
        assert (client.write({"a.name": "TANK"}), supply.held[b"NAME"]) == (None, b"TANK")


def test_a_late_reply_is_not_taken_for_that_of_the_next_request():
    two = 'protocol: text\nend: <LF>\nrequests: {a: {send: A, reply: "{a}"}, b: {send: B, reply: "{b}"}}\n'
    two += "points: {a: {type: integer}, b: {type: integer}}\n"
    late = []

    def answer(request):
        if request == b"A\n" and late and late.pop():
            plant.line._send(b"1\n", plant.now + 0.17)
            return
        plant.line._send(b"1\n" if request == b"A\n" else b"2\n", plant.now + 0.08)
        return

    with running(two, answer, retries=0) as plant:
        plant.online().run(2)
        late.append(True)
        seen = set()
        plant.run(3, lambda: seen.add(plant.snapshot("a").values["b"]))
        assert (seen, late) == ({2}, [])


DOSER = """\
protocol: text
end: <CR>
no_value: OL
requests:
  level: {send: L, reply: "L{level}"}
  run: {send: "{run}", reply: OK}
  dose: {send: "D{dose}", reply: "D={dose}"}
  labels: {send: "N?", reply: "N={labels}"}
  set_labels: {send: "N={labels}", reply: OK}
fields:
  labels: {type: list}
points:
  level: {type: decimal}
  run: {type: word, words: {STOP: 0, START: 1}, write: run}
  dose: {type: digits, write: dose}
  label: {field: labels, item: "A:{}", type: text, write: set_labels}
"""


def doser(reply):
    return lambda request: {b"L\r": b"L1\r", b"N?\r": b"N=A:x,B:y\r"}.get(request, reply)


def test_a_command_sends_its_word_for_0():
    with running(DOSER, doser(b"OK\r")) as plant:
        client = plant.online().client()
        assert (client.write({"a.run": 0}), sent(plant).count(b"STOP\r")) == (None, 1)
        assert client.write({"a.run": 2}) == Code.ILLEGAL_DATA_VALUE


@pytest.mark.parametrize(
    ("reply", "code"),
    [(b"D=0500\r", None), (b"D=100\r", Code.SERVER_DEVICE_FAILURE), (b"OL\r", Code.SERVER_DEVICE_FAILURE)],
)
def test_a_command_is_not_confirmed_by_a_reply_with_another_value_or_none(reply, code):
    with running(DOSER, doser(reply)) as plant:
        assert plant.online().client().write({"a.dose": 500}) == code


def test_a_clients_text_cannot_become_a_further_item():
    with running(DOSER, doser(b"OK\r")) as plant:
        assert plant.online().client().write({"a.label": "x,B:z"}) == Code.ILLEGAL_DATA_VALUE


@pytest.mark.parametrize("gap", [0, 40])
def test_the_tail_of_a_line_that_began_before_the_request_is_no_reply(gap):
    model = (
        'protocol: text\nend: <LF>\nrequests: {r: {send: Q, reply: "{x}"}}\npoints: {x: {type: decimal}}\n'
    )
    with running(model, keys={"poll": "103ms"}) as plant:
        data, seen = cycle([*(bytes([byte]) for byte in b"123.456\n"), *[b""] * gap]), set()
        stream(plant, lambda: next(data), every=0.0011)
        plant.run(5, lambda: seen.add(plant.snapshot("a").values.get("x")))
        assert seen == {None, 123.456}


def test_a_prompt_behind_each_reply_costs_no_value():
    model = (
        'protocol: text\nend: <LF>\nrequests: {r: {send: Q, reply: "{x}"}}\npoints: {x: {type: decimal}}\n'
    )
    with running(model, lambda request: b"12.5\n> ", keys={"poll": "100ms"}) as plant:
        plant.online().run(2)
        assert (plant.snapshot("a").values["x"], plant.snapshot("a").errors) == (12.5, 0)


def test_several_stops_that_get_no_reply_do_not_wait_out_a_long_timeout():
    requests = {name: {"send": f"{name}?", "reply": f"{name}={{{name}}}"} for name in "abc"}
    requests |= {f"set_{name}": {"send": f"{name} {{{name}}}", "reply": "none"} for name in "abc"}
    points = {name: {"type": "digits", "write": f"set_{name}"} for name in "abc"}
    model = {"protocol": "text", "end": "<LF>", "refused": "ERR", "requests": requests, "points": points}
    held = dict.fromkeys((b"a", b"b", b"c"), b"1")

    def answer(request):
        if request[1:2] == b" ":
            held[request[:1]] = request[2:-1]
            return None
        return b"%s=%s\n" % (request[:1], held[request[:1]])

    with running(yaml.safe_dump(model), answer, timeout="1s") as plant:
        assert plant.online().client().write({"a.a": 0, "a.b": 0, "a.c": 0}) is None
        assert set(held.values()) == {b"0"}


OVEN = """\
protocol: text
end: <CR>
requests:
  state: {send: Q, reply: "={setpoint},{name}"}
  set: {send: "={setpoint},{name}", reply: OK}
points:
  setpoint: {type: decimal, decimals: 1, write: set}
  name: {type: text, max_length: 8, no_value: "--", write: set}
"""


def oven(held):
    def answer(request):
        if request == b"Q\r":
            return held[-1]
        held.append(request)
        return b"OK\r"

    return answer


@pytest.mark.parametrize("is_pinned", [True, False])
def test_a_value_of_the_plant_file_that_is_finer_than_its_frame_is_rounded_and_then_left(is_pinned):
    model, wanted, held = OVEN, {"setpoint": 12.46}, [b"=1.0,A\r"]
    keys = {"settings": wanted} if is_pinned else {"failsafe": {"after": "1s", "set": wanted}}
    model = model.replace("decimals: 1", f"decimals: 1, stored: {is_pinned}")
    with running(model, oven(held), keys=keys) as plant:
        plant.run(4)
        assert (held[1:], plant.quality("a")) == ([b"=12.5,A\r"], Quality.GOOD)
        assert len(plant.logged("is confirmed")) <= 1


def test_an_empty_text_can_be_written_and_holds_up_no_output_of_its_frame():
    model, held = OVEN + 'examples: [{frame: "=1.0,", name: none}]\n', [b"=1.0,A\r"]
    with running(model, oven(held)) as plant:
        client = plant.online().client()
        assert [client.write({"a.name": text}) for text in ("--", "")] == [Code.ILLEGAL_DATA_VALUE, None]
        assert (client.write({"a.setpoint": 0}), held[1:]) == (None, [b"=1.0,\r", b"=0.0,\r"])


def test_a_field_that_is_no_point_is_read_again_before_it_is_written_back():
    model = """\
protocol: binary
requests:
  setup: {send: 01, reply: "81 {mode} {serial} {sum}"}
  state: {send: 02, reply: "82 {speed} {sum}"}
  set: {send: "03 {mode} {speed}", reply: 83}
fields: {mode: {type: uint8}, sum: {checksum: sum}}
points: {speed: {type: uint8, write: set}, serial: {type: uint8, when: connect}}
"""
    held = bytearray([1, 5])

    def drive(request):
        held[:] = request[1:] or held
        body = {1: [0x81, held[0], 77], 2: [0x82, held[1]]}.get(request[0])
        return bytes([*body, sum(body) & 0xFF] if body else [0x83])

    with running(model, drive) as plant:
        plant.online().run(2)
        held[0] = 0  # Somebody has changed the mode at the front panel.
        assert (plant.client().write({"a.speed": 6}), list(held)) == (None, [0, 6])


@pytest.mark.parametrize("streams", [False, True])
def test_a_command_without_a_reply_is_not_confirmed_through_another_connection(streams):
    model = {
        "protocol": "text",
        "end": "<CR>",
        "requests": {"halt": {"send": "STOP", "reply": "none"}},
        "points": {"speed": {"type": "decimal"}, "stop": {"write": "halt"}},
    }
    if streams:
        model["stream"] = {"state": "{speed}"}
    else:
        model["requests"]["state"] = {"send": "V?", "reply": "{speed}"}

    def answer(request):
        return plant.line.redial(0.01) if request == b"STOP\r" else b"12.5\r"

    with running(yaml.safe_dump(model), answer, port="listen://127.0.0.1:7001") as plant:
        stream(plant, lambda: streams and b"12.5\r")
        plant.online().run(2)
        assert plant.client().write({"a.stop": 1}) in (
            Code.GATEWAY_PATH_UNAVAILABLE,
            Code.GATEWAY_TARGET_FAILED,
        )


def test_no_value_is_known_as_a_binary_float_rounds_it():
    model = """\
protocol: binary
requests: {state: {send: "01", reply: "81 {level}"}}
points: {level: {type: float32, no_value: 99999999}}
"""
    with running(model, lambda request: bytes.fromhex("81 4CBEBC20")) as plant:
        assert plant.online().client().read("a.level") is None
