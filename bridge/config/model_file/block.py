"""Where a model file's points lie in the block. No point's place depends on what comes after it."""

from bridge.config.model_file.keys import PLACES, PointKeys
from bridge.model import Kind, Point
from bridge.wording import listed, shown
from bridge.words import Coding

# An unused address lies before the commands, so a client that writes back all the settings cannot run one.
_MEASURED, _WRITABLE, _COMMANDS = range(100), range(100, 179), range(180, PLACES)
_AREAS = {Kind.OUTPUT: _WRITABLE, Kind.SETTING: _WRITABLE, Kind.COMMAND: _COMMANDS}


class BlockLayout:
    def __init__(self) -> None:
        self.layout: dict[str, int] = {}
        self._next = {area: area.start for area in (_MEASURED, _WRITABLE, _COMMANDS)}
        self._owners: dict[int, str] = {}
        self._unplaced: dict[range, dict[str, PointKeys]] = {}

    def place(self, point: Point, keys: PointKeys) -> None:
        size = Coding(point.type, length=point.length).count
        area = _AREAS.get(point.kind, _MEASURED)
        if not keys.wrote("at"):
            free = (at for at in range(self._next[area], area.stop - size + 1) if not self._owner(at, size))
            if (start := next(free, None)) is None:
                self._unplaced.setdefault(area, {})[point.name] = keys
                return
        elif (start := keys.at) is None:
            return
        elif start + size > PLACES:
            cause = f"{size} registers from {start} run into the status points at {PLACES}"
            keys.error("at", cause, "Move it down")
            return
        elif owner := self._owner(start, size):
            keys.error("at", f"at: {start} puts {shown(point.name)} over {owner}", "Move one of them")
            return
        self.layout[point.name] = start
        owner = f"{shown(point.name)} (line {keys.line()})"
        self._owners.update(dict.fromkeys(range(start, start + size), owner))
        if start in area:
            self._next[area] = start + size

    def refuse_unplaced(self) -> None:
        """Reports the points that found no room. This matters only once a device has a base or a unit id."""
        while self._unplaced:
            area, points = self._unplaced.popitem()
            names = listed([shown(name) for name in points], most=4)
            cause = f"the block's addresses {area.start} to {area[-1]} have no room for {names}"
            fix = f"Pin each to a free place below {PLACES} with at, or write at: none and use registers"
            next(iter(points.values())).error("", cause, fix)

    def _owner(self, start: int, size: int) -> str | None:
        return next(filter(None, map(self._owners.get, range(start, start + size))), None)
