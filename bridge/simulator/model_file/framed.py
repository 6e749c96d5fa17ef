"""A simulated instrument for a text or binary model file. It starts from what the file's examples say."""

from collections.abc import Mapping
from contextlib import suppress

from bridge.model import Kind, LineSettings
from bridge.plant import Device
from bridge.protocols.framed.description import Message, framed_model
from bridge.protocols.framed.field import Field
from bridge.protocols.framed.spelling import FRACTIONS, STRINGS, Shape
from bridge.protocols.framed.template import Found, Verdict
from bridge.simulator.framing.templates import framing_for
from bridge.simulator.instrument import Instrument, Signal, Wave
from bridge.words import DoesNotFitError, Value

_FASTEST, _BETWEEN_EVENTS = 0.1, 5.0  # Seconds.


class DescribedFramed(Instrument):
    def __init__(self, device: Device, line: LineSettings) -> None:
        super().__init__(device.address, line)
        self.model = model = framed_model(device.model)
        self.commands: list[str] = []  # The latest that it has carried out.
        self.held = self._first_values()  # By the name of the point or field.
        self.muted: set[str] = set()  # It leaves these kinds of frame out of its stream.
        self._after_restart = dict(self.held)
        self.framing = framing_for(tuple(model.outgoing.templates), model.send_end)
        self._sent_at = dict.fromkeys(model.stream, -_BETWEEN_EVENTS)
        self._counts = dict.fromkeys(model.counters, 0)
        self._is_started = model.start_stream is None
        self._moving: dict[str, Signal] = {}
        steady = {name for field in model.fields.values() for name in field.depends_on} | model.seldom
        for index, (name, point) in enumerate(model.points.items()):
            value = self.held.get(name)
            if (
                point.kind is Kind.MEASURED
                and name not in steady
                and (point.type.is_float or point.units)
                and isinstance(value, int | float)
            ):
                value = value or min(1.0, point.limits[1])  # Its frame may have no place for a sign.
                swing = max(0, min(abs(value) / 10, value - point.limits[0], point.limits[1] - value))
                self._moving[name] = Wave(value, swing, 20 + index % 17, device.address + index)
        if model.stream:
            self.stream = min(self._period(each) for each in model.stream.values())

    def points(self) -> Mapping[str, Value | None]:
        self._move()
        values: dict[str, Value | None] = dict(self._counts)
        for message in (*self.model.reads, *self.model.stream.values()):
            found = self.model.answer_to(message, self._frame(message, self.address))
            values |= self.model.served(self.model.held(found)) if found else {}
        return values

    def pin(self, point: str, value: Value) -> None:
        with self._lock:
            if point not in self.held:
                raise ValueError("the bridge counts that itself")
            before = self.held[point]
            self.hold({point: value})
            if self.points().get(point, 0) is None:
                self.held[point] = before
                raise ValueError("its frame has no such value")

    def hold(self, values: Mapping[str, Value]) -> None:
        """Give points or fields these values, whether or not its frames can say them."""
        self.held |= values
        self._moving = {name: signal for name, signal in self._moving.items() if name not in values}

    def restart(self) -> None:
        outputs = (name for name, point in self.model.points.items() if point.writable and name in self.held)
        self.held |= {name: self._after_restart[name] for name in outputs}
        self._is_started = self.model.start_stream is None

    def answer(self, request: bytes) -> bytes | None:
        found = self.model.outgoing.first(request, 0, True, True)
        return self._obey(found) or None if found else None

    def streamed(self) -> bytes:
        with self._lock:
            self._move()
            now, frames = self.clock(), b""
            for name, message in self.model.stream.items() if self._is_started else ():
                if name not in self.muted and now - self._sent_at[name] > 0.9 * self._period(message):
                    self._sent_at[name] = now
                    self._counts |= {
                        p: self._counts[p] + 1 for p, kind in self.model.counters.items() if kind == name
                    }
                    frames += self._frame(message, self.address)
            return frames

    def from_stranger(self, request: bytes, reply: bytes, address: int) -> bytes:
        found = self.model.incoming.first(reply, 0, True, True)
        if found and found.template.has_address:  # Nobody could tell any other from the real one.
            # Its readings differ, so that it shows if they are taken for this device's.
            measured = {
                name: raw + 1
                for name, raw in found.raws.items()
                if isinstance(raw, int | float) and self._is_measured(name)
            }
            with suppress(DoesNotFitError):
                return found.template.render({**found.raws, **measured}, address)
        return self.off_topic(reply)

    def off_topic(self, reply: bytes) -> bytes:
        return b"\x07\x07" + self.model.end

    def _is_measured(self, name: str) -> bool:
        return name in self.model.points and self.model.points[name].kind is Kind.MEASURED

    def _period(self, message: Message) -> float:
        """`every` is the longest time between two frames, so the simulator keeps well within it."""
        return max(min(message.every, _FASTEST), message.every / 4) if message.every else _BETWEEN_EVENTS

    def _obey(self, found: Found) -> bytes:
        model, owner = self.model, found.template.owner
        if not owner:
            self._is_started = True
            return b""
        names = [name for name, request in model.writes.items() if request == owner]
        if names and self.takes_write(flash=any(model.points[name].wears_flash for name in names)):
            self.commands = [*self.commands, *(n for n in names if model.points[n].kind is Kind.COMMAND)][
                -100:
            ]
            self.held |= model.held(found, self.held)
            if model.save in (None, *names):
                settings = (name for name, point in model.points.items() if point.kind is Kind.SETTING)
                self._after_restart |= {name: self.held[name] for name in settings}
        self._move()
        return self._frame(model.requests[owner], self.address)

    def _move(self) -> None:
        self.held |= {name: self.sample(signal) for name, signal in self._moving.items()}

    def _frame(self, message: Message, address: int) -> bytes:
        """The shortest form that says all that it holds."""
        model, frames = self.model, []
        for form in (
            *message.good_forms,
            *(each for each in message.forms if each.verdict is Verdict.NO_VALUE),
        ):
            with suppress(DoesNotFitError):
                if found := model.answer_to(message, frame := model.frame(form, self.held, address)):
                    said = model.held(found).values()
                    frames.append(
                        (-sum(value is not None for value in said), -sum(map(bool, said)), len(frame), frame)
                    )
        return min(frames)[-1] if frames else b""

    def _first_values(self) -> dict[str, Value | None]:
        fields = [field for field in self.model.fields.values() if not field.is_framing]
        held = {
            f.stands_for: self._usual(f)
            for f in fields
            if f.name == f.stands_for and f.spelling.shape is not Shape.COUNTER
        }
        for example in reversed(self.model.examples):
            held |= {name: value for name, value in example.items() if value is not None}
        return held | {name: allowed[0] for field in fields for name, allowed in field.valid}

    def _usual(self, field: Field) -> Value | None:
        point, spelling = self.model.points.get(field.name), field.spelling
        if spelling.shape in STRINGS:
            return "" if spelling.shape is Shape.LIST else "SIM"[: spelling.longest]
        if point and point.choices:
            return next(iter(point.choices))
        if spelling.shape is Shape.WORD:
            return spelling.words[0][1]
        if spelling.shape is Shape.CHAR and not field.within:
            return ord("@")
        is_measured = (
            point and point.kind is Kind.MEASURED and (point.type.is_float or spelling.shape in FRACTIONS)
        )
        value = field.value(5 if is_measured else 0, dict.fromkeys(field.depends_on, 0)) or 0
        low, high = point.limits if point else (value, value)
        return (
            value
            if isinstance(value, str) or isinstance(low, str) or isinstance(high, str)
            else min(max(value, low), high)
        )
