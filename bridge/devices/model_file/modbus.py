"""A Modbus RTU model file: which points are read together, and how a refused read is split."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property, partial, reduce
from typing import Any

from bridge.devices.driver import Read, Send, Setter, Values, Written
from bridge.devices.model_file import coding
from bridge.devices.model_file.driver import Fetching, FileDriver
from bridge.model_file import Source, Span
from bridge.plant import Device
from bridge.protocols import rtu
from bridge.protocols.base import Request
from bridge.words import MOST_BITS, MOST_REGISTERS, MOST_WRITTEN, Table

Run = tuple[Span, ...]  # of one table, by address

_SPARE_PROBES = 2


class ModbusFileDriver(FileDriver):
    def __init__(self, device: Device) -> None:
        super().__init__(device)
        self._blocks = {source.block.span for source in self.sources.values() if source.block}
        self._vital = (self.polled_spans or list(self.spans))[0]
        polled = set(self.polled_spans)
        written = {self.reach(name) for name, source in self.sources.items() if source.write}
        # `cover` takes the shortest that will do: a poll leaves out the settings at a run's ends, and a
        # write reads back just its own registers.
        choices: list[Run] = []
        runs = list(self._runs(self.spans))
        around = next(run for run in runs if self._vital in run)
        self._wider = self._read(around) if around[1:] else None
        self.probe = self._read((self._vital,))
        self.spare_probes = [self._read(run[:1]) for run in runs if self._vital not in run][:_SPARE_PROBES]
        for run in runs:
            inner = [at for at, span in enumerate(run) if span in polled] or [0, len(run) - 1]
            choices += [run, run[inner[0] : inner[-1] + 1], *((span,) for span in run if span in written)]
        self.reads = [self._read(run) for run in dict.fromkeys(choices)]

    def writes(self, source: Source, data: bytes) -> Sequence[Request]:
        address, work_time = self.device.address, self.model.write_time
        table, start, words = _table(source.span), source.target.start, rtu.words(data)
        if source.write in (15, 16):
            return [rtu.write_many(address, table, start, words, work_time)]
        return [rtu.write_one(address, table, at, word, work_time) for at, word in enumerate(words, start)]

    def joined(self, setters: Sequence[Setter]) -> Sequence[Setter]:
        runs: list[list[Setter]] = []
        for setter in setters:
            if runs and self._continues(runs[-1], setter):
                runs[-1].append(setter)
            else:
                runs.append([setter])
        return [
            Setter([_only(each) for each in run], self._send_run, is_plain=True, members=run)
            if run[1:]
            else run[0]
            for run in runs
        ]

    def _continues(self, run: list[Setter], setter: Setter) -> bool:
        """Whether the setter's point lies right before or behind these, and may share their frame."""
        if not (run[0].is_plain and setter.is_plain):
            return False
        sources = [self.sources[_only(each)] for each in (*run, setter)]
        if sources[0].write not in (15, 16) or sources[-1].write != sources[0].write:
            return False
        size, whole = (
            sum(source.target.size for source in sources),
            reduce(Span.joined, (s.target for s in sources)),
        )
        return size == whole.size <= min(self.model.max_read, MOST_WRITTEN[_table(whole)])

    def _send_run(self, values: Written) -> Send:
        names = sorted(values, key=lambda name: self.sources[name].target.start)
        data = b"".join(coding.encode(self.sources[name], values[name]) for name in names)
        self._latest = {}
        return tuple(self.writes(self.sources[names[0]], data))

    def fetch(self, span: Span) -> Fetching:
        return _as_words(span, (yield rtu.read(self.device.address, _table(span), span.start, span.size)))

    def _runs(self, spans: Iterable[Span]) -> Iterator[Run]:
        run: list[Span] = []
        stop = 0
        for span in sorted(spans):
            most = min(self.model.max_read, MOST_BITS if _table(span).holds_bits else MOST_REGISTERS)
            if run and (
                span.area is not run[0].area
                or not self._blocks.isdisjoint((span, run[0]))
                or span.start - stop > self.model.max_gap
                or span.stop - run[0].start > most
            ):
                yield tuple(run)
                run, stop = [], 0
            run.append(span)
            stop = max(stop, span.stop)
        yield tuple(run)

    def _read(self, run: Run) -> Read:
        table, start = _table(run[0]), run[0].start
        count = max(span.stop for span in run) - start

        def decode(data: bytes) -> Values:
            return self.decode(run, start, _as_words(Span(table, start, count), data))

        request, names = rtu.read(self.device.address, table, start, count), self.names(run)
        fallback = _Later(partial(self._halves, run)) if len(run) > 1 else ()
        # Without a vital read, a file for another device would pass for a good one.
        if run == (self._vital,):
            return Read(request, names, decode, vital=True, wider=self._wider)
        return Read(request, names, decode, fallback)

    def _halves(self, run: Run) -> list[Read]:
        """Cut at the widest hole, which is the likeliest cause, or else in the middle."""
        cut = max(
            range(1, len(run)), key=lambda at: (run[at].start - run[at - 1].stop, -abs(len(run) - 2 * at))
        )
        return [self._read(part) for half in (run[:cut], run[cut:]) for part in self._runs(half)]


class _Later(Sequence[Read]):
    """Reads that are made when first needed, which for most devices is never."""

    def __init__(self, make: Callable[[], list[Read]]) -> None:
        self._make = make

    @cached_property
    def _reads(self) -> list[Read]:
        return self._make()

    def __bool__(self) -> bool:
        return True

    def __len__(self) -> int:
        return len(self._reads)

    def __getitem__(self, index: Any) -> Any:
        return self._reads[index]


def _only(setter: Setter) -> str:
    (name,) = setter.points
    return name


def _as_words(span: Span, data: bytes) -> bytes:
    """A reply's data with a word for each address, be it a register or a bit."""
    return b"".join(bit.to_bytes(2) for bit in rtu.bits(data, span.size)) if _table(span).holds_bits else data


def _table(span: Span) -> Table:
    assert isinstance(span.area, Table)
    return span.area
