"""A line's port, kept usable through all that is no fault of the line.

A connection is not a device. Many peers close it after each reply or when it is idle, and some sessions hang
while the peer's kernel still acknowledges. The link then connects again without a word, and nothing that is
known of the devices is lost. Only a peer that cannot be reached, or that keeps hanging up, is a port down.
"""

from enum import Enum, auto

from bridge.back_off import BackOff
from bridge.bus.port import Opener, Port
from bridge.bus.port.errors import ConnectionClosedError, UnfitPeerError
from bridge.bus.port.local import LocalPort
from bridge.bus.port.modem import Switchboard
from bridge.clock import Clock
from bridge.plant import Bus
from bridge.port_names import is_listening, is_url
from bridge.protocols.base import PortDownError

_CLOSING_TIME = 0.05  # Seconds in which a peer that closes after each reply shows that it does.
_AT_ONCE = 0.1  # A peer that hangs up within so many seconds of a call has refused it.
_REDIAL_PAUSES = (0.02, 0.1)  # A peer may need a moment between two connections.
_MODEM_REDIALS = 1.0  # Seconds.
_HUNG_AFTER = 4  # Requests in a row, in which not one byte has come.
_HUNG_FOR = BackOff(1.0, 30.0)  # The devices may simply be dead, so new connections are tried less and less.
_MODEM_HUNG_FOR = 30.0  # A modem may take long to call again.


class _Habit(Enum):
    """What the peer does with a connection after a reply."""

    UNKNOWN = auto()
    KEEPS = auto()
    CLOSES = auto()


class _Connection:
    """One opening of the port, and what has happened on it."""

    def __init__(self, port: Port, now: float) -> None:
        self.port = port
        self.opened = self.heard = now
        self.replies = 0
        self.silences = 0  # Requests in a row to which nothing at all has come.
        self.awaits_reply = False
        self.owes_sign_of_life = False  # It has carried a write that gets no reply, and no reply since.
        self.closed_by: ConnectionClosedError | None = None


class Link:
    """Every method may raise PortDownError."""

    def __init__(self, clock: Clock, opener: Opener) -> None:
        self.is_open = False  # The port may be used, although there may be no connection at this moment.
        self._clock = clock
        self._opener = opener
        self._bus: Bus
        self._connection: _Connection | None = None
        self._switchboard: Switchboard | None = None
        self._habit = _Habit.KEEPS
        self._hang_ups = 0  # Connections in a row that the peer has ended without one reply.
        self._renewals = 0  # Connections in a row that were given up as hung.

    @property
    def port(self) -> Port:
        if not self.is_open:
            raise PortDownError("the port is not open")
        if self._connection is None or self._connection.closed_by:
            return self._connect_again().port
        return self._connection.port

    @property
    def is_steady(self) -> bool:
        """Whether a request can follow a reply at once."""
        return self._habit is _Habit.KEEPS

    @property
    def doubts_modem(self) -> bool:
        """The modem will soon be given up, although only one of its devices may be dead."""
        connection = self._connection
        if not (self._switchboard and connection and connection.silences):
            return False
        return self._clock.now() - connection.heard > _MODEM_HUNG_FOR / 2

    def open(self, bus: Bus, only_when_used: bool = False) -> None:
        # Until the peer has answered once, its first hanging up counts as a refusal.
        self._bus, self._hang_ups, self._renewals = bus, 1, 0
        self._habit = _Habit.UNKNOWN if is_url(bus.port) and not is_listening(bus.port) else _Habit.KEEPS
        if not only_when_used:
            self._connect()
        self.is_open = True

    def follow(self, bus: Bus) -> None:
        """The next connection gets these settings."""
        self._bus = bus

    def close(self) -> None:
        """A modem can still call, so that it is there when the port is opened again."""
        self.is_open = False
        self._hang_up()

    def release(self) -> None:
        """Leave the port to other programs, until it is next used."""
        self._hang_up()
        switchboard, self._switchboard = self._switchboard, None
        if switchboard:
            switchboard.close()

    def check_name(self) -> None:
        if self._connection and isinstance(self._connection.port, LocalPort):
            self._connection.port.check_name()

    def get_ready(self) -> None:
        """Before a request. It can take a while, so a deadline must be judged after it."""
        connection = self._connection
        if connection and connection.replies and not connection.closed_by:
            if self._habit is _Habit.UNKNOWN:
                self.read(_CLOSING_TIME)
                self._habit = _Habit.CLOSES if connection.closed_by else _Habit.KEEPS
            if self._habit is _Habit.CLOSES:
                self._hang_up()
        if connection and connection.silences >= _HUNG_AFTER and self._is_hung(connection):
            self._renewals += 1
            if connection.owes_sign_of_life:
                raise PortDownError(f"{self._bus.port} has stopped answering")
            self._hang_up()
        if self._connection is None or self._connection.closed_by:
            self._connect_again()

    def keep_connected(self) -> object:
        """For a line that is only listened to. Gives something that is another for each connection."""
        self._habit = _Habit.KEEPS  # Finding that out would swallow frames.
        self.get_ready()
        return self._connection

    def check_peer(self) -> None:
        """While the line is idle. A peer that has hung up must show that it is still there."""
        connection = self._connection
        if connection and connection.closed_by and (connection.replies or self._hang_ups > 1):
            self._connect_again()

    def write(self, data: bytes, awaits_reply: bool) -> None:
        port, connection = self.port, self._connection
        assert connection
        connection.awaits_reply = awaits_reply
        try:
            port.write(data)
        except ConnectionClosedError as error:  # That is a lost request, like any other.
            self._note_closed(connection, error)

    def read(self, timeout: float) -> bytes:
        connection = self._connection
        if connection is None or connection.closed_by:
            self._clock.sleep_until(self._clock.now() + timeout)
            return b""
        try:
            if data := connection.port.read(timeout):
                connection.heard, connection.silences = self._clock.now(), 0
            return data
        except ConnectionClosedError as error:
            self._note_closed(connection, error)
            return b""

    def recall(self) -> bool:
        connection = self._connection
        return bool(connection and not connection.closed_by and connection.port.recall())

    def note_unanswerable(self) -> None:
        """Only a later reply on this connection shows that a write without a reply has arrived."""
        if self._connection:
            self._connection.owes_sign_of_life = True

    def note_exchange(self, is_answered: bool, heard_anything: bool) -> None:
        if (connection := self._connection) is None:
            return
        connection.awaits_reply = False
        if is_answered:
            connection.replies, connection.owes_sign_of_life = connection.replies + 1, False
            self._hang_ups = self._renewals = 0
        elif connection.closed_by and connection.replies == 1 and not self._switchboard:
            self._habit = _Habit.CLOSES  # It was only slow to close.
        elif not heard_anything:
            connection.silences += 1

    def _note_closed(self, connection: _Connection, error: ConnectionClosedError) -> None:
        connection.closed_by = error
        connection.port.close()
        if not connection.replies and (
            connection.awaits_reply or self._clock.now() - connection.opened < _AT_ONCE
        ):
            self._hang_ups += 1

    def _is_hung(self, connection: _Connection) -> bool:
        if not is_url(self._bus.port):
            return False
        silent_for = self._clock.now() - connection.heard
        return silent_for > (_MODEM_HUNG_FOR if self._switchboard else _HUNG_FOR.pause(self._renewals))

    def _connect_again(self) -> _Connection:
        closed_by = self._connection.closed_by if self._connection else None
        if closed_by and self._connection and (self._hang_ups > 1 or self._connection.owes_sign_of_life):
            raise closed_by
        self._hang_up()
        for pause in _REDIAL_PAUSES if is_url(self._bus.port) and not self._switchboard else ():
            began = self._clock.now()
            try:
                return self._connect()
            except PortDownError as error:
                if isinstance(error, UnfitPeerError) or self._clock.now() - began > _AT_ONCE:
                    raise
            self._clock.sleep_until(began + pause)
        return self._connect()

    def _connect(self) -> _Connection:
        bus = self._bus
        if is_listening(bus.port):
            self._switchboard = self._switchboard or Switchboard(bus)
            port: Port = self._switchboard.answer(_MODEM_REDIALS if self.is_open else _AT_ONCE)
        else:
            port = self._opener(bus.port, bus.line, bus.rs485)
        self._connection = _Connection(port, self._clock.now())
        return self._connection

    def _hang_up(self) -> None:
        connection, self._connection = self._connection, None
        if connection and not connection.closed_by:
            connection.port.close()
