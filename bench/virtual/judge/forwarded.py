"""The promises for pass-through devices, where the bridge must hand on bytes and nothing else."""

import math
from collections import deque

from bench.virtual.judge.facts import Asked, Facts, Run, Watch
from bench.virtual.judge.guards import Guards
from bench.virtual.judge.meaning import BUSY, DEVICE_FAILED, NO_ANSWER, NO_PATH, NOT_ALLOWED, READS
from bench.virtual.judge.outputs import Outputs

_LEARNS_ECHO = bytes.fromhex("03 0000 0001")  # The one request that the bridge makes up for such a device.
_PAUSE = 10.0  # For at most so long, a request that the device keeps ignoring is refused unsent.


class Forwarded:
    def __init__(self, facts: Facts, outputs: Outputs, guards: Guards) -> None:
        self._guards = guards
        self._facts = facts
        self._outputs = outputs
        self._replies: dict[Watch, deque[tuple[float, bytes, bytes | None]]] = {}

    def askers(self, watch: Watch, pdu: bytes) -> list[Asked]:
        now = self._facts.now
        asked = watch.writes if pdu[0] not in READS else self._facts.open.values()
        return [
            each
            for each in asked
            if each.request.pdu == pdu and each.request.sent <= now <= each.ended
            if any(m.forwarded_to == watch.device.name and not m.refusals for m in each.meanings)
        ]

    def on_frame(self, watch: Watch, frame: bytes, reply: bytes | None) -> None:
        facts, pdu = self._facts, frame[1:-2]
        self._replies.setdefault(watch, deque(maxlen=400)).append((facts.now, pdu, reply and reply[1:-2]))
        if (holds := len(reply or b"") * 2.15 * watch.line.line.settings.byte_time) > watch.pace.hold:
            facts.disturb(watch.line.watches, "a pass-through reply that holds a slow line for long", holds)
        is_asked_for = self.askers(watch, pdu) if pdu[0] in READS else self._book(watch, pdu)
        # A model that polls the same instrument sends frames of its own. They are judged by what they change.
        if not is_asked_for and pdu != _LEARNS_ECHO and len(facts.watches_of(watch.unit)) == 1:
            words = f"{watch.device.name} is sent {pdu.hex(' ')} unasked, too late, or once more"
            facts.breach(3, "unasked frame", words, watch)

    def _book(self, watch: Watch, pdu: bytes) -> bool:
        """Gives whether some request has asked for this write, and has not had it yet."""
        askers = [a for a in self.askers(watch, pdu) if self._outputs.is_in_time(a, watch, self._facts.now)]
        if not Run("its frame", self._facts.now, askers).book():
            return False
        first, twin = askers[0], watch.twin
        self._facts.ledger.enter("outputs")
        first.reached |= len(askers) == 1 and not twin
        # A write to the twin's own point can have the very same frame.
        is_ours = twin and not any(each.ended >= self._facts.now for each in twin.writes)
        if is_ours and twin.latched_since < first.request.sent:
            self._facts.breach(3, "latch", f"{twin.device.name} is latched, and its twin writes to it")
        return True

    def check(self, asked: Asked) -> str | None:
        """Gives the excuse, if the reply cannot be checked."""
        facts, request = self._facts, asked.request
        watch = facts.watches[asked.meaning.forwarded_to]
        is_read = request.pdu[0] in READS
        oldest = request.sent - is_read * (
            max(each.cache for each in watch.devices_since(request.sent - 1)) + 0.001
        )
        # A write that has been acknowledged empties the cache, whether it came through this unit or its twin.
        writes = [
            asked
            for each in facts.watches_of(watch.unit)
            for asked in each.writes
            if asked.reached or (asked.runs and asked.meanings[0].forwarded_to)
            if any(asked.request.sent <= at <= asked.ended for at in each.written_at)
        ]
        emptied = max(
            (w.request.sent for w in writes if w.request.answered < request.sent), default=-math.inf
        )
        true_reply = False
        for at, pdu, reply in reversed(self._replies.get(watch, ())):
            # A reply may have been on its way, or have waited for a process that stood still.
            came = (
                max(at + watch.pace.hold, facts.stood_still(watch.line))
                if is_read and watch.device.cache
                else at
            )
            if (
                came < oldest
                or at < emptied
                or (at < request.sent - 2 * watch.pace.hold and pdu[0] not in READS and reply)
            ):
                break
            if true_reply := (pdu, reply) == (request.pdu, request.reply):
                break
        if true_reply:
            facts.ledger.counts["pass-through replies compared"] += 1
            for point in ("relay0", "relays") if watch.twin and not (is_read or request.code) else ():
                if point in watch.unit.held:
                    watch.twin.confirmed[point] = watch.unit.held[point], facts.now
        elif not request.code:
            words = f"{request} gets {request.reply.hex(' ')}, which the device has not said to it lately"
            facts.breach(1 if is_read else 2, "another reply", words, watch)
        elif request.code in (NOT_ALLOWED, BUSY) and asked.reached:
            facts.breach(
                2, "carried out", f"{request} gets exception {request.code:02X}, but has been sent", watch
            )
        elif cause := self._cause(asked, watch):
            facts.ledger.refusals[f"a pass-through request, {request.code:02X}: {cause}"] += 1
            return cause if cause == watch.standing_excuse else None
        else:
            words = f"{request} gets exception {request.code:02X}, for which there is no cause"
            facts.breach(4, "read refused" if is_read else "write refused", words, watch)
        return None

    def _cause(self, asked: Asked, watch: Watch) -> str | None:
        facts, request, line = self._facts, asked.request, watch.line
        if request.code == NOT_ALLOWED:
            return "no rights" if facts.may_lack_rights(request) else None
        if (
            request.code == DEVICE_FAILED
            and watch.twin
            and self._guards.may_be_latched(watch.twin, request.sent)
        ):
            return "the failsafe of its twin is latched"
        if request.code not in (BUSY, NO_PATH, NO_ANSWER):
            return None
        if request.code == NO_PATH or facts.stopping:
            return facts.why_no_path(watch, request.sent)
        if excuse := watch.excuse(request.sent):
            return excuse
        lately = request.sent - 2 * watch.pace.hold
        if request.code == NO_ANSWER:
            if any(
                at > lately - _PAUSE and (pdu, reply) == (request.pdu, None)
                for at, pdu, reply in self._replies.get(watch, ())
            ):
                return "the device ignores this request"
            late = request.answered - request.sent > watch.device.write_deadline - watch.pace.hold
            if line.faults_since(lately) > (
                watch.device.retries if request.pdu[0] in READS and not late else 0
            ):
                return "more lost replies than retries"
        crowded = (
            line.held_at > lately
            or asked.is_behind_others
            or watch.pace.full
            or any(
                each is not asked and each.ended >= request.sent
                for other in line.watches
                for each in other.writes
            )
        )
        crowded = (
            crowded
            or any(each.outage.back > lately for each in line.watches if each.in_file)
            or line.fetched_at > lately
        )
        if (
            request.code == BUSY
            and (crowded or watch.pace.round > watch.device.write_deadline / 2)
            and request.answered - request.sent > watch.device.write_deadline - watch.pace.hold
        ):
            return "the deadline, on a line that was too slow or too busy"
        return None
