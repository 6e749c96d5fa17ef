"""An input's range, which a setting decides, and whether an entry's `from` suits it."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from bridge.values import Diagnosis
from bridge.words import Value

_OVERHANG = 0.05  # Calibration points may lie this share of the range beyond its ends.
_SLIVER = 0.1  # A `from` that covers less than this share of the range was probably meant for another.


class Span(NamedTuple):
    name: str
    low: float
    high: float
    units: str

    def holds(self, source: Sequence[float]) -> bool:
        margin = _OVERHANG * (self.high - self.low)
        return self.low - margin <= min(source) and max(source) <= self.high + margin

    def share(self, source: Sequence[float]) -> float:
        return (max(source) - min(source)) / (self.high - self.low)


class RangeSetting(NamedTuple):
    """A setting that decides the range and the units of other points."""

    name: str
    spans: Mapping[int, Span]  # by the setting's value

    def span_at(self, value: object) -> Span | None:
        return self.spans.get(value) if isinstance(value, int) else None

    def units_at(self, value: object) -> str:
        return span.units if (span := self.span_at(value)) else ""

    def best_for(self, source: Sequence[float]) -> str:
        """The name of the range that this `from` was most likely meant for."""
        return max(self.spans.values(), key=lambda span: (span.holds(source), span.share(source))).name

    def misfit(
        self,
        point: str,
        source: Sequence[float],
        pinned: Mapping[str, Value],
        found: Mapping[str, Value | None],
    ) -> Diagnosis | None:
        """What is wrong with this `from`, at the range that the file pins or else the one that was found."""
        span = self.span_at(pinned.get(self.name, found.get(self.name)))
        if span is None:
            return None
        # A pinned range is the engineer's choice, so a sliver of it is doubted only if it is another range.
        doubted = span.share(source) < _SLIVER and (
            self.name not in pinned or any([s.low, s.high] == sorted(source) for s in self.spans.values())
        )
        if span.holds(source) and not doubted:
            return None
        written = f"from: [{source[0]:g}, {source[1]:g}]"
        return Diagnosis(
            f"has {point} at a range that does not fit its entry",
            f"the range of {point} is {span.name}, and {written} does not fit that",
            f"Correct from, or pin a range such as settings: {{{self.name}: {self.best_for(source)}}}",
            fault=False,
        )
