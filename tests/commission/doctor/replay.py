"""Plays a transcript of `doctor --output` back to the driver, with no port and no waiting."""

import json
from collections import defaultdict

import yaml

from bridge.commission.doctor import transcript
from bridge.commission.doctor.exam import Exam
from bridge.commission.session import Session
from bridge.config import load
from bridge.devices.catalog import MAPPINGS
from bridge.protocols import PROTOCOLS
from bridge.protocols.envelopes import envelope_for
from bridge.protocols.wire import show_hex
from tests.commission.doctor.instant_line import InstantLine

BUSES = {
    "rtu": {"port": "none", "baud": 9600},
    "ascii": {"port": "none", "baud": 9600, "modbus_mode": "ascii"},
    "tcp": {"port": "modbus-tcp://127.0.0.1:502"},  # Nothing connects to it.
}


class Recording:
    """One device of a transcript."""

    def __init__(self, keys):
        self.keys = keys
        self._tcp = keys.get("modbus_mode") == "tcp"
        self.heard = defaultdict(list)  # By request, what came back each time.
        self.results = defaultdict(set)  # By the requests of a read, the lines that say how it ended.

    def replayed(self, folder, scratch):
        """What the driver makes of it today, in the form of `results`. `folder` may hold its model file."""
        device = self.keys | {"bus": "bus", "unit_id": 2}
        for place in (MAPPINGS / "examples", folder):
            if (model_file := place / self.keys["model"]).is_file():
                device["model"] = str(model_file)
        bus = BUSES[device.pop("modbus_mode", "rtu")]
        plant = {"buses": {"bus": bus}, "devices": {"dev": device}}
        (scratch / "replay.yaml").write_text(yaml.safe_dump(plant))
        plant = load(scratch / "replay.yaml")
        wire = plant.devices["dev"].dialect.wire
        self._show = (
            (wire == "modbus" and envelope_for(plant.buses["bus"].modbus_mode)) or PROTOCOLS[wire]
        ).show
        session, results = Session(plant.buses["bus"]), defaultdict(set)
        session.line = InstantLine(self._answer).line(session.bus)
        with session:
            exam = Exam(session, plant.devices["dev"], lambda _: None)
            list(exam.run())
        for each in exam.tries:
            sent = tuple(self.key(self._show(exchange.sent)) for exchange in each.exchanges)
            results[sent].add(result(transcript.of_try(each)[-1]))
        return results

    def key(self, request):
        """Under Modbus TCP a request has another transaction id each time, so that is left out."""
        return request[6:] if self._tcp else request

    def _answer(self, frame):
        # Once the recorded replies to a request have run out, the last is repeated.
        replies = self.heard.get(self.key(self._show(frame)), [""])
        text = replies.pop(0) if replies[1:] else replies[0]
        if self._tcp:
            return bytes.fromhex(text) and frame[:2] + bytes.fromhex(text)[2:]
        if self._show is show_hex:
            return bytes.fromhex(text)
        return text.encode().decode("unicode_escape").encode("latin-1")


def result(line):
    """The cause of a failure is left out, so that a message can be reworded."""
    return line if line.startswith("= answered") else line.partition(":")[0]


def recordings(text):
    found, current, sent = [], None, []
    for number, line in enumerate(text.splitlines(), 1):
        word, _, rest = line.partition(" ")
        if word == "device:":
            found.append(current := Recording(json.loads(rest)))
        elif word == "extra:":
            current = None
        elif word not in (">", "<", "=", "#", ""):
            raise ValueError(f"line {number} is no part of a transcript: {line}")
        elif current and word == ">":
            sent.append(current.key(rest))
            current.heard[sent[-1]].append("")
        elif current and word == "<":
            current.heard[sent[-1]][-1] = rest
        elif current and word == "=":
            current.results[tuple(sent)].add(result(line))
            sent = []
    return found


def differences(path, scratch):
    """The reads that the driver no longer sends, or that end otherwise than the transcript says."""
    found = recordings(path.read_text(encoding="utf-8"))
    assert any(each.results for each in found), f"{path} holds no frames"
    wrong = []
    for recording in found:
        replayed = recording.replayed(path.parent, scratch)
        for sent, lines in recording.results.items():
            if not replayed[sent] or replayed[sent] - lines:
                wrong.append(f"{' '.join(sent)}: {sorted(lines)} became {sorted(replayed[sent])}")
    return wrong
