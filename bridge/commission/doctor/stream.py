"""The exam of a device that sends without being asked. It is only listened to."""

from collections import Counter
from collections.abc import Callable

from bridge import clock
from bridge.bus.planning.load import age_limit
from bridge.causes import GARBLED, tried
from bridge.commission.doctor.verdict import Verdict
from bridge.commission.session import Exchange, Session
from bridge.plant import Device
from bridge.protocols.framed.description import framed_model
from bridge.protocols.framed.field import ADDRESS
from bridge.protocols.framed.near_miss import near_miss
from bridge.wording import listed

_FOR_EVENTS = 5.0  # Seconds.
_SHOWN = 2  # Frames of each kind, and runs of bytes that are no frame.


def examine_stream(session: Session, device: Device, show: Callable[[Exchange], None]) -> Verdict:
    model = framed_model(device.model)
    wanted = {name: each for name, each in model.stream.items() if model.points_of(each)}
    # It waits for as long as a value would take to go stale.
    longest = max(
        (age_limit(each.every) if each.every else _FOR_EVENTS for each in wanted.values()), default=0
    )
    seconds, seen, junk = max(1.0, device.stale_after or longest), Counter[str](), b""
    until = clock.now() + seconds + session.bus.timeout
    for exchange in session.listen(
        device, lambda: clock.now() > until or all(seen[name] >= _SHOWN for name in wanted)
    ):
        found = model.incoming.first(exchange.reply, 0, True, True)
        if found and found.raws.get(ADDRESS, device.address) != device.address:
            found = None  # A running bridge drops it too.
        kind, junk = (
            found.template.owner if found else "",
            junk if found else max(junk, exchange.heard, key=len),
        )
        seen[kind] += 1
        if seen[kind] <= _SHOWN:
            show(exchange)
    missing = [name for name, each in wanted.items() if each.every and not seen[name]]
    if any(seen[name] for name in wanted) or not (missing or junk):
        lack = f", but sent no frame {listed(missing, 'or')} within {seconds:g} s" if missing else ""
        return Verdict(True, f"can be served{lack}")
    if words := near_miss(model.incoming, junk, model.show, device.address):
        cause = f"its frame {words}"
    elif junk or seen:
        cause = f"it sends no frame that gives a point. {GARBLED}"
    else:
        hint = (
            "A running bridge starts its stream, which this command does not"
            if model.start_stream
            else "Check its power, its output mode and its wires"
        )
        cause = f"nothing came within {seconds:g} s. {hint}"
    return Verdict(False, f"cannot be served: {cause}. {tried(session.bus, [device])}")
