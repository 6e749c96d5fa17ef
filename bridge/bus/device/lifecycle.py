"""Takes a polled device through the phases of life.py: finds it, sets it up, and keeps it read."""

import logging
import math
from collections.abc import Callable, Collection
from functools import partial

from bridge.bus.device.base import BusContext, BusDevice
from bridge.bus.device.life import LOOKED_FOR, Event, Memory, Phase, Settings
from bridge.bus.device.notices import Notices
from bridge.bus.device.prober import Prober
from bridge.bus.device.read_tasks import ReadTasks
from bridge.bus.line.retry import LOST
from bridge.bus.planning.load import Load, limits
from bridge.bus.planning.plan import Plan
from bridge.bus.reading.attempt import ReconnectedError, Reply, Sample
from bridge.bus.reading.reader import Reader
from bridge.bus.reading.verify import ChangedError
from bridge.bus.state.essentials import essential_points
from bridge.bus.tasks.scheduler import Job, Rank, Task, give_way
from bridge.bus.writing.writer import Writer
from bridge.decisions import Decisions
from bridge.devices.catalog import driver_for
from bridge.devices.driver import Read
from bridge.errors import Code, ModbusError
from bridge.plant import Device, Interest
from bridge.protocols.base import BusyError, PortDownError, RefusedError
from bridge.values import Diagnosis, Quality

_NO_PLAN = Plan()
_LATELY = 2.0  # Seconds.
_KNOWN_DEAD = 2  # After this many failed attempts to connect, a request is not kept waiting for the next.


class ConnectedDevice(BusDevice):
    """A device that the bridge keeps connected and read of its own accord."""

    def __init__(self, device: Device, context: BusContext, interest: Interest, decisions: Decisions) -> None:
        self.driver = driver_for(device)
        super().__init__(device, context, self.driver.known, decisions)
        self.plan = _NO_PLAN
        self.reader = Reader(self.driver, self.record, context.line, self.log, self._learned)
        self.writer = Writer(self.reader, context.scheduler, self.after_write)
        self.writer.on_pinned = partial(self.log_write, "the plant file")
        self.on_afresh: Callable[[], None] = lambda: None  # It is told when any instrument may have come.
        self.prober = Prober(self.reader, context, self._hurry)
        self._reads = ReadTasks(self.reader, context, interest, self._make_read)
        self._notices = Notices(self.driver, self.record, self.log)
        self._setting_up = Task(partial(self.guarded, self._set_up), Rank.SETUP)
        self._checking = Task(partial(self.guarded, self.reader.attempts.hear_first), Rank.TIMED)
        self._rejoining = Task(partial(self.guarded, self.reader.try_whole), Rank.SETUP)
        self._waiting: list[Task] = []  # Requests of clients, until the device is ready for them.
        self._load: Load | None = None
        self._reviewed_version = 0  # Of the supported reads.
        self._feed_within = math.inf
        self._has_refused = False  # That is why it was last lost.
        self._expect()

    @property
    def takes_outputs(self) -> bool:
        return self.life.phase in (Phase.SETTING_UP, Phase.REFUSING, Phase.SERVING)

    @property
    def is_silent(self) -> bool:
        """It has failed to answer a probe too, and has not been heard since."""
        is_lost = self.reader.attempts.last_reply is Reply.LOST
        return self.life.phase is Phase.PROBING and self.prober.failures > 0 and is_lost

    def check_presence(self) -> None:
        """Ask the device whether it is there, unless it has lately answered."""
        if self.serving and self.now() - self.reader.trust.heard_at > _LATELY:
            self.context.scheduler.schedule(self._checking, min(self.now(), self._checking.due))

    def note_read(self, points: frozenset[str]) -> None:
        self._reads.note_read(points)

    # Planning

    def reconfigure(self, device: Device, interest: Interest) -> None:
        if (device, interest) != (self.device, self._reads.interest):
            super().reconfigure(device, interest)
            self.writer.sender.budget.reconfigure(device.settings)
            self.driver.follow(device)
            self._reads.interest = interest
            self._expect()
            self._check_settings()

    def plan_for(self, full: bool) -> Plan:
        return _NO_PLAN if self.disabled else self._reads.plan_for(full)

    def apply_plan(self, load: Load) -> None:
        plan = self.plan_for(load.full)
        if plan is not self.plan or load != self._load:
            self.plan, self._load = plan, load
            self.reader.trust.swap_gap, self.reader.synced = load.swap_gap, plan.synced
            self.reader.verifier.main_read = plan.main_read
            own = limits(self.device, plan, self.context.line.bus, load)
            self._reads.apply_plan(plan, load, own.usual)
            self.record.set_limits(own, self.device.poll is not None, self.device.stale_after is not None)
            self._judge_main_read()

    def review(self) -> None:
        """Called about once a second, since what a plan depends on can time out."""
        self._reads.review()
        if self.serving and self.reader.supported.rejoin_at <= self.now():
            self.context.scheduler.schedule(self._rejoining, min(self.now(), self._rejoining.due))

    def _expect(self) -> None:
        essential = essential_points(self.driver, self._reads.interest.mapped)
        self.reader.verifier.expect(essential)
        self._watched = essential.union(self.driver.always()) - {self.driver.serial_number}

    # Transitions

    def lose(self, error: Exception) -> Diagnosis:
        """The device has failed or changed, and must be connected again."""
        prober = self.prober
        # A device that has been refusing its settings was there, so one lost reply does not make it dead.
        was_there = self.serving or (self._has_refused and isinstance(error, LOST))
        prober.failures = 0 if was_there else prober.failures + 1
        if isinstance(error, ChangedError):
            problem = Diagnosis("has no values yet", f"{error}, so it is being read afresh", fault=False)
            self.log.event(logging.WARNING, str(problem))
            self.record.invalidate(set(self.record.values))
            self.record.fail(Quality.NOT_READ_YET, problem, at_once=True)
            event, at_once = Event.CHANGED, prober.failures <= 1  # It has answered, so it is surely there.
        else:
            is_refusal = isinstance(error, RefusedError | ModbusError) and not isinstance(error, BusyError)
            event = Event.REFUSED if is_refusal else Event.FAILED
            problem, at_once = self.report_failure(error), prober.failures == 0
        self.enter(event)
        self._has_refused = event is Event.REFUSED
        pause = 0.0 if at_once else prober.interval()
        if event is Event.REFUSED:  # Its outputs are in use, and these tries are all that keeps it awake.
            pause = min(pause, self.driver.ask_within() / 3)
        self.context.scheduler.schedule(self._setting_up, self.now() + pause)
        return problem

    async def guarded(self, work: Callable[[], Job[None]]) -> None:
        """Whatever goes wrong in here is this device's trouble alone."""
        try:
            await work()
        except PortDownError:
            raise
        except ReconnectedError:
            pass
        except Exception as error:
            self.lose(error)

    def enter(self, event: Event) -> None:
        super().enter(event)
        if event in (Event.COMPARING, Event.WANTS_CHANGED):
            return
        if self.serving:
            self._reads.start()
        elif self.life.phase is not Phase.SETTING_UP:
            if event is not Event.REFUSED:  # It is still there, so the write of an output goes on.
                self.reader.attempts.connection += 1
            self._reads.stop()
            for task in (self._setting_up, self._checking, self._rejoining):
                self.context.scheduler.cancel(task)
            self._setting_up.rank = Rank.SETUP
        self._wake_waiting()
        if event is Event.PORT_UP:
            self.prober.failures = 0
            self.context.scheduler.schedule(self._setting_up, self.now())

    def _effect_of_neglect(self) -> str:
        neighbours = [each.device for each in self.context.devices.values() if not each.disabled]
        if self.driver.feed_within() < math.inf and not self.device.is_fed_with(neighbours):
            return "nothing feeds its watchdog now, so that will trip"
        if self.driver.ask_within() < math.inf:
            return "it will restart by itself, since nothing asks it"
        return ""

    # Waiting for it

    async def wait_until_serving(self, deadline: float, or_in: Collection[Phase] = ()) -> None:
        """Raises ModbusError unless the device gets there in time, or to one of these other phases."""
        failures = self.prober.failures
        while not (self.serving or self.life.phase in or_in):
            self.check_in_service()
            self._hurry()
            if self.life.phase is Phase.NO_PORT:
                raise ModbusError(Code.GATEWAY_PATH_UNAVAILABLE, str(self.snapshot.problem))
            failing = self.life.phase in LOOKED_FOR and self.snapshot.fault is not Quality.NOT_READ_YET
            dead = failing and self.prober.failures >= min(failures + 1, _KNOWN_DEAD)
            if dead or self.now() >= deadline:
                is_busy = self.reader.attempts.last_reply is Reply.BUSY
                code = Code.SERVER_DEVICE_BUSY if is_busy else Code.GATEWAY_TARGET_FAILED
                raise ModbusError(code, str(self.snapshot.problem or "it is being set up"))
            await self._wait(deadline)

    async def wait_for_sample(self, points: Collection[str], deadline: float) -> None:
        while (
            self.online and self.now() < deadline and any(self.record.expiry(p) <= self.now() for p in points)
        ):
            self.context.sample_now()
            await self._wait(deadline)

    async def _wait(self, deadline: float) -> None:
        task = self.context.scheduler.running
        assert task is not None, "only a task can be woken"
        self._waiting.append(task)
        try:
            await give_way(deadline)
        finally:
            self._waiting.remove(task)

    def _wake_waiting(self) -> None:
        for task in self._waiting:
            self.context.scheduler.wake(task)

    def _hurry(self) -> None:
        """Somebody is waiting for this device, or it may have been heard."""
        task, scheduler = self._setting_up, self.context.scheduler
        if self.life.phase is Phase.SETTING_UP or not self.prober.failures:
            task.rank = Rank.ASKED
        if self.life.phase in LOOKED_FOR:
            scheduler.schedule(task, min(task.due, self.prober.soonest()))
        else:
            scheduler.wake(task)

    # Setting up

    def _check_settings(self) -> None:
        self.enter(Event.WANTS_CHANGED)
        if self.serving:
            self.context.scheduler.schedule(self._setting_up, self.now())

    async def _set_up(self) -> None:
        reader, began = self.reader, self.now()
        if self.life.phase in LOOKED_FOR:
            sample = await self.prober.find(first_time=not self.tried)
            was_a_glitch = self.life.memory is Memory.SAME_INSTRUMENT and self.online
            self.enter(Event.ANSWERED if was_a_glitch else Event.ANSWERED_TOO_LATE)
            if not was_a_glitch:
                reader.verifier.start_afresh(sample)
                self.on_afresh()
            await reader.pause()  # An output that has been waiting for the device goes first.
        while self.life.settings is Settings.DUE:
            self.enter(Event.COMPARING)
            if reader.attempts.last_reply is Reply.LOST:
                await reader.attempts.hear_first()
            await reader.verifier.verify_instrument()
            try:
                await self.writer.apply_pins()
            except ModbusError:  # Its outputs will work all the same, so an armed watchdog must be found.
                await reader.refresh(self.driver.always(), -math.inf)
                raise
            if (self.life.phase, self.life.settings) == (Phase.SETTING_UP, Settings.COMPARED):
                await self._first_poll(began)
                self._setting_up.rank = Rank.SETUP
                await reader.pause()
            await reader.refresh(self.driver.always(), -math.inf)

    async def _first_poll(self, began: float) -> None:
        reader, record, sample = self.reader, self.record, None
        while True:
            self.review()
            await reader.pause()  # Meanwhile the bus plans anew, if a read has turned out to be unanswered.
            main_read = self.plan.main_read
            if main_read is None or self.plan.synced or main_read in reader.supported.unanswered:
                break
            if sample := await reader.attempts.obtain(main_read):
                await reader.verifier.verify_sample(sample)
                reader.verifier.learn(main_read, sample)
                break
        if self.life.memory is not Memory.SAME_INSTRUMENT:
            # What has not been read again may be another instrument's.
            record.invalidate(record.read_at.keys() - record.known.keys())
        self.prober.failures = 0
        self.enter(Event.SET_UP)
        if sample or main_read is None:
            self.polled(sample.taken if sample else began)
        elif self.plan.synced:
            self.context.sample_now()
        self._judge_main_read()

    # Serving

    def after_write(self, touched: set[str]) -> None:
        if invalid := touched.difference(self.record.read_at):
            self._reads.renew(invalid)
        if invalid & self.plan.synced:
            self.context.sample_now()
        if self.reader.attempts.last_reply is Reply.LOST or invalid & self.reader.attempts.essential:
            self._check_settings()
        if self.life.phase is Phase.REFUSING:  # A drive that has been stopped may take its settings now.
            self._hurry()
        self.review()
        self._mind_settings()
        self._show()

    async def _make_read(self, read: Read) -> None:
        reader = self.reader
        try:
            if reader.attempts.usable(read):
                # A spare would give its own settings just as truly, unless they are decoded by others.
                is_plain = not self.driver.decode_settings and self.plan.stored.issuperset(read.points)
                await reader.read(read, verified=read is self.plan.main_read or not is_plain)
                if read is self.plan.main_read:
                    await reader.verifier.periodic_check()
        except PortDownError:
            raise
        except ReconnectedError:
            return
        except BusyError as error:  # It is still there, so it is only asked again at the next poll.
            if read is self.plan.main_read:
                self.report_failure(error)
        except Exception as error:
            self.lose(error)
            return
        if read in reader.supported.unanswered:
            self._reads.postpone(read, reader.supported.retry_at(read))

    def _learned(self, read: Read | None, sample: Sample) -> None:
        """The reader has changed the record."""
        if self.serving and read:
            if read is self.plan.main_read and sample.values:
                self.record.health.poll_succeeded(sample.taken)
                self.report_online()
                self._wake_waiting()
            else:
                self.record.health.heard(sample.taken)
            self._reads.made(read, sample.taken)
        if self.reader.supported.version != self._reviewed_version:
            self._reviewed_version = self.reader.supported.version
            self.review()
        if not self._watched.isdisjoint(sample.values):
            self._mind_settings()
        self._show()

    def _mind_settings(self) -> None:
        if (within := self.driver.feed_within()) != self._feed_within:
            self._feed_within, self.context.needs_plan = within, True
        if self.serving and not self.writer.busy and self.writer.pins_differ():
            self._check_settings()

    def _judge_main_read(self) -> None:
        main_read = self.plan.main_read
        if self.serving and main_read and main_read in self.reader.supported.unanswered:
            notice = self.record.notices.get(main_read)
            cause = f"it {notice.summary}: {notice}" if notice else "it gives no values"
            self.record.health.degrade(Diagnosis("answers wrongly", cause))
            self.record.publish()
            self.log.state(logging.WARNING, "offline", cause)
            self._wake_waiting()

    def _show(self) -> None:
        self._notices.update(self._reads.interest)
        self.record.publish()
