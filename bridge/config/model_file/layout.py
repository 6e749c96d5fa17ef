"""Where a model file's points lie in the device's block. No point's place depends on what comes after it."""

import sys

from bridge.config.model_file.keys import PLACES, PointKeys
from bridge.model import BLOCK_SIZE, Kind, Point
from bridge.wording import shown

# An unused address lies before the commands, so a client that writes back all the settings cannot run one.
_MEASURED, _WRITABLE, _COMMANDS = range(100), range(100, 179), range(180, PLACES)
_AREAS = {Kind.OUTPUT: _WRITABLE, Kind.SETTING: _WRITABLE, Kind.COMMAND: _COMMANDS}
_OVERFLOW = range(BLOCK_SIZE, sys.maxsize)  # Points of any kind go here when their own area has no room.


class BlockLayout:
    def __init__(self) -> None:
        self.layout: dict[str, int] = {}
        self._next = {area: area.start for area in (_MEASURED, _WRITABLE, _COMMANDS, _OVERFLOW)}
        self._owners: dict[int, tuple[Point, PointKeys]] = {}

    def place(self, point: Point, keys: PointKeys) -> None:
        area = _AREAS.get(point.kind, _MEASURED)
        start = self._pinned(point, keys) if keys.wrote("at") else self._first_free(point, area)
        if start is None:
            return
        self.layout[point.name] = start
        self._owners.update(dict.fromkeys(range(start, start + point.size), (point, keys)))
        for each in (area, _OVERFLOW):
            if start in each:
                self._next[each] = start + point.size

    def _pinned(self, point: Point, keys: PointKeys) -> int | None:
        if (start := keys.at) is None:
            return None
        if start < BLOCK_SIZE and start + point.size > PLACES:
            cause = (
                f"at: {start} puts {shown(point.name)} over the status points, {PLACES} to {BLOCK_SIZE - 1}"
            )
            keys.error(
                "at", cause, f"Use a position that ends before {PLACES}, or a position from {BLOCK_SIZE} on"
            )
        elif owner := self._owner(start, point.size):
            cause = (
                f"at: {start} puts {shown(point.name)} over {shown(owner[0].name)} (line {owner[1].line()})"
            )
            keys.error("at", cause, "Move one of them")
        else:
            return start
        return None

    def _first_free(self, point: Point, area: range) -> int:
        size = point.size
        for start in range(self._next[area], area.stop - size + 1):
            if not self._owner(start, size):
                return start
        start = self._next[_OVERFLOW]
        while self._owner(start, size) or self._joins_command_to_setting(point, start):
            start += 1
        return start

    def _joins_command_to_setting(self, point: Point, start: int) -> bool:
        neighbours = filter(None, map(self._owners.get, (start - 1, start + point.size)))
        areas = {_WRITABLE, _COMMANDS}
        return any({_AREAS.get(point.kind), _AREAS.get(other.kind)} == areas for other, _ in neighbours)

    def _owner(self, start: int, size: int) -> tuple[Point, PointKeys] | None:
        return next(filter(None, map(self._owners.get, range(start, start + size))), None)
