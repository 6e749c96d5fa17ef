"""A Modbus client that speaks in points. Its requests go to a real session of the real server."""

import asyncio
import math
import struct
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING

from bridge.errors import Code
from bridge.plant import Endpoint
from bridge.registers.layout import Placement
from bridge.server import activity
from bridge.server.session import ClientSession
from bridge.words import Table, Value

if TYPE_CHECKING:
    from bench.virtual.plant import VirtualPlant

_PATIENCE = 300.0  # Seconds for which a scripted test waits for a reply.


@dataclass(eq=False)
class Request:
    client: "Client"
    unit_id: int
    pdu: bytes
    sent: float
    places: Sequence[Placement] = ()
    writes: Mapping[str, Value] = field(default_factory=dict)  # By DEVICE.POINT.
    reply: bytes | None = None
    answered: float = math.inf

    @property
    def code(self) -> int | None:
        """The exception, if that is what it got."""
        return self.reply[1] if self.reply and self.reply[0] & 0x80 else None

    def values(self) -> dict[str, Value | None]:
        """What a read has got, by DEVICE.POINT. None stands for the sentinel."""
        assert self.reply is not None
        values = {}
        for place in self.places:
            at = 2 + 2 * (place.address - self.places[0].address)
            words = self.reply[at : at + 2 * place.size]
            values[place.name] = None if words == place.coding.sentinel else place.coding.decode(words)
        return values

    def __str__(self) -> str:
        if self.writes:
            return f"write {dict(self.writes)}"
        if self.places:
            return f"read {self.places[0].name} to {self.places[-1].name}"
        return f"unit {self.unit_id}: {self.pdu.hex(' ')}"


class Client:
    """It also stands in for its own connection, as the server sees that."""

    def __init__(self, plant: "VirtualPlant", host: str, port: int) -> None:
        self.client = activity.Client(Endpoint(host, port), tls=False)
        self.pending: set[asyncio.Task[bytes]] = set()
        self.closed_at = math.inf
        self.on_reply: Callable[[Request], None] = lambda request: None
        self._plant = plant
        self._world = plant.world
        self._server = plant.service.server
        self._session: ClientSession | None = None
        self._finishing = False
        self._world.loop.call_soon(self._connect)

    def read(self, *names: str) -> Value | Code | list[Value | None] | None:
        """One request for all of these points. Gives the value, or the values, or the exception."""
        request = self.wait(self.start_read([self._plant.place(name) for name in names]))
        if request.code:
            return Code(request.code)
        values = request.values()
        return [values[name] for name in names] if names[1:] else values[names[0]]

    def write(self, values: Mapping[str, Value]) -> Code | None:
        code = self.wait(self.start_write(values)).code
        return Code(code) if code else None

    def ask(self, unit_id: int, pdu: str) -> str:
        return self.wait(self.send(unit_id, bytes.fromhex(pdu))).reply.hex(" ")

    def wait(self, request: Request) -> Request:
        assert self._plant.run(_PATIENCE, until=lambda: request.reply), f"no reply to {request}"
        return request

    def start_read(self, places: Sequence[Placement]) -> Request:
        places = sorted(places, key=lambda place: place.address)
        first, count = places[0], places[-1].address + places[-1].size - places[0].address
        function = 3 if any(place.table is Table.HOLDING for place in places) else 4
        places = [
            p
            for p in self._plant.places_in(first.unit_id, first.address, count)
            if function == 3 or p.table is Table.INPUT
        ]
        return self.send(first.unit_id, struct.pack(">BHH", function, first.address, count), places)

    def start_write(self, values: Mapping[str, Value], places: Sequence[Placement] = ()) -> Request:
        """The points must be neighbours in the map."""
        places = places or self._plant.neighbours(list(values))
        data = b"".join(place.coding.fit(values[place.name]) for place in places)
        pdu = struct.pack(">BHHB", 16, places[0].address, len(data) // 2, len(data)) + data
        return self.send(places[0].unit_id, pdu, places, values)

    def send(
        self,
        unit_id: int,
        pdu: bytes,
        places: Sequence[Placement] = (),
        writes: Mapping[str, Value] | None = None,
    ) -> Request:
        request = Request(self, unit_id, pdu, self._world.time, places, writes or {})
        self._plant.on_request(request)
        self._world.loop.call_soon(self._arrive, request)
        return request

    def hang_up(self) -> None:
        self._world.loop.call_soon(self.drop)

    def drop(self) -> None:
        if self._session:
            self._session.close()
            self._server.left(self)
        self._session, self.closed_at = None, min(self.closed_at, self._world.time)

    def finish(self) -> None:
        self._finishing = True
        if not self.pending:
            self.drop()

    def _connect(self) -> None:
        if self._server.arrived(self) and self._server.admit(self):
            self._session = ClientSession(self.client, self._server.shared)
        else:
            self.drop()

    def _arrive(self, request: Request) -> None:
        if self._session is None or self._finishing:
            return
        now = self.client.last_active = self._world.now()
        self.client.was_heard(request.sent)
        reply = self._session.answer(request.unit_id, request.pdu, request.sent, now)
        if isinstance(reply, bytes):
            self._answered(request, reply)
        else:
            self.pending.add(reply)
            reply.add_done_callback(partial(self._done, request))

    def _done(self, request: Request, task: asyncio.Task[bytes]) -> None:
        self.pending.remove(task)
        if not task.cancelled():
            self._answered(request, task.result())
        if self._finishing:
            self.finish()

    def _answered(self, request: Request, reply: bytes) -> None:
        request.reply, request.answered = reply, self._world.time
        self._plant.on_reply(request)
        self.on_reply(request)
