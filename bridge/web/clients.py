"""The clients in /api/status: who is connected, what each asks for, and who was turned away."""

import struct
from functools import lru_cache

from bridge.registers.reading import AddressRange
from bridge.server.activity import Activity, Client
from bridge.server.requests import IDENTIFY, READS
from bridge.web.points import Json
from bridge.words import Table


def connected(activity: Activity, now: float) -> list[Json]:
    return [_client(client, now) for client in activity.clients.copy()]


def refused(activity: Activity) -> list[Json]:
    """Newest first."""
    return [refusal._asdict() for refusal in reversed(activity.refusals.copy().values())]


def _client(client: Client, now: float) -> Json:
    return {
        "address": str(client.peer),
        "tls": client.tls,
        "role": client.role,
        "may_write": client.may_write,
        "connected": client.since,
        "idle_seconds": round(max(0, now - client.last_active), 3),
        "requests": client.requests,
        "asks": [f"unit {unit_id}, {_in_words(head)}" for unit_id, head in client.asked.copy()],
        "last_exception": client.last_exception or None,
    }


@lru_cache(maxsize=1024)
def _in_words(head: bytes) -> str:
    function = head[0]
    words = struct.unpack_from(f">{(len(head) - 1) // 2}H", head, 1)
    table = READS.get(function, Table.COIL if function in (5, 15) else Table.HOLDING)
    match words:
        case (address,) if function in (5, 6, 22):
            what = f"write {AddressRange(table, address, 1)}"
        case (address, count) if function != 23:
            what = f"{'read' if function in READS else 'write'} {AddressRange(table, address, count)}"
        case (read_at, read_count, address, count):
            written, read = AddressRange(table, address, count), AddressRange(table, read_at, read_count)
            what = f"write {written}, read {read}"
        case _:
            return f"function {function}" + ": identify" * (function == IDENTIFY)
    return f"function {function}: {what}"
