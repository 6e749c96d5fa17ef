"""What the clients of a made-up plant do. Each method that takes only `chance` is a step of its story."""

import math
import random
import struct
from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise

from bench.virtual.client import Client, read_pdu, register_of, write_pdu
from bench.virtual.draw import entries
from bench.virtual.draw.models import USES
from bench.virtual.draw.plant import PANEL, PLC, VIEWER
from bench.virtual.judge.address_map import BIT_TABLES, Place
from bench.virtual.judge.client_request import Request
from bench.virtual.judge.codec import Value
from bench.virtual.judge.plant_file import RTU_MASTER
from bench.virtual.judged import JudgedPlant
from bridge.model import Kind

AUDITOR = "192.0.2.1"  # It reads only status points and may not write, so the bridge does nothing for it.
_AUDIT_EVERY = 0.25
_ODD_REQUESTS = (
    *("2b 0e 01 00", "08 0000 1234", "03 0000 0000", "03 0000 007e", "04 ea60 0002", "01 0000 07d1", "03 00"),
    *("05 015e 1234", "10 015e 0002 02 0001", "0f 015e 0009 01 ff", "06 00fa 0001", "10 015e 0000 00"),
)


def pick(names: Sequence[str], chance: random.Random) -> str:
    """One of these. It stays the same one when others go, which lets a story shrink."""
    salt = chance.random()
    return max(names, key=lambda name: random.Random(f"{salt} {name}").random())


class Clients:
    def __init__(self, plant: JudgedPlant, pace: float) -> None:
        self.ended = False
        self.ignored_until: dict[
            str, float
        ] = {}  # By device. Until then, no step picks it if it has a choice.
        self._plant = plant
        self._pace = pace
        self._quiet_until = -math.inf  # Until then, the clients below send nothing.
        self._quiet_hosts = (PANEL, PLC, RTU_MASTER)
        self._connections = {host: plant.client(host) for host in (PANEL, PLC, VIEWER)}

    def audit(self) -> None:
        """A client that reads the health of the whole plant, four times a second."""
        auditor = self._plant.client(AUDITOR)
        auditor.is_unnoted = True

        def again(_: Request | None = None) -> None:
            last = max(place.address + place.size for place in self._plant.addresses.entries)
            auditor.send(1, struct.pack(">BHH", 4, entries.HEALTH, last - entries.HEALTH))

        auditor.on_reply = lambda _: self._plant.world.after(_AUDIT_EVERY, again)
        again()

    def is_quiet(self, client: Client) -> bool:
        return self.ended or (client.host in self._quiet_hosts and self._plant.now < self._quiet_until)

    def some_device(
        self, chance: random.Random, wanted: Callable[[str], object] = lambda model: True
    ) -> str | None:
        names = [name for name, keys in self._plant.document["devices"].items() if wanted(keys["model"])]
        names = [name for name in names if name in self._plant.addresses.file.devices]
        heeded = [name for name in names if self._plant.now > self.ignored_until.get(name, -math.inf)]
        return pick(heeded or names, chance) if names else None

    # Reads

    def scan(self, chance: random.Random, host: str = VIEWER, period: float | None = None) -> None:
        """A client that reads the same places again and again, and now and then others."""
        client, world = self._plant.client(host), self._plant.world
        period = period or chance.choice((0.2, 0.5, 1)) * self._pace
        client.socket.segment = chance.choice((1460, 1460, 1460, 5))
        request, known = None, None

        def again() -> None:
            nonlocal request, known
            if known is not self._plant.addresses or chance.random() < 0.03:
                request, known = self._some_read(chance, 12), self._plant.addresses
            if self.is_quiet(client) or request is None:
                world.after(period, again)
            else:
                client.send(*request)

        client.on_reply = lambda _: world.after(period, again)
        again()

    def control(self, chance: random.Random) -> None:
        """The PLC, which is heard from in every scan whatever its other requests are waiting for."""
        client, period = self._plant.client(PLC), chance.choice((0.2, 0.3))
        client.is_unnoted = True

        def again() -> None:
            if not self.is_quiet(client):
                client.send(1, struct.pack(">BHH", 4, entries.HEALTH, chance.choice((1, 4))))
            self._plant.world.after(period, again)

        again()

    def be_rtu_master(self, chance: random.Random) -> None:
        """A DCS on the rtu port. It reads, writes, and in between asks for the heartbeat."""
        if "rtu" not in self._plant.document["modbus"]:
            return
        master, world = self._plant.rtu_master(RTU_MASTER), self._plant.world

        def again() -> None:
            # It knows only the unit ids of the file that is in force.
            if not (self.is_quiet(master) or self._plant.reloading):
                job = chance.random() * self._pace
                if job < 0.15:
                    self.write(chance, master)
                elif job < 0.4 and (request := self._some_read(chance, 12)):
                    master.send(*request)
                master.send(1, struct.pack(">BHH", 4, entries.HEALTH, 1))
            if not master.waits_for:
                master.on_ready()

        master.on_ready = lambda: world.after(0.25, again)
        master.on_ready()

    def fall_silent(
        self, chance: random.Random, seconds: float | None = None, panel_stays: bool | None = None
    ) -> None:
        seconds = seconds or chance.choice((1, 3, 8))
        panel_stays = chance.random() < 0.5 if panel_stays is None else panel_stays
        hosts = (PLC, RTU_MASTER) if panel_stays else (PANEL, PLC, RTU_MASTER)
        if self._plant.now >= self._quiet_until:
            self._plant.note(" and ".join(hosts), f"will be silent for {seconds} s")
            self._quiet_until, self._quiet_hosts = self._plant.now + seconds, hosts

    def move_outputs(self, name: str, host: str) -> None:
        """The client takes the outputs of the device's failsafe off their safe values."""
        failsafe, addresses = self._plant.facts.watches[name].device.failsafe, self._plant.addresses
        for point, safe in failsafe.outputs.items() if failsafe else ():
            if f"{name}.{point}" in addresses.by_name:
                place = next((p for p in addresses.by_name[f"{name}.{point}"] if p.bit is None), None)
                if place and place.writable:
                    value = int(not safe) if place.point.type == "bool" else 11
                    pdu = write_pdu(15 if place.table in BIT_TABLES else 16, [place], [value])
                    self._send(self._connections[host], place.unit_id, pdu)

    def write_points(self, name: str, values: Mapping[str, Value]) -> None:
        """In one request, if they are neighbours in the map."""
        addresses = self._plant.addresses
        if all(f"{name}.{point}" in addresses.by_name for point in values):
            places = [register_of(addresses, f"{name}.{point}") for point in values]
            if all(0 < after.address - place.address <= 2 for place, after in pairwise(places)):
                pdu = write_pdu(16, places, [*values.values()])
                self._send(self._connections[PANEL], places[0].unit_id, pdu)

    def write_many(self, chance: random.Random) -> None:
        """Sixteen settings take longer than a neighbour's values last."""
        if name := self.some_device(chance, lambda model: model == "m7003"):
            limits = [f"ai{n}_{side}_limit" for side in ("high", "low") for n in range(8)]
            held = self._plant.facts.watches[name].unit.held
            values = {point: 4.5 if held[f"{point[:3]}_type"] == 7 else 0.5 for point in limits}
            self.write_points(name, {point: v + chance.randint(1, 4) / 10 for point, v in values.items()})

    def run_command(self, name: str, command: str) -> None:
        for place in [
            each
            for each in self._plant.addresses.by_name.get(f"{name}.{command}", ())
            if each.table == "coil"
        ][:1]:
            self._send(self._connections[PANEL], place.unit_id, write_pdu(5, [place], [1]))

    def write_word(self, chance: random.Random) -> None:
        """The word of bits in which the first devices have their outputs, whichever bus they are on."""
        if places := list(self._plant.addresses.at(1, "holding", entries.OUTPUT_WORDS)):
            self._send(self._connections[PLC], 1, self._some_write(places, chance))

    def write_coils(self, chance: random.Random) -> None:
        """The coils of all devices in one request, with a byte of holes behind them."""
        addresses = self._plant.addresses
        row = range(entries.COILS, entries.COILS + 3 * entries.MOST_DEVICES)
        if places := [place for at in row for place in addresses.at(1, "coil", at) if place.address == at]:
            bits = [place.point.kind is not Kind.COMMAND and chance.random() < 0.5 for place in places]
            pdu = write_pdu(15, places, list(map(int, bits)))
            count = int.from_bytes(pdu[3:5]) + 8
            self._send(
                self._connections[PLC], 1, pdu[:3] + struct.pack(">HB", count, pdu[5] + 1) + pdu[6:] + b"\0"
            )

    def reset_latch(self, chance: random.Random) -> None:
        name = self.some_device(chance, lambda model: bool(USES[model].failsafes))
        for place in self._plant.addresses.by_name.get(f"{name}.failsafe_reset", ())[:1]:
            self._send(
                self._connections[chance.choice((PANEL, PLC))], place.unit_id, write_pdu(6, [place], [1])
            )

    def speak_up(self) -> None:
        self._quiet_until = -math.inf

    def read(self, chance: random.Random) -> None:
        if request := self._some_read(chance, 60):
            self._send(chance.choice(list(self._connections.values())), *request)

    def read_status_word(self, chance: random.Random) -> None:
        if places := list(self._plant.addresses.at(1, "input", entries.STATUS_WORDS)):
            self._send(self._connections[VIEWER], 1, read_pdu(places))

    def read_from_the_middle(self, chance: random.Random) -> None:
        """The second register of a value."""
        for place in self._plant.addresses.by_name.get(f"{self.some_device(chance)}.test_uint32", ())[:1]:
            self._send(self._connections[VIEWER], place.unit_id, struct.pack(">BHH", 4, place.address + 1, 1))

    def watch_closely(self, name: str) -> None:
        """A client reads the main value after each of the device's next exchanges, and so misses none."""
        plant, watch = self._plant, self._plant.facts.watches[name]
        give_up, seen, left = plant.now + 11, watch.unit.asked_at, 6

        def look() -> None:
            nonlocal seen, left
            if watch.unit.asked_at > seen and watch.device.poll is not None:
                seen, left = watch.unit.asked_at, left - 1
                plant.world.after(
                    watch.pace.exchange, lambda: self.read_main(name, self._connections[VIEWER])
                )
                self.read_main(name, self._connections[VIEWER])
            if left and plant.now < give_up:
                plant.world.after(0.01, look)

        look()

    def read_main(self, name: str, client: Client | None = None) -> None:
        client = client or self._connections[VIEWER]
        uses = USES[self._plant.facts.watches[name].device.model.name]
        for point in (*uses.measured, *uses.flags)[:1]:
            if f"{name}.{point}" in self._plant.addresses.by_name:
                place = register_of(self._plant.addresses, f"{name}.{point}")
                self._send(client, place.unit_id, read_pdu([place]))

    def ask_oddly(self, chance: random.Random) -> None:
        pdu = bytes.fromhex(chance.choice(_ODD_REQUESTS))
        self._send(self._connections[PANEL], chance.choice((1, 1, 0, 255, 99)), pdu)

    def _some_read(self, chance: random.Random, most: int) -> tuple[int, bytes] | None:
        name = self.some_device(chance)
        device = self._plant.addresses.file.devices[name]
        if device.passes_through:
            return device.unit_id, self._foreign_read(name, chance)
        main = USES[self._plant.document["devices"][name]["model"]].measured
        if not (
            places := self._run_of(name, chance, lambda place: True, most, lambda p: p.point.name in main)
        ):
            return None
        pdu = read_pdu(places)
        if pdu[0] == 4 and chance.random() < 0.2:
            pdu = b"\3" + pdu[1:]
        return self._some_id(places[0], chance), pdu

    def _run_of(
        self,
        name: str,
        chance: random.Random,
        wanted: Callable[[Place], bool],
        most: int,
        favoured: Callable[[Place], bool],
    ) -> list[Place]:
        """Neighbours in one table, from a place of this device on. They may belong to other devices too."""
        addresses = self._plant.addresses
        own = [place for place in addresses.places if place.device == name and place.address < entries.HEALTH]
        own = [place for place in own if wanted(place)]
        for narrower in (favoured, lambda place: place.address >= entries.VALUES):
            own = (chance.random() < 0.5 and [place for place in own if narrower(place)]) or own
        if not own:
            return []
        first = chance.choice(own)
        run, length = [], chance.choice((1, 1, 2, 3, most))
        for address in range(first.address, first.address + 100):
            here = [p for p in addresses.at(first.unit_id, first.table, address) if p.address == address]
            if len(run) >= length or not all(wanted(place) and place.table == first.table for place in here):
                break
            if run and address > run[-1].address + 6:
                break
            run += here
        return run

    def _some_id(self, place: Place, chance: random.Random) -> int:
        return chance.choice((1, 1, 1, 0, 255)) if place.unit_id == 1 else place.unit_id

    def _send(self, client: Client, unit_id: int, pdu: bytes) -> Request | None:
        return None if self.is_quiet(client) else client.send(unit_id, pdu)

    # Writes

    def write(
        self, chance: random.Random, client: Client | None = None, name: str | None = None
    ) -> Request | None:
        client = client or self._connections[chance.choices((PANEL, PLC, VIEWER), (6, 4, 0.5))[0]]
        name = name or self.some_device(chance)
        if (device := self._plant.addresses.file.devices[name]).passes_through:
            return self._send(client, device.unit_id, self._foreign_write(name, chance))
        if not (places := self._written_run(name, chance, 12)):
            return None
        unit_id = self._some_id(places[0], chance)
        request = self._send(client, unit_id, self._some_write(places, chance))
        if chance.random() < 0.3:  # The read waits for the write, and must then show it.
            self._send(client, unit_id, read_pdu(places))
        elif chance.random() < 0.4:  # The write may have moved other points too.
            self._read_beside(client, name, places[0].point.name)
        return request

    def _read_beside(self, client: Client, name: str, written: str) -> None:
        uses = USES[self._plant.document["devices"][name]["model"]]
        for point in (*uses.measured[:1], *uses.written):
            if point != written and f"{name}.{point}" in self._plant.addresses.by_name:
                place = register_of(self._plant.addresses, f"{name}.{point}")
                self._send(client, place.unit_id, read_pdu([place]))

    def write_burst(self, chance: random.Random) -> None:
        """A PLC that writes the same places as fast as it can, or several requests at once."""
        places = self._written_run(self.some_device(chance), chance, 3)
        client, left, known = self._plant.client(PLC), chance.randint(2, 14), self._plant.addresses
        repeats = chance.random() < 0.3
        pdu = places and self._some_write(places, chance)

        def again() -> None:
            nonlocal left
            left -= 1
            if places and left > 0 and known is self._plant.addresses and not self.is_quiet(client):
                client.send(places[0].unit_id, pdu if repeats else self._some_write(places, chance))
            elif not client.pending:
                client.hang_up()

        client.on_reply = lambda _: self._plant.world.after(0.001, again)
        for _ in range(chance.choice((1, 1, 4))):
            again()

    def write_and_hang_up(self, chance: random.Random) -> None:
        client = self._plant.client(PANEL)
        for _ in range(chance.choice((1, 1, 10))):  # The last of so many would go out long after it has gone.
            self.write(chance, client)
        self._plant.world.after(chance.uniform(0, 0.1), client.hang_up)

    def maintain(self, chance: random.Random) -> None:
        """A client takes a device out of service, and later puts it back."""
        twinned = [w.device.name for w in self._plant.facts.live() if w.twin and not w.device.passes_through]
        name = pick(twinned, chance) if twinned else self.some_device(chance)
        self.switch(name, 1)
        self._plant.world.after(0.5, lambda: self.pass_through(chance))
        self._plant.world.after(chance.uniform(0, 5), lambda: self.switch(name, 0))

    def switch(self, name: str, disabled: int) -> None:
        if places := [
            place for place in self._plant.addresses.by_name.get(f"{name}.disabled", ()) if place.writable
        ]:
            self._send(self._connections[PANEL], places[0].unit_id, write_pdu(6, places[:1], [disabled]))

    def _written_run(self, name: str, chance: random.Random, most: int) -> list[Place]:
        def is_written(place: Place) -> bool:
            return place.writable and place.point.name not in ("save", "disabled")

        favoured = chance.choice((Kind.OUTPUT, Kind.OUTPUT, Kind.COMMAND))
        return self._run_of(name, chance, is_written, most, lambda place: place.point.kind is favoured)

    def _some_write(self, places: list[Place], chance: random.Random) -> bytes:
        values = [self._value(place, chance) for place in places]
        is_single = places[-1].address + places[-1].size - places[0].address == 1
        if places[0].table in BIT_TABLES:
            return write_pdu(5 if is_single and chance.random() < 0.7 else 15, places, values)
        function = chance.choice((6, 6, 16, 22, 23) if is_single else (16, 16, 16, 23))
        pdu = write_pdu(function if function == 6 else 16, places, values)
        if function == 22:
            keep = chance.choice((0xFFFE, 0xFFFC, 0xFF0F, 0x0F0F, 0))
            return b"\x16" + pdu[1:3] + keep.to_bytes(2) + pdu[6:8]
        return b"\x17" + pdu[1:5] + pdu[1:] if function == 23 else pdu

    def _value(self, place: Place, chance: random.Random) -> Value:
        point, held = place.point, self._plant.facts.watches[place.device].unit.held.get(place.point.name)
        if point.type == "string":
            return chance.choice(("7003", "TANK"))
        if isinstance(held, int | float) and chance.random() < 0.2 and place.codec.fits(held):
            return held
        low, high = point.limits
        if point.type == "bool":
            return int(chance.random() < (0.8 if point.kind is Kind.COMMAND else 0.5))
        if chance.random() < 0.03 and place.codec.fits(high + 1):
            return high + 1
        if point.choices:
            return chance.choice(list(point.choices))
        if point.name == "reset_time":
            return chance.choice((0, 0, 5, 30))
        if point.type.startswith("float"):
            return chance.choice((0.1, 0.5, 0.9, 1.5, 4.0, 4.5, 12.5, 200.0))
        return chance.randint(int(low), int(min(high, 255)))

    # Pass-through

    def pass_through(self, chance: random.Random) -> None:
        if not (name := self.some_device(chance, lambda model: model == "passthrough")):
            return
        client, unit_id = (
            chance.choice(list(self._connections.values())),
            self._plant.addresses.file.devices[name].unit_id,
        )
        twin = self._plant.facts.watches[name].twin
        if twin and twin.device.name in self._plant.addresses.file.devices and chance.random() < 0.4:
            self._read_around_a_write(unit_id, twin.device.name, chance)
            return
        match chance.randrange(8):
            case 0:  # A read with a DCON command behind it.
                self._send(client, unit_id, b"\x03\x00\x00\x00\x01\r@01DO0F\r")
            case 1 if not self._plant.facts.watches[name].twin:  # The device ignores this one.
                for _ in range(4):
                    self._send(client, unit_id, b"\x03\x07\x00\x00\x01")
            case 2 | 3 | 4:
                self.write(chance, client, name)
        for _ in range(chance.choice((1, 3))):
            self._send(client, unit_id, self._foreign_read(name, chance))

    def _read_around_a_write(self, unit_id: int, name: str, chance: random.Random) -> None:
        """Each request follows the reply to the one before. The second read must not come from the cache."""
        client = self._plant.client(PANEL)

        def read() -> None:
            self._send(client, unit_id, b"\x01\x00\x00\x00\x01")

        def write() -> None:
            if name in self._plant.addresses.file.devices:
                self.write(chance, client, name)

        steps = [client.hang_up, read, write]
        client.on_reply = lambda _: client.pending or self._plant.world.after(0.001, steps.pop())
        read()

    def _foreign_read(self, name: str, chance: random.Random) -> bytes:
        functions = (1, 4) if self._plant.facts.watches[name].twin else (1, 2, 3, 3, 4, 4)
        return struct.pack(
            ">BHH", chance.choice(functions), chance.randrange(2 if len(functions) == 2 else 4), 1
        )

    def _foreign_write(self, name: str, chance: random.Random) -> bytes:
        coil = struct.pack(">BHH", 5, 0, chance.choice((0, 0xFF00)))
        if self._plant.facts.watches[name].twin:
            return coil
        address, word = chance.randrange(4), chance.randrange(0x10000)
        return chance.choice(
            (coil, struct.pack(">BHH", 6, address, word), struct.pack(">BHHBH", 16, address, 1, 2, word))
        )
