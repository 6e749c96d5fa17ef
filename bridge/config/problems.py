"""What is wrong with a file, where, and what would put it right."""

import copy
import difflib
import os
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import NoReturn, Self

from bridge.errors import BridgeError
from bridge.wording import listed, shown

MAX_ERRORS = 20_000
# Comparing every wrong name with every right one is quadratic. This many comparisons take about a second.
MAX_COMPARISONS = 20_000


@dataclass(frozen=True, slots=True)
class Problem:
    file: Path
    line: int  # Lines count from 1. It is 0 if the file could not be read at all.
    cause: str
    fix: str

    def __str__(self) -> str:
        place = f"{self.file}:{self.line}" if self.line else self.file
        return f"{place}: {self.cause}. {self.fix}"


class PlantError(BridgeError):
    def __init__(self, problems: Iterable[Problem], model_files: Iterable[Path] = ()) -> None:
        self.problems = list(problems)
        self.model_files = frozenset(model_files)  # Those that the plant file names, found or not.
        super().__init__(self.problems)

    def __str__(self) -> str:
        return "\n".join(map(str, self.problems))


class NotationError(BridgeError, ValueError):
    """A problem with one value, raised by code that does not know the file or the line of the value."""

    def __init__(self, cause: str, fix: str) -> None:
        super().__init__(f"{cause}. {fix}")
        self.cause = cause
        self.fix = fix


@dataclass
class _Collected:
    errors: list[Problem] = field(default_factory=list)
    warnings: list[Problem] = field(default_factory=list)
    model_files: set[Path] = field(default_factory=set)
    comparisons: int = 0
    topics: set[tuple[Path, str]] = field(default_factory=set)


class Report:
    """Collects the problems of a plant file and of the files that it names."""

    def __init__(self, file: Path) -> None:
        self.file = file
        self._plant_file = file
        self._found = _Collected()

    @property
    def model_files(self) -> set[Path]:
        return self._found.model_files

    def about(self, file: Path) -> Self:
        """A report about another file, which adds its problems to the same lists as this one."""
        other = copy.copy(self)
        other.file = file
        return other

    def beside(self, name: str) -> Path:
        """Resolves a path that is written in this file. A relative one starts at the file's folder."""
        # Path.expanduser would raise an error for the name of a user that does not exist.
        return self.file.absolute().parent / os.path.expanduser(name)  # noqa: PTH111

    def existing_file(self, name: str) -> Path:
        path = self.beside(name)
        try:
            if path.is_file():
                return path
        except PermissionError:
            return path  # `check` may run as a user who may read less than the bridge may.
        except OSError:
            pass
        raise NotationError(
            f"there is no file {str(path)!r}", f"A relative path starts at {self.file.name}'s folder"
        )

    def error(self, line: int, cause: str, fix: str) -> None:
        errors = self._found.errors
        errors.append(Problem(self.file, line, cause, fix))
        if len(errors) >= MAX_ERRORS:
            stop = f"stopped after {MAX_ERRORS:,} errors"
            errors.append(Problem(self.file, line, stop, "Correct these and check again"))
            self.fail()

    def warn(self, line: int, cause: str, fix: str, topic: str | None = None) -> None:
        """A file gets only the first of the warnings that have the same topic."""
        if topic:
            if (self.file, topic) in self._found.topics:
                return
            self._found.topics.add((self.file, topic))
        self._found.warnings.append(Problem(self.file, line, cause, fix))

    @property
    def error_count(self) -> int:
        return len(self._found.errors)

    @property
    def warnings(self) -> list[Problem]:
        return self._in_order(self._found.warnings)

    def fail(self) -> NoReturn:
        raise PlantError(self._in_order(self._found.errors), self.model_files)

    def closest(self, word: str, known: Collection[str]) -> str | None:
        if len(word) > 80 or self._found.comparisons + len(known) > MAX_COMPARISONS:
            return None
        self._found.comparisons += len(known)
        folded = {name[:80].casefold(): name for name in known}
        matches = difflib.get_close_matches(word.casefold(), folded, n=1, cutoff=0.65)
        return folded[matches[0]] if matches else None

    def suggest(self, word: str, known: Collection[str]) -> str:
        """The fix for a name that is not among the known ones."""
        match = self.closest(word, known)
        return f"Did you mean {shown(match)}?" if match else f"Use {listed(known, 'or')}"

    def _in_order(self, problems: list[Problem]) -> list[Problem]:
        # A mistake inside a YAML anchor is found again at each alias of it, so repeats are dropped.
        return sorted(dict.fromkeys(problems), key=lambda p: (p.file != self._plant_file, p.file, p.line))
