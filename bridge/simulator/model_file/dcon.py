"""A simulated DCON module from a model file, with the reset flag and the host watchdog."""

import re
from collections.abc import Mapping, Sequence

from bridge.model import Kind, LineSettings
from bridge.model_file import Query, Span
from bridge.plant import Device
from bridge.simulator.framing.dcon import DconModule, InvalidCommandError
from bridge.simulator.model_file.instruments import Queried
from bridge.words import Type, Value


class _IgnoredError(Exception):
    """An output was to be written while the watchdog has tripped."""


class DescribedDcon(Queried, DconModule):
    def __init__(self, device: Device, line: LineSettings) -> None:
        super().__init__(device, line)
        self.checksum = device.checksum
        self.was_reset = True
        self.watchdog_on = self.tripped = False
        self.watchdog_timeout = 0xFF  # In tenths of a second.
        self.fed_at = 0.0
        for name, source in self.memory.readable.items() if self.model.module_names else ():
            if isinstance(query := source.span.area, Query) and (query.send, source.form) == (
                b"$M",
                Type.STRING,
            ):
                self.memory.set(name, self.model.module_names[0][: source.span.size])

    def points(self) -> Mapping[str, Value | None]:
        self._watch()
        watchdog = {
            "watchdog_tripped": int(self.tripped),
            "watchdog_enabled": int(self.watchdog_on),
            "watchdog_timeout": self.watchdog_timeout / 10,
        }
        return {**super().points(), **(watchdog if self.model.watchdog else {})}

    def pin(self, point: str, value: Value) -> None:
        if point not in self.model.sources:
            raise ValueError("the watchdog trips when nothing feeds it")
        super().pin(point, value)

    def restart(self) -> None:
        super().restart()
        self.was_reset, self.fed_at = True, self.clock()
        if self.tripped:
            self._make_safe()

    def overhear(self, delimiter: str) -> None:
        self._watch()
        if delimiter == "~":
            self.fed_at = self.clock()

    def obey(self, command: str) -> str | None:
        self._watch()
        if command == "$5" and self.model.reset_flag:
            was_reset, self.was_reset = self.was_reset, False
            return self.valid(str(int(was_reset)))
        try:
            found = self.respond(command.encode(), b"0")
        except _IgnoredError:
            return "!"
        if found is None:
            return self._obey_watchdog(command)
        query, data = found
        return query.reply.decode().replace("AA", f"{self.address:02X}") + data.rstrip(b"\0").decode()

    def take(self, names: Sequence[str], span: Span, data: bytes) -> None:
        if self.tripped and any(self.model.points[name].kind is Kind.OUTPUT for name in names):
            raise _IgnoredError
        super().take(names, span, data)

    def _obey_watchdog(self, command: str) -> str:
        if self.model.watchdog is False or not re.fullmatch("~[012]|~3[01][0-9A-F]{2}", command):
            raise InvalidCommandError
        if command == "~0":
            return self.valid("04" if self.tripped else "00")
        if command == "~2":
            return self.valid(f"{self.watchdog_on:d}{self.watchdog_timeout:02X}")
        if self.takes_write():
            self.fed_at = self.clock()
            if command == "~1":
                self.tripped = False
            else:
                self.watchdog_on, self.watchdog_timeout = command[2] == "1", int(command[3:], 16)
        return self.valid()

    def _watch(self) -> None:
        if self.watchdog_on and self.clock() - self.fed_at > self.watchdog_timeout / 10:
            self.watchdog_on, self.tripped = False, True
            self._make_safe()

    def _make_safe(self) -> None:
        """The outputs take a copy whose name begins with `safe`, or else their values of power-on."""
        self._catch_up()
        held = self.memory.values()
        for name, value in self._after_restart.items():
            if self.model.points[name].kind is Kind.OUTPUT:
                self.memory.set(name, value)
        for name, source in self.model.sources.items():
            if source.copies and name.startswith("safe"):
                self.memory.set(source.copies, held[name] or 0)
