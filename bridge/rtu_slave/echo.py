"""Tells a slave's own echo from its master's next request.

The reply to a write of one value is the request itself. Its echo must not pass for another write, and a
master's repeated write must not pass for an echo. The other replies show which kind of line this is.
"""

from bridge.rtu_slave.framing import Heard


class Echo:
    def __init__(self, expected: bool, learns: bool) -> None:
        self.awaited = b""  # The last reply, for as long as its echo may come.
        self._expected = expected
        self._learns = learns
        self._is_certain = not learns  # The file has said so, or a reply has shown it.
        self._mirrors = False
        self._may_be_spoilt = False  # Noise may have been the echo, so nothing is learnt from its absence.
        self._due = 0.0

    def sent(self, reply: bytes, request: bytes, due: float) -> None:
        self.awaited, self._mirrors, self._due, self._may_be_spoilt = reply, reply == request, due, False

    def silent_until(self, moment: float) -> None:
        if self.awaited and self._learns and moment > self._due and not self._may_be_spoilt:
            self._expected = False

    def explains(self, heard: Heard) -> bool:
        if not heard.intact:
            self._may_be_spoilt = True
            return False
        is_copy, is_overdue = heard.data == self.awaited, heard.arrived > self._due
        if self._expected and self._is_certain and not (is_copy or is_overdue):
            return False  # This frame has crossed the reply, whose echo is still to come.
        reply, self.awaited = self.awaited, b""
        if is_copy and self._mirrors:
            return self._expected and not (self._may_be_spoilt and is_overdue)
        if reply and self._learns and not self._may_be_spoilt:
            self._expected, self._is_certain = is_copy, True
        return is_copy
