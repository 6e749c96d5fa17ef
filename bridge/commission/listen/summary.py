"""Who was polled, for what, how often and with what errors."""

from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

from bridge.commission.listen.splitter import Asked, Piece
from bridge.commission.outcome import Outcome

_MOST_KINDS = 2000  # Unknown commands with changing data would otherwise each take a row, without end.


class Kind(NamedTuple):
    protocol: str
    address: int | None  # None: a broadcast
    asks: str


@dataclass
class Tally:
    first: float
    last: float
    requests: int = 0
    outcomes: Counter[Outcome] = field(default_factory=Counter)
    errors: dict[Outcome, str] = field(default_factory=dict)  # The latest of each sort, in words.

    @property
    def period(self) -> float | None:
        """The mean time from one request to the next."""
        return (self.last - self.first) / (self.requests - 1) if self.last > self.first else None


class Summary:
    def __init__(self) -> None:
        self.frames = 0
        self.garbled_bytes = 0
        self._tallies: dict[Kind, Tally] = {}
        self._latest: Tally | None = None  # Of the latest request, unless that was a broadcast.
        self._outcome: Outcome | None = None  # What the latest request is counted as so far.

    def add(self, piece: Piece) -> None:
        self.frames += piece.wire is not None
        self.garbled_bytes += 0 if piece.wire else len(piece.data)
        if piece.asked and piece.is_request:
            self._request(piece.asked)
        elif piece.outcome and self._latest:
            self._count(piece.outcome)
            if piece.outcome is not Outcome.ANSWERED:
                self._latest.errors[piece.outcome] = piece.meaning

    def rows(self) -> list[tuple[Kind, Tally]]:
        """By device, and for each device in the order in which they were first heard."""
        return sorted(self._tallies.items(), key=lambda row: (row[0].protocol, row[0].address or 0))

    def _request(self, asked: Asked) -> None:
        # Only the next request shows that one went unanswered, so the last of all is never called silent.
        if self._outcome is None:
            self._count(Outcome.SILENT)
        heard = asked.heard
        kind = Kind(f"{asked.wire} {heard.framing}".strip(), heard.address, heard.asks)
        if kind not in self._tallies and len(self._tallies) >= _MOST_KINDS:
            kind = kind._replace(asks="other requests")
        tally = self._tallies.setdefault(kind, Tally(asked.time, asked.time))
        tally.requests, tally.last = tally.requests + 1, asked.time
        self._latest, self._outcome = None if heard.address is None else tally, None

    def _count(self, outcome: Outcome) -> None:
        """A request counts once. A good reply makes up for garbled bytes before it."""
        if self._latest:
            if self._outcome:
                self._latest.outcomes[self._outcome] -= 1
            self._latest.outcomes[outcome] += 1
        self._outcome = outcome
