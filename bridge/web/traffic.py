"""The latest exchanges of a bus: in words for /api/traffic, and as a file for Wireshark."""

from bridge import pcap
from bridge.service import Service
from bridge.web.points import Json


def since(service: Service, bus: str, after: int) -> Json:
    recent = service.pollers[bus].traffic.recent.copy()
    if recent and after > recent[-1].number:  # the caller's number is from before the bus was started anew
        after = 0
    return {
        "exchanges": [
            {
                "number": exchange.number,
                "device": exchange.device or None,
                "seconds": round(exchange.seconds, 6),
                "outcome": exchange.outcome,
                "frames": [frame._asdict() for frame in exchange.frames()],
            }
            for exchange in recent
            if exchange.number > after
        ]
    }


def capture(service: Service, bus: str) -> bytes:
    packets = [pcap.HEADER]
    for each in service.pollers[bus].traffic.recent.copy():
        unwrap = each.envelope.as_rtu if each.envelope else bytes
        packets.append(pcap.packet(each.time, each.wire, unwrap(each.sent), from_master=True))
        # Without a good reply, all that was heard is given, so that it can be examined.
        if heard := unwrap(each.reply) or each.heard.removeprefix(each.sent):
            wire = each.wire if each.reply else None
            packets.append(pcap.packet(each.time + each.seconds, wire, heard, from_master=False))
    return b"".join(packets)
