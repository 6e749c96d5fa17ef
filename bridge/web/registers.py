"""The document of /api/registers: a page of the map, with the words that a client would read now."""

from functools import lru_cache

from bridge import clock
from bridge.errors import ModbusError
from bridge.registers.export import row
from bridge.registers.layout import Placement
from bridge.registers.map import RegisterMap
from bridge.registers.reading import Sample
from bridge.service import Service
from bridge.web.points import GOOD, Json, text
from bridge.web.tags import point_of, state_of, units_of


def page(service: Service, search: str, start: int, limit: int) -> Json:
    found = _matching(service.map, search)
    return {
        "total": len(found),
        "registers": [_register(service, placement) for placement in found[start : start + limit]],
    }


@lru_cache(maxsize=4)  # an open page repeats its search every second
def _matching(register_map: RegisterMap, search: str) -> list[Placement]:
    found = register_map.placements
    for term in set(search.casefold().split()):
        if term.isascii() and term.isdigit():
            found = [p for p in found if _lies_at(p, term)]
        else:
            found = [
                p for p in found if term in f"{p.tag or ''} {p.name} {p.table} {p.description}".casefold()
            ]
    return found


def _lies_at(placement: Placement, number: str) -> bool:
    """By an address, or by a reference of five or six digits, of any of its words."""
    addresses = range(placement.address, placement.address + placement.size)
    by_reference = len(number) in (5, 6) and int(number[1:]) - 1 in addresses
    return int(number) in addresses or (by_reference and number[0] == placement.ref[0])


def _register(service: Service, placement: Placement) -> Json:
    now, coding = clock.now(), placement.coding
    live = service.devices.get(placement.device)  # A system point has none.
    sample = Sample(live, now) if live else None
    point = point_of(service, placement, sample.snapshot if sample else None, now)
    state, words, exception, decoded = state_of(placement, point), None, None, ""
    try:
        words = sample.words(placement) if sample else coding.encode(point["value"])
    except ModbusError as failure:
        # A client's read of an on-demand device would fetch the value first.
        exception = None if live and live.device.poll is None else int(failure.code)
    if words is not None and (state == GOOD or words != coding.sentinel):
        decoded = text(coding.plain.decode(words))
    if words is not None and placement.bit is not None:
        words = (int.from_bytes(words) << placement.bit).to_bytes(2)
    return row(placement) | {
        "units": units_of(placement, point),
        "converted": placement.converted,
        "words": None if words is None else words.hex(" ", 2).upper().split(),
        "exception": exception,
        "decoded": decoded,
        "state": state,
        "point": point,
    }
