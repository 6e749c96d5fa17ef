"""What the drivers of model files share: decoding, rounding, writes of shared registers, and saving."""

from abc import ABC, abstractmethod
from collections.abc import Generator, Iterable, Mapping, Sequence

from bridge.devices.driver import Driver, Send, Sending, Setter, Values, Written
from bridge.devices.model_file import coding
from bridge.model import BadValueError, Kind
from bridge.model_file import Query, Source, Span, file_model
from bridge.plant import Device
from bridge.protocols.base import RefusedError, Request
from bridge.words import DoesNotFitError, Value

Fetching = Generator[Send, bytes, bytes]


class FileDriver(Driver, ABC):
    """A subclass makes `reads` and `probe` out of `spans`, and says how bytes are written."""

    resends_outputs = True  # Some devices take each write for a sign of life.
    # Splitting a long read that is ignored would cost a timeout for each point.
    falls_back_on_silence = False

    def __init__(self, device: Device) -> None:
        super().__init__(device)
        self.model = file_model(device.model)
        self.sources = self.model.sources
        self.seldom = {name for name, source in self.sources.items() if source.seldom}
        self.settle = self.model.settle
        self.output_settings = {name for name, source in self.sources.items() if source.changes_outputs}
        # The readable points in the file's order, by what one reply must hold to give them.
        self.spans: dict[Span, list[str]] = {}
        self._latest: dict[Span, bytes] = {}  # This is the latest reply, unless a write has followed it.
        together: dict[object, list[str]] = {}
        for name, source in self.sources.items():
            if self.points[name].kind is not Kind.COMMAND:
                self.spans.setdefault(self.reach(name), []).append(name)
            if source.write is not None:
                shared = (source.target, source.write) if _keeps_neighbours(source) else name
                together.setdefault(shared, []).append(name)
        polled = self.of_kind(Kind.MEASURED, Kind.OUTPUT).difference(self.seldom)
        self.polled_spans = [span for span, names in self.spans.items() if not polled.isdisjoint(names)]
        self.setters = sorted(map(self._setter, together.values()), key=lambda setter: bool(setter.needs))

    @abstractmethod
    def writes(self, source: Source, data: bytes) -> Sequence[Request]:
        """The requests that put these bytes in place."""

    @abstractmethod
    def fetch(self, span: Span) -> Fetching:
        """Read these addresses in the middle of a write."""

    def reach(self, name: str) -> Span:
        """What is read to give the point: its block, or else its own place and that of its exponent."""
        source = self.sources[name]
        if source.block:
            return source.block.span
        return source.span.joined(self.sources[source.exponent].span) if source.exponent else source.span

    def around(self, name: str) -> Fetching:
        """What the point's reach holds now. As a rule the bus has just read it."""
        reach = self.reach(name)
        # With no value, that read may have been refused, and then the latest reply is an old one.
        if self.known.get(name) is None or reach not in self._latest:
            return (yield from self.fetch(reach))
        return self._latest[reach]

    def decode(self, spans: Sequence[Span], start: int, data: bytes) -> Values:
        """The points of these spans, from data that begins at `start`."""
        values = {name: self._decode(name, start, data) for name in self.names(spans)}
        self._latest = {span: data[span.within(start)] for span in spans}
        return values

    def names(self, spans: Sequence[Span]) -> list[str]:
        return [name for span in spans for name in self.spans[span]]

    def vet(self, values: Written, known: Mapping[str, Value | None]) -> Written:
        # Only the bus's own record has an exponent that was just read. One that is being written goes first.
        after = {**(known if known is self.known else {}), **values}
        return {n: self._as_held(n, v, after) if n in self.sources else v for n, v in values.items()}

    def same(self, name: str, held: Value | None, wanted: Value) -> bool:
        if (source := self.sources.get(name)) is None:  # It is one of the host watchdog's.
            return super().same(name, held, wanted)
        try:
            if source.exponent:  # The same register is another value under another exponent.
                return held in (wanted, self._as_held(name, wanted, self.known))
            return held is not None and coding.encode(source, held) == coding.encode(source, wanted)
        except (DoesNotFitError, BadValueError, RefusedError):
            return False

    def stands_alone(self, name: str) -> bool:
        return not self.points[name].wears_flash and name != self.model.save  # Many drives stop by a command.

    def undoes(self, name: str, value: Value, output: str, held: Value) -> bool:
        is_command = self.points[name].kind is Kind.COMMAND and name in self.sources
        overwrites = is_command and output in self.sources[name].affects
        return overwrites or super().undoes(name, value, output, held)

    def needs_finishing(self, values: Written) -> bool:
        save = self.model.save
        return save is not None and any(self.points[name].wears_flash for name in values if name != save)

    def finish(self) -> Sending:
        assert self.model.save
        return self._send({self.model.save: 1})

    def _setter(self, names: list[str]) -> Setter:
        sources = [self.sources[name] for name in names]
        affects = {other for source in sources for other in source.affects}
        if (block := sources[0].block) and block.write_whole:
            affects.update(self.spans[block.span])
        needs = {source.exponent for source in sources if source.exponent}
        once = self.points[names[0]].kind is Kind.COMMAND
        if needs and not once:
            needs.update(names)  # One reply then gives both the exponent and the old value.
        is_plain = not (needs or affects or _keeps_neighbours(sources[0]))
        return Setter(names, self._send, needs, affects.difference(names), once=once, is_plain=is_plain)

    def _decode(self, name: str, start: int, data: bytes) -> Value | None:
        source = self.sources[name]
        scaled: Source | None = source
        if source.exponent:
            scaled = coding.at_exponent(source, self._decode(source.exponent, start, data))
        return coding.decode(scaled, self.points[name], data[source.span.within(start)]) if scaled else None

    def _scaled(self, name: str, known: Mapping[str, Value | None]) -> Source:
        """The point's source, with the scale that its exponent gives it. Raises RefusedError."""
        source = self.sources[name]
        if source.exponent is None:
            return source
        if (scaled := coding.at_exponent(source, known.get(source.exponent))) is None:
            raise RefusedError(f"its {source.exponent} gives no power of ten, so {name} cannot be written")
        return scaled

    def _as_held(self, name: str, value: Value, known: Mapping[str, Value | None]) -> Value:
        source, point = self.sources[name], self.points[name]
        if source.fixed is not None or (source.exponent and source.exponent not in known):
            return value
        source = self._scaled(name, known)
        try:
            held = coding.decode(source, point, coding.encode(source, value))
        except DoesNotFitError:
            if source.exponent:
                reason = f"{name} cannot hold {value!r} while {source.exponent} is {known[source.exponent]}"
                raise BadValueError(reason) from None
            raise BadValueError(f"{name} takes {point.accepts}, not {value!r}") from None
        if held is None:
            raise BadValueError(f"{name} cannot be {value!r}, which the instrument uses for no value")
        if coding.is_whole(source) or source.decimals is not None:
            return point.vet(held)  # Rounding may have carried it past a limit.
        # A float's own rounding is no reason to refuse, also when a pinned value is vetted a second time.
        is_past_limit = isinstance(held, float) and not point.limits[0] <= held <= point.limits[1]
        return value if is_past_limit and not self.sources[name].exponent else held

    def _send(self, values: Written) -> Sending:
        """One point, the bit fields of one register, or the points of a block that is written whole."""
        first = next(iter(values))
        source = self.sources[first]
        known = {**(yield from self._exponents(values)), **values}
        if source.fixed is not None:
            data = source.fixed
        elif _keeps_neighbours(source):
            start, held = self.reach(first).start, bytearray((yield from self.around(first)))
            for name in values:
                place = self.sources[name].span.within(start)
                held[place] = self._encode(name, values[name], known, bytes(held[place]))
            written = source.span if source.write_address is not None else source.target
            data = bytes(held[written.within(start)])
        else:
            data = self._encode(first, values[first], known, b"")
        self._latest = {}
        yield tuple(self.writes(source, data))

    def _exponents(self, names: Iterable[str]) -> Generator[Send, bytes, Values]:
        """Their exponents as they are now, for a setting that was written just before may have moved one."""
        found: Values = {}
        for exponent in dict.fromkeys(filter(None, (self.sources[name].exponent for name in names))):
            data = yield from self.around(exponent)
            found[exponent] = self._decode(exponent, self.reach(exponent).start, data)
        return found

    def _encode(self, name: str, value: Value, known: Mapping[str, Value | None], around: bytes) -> bytes:
        if exponent := self.sources[name].exponent:
            try:
                fits = self._as_held(name, value, known) == value
            except BadValueError:
                fits = False
            if not fits:
                raise RefusedError(f"its {exponent} has just changed, and {name} cannot hold {value!r}")
        return coding.encode(self._scaled(name, known), value, around)


def _keeps_neighbours(source: Source) -> bool:
    """Whether a write of the point also carries other bits or registers, which it must leave as they are."""
    if isinstance(source.write, Query) and source.write.bit_alone:
        return False
    return bool(source.bits or (source.block and source.block.write_whole))
