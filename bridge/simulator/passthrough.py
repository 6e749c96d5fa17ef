"""A Modbus RTU slave that is four tables in memory, to stand behind a `passthrough` device."""

from collections.abc import Sequence

from bridge.model import LineSettings
from bridge.simulator.framing.rtu import ILLEGAL_ADDRESS, RtuRefusalError, RtuSlave
from bridge.words import Table, Value

FACTORY_LINE = LineSettings(9600)


class MemorySlave(RtuSlave):
    def __init__(self, address: int = 1, line: LineSettings = FACTORY_LINE, *, size: int = 2000) -> None:
        super().__init__(address, line)
        self.tables = {table: [0] * size for table in Table}
        # What cannot be written shows its own address, so a client can tell that it reads the right place.
        self.tables[Table.INPUT] = list(range(size))
        self.tables[Table.DISCRETE] = [n & 1 for n in range(size)]

    def points(self) -> dict[str, Value | None]:
        return {}

    def read(self, table: Table, start: int, count: int) -> Sequence[int]:
        return self.tables[table][self._span(table, start, count)]

    def write(self, table: Table, start: int, values: Sequence[int]) -> None:
        span = self._span(table, start, len(values))
        if self.takes_write(flash=False):
            self.tables[table][span] = values

    def _span(self, table: Table, start: int, count: int) -> slice:
        if start + count > len(self.tables[table]):
            raise RtuRefusalError(ILLEGAL_ADDRESS)
        return slice(start, start + count)
