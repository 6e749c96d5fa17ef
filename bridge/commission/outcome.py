"""How a request can end, in the words of `doctor` and `listen`."""

from enum import StrEnum, auto


class Outcome(StrEnum):
    ANSWERED = auto()
    REFUSED = auto()
    SILENT = auto()
    MALFORMED = auto()
