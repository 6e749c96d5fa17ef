"""Is it still the same instrument?

While it is suspect (see state/trust.py), its new values are held back until the identity read has cleared
them. That is its restart flag or its serial number. Without one, or if the flag's reply was lost, the
essential settings are read again. If anything has changed, ChangedError is raised.
"""

from collections.abc import Callable, Collection

from bridge.bus.line.retry import LOST
from bridge.bus.reading.attempt import Attempts, Sample
from bridge.bus.state.trust import CHECK_EVERY, SWAP_TIME, Flag, Verdict
from bridge.devices.driver import RESTARTED, Read
from bridge.errors import BridgeError
from bridge.model import Kind
from bridge.protocols.base import BusyError, ExchangeError, RefusedError

_MOMENT = 0.03  # Seconds.
_STORED = (Kind.SETTING, Kind.IDENTITY)
_LOST_FLAGS = 4  # The restart flag gets one try at a time, so it gets more rounds than other reads.


class ChangedError(BridgeError):
    """The instrument is not the one that was known, or is not set as it was."""


class Verifier:
    """Lets into the record only what the known instrument has given."""

    def __init__(self, attempts: Attempts, on_learn: Callable[[Read | None, Sample], None]) -> None:
        self._attempts = attempts
        self._driver = driver = attempts.driver
        self._record = attempts.record
        self._trust = attempts.trust
        self._line = attempts.line
        self._on_learn = on_learn
        # If one of these changes, it is another instrument. The same goes for a pinned one of `_watched`.
        self._fixed = frozenset(driver.of_kind(Kind.IDENTITY).union(driver.decode_settings))
        self._watched = self._fixed
        # A twin's write has made these pinned settings invalid, but their last values can still show a spare.
        self.forgotten: set[str] = set()
        self.main_read: Read | None = None

    @property
    def knows_essentials(self) -> bool:
        return self._attempts.essential <= self._record.known.keys()

    def expect(self, essential: set[str]) -> None:
        self._attempts.essential = frozenset(essential - self._attempts.supported.unreadable)
        self._watched = self._fixed | self._attempts.essential

    def start_afresh(self, probed: Sample | None) -> None:
        """Trust nothing but the probe's reply, since any instrument may be at the address now."""
        record, supported = self._record, self._attempts.supported
        record.mark_unverified(record.known)
        self.forgotten.clear()
        supported.forget()
        record.notices.clear()
        record.mark_unavailable(supported.unreadable)
        self._driver.reconnected()
        self._trust.start_afresh()
        if probed:
            self._learn_settings(None, probed)

    def may_miss_restart(self, since: float) -> bool:
        """Whether the instrument could have restarted since then without a ChangedError."""
        trust = self._trust  # A flag that is set when it is first read raises none.
        return self._driver.restart_flag is None or max(trust.flag_lost_at, trust.restarted_at) >= since

    def note_flag_taken(self) -> None:
        """A client has read the restart flag through a twin, which is as bad as losing its reply."""
        self._trust.flag_lost_at = now = self._line.clock.now()
        self._attempts.note_gap(now)
        self._distrust_essentials()

    def needs_no_check(self) -> bool:
        """Whether a read that is made within the next moment will be followed by no identity read."""
        trust, soon = self._trust, self._line.clock.now() + _MOMENT
        if trust.is_suspect or soon - trust.heard_at > trust.swap_gap or not self.knows_essentials:
            return False
        return soon - trust.verified_at <= CHECK_EVERY * trust.swap_gap or not self._attempts.identity_read

    async def periodic_check(self) -> None:
        """Make the identity read now and then although nothing is suspect. No value waits for this."""
        is_due = self._line.sent_at - self._trust.verified_at > CHECK_EVERY * self._trust.swap_gap
        if is_due and (read := self._attempts.identity_read):
            await self._check_identity(read)
            await self.verify_instrument()

    async def verify_sample(self, sample: Sample) -> None:
        """Make sure that the instrument which has just given this sample is the known one."""
        if self._driver.serial_number in sample.values:  # Then `learn` will notice another one.
            self._trust.verify(self._line.sent_at)
        if self._trust.is_suspect or not self.knows_essentials:
            await self.verify_instrument()

    async def verify_instrument(self) -> None:
        """Return once the instrument is the known one and its essential settings are known."""
        attempts, trust = self._attempts, self._trust
        attempts.note_gap(self._line.clock.now())
        has_read_all_again = False
        while True:
            read = attempts.identity_read
            missing = attempts.supported.cover(attempts.essential.difference(self._record.known))
            # The flag is cleared before the settings are read, so that a restart in between shows.
            if read and read is self._driver.restart_flag and trust.flag is Flag.UNREAD and missing:
                await self._ask_flag(read)
            elif missing:
                await self._read_essential(missing[0])
                if missing[1:]:
                    await attempts.pause()
            elif not trust.is_suspect or (has_read_all_again and not read):
                trust.verdict = Verdict.VERIFIED
                assert self.knows_essentials
                return
            elif read is None:
                has_read_all_again = True
                self._distrust_essentials()
            else:
                await self._check_identity(read)

    def learn(self, read: Read | None, sample: Sample) -> None:
        record, values = self._record, sample.values
        moved = {
            name: old
            for name in self._watched.intersection(values)
            if name in record.read_at or (name in self.forgotten and self._trust.is_suspect)
            if (old := record.values[name]) is not None and values[name] not in (old, None)
        }
        if self.forgotten:
            self.forgotten.difference_update(values)
        record.learn(values, sample.taken)
        for name, old in sorted(moved.items()):
            # An unsettled point may only be showing the bridge's own write late.
            pinned = name in self._driver.pins() and name not in record.unsettled
            if record.values[name] != old and (name in self._fixed or pinned):
                raise ChangedError(f"its {name} went from {old!r} to {values[name]!r}")
        self._on_learn(read, sample)

    def learn_unverified(self, read: Read, sample: Sample, wanted: Collection[str]) -> None:
        """A stop waits for no check, but the measured values that merely share its reply must."""
        values, points = sample.values, self._driver.points
        if is_in_doubt := self._trust.is_suspect or not self.knows_essentials:
            needed = self._watched.union(wanted)
            values = {n: v for n, v in values.items() if n in needed or points[n].kind is not Kind.MEASURED}
        # As a poll, it would put off the one that checks the instrument.
        counts = len(values) == len(sample.values) and not (is_in_doubt and read is self.main_read)
        self.learn(read if counts else None, Sample(values, sample.taken))

    async def _check_identity(self, read: Read) -> None:
        await (self._ask_flag(read) if read is self._driver.restart_flag else self._read_essential(read))

    def _distrust_essentials(self) -> None:
        """They are read again in place of an identity read, and will show another instrument."""
        self._record.mark_unverified(self._attempts.essential)
        # What cannot be read can only be written again. That wears the flash, so it takes a real gap.
        if self._trust.longest_gap > SWAP_TIME:
            self._record.mark_unavailable(self._attempts.supported.unreadable)
        self._trust.verify(self._line.sent_at)

    async def _read_essential(self, read: Read) -> None:
        attempts, record = self._attempts, self._record
        if not attempts.usable(read):
            record.mark_unavailable(attempts.essential.intersection(read.points).difference(record.known))
        elif sample := await attempts.obtain(read):
            if self._driver.serial_number in sample.values:
                self._trust.verify(self._line.sent_at)
            self._learn_settings(read, sample)

    def _learn_settings(self, read: Read | None, sample: Sample) -> None:
        """Learn what shows which instrument this is, but not the measured values of the same reply."""
        points = self._driver.points
        values = {n: v for n, v in sample.values.items() if n in self._watched or points[n].kind in _STORED}
        self.learn(read if len(values) == len(sample.values) else None, Sample(values, sample.taken))

    async def _ask_flag(self, flag: Read) -> None:
        attempts, trust = self._attempts, self._trust
        was_unanswered, was_suspect = flag in attempts.supported.unanswered, trust.is_suspect
        await attempts.hear_first()
        try:
            # Reading the flag clears it, so after a lost reply a second try would prove nothing.
            restarted = (await attempts.ask(flag, tries=1)).values[RESTARTED]
        except BusyError:
            raise
        except (RefusedError, *LOST) as error:
            await self._after_lost_flag(flag, error, was_unanswered, was_suspect)
            return
        if restarted:
            trust.restarted_at = self._line.sent_at
        if restarted and trust.flag is Flag.ARMED:
            raise ChangedError("it has restarted")
        if was_unanswered:
            self._distrust_essentials()
        attempts.mark_answered(flag)
        trust.flag, trust.flags_lost = Flag.ARMED, 0
        trust.verify(self._line.sent_at)

    async def _after_lost_flag(
        self, flag: Read, error: ExchangeError, was_unanswered: bool, was_suspect: bool
    ) -> None:
        attempts, trust, is_refused = self._attempts, self._trust, isinstance(error, RefusedError)
        # Another job may ask for the flag while this one gives way. So the loss is noted first, or that job
        # would find the flag cleared and take the instrument for the same.
        trust.flags_lost, trust.flag_lost_at = trust.flags_lost + 1, self._line.clock.now()
        if was_unanswered or is_refused:
            attempts.give_up(flag, error)
        if was_suspect or not was_unanswered:
            self._distrust_essentials()
        trust.verify(self._line.sent_at)
        if not is_refused:
            await attempts.pause()
            await attempts.probe(attempts.supported.probe, None)
            if not was_unanswered and trust.flags_lost >= _LOST_FLAGS:
                attempts.give_up(flag, error)
