"""A running plant: its buses, its register map and its Modbus server, and how they follow a new file."""

import asyncio
import logging
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

from bridge import changes
from bridge.bus.device.base import BusDevice, Reports
from bridge.bus.line.traffic import Exchange
from bridge.bus.planning.load import load_warnings
from bridge.bus.poller import Interests, Poller, instrument_key
from bridge.bus.port import Opener, open_port
from bridge.clock import CLOCK, Clock
from bridge.config import PlantError, load_with_warnings
from bridge.decisions import carry_over, descriptions, recognise
from bridge.errors import Code, ModbusError, UsageError
from bridge.history import History
from bridge.model_file import FileModel
from bridge.moves import moved_in_use
from bridge.outage_log import OutageLog
from bridge.plant import Bus, Device, Plant
from bridge.registers.map import Layout, RegisterMap
from bridge.registers.system import Heartbeat
from bridge.rtu_slave.slaves import Slaves
from bridge.server.http_policy import HttpPolicy
from bridge.server.server import Server
from bridge.server.tls import server_context
from bridge.state_file import StateError, StateFile

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Reloads:
    succeeded: int = 0
    failed: int = 0
    time: float | None = None  # of the last attempt, by the wall clock
    problems: tuple[str, ...] = ()  # why the last attempt changed nothing
    needs_restart: tuple[str, ...] = ()  # keys whose new values are not in force


class Service:
    """Use it from one event loop. `rewire` puts other ports behind a plant's buses, for a simulation."""

    def __init__(
        self,
        plant: Plant,
        rewire: Callable[[Plant], Plant] | None = None,
        on_exchange: Callable[[str, Exchange], None] | None = None,
        clock: Clock = CLOCK,
        opener: Opener = open_port,
        state: StateFile | None = None,
    ) -> None:
        """Raises StateError."""
        self._as_started = plant  # the listeners stay as this has them
        self.simulated = rewire is not None
        self._rewire = rewire or (lambda plant: plant)
        self._on_exchange = on_exchange
        self._clock = clock
        self._opener = opener
        self._reloading = asyncio.Lock()
        self.plant = plant = self._rewire(plant)
        self.started = time.time()
        self.reloads = Reloads()
        self.history = History()
        self.files = plant.model_files  # Those that the plant file named when it was last read, even in vain.
        self._state, self._saving = state, asyncio.Lock()
        self._save_problem = ""  # It is logged once, since a PLC may ask for a save in every scan.
        self._chores: set[asyncio.Task[None]] = set()
        self._loop: asyncio.AbstractEventLoop | None = None
        self._decisions = carry_over(state.load() if state else (), plant.devices.values(), plant.buses)
        interests = plant.interests()
        self.pollers = {
            name: self._poller(plant.buses[name], devices, interests)
            for name, devices in plant.devices_by_bus().items()
        }
        self._outage_logs: dict[Poller, OutageLog] = {}
        self._log_outages(plant, self.pollers)
        self.devices = _devices(plant, self.pollers)
        self.map = RegisterMap(plant, self.devices, Heartbeat(clock.now(), lambda: not self.stuck))
        self.server = Server(plant.modbus, self.map, clock)
        self.server.watch(plant.controllers())
        self.server.shared.save = self._save
        self.rtu_slaves = Slaves(plant.modbus, self.server, opener, self.simulated)
        self.http_policy = HttpPolicy(plant)
        if state:  # A folder that cannot be written shows now, and not when a failsafe latches.
            state.save(self._decisions.values())

    @property
    def stuck(self) -> list[str]:
        """Buses whose thread no longer runs."""
        return [name for name, poller in self.pollers.items() if poller.stuck]

    @property
    def ready(self) -> bool:
        """Every device has had its first chance to answer."""
        return all(device.tried for device in self.devices.values())

    async def start(self) -> None:
        """Raises OSError, in one line and before any serial port is touched, if it cannot listen."""
        await self.server.start()
        self._loop = asyncio.get_running_loop()
        try:
            await self.rtu_slaves.start()
        except OSError:
            await self.server.stop()
            raise
        # Starting a thread takes long while many others are busy, and no client is served meanwhile.
        go = self._clock.event()
        for poller in self.pollers.values():
            poller.start(go)
        go.set()
        self.history.add(logging.INFO, "bridge", "started")
        self._warn_of_loads()

    async def stop(self) -> None:
        async with self._reloading:
            for poller in self.pollers.values():
                poller.expect_silence()
            await self.rtu_slaves.stop()
            await self.server.stop()
            await _stop(list(self.pollers.values()))
            await self._save_or_log()

    async def reload(self, adjust: Callable[[Plant], Plant] = lambda plant: plant) -> None:
        """Follow the plant file, or change nothing if it is bad. `adjust` applies the command line to it."""
        async with self._reloading:
            try:
                # In a thread, since a large file takes seconds, and clients are waiting.
                plant, warnings = await asyncio.to_thread(load_with_warnings, self.plant.path)
                plant, self.files = adjust(plant), plant.model_files
                # Rights that the file withdraws go at once, and even if its certificates cannot be used.
                self.server.restrict(plant.modbus)
                self.rtu_slaves.restrict(plant.modbus)
                self.http_policy.restrict(plant)
                wants_tls = plant.modbus.tls is not None
                plant, needs_restart = self._keep_listeners(plant)
                plant = _keep_watchdog_points(self.plant, plant)
                if plant.modbus.tls:
                    server_context(plant.modbus.tls)
                await self._refuse_moves(plant)
                self.http_policy.apply()
            except (PlantError, OSError, UsageError) as error:
                if isinstance(error, PlantError):
                    self.files = error.model_files
                problems = tuple(map(str, error.problems if isinstance(error, PlantError) else [error]))
                self.reloads = replace(
                    self.reloads, failed=self.reloads.failed + 1, time=time.time(), problems=problems
                )
                for problem in problems:
                    log.error("%s", problem)
                log.error("reload failed; the bridge runs on as it was")
                self.history.add(logging.ERROR, self.plant.path.name, "reload failed", problems[0])
                return
            for warning in warnings:
                log.warning("%s", warning)
            # While the HTTP listener waits for a restart, it may keep a guard that the file has dropped.
            before, plant = self.plant, self._rewire(replace(plant, http_access=self.http_policy.rules[0]))
            await self._follow(plant)
            changed = await asyncio.to_thread(changes.describe, before, plant)
            if wants_tls and not plant.modbus.tls:
                changed.insert(0, "TLS for Modbus is added, but begins only at the next restart")
            self.reloads = Reloads(
                self.reloads.succeeded + 1, self.reloads.failed, time.time(), (), needs_restart
            )
            for line in changed:
                log.info("reload: %s", line)
            is_same = not (changed or needs_restart)
            log.info("reloaded %s%s", plant.path, ", with no change to buses, devices or map" * is_same)
            self.history.add(logging.INFO, plant.path.name, "reloaded", "; ".join(changed))
            if needs_restart:
                log.warning("a restart is needed for the change to %s", ", ".join(needs_restart))

    def _keep_listeners(self, plant: Plant) -> tuple[Plant, tuple[str, ...]]:
        old, new = self._as_started, plant
        changed = {
            "modbus.listen": new.modbus.listen != old.modbus.listen,
            "modbus.tls.listen": (new.modbus.tls and new.modbus.tls.listen)
            != (old.modbus.tls and old.modbus.tls.listen),
            "http.listen": new.http != old.http,
        }
        # A listener that the file has dropped stays open until a restart, but turns every client away.
        tls = old.modbus.tls and new.modbus.tls and replace(new.modbus.tls, listen=old.modbus.tls.listen)
        modbus = replace(new.modbus, listen=new.modbus.listen and old.modbus.listen, tls=tls)
        return replace(new, modbus=modbus, http=old.http), tuple(key for key in changed if changed[key])

    async def _refuse_moves(self, plant: Plant) -> None:
        if not (in_use := self.server.activity.places_in_use(self._clock.now())):
            return
        known = recognise(self._decisions.values(), descriptions(plant.devices.values(), plant.buses))
        old_names = {name: decisions.described.name for name, decisions in known.items()}
        layout = await asyncio.to_thread(Layout, plant)
        if problem := next(moved_in_use(in_use, self.map, layout, old_names), None):
            raise UsageError(f"{plant.path}: {problem}")

    async def _save(self) -> None:
        """Raises ModbusError, for the client whose write would not outlast a restart."""
        if self._state:
            async with self._saving:
                try:
                    await asyncio.to_thread(self._state.save, list(self._decisions.values()))
                    self._save_problem = ""
                except StateError as error:
                    if str(error) != self._save_problem:
                        log.error("%s", error)
                    self._save_problem = str(error)
                    raise ModbusError(Code.SERVER_DEVICE_FAILURE, f"it is in force, but {error}") from None

    async def _save_or_log(self) -> None:
        with suppress(ModbusError):
            await self._save()

    def _save_soon(self) -> None:
        self._chores.add(chore := asyncio.create_task(self._save_or_log()))
        chore.add_done_callback(self._chores.remove)

    def _from_bus(self, work: Callable[..., None], *arguments: object) -> None:
        if self._loop and not self._loop.is_closed():
            self._loop.call_soon_threadsafe(work, *arguments)

    async def _follow(self, plant: Plant) -> None:
        _warn_of_abandoned_watchdogs(self.plant, plant)
        self.server.watch(plant.controllers())
        self.rtu_slaves.restrict(plant.modbus)  # This enrols the masters with the new controllers.
        await self.rtu_slaves.release(plant.modbus)
        # A bus is known by its port, so renaming one disturbs nothing.
        running = {poller.bus.port: poller for poller in self.pollers.values()}
        kept = {name: running.pop(bus.port) for name, bus in plant.buses.items() if bus.port in running}
        await _stop(list(running.values()))  # first, since a new bus may reach the same port by another name
        interests, pollers, updates = plant.interests(), {}, []
        self._decisions = decisions = carry_over(
            self._decisions.values(), plant.devices.values(), plant.buses
        )
        for name, devices in plant.devices_by_bus().items():
            if name in kept:
                pollers[name] = kept[name]
                updates.append(
                    asyncio.wrap_future(kept[name].update(plant.buses[name], devices, interests, decisions))
                )
            else:
                pollers[name] = await asyncio.to_thread(self._poller, plant.buses[name], devices, interests)
                pollers[name].start()
        await asyncio.gather(*updates)
        self._log_outages(plant, pollers)
        live = _devices(plant, pollers)
        register_map = await asyncio.to_thread(RegisterMap, plant, live, self.map.heartbeat)
        self.plant, self.pollers, self.devices, self.map = plant, pollers, live, register_map
        self.server.update(plant.modbus, register_map)
        await self.rtu_slaves.update(plant.modbus)
        self._warn_of_loads()
        await self._save_or_log()

    def _log_outages(self, plant: Plant, pollers: Mapping[str, Poller]) -> None:
        known, tags = self._outage_logs, plant.tags_by_device()
        self._outage_logs = {
            poller: known.get(poller) or OutageLog(poller, plant.path, self._clock.now, self.history)
            for poller in pollers.values()
        }
        for outage_log in self._outage_logs.values():
            outage_log.follow(tags)

    def _warn_of_loads(self) -> None:
        for name, devices in self.plant.devices_by_bus().items():
            for warning in load_warnings(name, devices, self.pollers[name].load):
                log.warning("%s", warning)

    def _poller(self, bus: Bus, devices: Sequence[Device], interests: Interests) -> Poller:
        on_exchange = partial(self._on_exchange, bus.name) if self._on_exchange else None
        return Poller(
            bus,
            devices,
            interests,
            lambda controller: self.server.presence.last_request(controller),
            on_exchange,
            self._clock,
            self._opener,
            self.history,
            self._decisions,
            Reports(
                lambda *write: self._from_bus(self.server.shared.write_log.changes, *write),
                partial(self._from_bus, self._save_soon),
            ),
        )


def _keep_watchdog_points(old: Plant, new: Plant) -> Plant:
    """A model that had them only by the key `watchdog` needs them once more, to disarm the module."""
    models = {(old.buses[d.bus].port, *instrument_key(d)): d.model for d in old.devices.values()}
    devices = dict(new.devices)
    for name, device in devices.items():
        model = models.get((new.buses[device.bus].port, *instrument_key(device)))
        is_same = isinstance(model, FileModel) and model.unwatched == device.model
        if model and is_same and model.block_size == device.model.block_size:
            devices[name] = replace(device, model=model)
    return replace(new, devices=devices)


def _warn_of_abandoned_watchdogs(old: Plant, new: Plant) -> None:
    def instrument(plant: Plant, device: Device) -> tuple[object, ...]:
        return plant.buses[device.bus].port, *instrument_key(device)

    kept = {instrument(new, device): device for device in new.devices.values()}
    for device in old.devices.values():
        heir = kept.get(instrument(old, device))
        if not device.watchdog or (heir and heir.model == device.model):
            continue  # The same driver runs on, and disarms the module if the key has gone.
        namesake = new.devices.get(device.name)  # Its port may only have got another name.
        if not heir and namesake and instrument_key(namesake) == instrument_key(device):
            heir = namesake
        if not (heir and heir.watchdog):
            log.warning(
                "%s %s, and its watchdog is still armed. It will trip once nothing feeds it. "
                "To avoid that, remove its watchdog with one reload and %s with the next",
                device.name,
                "has lost the key watchdog" if heir else "is no longer in the plant file",
                "change its port or model" if heir else "the device",
            )


def _devices(plant: Plant, pollers: Mapping[str, Poller]) -> dict[str, BusDevice]:
    return {name: pollers[device.bus].devices[name] for name, device in plant.devices.items()}


async def _stop(pollers: Sequence[Poller]) -> None:
    for poller in pollers:
        poller.request_stop()
    for poller in pollers:
        await asyncio.to_thread(poller.stop)
