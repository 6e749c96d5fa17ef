"""Follows each request of a client from its bytes to its reply, which must come, in order and well formed."""

import math

from bench.virtual.judge.address_map import BIT_TABLES, SYSTEM
from bench.virtual.judge.client_request import Request
from bench.virtual.judge.codec import Value
from bench.virtual.judge.disabling import Disabling
from bench.virtual.judge.facts import Asked, Facts, Watch
from bench.virtual.judge.forwarded import Forwarded
from bench.virtual.judge.guards import Guards
from bench.virtual.judge.meaning import IDENTIFY, NOT_ALLOWED, NOTHING_SENT, Meaning, Span, interpret
from bench.virtual.judge.plant_file import RTU_MASTER
from bench.virtual.judge.refusals import time_needed
from bench.virtual.judge.service import recovery_time
from bench.virtual.judge.status import CONSTANTS, Status
from bench.virtual.judge.values import Values
from bench.virtual.judge.writes import Writes
from bridge.model import Kind

_HEALTH_WAIT = 2.0  # A read of the health of a device on demand may wait for it so long.


class Requests:
    def __init__(
        self,
        facts: Facts,
        status: Status,
        values: Values,
        writes: Writes,
        forwarded: Forwarded,
        guards: Guards,
        disabling: Disabling,
    ) -> None:
        self._facts = facts
        self._status, self._values, self._writes, self._forwarded = status, values, writes, forwarded
        self._guards, self._disabling = guards, disabling
        self._meanings: dict[tuple[int, int, bytes], Meaning] = {}
        self._unread: list[Asked] = []  # They came while the process stood still, so a later file may apply.

    def on_request(self, request: Request) -> None:
        facts = self._facts
        is_behind = self._follows_a_write(request) or len(request.client.pending) > 1
        asked = facts.open[request] = Asked(request, is_behind)
        self._interpret(asked)
        self._guards.on_request(asked)
        if facts.world.frozen_until > facts.now:
            self._unread.append(asked)

    def on_reply(self, request: Request) -> None:
        ledger, asked = self._facts.ledger, self._facts.open[request]
        if asked in self._unread:
            self._interpret(asked)
        self._guards.on_reply(asked)
        self._close(asked)
        excuse = self._check_reply(asked) if asked.meaning else "a reload has changed what it means"
        if asked.is_write:
            ledger.enter("writes", excuse)
        elif asked.meaning is None and not request.code:
            ledger.enter("values", excuse, sum(map(len, asked.meanings[0].points_read.values())))

    def on_stray_reply(self, frame: bytes) -> None:
        self._facts.breach(
            1, "late reply", f"an RTU master that waits for no such reply gets {frame.hex(' ')}"
        )

    def on_timeout(self, request: Request) -> None:
        """The bridge stays silent towards an RTU master only if the reply cannot be ready in time."""
        facts, asked = self._facts, self._facts.open[request]
        watches, sent, meaning = self._watches(asked), request.sent, asked.meaning
        facts.ledger.counts["RTU requests that timed out"] += 1
        if facts.stopping or facts.world.frozen_until >= sent or not meaning or meaning.forwarded_to:
            return
        if any(device.poll is None for watch in facts.live() for device in watch.devices_since(sent)):
            return
        if asked.is_behind_others:
            return
        if meaning.writes:
            written = [facts.watches[name] for name in meaning.writes]
            may_wait = time_needed(facts, asked, written) > request.client.timeout
        else:  # A read waits only while a point is being fetched.
            may_wait = any(
                watch.excuse(sent)
                or watch.pace.full
                or max(watch.line.held_at, watch.line.busy_with_clients_at) > sent - 1
                for watch in watches
            )
        if not may_wait:
            facts.breach(4, "unanswered", f"{request} times out, although its reply could have been ready")

    def review(self) -> None:
        facts = self._facts
        if facts.world.frozen_until < facts.now:
            self._unread = [each for each in self._unread if each.request in facts.open]
            for asked in self._unread:
                self._interpret(asked)
        for asked in list(facts.open.values()):
            self._note_traffic(asked)
            if asked.request.client.closed_at == math.inf:
                self._check_patience(asked)
            elif not (asked.request.client.hung_up or facts.stopping):
                facts.breach(4, "unanswered", f"the connection is closed with no reply to {asked.request}")
            elif facts.now > asked.ended:
                self._close(asked)
                if asked.is_write:
                    facts.ledger.enter("writes", "its client has hung up")

    def _follows_a_write(self, request: Request) -> bool:
        """One of its own connection, which may still be running although an RTU master has given up on it."""
        return any(
            asked.is_write and other.client.port == request.client.port and other.number < request.number
            for other, asked in self._facts.open.items()
        )

    def _watches(self, asked: Asked) -> list[Watch]:
        return [
            self._facts.watches[name] for name in dict.fromkeys(n for m in asked.meanings for n in m.devices)
        ]

    def _interpret(self, asked: Asked) -> None:
        facts, request = self._facts, asked.request
        for version in facts.versions_since(request.sent):
            if (key := (id(version), request.unit_id, request.pdu)) not in self._meanings:
                self._meanings[key] = interpret(version.addresses, request.unit_id, request.pdu)
            meaning = self._meanings[key]
            if any(meaning is each for each in asked.meanings):
                continue
            asked.meanings.append(meaning)
            asked.may_write.add(version.addresses.file.may_write(request.client.host))
            for name, points in meaning.points_read.items():
                facts.watches[name].read_at[points] = facts.now
            for watch in (facts.watches[name] for name in meaning.devices_written):
                if asked not in watch.writes:
                    watch.writes = [*(each for each in watch.writes if each.ended > facts.now - 60), asked]
                self._disabling.on_request(asked, watch)

    def _note_traffic(self, asked: Asked) -> None:
        now = self._facts.now
        for watch in self._watches(asked):
            if asked in watch.writes:
                watch.line.busy_with_clients_at = now
            elif now > asked.request.sent + 1e-3:
                watch.line.fetched_at = now

    def _close(self, asked: Asked) -> None:
        request = asked.request
        del self._facts.open[request]
        self._note_traffic(asked)
        for watch in self._watches(asked) if asked.is_write else ():
            self._disabling.on_request_over(asked, watch)
            is_unsure = request.reply is None or request.code not in (None, *NOTHING_SENT)
            if is_unsure or watch.was_written_since(request.sent):
                watch.sent.update(
                    {p for each in asked.meanings for p in each.writes.get(watch.device.name, ())}
                )

    def _check_patience(self, asked: Asked) -> None:
        facts, request, watches = self._facts, asked.request, self._watches(asked)
        if self._follows_a_write(request):
            asked.waited_until = facts.now
        stood_still = max(
            (facts.stood_still(each.line) for each in watches), default=facts.world.frozen_until
        )
        if request.client.host == RTU_MASTER and facts.world.frozen_until >= request.sent:
            return  # The bridge cannot tell how long its master has waited, and so must not answer.
        meaning, patience = asked.meanings[0], 0.0
        points = sum(map(len, (*meaning.writes.values(), *meaning.points_read.values())))
        if any(device.poll is None for watch in facts.live() for device in watch.devices_since(request.sent)):
            patience += _HEALTH_WAIT
        for watch in watches:
            patience += 2 * watch.device.write_deadline + watch.limit + recovery_time(watch)
            patience += 8 * points * watch.pace.exchange
        if facts.now > max(request.sent, asked.waited_until, stood_still) + 1 + patience * (
            1 + len(facts.open) / 4
        ):
            words = f"{request} has no reply after {facts.now - request.sent:.1f} s"
            facts.breach(4, "unanswered", words, *watches)

    def _check_reply(self, asked: Asked) -> str | None:
        """Gives the excuse, if it is the reply to a write and cannot be checked."""
        facts, request, meaning = self._facts, asked.request, asked.meaning
        code = request.code
        if asked.is_behind_others and not code:
            self._check_order(asked)
        # A write that is bad in one way may be refused for another, which has a cause of its own.
        may_fail_otherwise = code and (meaning.writes or (meaning.needs_rights and code == NOT_ALLOWED))
        if request.reply[0] & 0x7F != request.pdu[0] or (code and len(request.reply) != 2):
            self._wrong_reply(2, "malformed reply", request)
        elif code in asked.refusals:
            facts.ledger.refusals[f"any request, {code:02X}: the plant file or the specification"] += 1
        elif asked.refusals and not may_fail_otherwise:
            self._wrong_reply(2, "not refused", request, f", and not exception {min(asked.refusals):02X}")
        elif meaning.forwarded_to:
            return self._forwarded.check(asked)
        elif meaning.needs_rights:
            return self._check_write(asked)
        elif request.pdu[0] == IDENTIFY:
            if b"modbus-bridge" not in request.reply:
                self._wrong_reply(1, "identification", request)
        elif code:
            self._values.check_refusal(meaning.reads.places, code, request.sent, request)
        else:
            self._check_data(request, meaning.reads)
        return None

    def _check_write(self, asked: Asked) -> str | None:
        """Function 23 reads as well, and may fail in that."""
        request, span = asked.request, asked.meaning.reads
        read_fails = (
            span and request.code and self._values.cause_of_refusal(span.places, request.code, request.sent)
        )
        excuse = self._writes.check(asked, bool(read_fails))
        if span and not request.code:
            self._check_data(request, span)
        return excuse

    def _check_order(self, asked: Asked) -> None:
        """A connection's writes run in order, and a read waits for its earlier writes to the same device."""
        request, meaning = asked.request, asked.meaning
        for other in request.client.pending.values():
            earlier = self._facts.open[other].meaning if other.number < request.number else None
            if earlier and earlier.writes and (meaning.writes or meaning.points_read.keys() & earlier.writes):
                self._facts.breach(2, "out of order", f"{request} is answered before {other}")

    def _check_data(self, request: Request, span: Span) -> None:
        facts, data = self._facts, request.reply[2:]
        if not len(data) == request.reply[1] == span.reply_size:
            self._wrong_reply(1, "malformed reply", request)
            return
        if int.from_bytes(data, "little" if span.table in BIT_TABLES else "big") & span.holes:
            self._wrong_reply(1, "hole", request, ", where a hole or a command is not 0")
        for place in span.places[:1]:
            if place.point.name in CONSTANTS and place.address < span.address:
                rest = place.codec.encode(CONSTANTS[place.point.name])[2 * (span.address - place.address) :]
                if not data.startswith(rest):
                    self._wrong_reply(1, "part of a value", request)
        status: dict[str, dict[str, Value | None]] = {}
        measured = []
        for place, words in span.cut(data):
            if place.point.kind is Kind.STATUS:
                is_unknown = words == place.codec.sentinel and place.bit is None
                status.setdefault(place.device, {})[place.point.name] = (
                    None if is_unknown else place.codec.decode(words)
                )
            elif place.is_on_the_wire:
                measured.append((place, words))
        system = status.pop(SYSTEM, None)
        for (
            place,
            _,
        ) in measured:  # A word's `online` bit is 0 as well while another of its bits has no value.
            if (
                place.bit is not None
                and status.get(place.device, {}).get("online") == 0
                and self._values.may_lack(place, request.sent)
            ):
                del status[place.device]["online"]
            if (
                place.bit is not None
                and system
                and system.get("all_online") == 0
                and self._values.may_lack(place, request.sent)
            ):
                del system["all_online"]
        for name, shown in status.items():
            self._status.check(facts.watches[name], shown, request.sent)
        if system:
            self._status.check_system(system, status, request.sent)
        for place, words in measured:
            self._values.check_words(place, words, request.sent, status.get(place.device, {}).get("online"))

    def _wrong_reply(self, promise: int, rule: str, request: Request, more: str = "") -> None:
        self._facts.breach(promise, rule, f"{request} gets {request.reply.hex(' ')}{more}")
