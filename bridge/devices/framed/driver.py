"""The reads and writes of a text or binary model file."""

from collections.abc import Mapping, Sequence
from functools import partial

from bridge.devices.driver import Driver, Read, Sending, Setter, Values, Written
from bridge.model import BadValueError, Kind
from bridge.plant import Device
from bridge.protocols.base import BadReplyError, RefusedError, Request
from bridge.protocols.framed.description import Message, framed_model
from bridge.protocols.framed.field import Field
from bridge.protocols.framed.spelling import Raw, Shape
from bridge.values import Diagnosis
from bridge.words import DoesNotFitError, Value


class FramedDriver(Driver):
    """A device that streams has no reads. The bus hands it the frames, and it has only commands to send."""

    resends_outputs = True  # Some devices take each write for a sign of life.

    def __init__(self, device: Device) -> None:
        super().__init__(device)
        self.model = model = framed_model(device.model)
        self.seldom, self.output_settings, self.settle = model.seldom, model.output_settings, model.settle
        self._held: Values = {}  # What the latest replies have said, also in the fields that are no points.
        self._doubts: dict[str, list[str]] = {}  # By the name of the request or the kind of frame.
        self._messages = {self._read(message): message for message in model.reads}
        self.reads = list(self._messages)
        polled = self.of_kind(Kind.MEASURED, Kind.OUTPUT) - model.seldom
        if probes := sorted(self.reads, key=lambda read: polled.isdisjoint(read.points)):
            self.probe, self.spare_probes = probes[0], probes[1:3]
        self.setters = [self._setter(model.requests[name]) for name in dict.fromkeys(model.writes.values())]

    def take_in(self, owner: str, held: Values) -> Values:
        """The points among what a frame has said."""
        self._held.update(held)
        self._doubts[owner] = list(self.model.doubts(owner, held))
        return self.model.served(held)

    def notices(self, last_said: Mapping[str, Value | None]) -> Sequence[Diagnosis]:
        doubts = dict.fromkeys(doubt for each in self._doubts.values() for doubt in each)
        return [Diagnosis("has a point without a value", doubt, fault=False) for doubt in doubts]

    def stands_alone(self, name: str) -> bool:
        return not self.points[name].wears_flash and name != self.model.save  # Many drives stop by a command.

    def vet(self, values: Written, known: Mapping[str, Value | None]) -> Written:
        # Only the bus's own record comes with an exponent that has just been read.
        held = self._held if known is self.known else {}
        return {name: self._as_held(name, value, held) for name, value in values.items()}

    def same(self, name: str, held: Value | None, wanted: Value) -> bool:
        if super().same(name, held, wanted):
            return True
        try:  # A value from the plant file may be finer than its frame.
            return super().same(name, held, self._as_held(name, wanted, self._held))
        except BadValueError:
            return False

    def undoes(self, name: str, value: Value, output: str, held: Value) -> bool:
        written, kept = self.model.fields.get(name), self.model.fields.get(output)
        if not (written and kept and written.overlaps(kept)) or written.exponent or kept.exponent:
            return super().undoes(name, value, output, held)
        outer = self.model.fields[kept.within or kept.name]

        def put(field: Field, new: Value, whole: Raw) -> Raw:
            return field.put_into(whole, outer, field.raw(new, {}))

        after = put(written, value, put(kept, held, None))
        return put(kept, held, after) != after

    def needs_finishing(self, values: Written) -> bool:
        save = self.model.save
        return save is not None and any(self.points[name].wears_flash for name in values if name != save)

    def finish(self) -> Sending:
        assert self.model.save
        return self._send(self.model.requests[self.model.writes[self.model.save]], {})

    def write_request(self, message: Message, values: Written) -> Request:
        """Raises RefusedError if what the instrument holds at present makes the write impossible."""
        held = {**self._held, **values}
        for name in values:
            if (field := self.model.fields.get(name)) and (other := field.unmet(held)):
                raise RefusedError(f"{name} cannot be written while its {other} is {held.get(other)!a}")
        if lacking := [name for name in self.others(message, values) if held.get(name) is None]:
            raise RefusedError(f"it does not tell its {lacking[0]}, which this write needs")
        written = [self.model.fields[name] for name in values if name in self.model.fields]
        for inner in self.model.fields.values():  # Its old value would be put over the new one.
            if inner.within and inner.stands_for not in values and any(map(inner.overlaps, written)):
                held.pop(inner.stands_for, None)
        try:
            return self.model.request(message, self.device.address, held)
        except DoesNotFitError as error:
            raise RefusedError(str(error)) from None

    def _read(self, message: Message) -> Read:
        def decode(frame: bytes) -> Values:
            if (found := self.model.answer_to(message, frame)) is None:
                raise BadReplyError("the reply is empty")
            return self.take_in(message.name, self.model.held(found))

        return Read(self.model.request(message, self.device.address), self.model.points_of(message), decode)

    def _setter(self, message: Message) -> Setter:
        names = [name for name, request in self.model.writes.items() if request == message.name]
        kinds = {self.points[name].kind for name in names}
        kept = {name for each in names for name in self._kept(message, [each])}
        needs = {
            point for name in kept for point in self._read_of(name).points if point in names or point == name
        }
        needs.update(name for name in names if kept and self.points[name].kind is not Kind.COMMAND)
        # Nothing tells what a command or a setting does to the readings, so they are taken afresh.
        affects = self.of_kind(Kind.MEASURED) if kinds != {Kind.OUTPUT} else set()
        send = partial(self._send, message)
        return Setter(names, send, needs, affects, once=Kind.COMMAND in kinds, is_plain=not (kept or affects))

    def _kept(self, message: Message, written: Sequence[str] | Written) -> list[str]:
        """Those of the others that a poll gives."""
        return [name for name in self.others(message, written) if self._is_told(name)]

    def others(self, message: Message, written: Sequence[str] | Written) -> list[str]:
        """What a write of these points takes from the instrument: the rest of its frame, and their scales."""
        assert message.send
        slots = [field for field in message.send.fields if not field.is_framing]
        signs = {field.sign for field in slots}
        names = [field.stands_for for field in slots if field.stands_for not in (*written, *signs)]
        fields = [*slots, *filter(None, map(self.model.fields.get, written))]
        names += [name for field in fields for name in field.depends_on if name != field.sign]
        return [name for name in dict.fromkeys(names) if name not in written]

    def _is_told(self, name: str) -> bool:
        return any(field.stands_for == name for each in self.model.reads for field in each.fields)

    def _read_of(self, name: str) -> Read:
        reads = self._messages.items()
        return next(read for read, each in reads if any(field.stands_for == name for field in each.fields))

    def _send(self, message: Message, values: Written) -> Sending:
        kept = self._kept(message, values)
        for read in dict.fromkeys(map(self._read_of, kept)):
            # Without a checksum, a digit that noise has changed would be written back.
            is_checked = all(form.has_checksum for form in self._messages[read].good_forms)
            needed = {*values, *kept}.intersection(read.points)  # See `needs` in `_setter`.
            just_read = any(self.known.get(name) is not None for name in needed)
            if not (is_checked and just_read):
                before = [self._held.get(name) for name in kept]
                read.decode((yield read.request))
                if not is_checked and before != [self._held.get(name) for name in kept]:
                    raise BadReplyError("two reads in a row differ, so nothing was written")
        if self.vet(values, self.known) != values:
            raise RefusedError("its scale has just changed, so nothing was written")
        yield self.write_request(message, values)
        if not message.good_forms and all(self.points[name].kind is Kind.COMMAND for name in values):
            yield self.probe.request  # Nothing else shows that the instrument was there to hear it.

    def _as_held(self, name: str, value: Value, held: Values) -> Value:
        field, point = self._written_as(name), self.points[name]
        if field is None or (field.exponent and held.get(field.exponent) is None):
            return value
        try:
            raw = field.raw(value, held)
            if field.within is None:
                raw = field.spelling.read(field.spelling.write(raw))
        except (DoesNotFitError, ValueError):
            raise BadValueError(f"{name} cannot be {value!r}, which does not fit its frame") from None
        if isinstance(value, str):
            self._check_text(name, value)
        context = {**held, **{other: allowed[0] for other, allowed in field.valid}}
        if field.sign and not isinstance(value, str):
            context[field.sign] = int(field.number(value) < 0)
        if (rounded := field.value(raw, context)) is None:
            raise BadValueError(f"{name} cannot be {value!r}, which the instrument uses for no value")
        return point.vet(rounded)

    def _check_text(self, name: str, text: str) -> None:
        """A client's text must stay one field, and not become a further field or command."""
        message = self.model.requests[self.model.writes[name]]
        assert message.send
        literals = {part for part in message.send.parts if isinstance(part, bytes) and not part.isalnum()}
        lists = (field for field in message.send.fields if field.spelling.shape is Shape.LIST)
        literals |= {b";", *(char.encode() for field in lists for char in field.separator)}
        if found := next((char for char in text if char.encode() in literals), None):
            raise BadValueError(f"{name} cannot hold {found!r}, which has a meaning in its frame")

    def _written_as(self, name: str) -> Field | None:
        """None for a command that sends no value."""
        send = self.model.requests[self.model.writes[name]].send
        slots = [field for field in send.fields if field.stands_for == name] if send else []
        return slots[0] if slots else self.model.fields.get(name)
