"""The three ways in which a list can fall short: as a file, in what it leaves open, and in one row."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from bridge.errors import BridgeError, UsageError


class ListError(UsageError):
    """The file cannot be read as a register list. The message says what to do."""


class Question(NamedTuple):
    option: (
        str  # This is the field of ImportOptions that answers it, and the command's option of the same name.
    )
    text: str
    answers: Mapping[str, object]  # Each word that the user can give, with its value for that field.


class OpenQuestionsError(UsageError):
    def __init__(self, questions: Sequence[Question]) -> None:
        super().__init__(" ".join(question.text for question in questions))
        self.questions = questions


class RowError(BridgeError):
    """The row cannot be made a point without a guess. The message says why."""
