"""What the drivers of model files share: decoding, rounding, bit fields and saving."""

from abc import ABC, abstractmethod
from collections.abc import Generator, Mapping, Sequence

from bridge.devices.driver import Driver, Send, Sending, Setter, Values, Written
from bridge.devices.model_file import coding
from bridge.model import BadValueError, Kind
from bridge.model_file import Source, Span, file_model
from bridge.plant import Device
from bridge.protocols.base import Request
from bridge.words import DoesNotFitError, Value

Fetching = Generator[Send, bytes, bytes]


class FileDriver(Driver, ABC):
    """A subclass makes `reads` and `probe` out of `spans`, and says how bytes are written."""

    resends_outputs = True  # Some devices take each write for a sign of life.
    falls_back_on_silence = (
        False  # Splitting a long read that is ignored would cost a timeout for each point.
    )

    def __init__(self, device: Device) -> None:
        super().__init__(device)
        self.model = file_model(device.model)
        self.sources = self.model.sources
        self.seldom = {name for name, source in self.sources.items() if source.seldom}
        self.spans: dict[Span, list[str]] = {}  # the readable points, in the file's order
        self._held: dict[Span, bytes] = {}
        self.settle = self.model.settle
        together: dict[object, list[str]] = {}
        for name, source in self.sources.items():
            if self.points[name].kind is not Kind.COMMAND:
                self.spans.setdefault(source.span, []).append(name)
            if source.write is not None:
                together.setdefault((source.span, source.write) if source.bits else name, []).append(name)
        polled = self.of_kind(Kind.MEASURED, Kind.OUTPUT).difference(self.seldom)
        self.polled_spans = [span for span, names in self.spans.items() if not polled.isdisjoint(names)]
        commands = self.of_kind(Kind.COMMAND)
        self.setters = [
            Setter(names, self._send, affects=self.sources[names[0]].affects, once=names[0] in commands)
            for names in together.values()
        ]

    @abstractmethod
    def writes(self, source: Source, data: bytes) -> Sequence[Request]:
        """The requests that put these bytes in place."""

    @abstractmethod
    def fetch(self, span: Span) -> Fetching:
        """Read a bit field's register in the middle of a write."""

    def around(self, name: str) -> Fetching:
        """What a bit field's register holds. The bus has just read it."""
        span = self.sources[name].span
        # With no value, that read may have been refused, and then what is held here is old.
        return (yield from self.fetch(span)) if self.known.get(name) is None else self._held[span]

    def decode(self, spans: Sequence[Span], start: int, data: bytes) -> Values:
        """The points of these spans, from data that begins at `start`."""
        parts = {span: data[span.within(start)] for span in spans}
        values = {
            name: coding.decode(self.sources[name], self.points[name], part)
            for span, part in parts.items()
            for name in self.spans[span]
        }
        self._held.update(parts)
        return values

    def names(self, spans: Sequence[Span]) -> list[str]:
        return [name for span in spans for name in self.spans[span]]

    def vet(self, values: Written, known: Mapping[str, Value | None]) -> Written:
        return {name: self._as_held(name, value) for name, value in values.items()}

    def same(self, name: str, held: Value | None, wanted: Value) -> bool:
        source = self.sources[name]
        try:
            return held is not None and coding.encode(source, held) == coding.encode(source, wanted)
        except DoesNotFitError:
            return False

    def needs_finishing(self, values: Written) -> bool:
        save = self.model.save
        return save is not None and any(self.points[name].wears_flash for name in values if name != save)

    def finish(self) -> Sending:
        assert self.model.save
        return self._send({self.model.save: 1})

    def _as_held(self, name: str, value: Value) -> Value:
        source, point = self.sources[name], self.points[name]
        if source.fixed is not None:
            return value
        try:
            held = coding.decode(source, point, coding.encode(source, value))
        except DoesNotFitError:
            raise BadValueError(f"{name} takes {point.accepts}, not {value!r}") from None
        if held is None:
            raise BadValueError(f"{name} cannot be {value!r}, which the instrument uses for no value")
        # Rounding may have carried it past a limit. A float32's own rounding is no reason to refuse.
        return point.vet(held) if coding.is_whole(source) or source.decimals is not None else held

    def _send(self, values: Written) -> Sending:
        """One point, or bit fields of one register."""
        first = next(iter(values))
        source = self.sources[first]
        data = source.fixed
        if data is None:
            data = (yield from self.around(first)) if source.bits else b""
            for name, value in values.items():
                data = coding.encode(self.sources[name], value, data)
        yield tuple(self.writes(source, data))
