"""A small model, and a running device that the test drives by hand."""

import math
from concurrent.futures import Future
from dataclasses import replace
from pathlib import Path

from bridge.errors import Code, ModbusError
from bridge.model import BadValueError, Dialect, Kind, Model, Point
from bridge.plant import Device, Endpoint, Entry, Modbus, OnStale, Plant
from bridge.registers.map import RegisterMap
from bridge.registers.system import Heartbeat
from bridge.values import STATUS_POINTS, Change, Limits, Outcome, Quality, Snapshot, Ticket
from bridge.words import Coding, Type

POINTS = {
    0: Point("angle", Kind.MEASURED, Type.FLOAT32, "Tilt", "deg"),
    2: Point("level", Kind.MEASURED, Type.INT16, "Level"),
    4: Point("alarm", Kind.MEASURED, Type.BOOL, "Alarm"),
    10: Point("name", Kind.IDENTITY, Type.STRING, "Name", length=4),
    100: Point("relay0", Kind.OUTPUT, Type.BOOL, "Relay"),
    101: Point("relay1", Kind.OUTPUT, Type.BOOL, "Relay"),
    102: Point("damping", Kind.SETTING, Type.UINT16, "Damping", "ms", min=2, max=5000),
    104: Point("offset", Kind.SETTING, Type.FLOAT32, "Offset", "deg", min=-360, max=360),
    106: Point("label", Kind.SETTING, Type.STRING, "Label", length=4),
    110: Point("zero", Kind.COMMAND, Type.BOOL, "Zero"),
    112: Point("preset", Kind.COMMAND, Type.FLOAT32, "Preset", "deg"),
}
STATUS = dict(zip((200, 201, 202, 204, 206, 208, 210), STATUS_POINTS, strict=True))
VALUES = {"angle": 1.5, "level": -2, "alarm": 1, "name": "abc"}
VALUES |= {"relay0": 0, "relay1": 1, "damping": 0x12, "offset": 0.0, "label": "x"}


def _model(points, **dialects):
    by_name = {point.name: point for point in points.values()}
    return Model("fake", "Fake", by_name, {point.name: at for at, point in points.items()}, dialects)


MODEL = _model(
    POINTS | STATUS,
    full=Dialect("fake", "dcon", range(256), None),
    poor=Dialect("fake-poor", "modbus", range(256), None, lacks={"level"}),
)
PASSTHROUGH = _model(STATUS, full=Dialect("passthrough", "modbus", range(256), None))


def device(name, model=MODEL, protocol="full", **keys):
    return Device(name, model, protocol, "line", 1, **keys)


def entry(name, table, address, type_, on_stale=OnStale.EXCEPTION, units="", description="", **coding):
    return Entry(*name.split("."), table, address, Coding(type_, **coding), units, on_stale, description)


def bit(name, table, address, number, substitute=0, **keys):
    return replace(entry(name, table, address, Type.BOOL, substitute=substitute, **keys), bit=number)


def plant(*devices, registers=(), **modbus):
    modbus = Modbus(**{"listen": Endpoint("127.0.0.1", 0)} | modbus)
    return Plant(Path("plant.yaml"), {}, {d.name: d for d in devices}, tuple(registers), modbus)


def running(plant, buses_run=lambda: True):
    devices = {name: FakeDevice(device) for name, device in plant.devices.items()}
    return RegisterMap(plant, devices, Heartbeat(0, buses_run))


class FakeDevice:
    """Does each job at once, unless `held`: then the test calls `finish` on the jobs in `jobs`."""

    online = True

    def __init__(self, device):
        self.device = device
        self.held = False
        self.failure = None  # what every job ends in
        self.jobs = []
        self.written = []
        self.demanded = []
        self.noted = []
        self.publish(VALUES)

    def publish(self, values, until=math.inf):
        read_at, limits = dict.fromkeys(values, 0.0), Limits(until)
        self.snapshot = Snapshot(
            values, read_at, limits, until, until, Quality.NO_REPLY, sampled=0.0, polls=7
        )

    def note_read(self, points):
        self.noted.append(points)

    def validate(self, values):
        try:
            for name, value in values.items():
                if not callable(value):
                    self.device.model.points[name].vet(value)
        except BadValueError as error:
            raise ModbusError(Code.ILLEGAL_DATA_VALUE, str(error)) from None

    def single_outputs(self, name, value):
        return {name: value}

    def dry_run(self, values, ticket):
        done = Future()
        done.set_result(None)
        return done

    def write(self, values, ticket):
        def work():
            old = self.snapshot.values
            new = {name: value(old[name]) if callable(value) else value for name, value in values.items()}
            self.written.append(new)
            self.publish(old | new)
            ticket.sent = True
            ticket.changes |= {
                name: Change(old.get(name), value, Outcome.DONE) for name, value in new.items()
            }

        return self._submit(work, ticket)

    def fetch(self, points):
        self.demanded.append(set(points))
        return self._submit(lambda: self.publish(VALUES | {"level": len(self.demanded)}), Ticket(0))

    def forward(self, pdu, ticket):
        """The instrument echoes, but has no function 0x46."""

        def work():
            self.written.append(pdu)
            return b"\xc6\x01" if pdu[0] == 0x46 else pdu

        return self._submit(work, ticket)

    def _submit(self, work, ticket):
        job = Job(work, self.failure, ticket)
        self.jobs.append(job)
        if not self.held:
            job.finish()
        return job


class Job(Future):
    def __init__(self, work, failure, ticket):
        super().__init__()
        self._work, self._failure, self._ticket, self.received = work, failure, ticket, ticket.received
        self._begun = False
        self.set_running_or_notify_cancel()

    def begin(self):
        """Its first frame is sent, so it can no longer be called off."""
        self._ticket.check()
        self._begun = True

    def called_off(self):
        try:
            self._ticket.check()
        except ModbusError:
            return not self._begun
        return False

    def finish(self):
        if self.done():
            return
        try:
            if not self._begun:
                self.begin()
            if self._failure:
                raise self._failure
        except ModbusError as error:
            self.set_exception(error)
        else:
            self.set_result(self._work())
