"""The base of any DCON module."""

import math
import re
from abc import abstractmethod
from collections.abc import Iterator

from bridge.errors import BridgeError
from bridge.protocols import dcon
from bridge.simulator.instrument import Framing, Instrument, altered

_START = re.compile(rb"[$#%@~]([0-9A-F]{2}|\*\*)")
_LONGEST = 64


class InvalidCommandError(BridgeError):
    """Raise it anywhere under `DconModule.obey` to reply `?AA`."""


class DconFraming(Framing):
    # Only a CR empties the receiver, so another protocol's bytes spoil the command that follows them.
    patience = math.inf

    def split(self, data: bytes) -> Iterator[tuple[int | None, bytes]]:
        *lines, rest = (self.buffer + data).split(b"\r")
        self.buffer = rest[: _LONGEST + 1]
        for line in lines:
            if len(line) <= _LONGEST and line.isascii() and (start := _START.match(line)):
                yield None if start[1] == b"**" else int(start[1], 16), line + b"\r"


class DconModule(Instrument):
    framing: type[Framing] = DconFraming
    checksum = False

    @abstractmethod
    def obey(self, command: str) -> str | None:
        """The reply, without checksum and CR, to a command without its address: `$012` comes as `$2`.

        None is silence, which is how a module meets a command that it cannot parse.
        """

    def overhear(self, delimiter: str) -> None:
        """Act on the broadcast `#**` or `~**`."""

    def valid(self, data: str = "") -> str:
        return f"!{self.address:02X}{data}"

    def answer(self, request: bytes) -> bytes | None:
        body = request[:-1]
        if self.checksum:
            body, check = body[:-2], body[-2:]
            if len(body) < 3 or dcon.checksum(body) != check:
                return None
        text = body.decode("ascii")
        if text[1:3] == "**":
            if len(text) == 3:
                self.overhear(text[0])
            return None
        try:
            reply = self.obey(text[0] + text[3:])
        except InvalidCommandError:
            reply = f"?{self.address:02X}"
        return None if reply is None else self._seal(reply.encode("ascii"))

    def from_stranger(self, request: bytes, reply: bytes, address: int) -> bytes:
        # Nobody could tell a stranger's `>` or `$AAL` reply from the real one, so there it sends `!AA`.
        named = reply.startswith(b"!") and request[:1] + request[3:4] != b"$L"
        data = reply[3 : -3 if self.checksum else -1] if named else b""
        return self._seal(b"!%02X" % address + altered(data))

    def off_topic(self, reply: bytes) -> bytes:
        # A reply does not name its command; only its shape can give it away.
        return self._seal(self.valid().encode() if reply.startswith(b">") else b">+01.234")

    def _seal(self, body: bytes) -> bytes:
        return body + (dcon.checksum(body) if self.checksum else b"") + b"\r"
