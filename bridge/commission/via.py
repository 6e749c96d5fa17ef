"""`read` and `write` through a running bridge, by the plant file's register map."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from typing import Self

from pymodbus.client import ModbusTcpClient
from pymodbus.exceptions import ModbusException
from pymodbus.pdu import ModbusPDU

from bridge.commission.no_reply import try_doctor
from bridge.commission.points import Readings, Selection, with_ranges
from bridge.commission.session import silence
from bridge.errors import Code, CommissioningError, UsageError
from bridge.model import Kind
from bridge.plant import SYSTEM, Device, Endpoint, OnStale, Plant
from bridge.protocols import rtu
from bridge.registers.layout import Placement, fingerprint, placements
from bridge.server.identity import FINGERPRINT
from bridge.values import Quality
from bridge.words import MOST_REGISTERS, DoesNotFitError, Table, Type, Value

_MARGIN = 10.0  # seconds beyond a write's deadline, for a slow line to finish what it has begun
_CAUSES: dict[int, str] = {
    Code.ILLEGAL_FUNCTION: "this machine may not write. Add its address to allow_write",
    Code.ILLEGAL_DATA_ADDRESS: "the bridge has no such address, so it runs another plant file",
    Code.ILLEGAL_DATA_VALUE: "the value is outside the point's present range, or the setting is pinned",
    Code.SERVER_DEVICE_FAILURE: "the device refused or ignored the write. See the bridge's log",
    Code.SERVER_DEVICE_BUSY: "the bus is too busy, or the point has used up flash_writes_per_hour",
    Code.GATEWAY_PATH_UNAVAILABLE: "the serial port is down, or the bridge has no such unit id",
}


class _ExceptionReplyError(CommissioningError):
    """The bridge answered with an exception, and will answer again."""


class Via:
    def __init__(self, plant: Plant, server: Endpoint) -> None:
        self._plant = plant
        self._server = server
        buses = [plant.buses[device.bus].for_device(device) for device in plant.devices.values()]
        patience = max(bus.write_deadline + 10 * bus.timeout for bus in buses) + _MARGIN
        self._client = ModbusTcpClient(server.host, port=server.port, timeout=patience, retries=0)
        placed = placements(plant)
        self._fingerprint = fingerprint(placed)
        # A point may have several places. The best is sorted last, and so is the one that stays in here.
        self.places = {place.name: place for place in sorted(placed, key=_merit) if place.device != SYSTEM}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._client.close()  # type: ignore[no-untyped-call]

    def read(self, selection: Selection) -> Readings:
        readings = Readings()
        for name, points in selection.items():
            try:
                self._read_device(name, [self.places[f"{name}.{point}"] for point in points], readings)
            except _ExceptionReplyError as refusal:
                readings.problems.append(f"{name}: {refusal}")
        return readings

    def read_entry(self, place: Placement) -> Readings:
        """Another place of its point may round otherwise. A bit cannot, and its best place has a sentinel."""
        readings = Readings()
        if place.point.type is Type.BOOL:
            place = self.places.get(place.name, place)
        places = [place]
        if place.device != SYSTEM:
            wider = with_ranges(self._plant, {place.device: [place.point.name]}, self.places)[place.device]
            places += [self.places[f"{place.device}.{point}"] for point in wider[1:]]
        try:
            self._read_device(place.device, places, readings)
        except _ExceptionReplyError as refusal:
            readings.problems.append(f"{place.device or place.name}: {refusal}")
        return readings

    def write(self, device: Device, point: str, value: Value, place: Placement | None = None) -> Value:
        """Gives the value that the device has confirmed. Without a `place`, the point's best one is used."""
        name = f"{device.name}.{point}"
        place = place or self.places.get(name)
        if place is None or not place.writable:
            raise UsageError(f"{name} has no writable place in the register map")
        words = list(rtu.words(_exactly(place, value)))
        send: Callable[..., ModbusPDU] = self._client.write_registers
        if place.table is Table.COIL:
            send = self._client.write_coils
        request = partial(send, place.address, words)
        if place.bit is not None:  # The other bits of its register are other outputs, which must not move.
            keep, on = 0xFFFF ^ 1 << place.bit, words[0] << place.bit
            request = partial(
                self._client.mask_write_register, address=place.address, and_mask=keep, or_mask=on
            )
        try:
            self._check_map(device)
            self._ask(device, lambda: request(device_id=place.unit_id), writes=True)
        except _ExceptionReplyError as refusal:
            raise CommissioningError(f"{name}: {refusal}") from None
        if place.point.kind is not Kind.COMMAND:
            with suppress(CommissioningError):  # the write is done all the same
                if (held := self._fetch(device, [place])[point]) is not None:
                    return held  # as the instrument has rounded it
        return value

    def _read_device(self, name: str, places: Sequence[Placement], readings: Readings) -> None:
        device = self._plant.devices.get(name)  # A system point has none.
        self._check_map(device)
        values: dict[str, Value | None] = {}
        for run in _runs(places):
            values |= self._fetch(device, run)
        # Under `hold` and `sentinel` a read succeeds whatever has become of the device.
        policies = {place.on_stale for place in places if place.point.kind is not Kind.STATUS}
        unsure = [place for place in places if _may_stand_in(place, values[place.point.name])]
        if device and policies - {OnStale.EXCEPTION}:
            if place := self.places.get(f"{device.name}.quality"):
                quality = Quality(int(self._fetch(device, [place])["quality"] or 0))
                if quality is not Quality.GOOD:
                    raise _ExceptionReplyError(
                        self._silence(device) if quality is Quality.NO_REPLY else quality.words
                    )
            elif place := self.places.get(f"{device.name}.online"):
                if not self._fetch(device, [place])["online"]:
                    raise _ExceptionReplyError("it is not online")
                # This bit is 0 unless all the others of its word have values.
                unsure = [each for each in unsure if _word(each) != _word(place)]
            elif OnStale.HOLD in policies or any(map(_hides_staleness, places)):
                readings.doubts.append(f"{device.name} may be stale. Add its `quality` to the map")
        readings.doubts += [
            f"{place.name} may have no value, since its bit then reads the same" for place in unsure
        ]
        readings.values |= {(name, point): value for point, value in values.items()}

    def _silence(self, device: Device) -> str:
        return f"{try_doctor(self._plant, device, silence(device))} (stop the bridge first)"

    def _why_0b(self, device: Device, writes: bool) -> str:
        if place := self.places.get(f"{device.name}.quality"):
            with suppress(CommissioningError):  # Without its device, this read cannot lead here again.
                if self._fetch(None, [place])["quality"] == Quality.DISABLED:
                    return f"{device.name} is disabled"
        return self._silence(device) + ". The write may have been carried out" * writes

    def _check_map(self, device: Device | None) -> None:
        """With another map than the file's, an address would reach another point."""
        ask = self._client.read_device_information
        reply = self._ask(device, lambda: ask(read_code=4, object_id=FINGERPRINT, device_id=255))
        if getattr(reply, "information", {}).get(FINGERPRINT) != self._fingerprint.encode():
            raise CommissioningError(
                f"the server at {self._server} does not serve the map of {self._plant.path}. "
                "Reload the bridge, or give the file that it runs"
            )

    def _fetch(self, device: Device | None, run: Sequence[Placement]) -> dict[str, Value | None]:
        first, client = run[0], self._client
        count = run[-1].address + run[-1].size - first.address
        read = {
            Table.COIL: client.read_coils,
            Table.DISCRETE: client.read_discrete_inputs,
            Table.HOLDING: client.read_holding_registers,
            Table.INPUT: client.read_input_registers,
        }[first.table]
        reply = self._ask(device, lambda: read(first.address, count=count, device_id=first.unit_id))
        cells = reply.bits if first.table.holds_bits else reply.registers
        if len(cells) < count:
            raise CommissioningError(f"the server at {self._server} gave {len(cells)} values for {count}")
        data = b"".join(int(cell).to_bytes(2) for cell in cells)
        return {place.point.name: _value(place, data[2 * (place.address - first.address) :]) for place in run}

    def _ask(
        self, device: Device | None, request: Callable[[], ModbusPDU], writes: bool = False
    ) -> ModbusPDU:
        if not self._client.connect():  # type: ignore[no-untyped-call]
            raise CommissioningError(
                f"cannot connect to {self._server}. Is the bridge running, and listening there?"
            )
        try:
            reply = request()
        except (ModbusException, OSError):
            doubt = "The write may have been carried out" if writes else "Is it the bridge's Modbus TCP port?"
            raise CommissioningError(
                f"{self._server} closed the connection or did not answer. {doubt}"
            ) from None
        if reply.isError():
            code = reply.exception_code
            cause = (
                self._why_0b(device, writes)
                if device and code == Code.GATEWAY_TARGET_FAILED
                else _CAUSES.get(code, "the bridge does not use this code")
            )
            raise _ExceptionReplyError(f"exception {code:02X}: {cause}")
        return reply


def _merit(place: Placement) -> tuple[bool, ...]:
    """A register has a sentinel where a bit has none, and an unscaled value of its own type loses nothing."""
    coding = place.coding
    exact = (coding.type, coding.scale, coding.offset) == (place.point.type, 1, 0)
    return place.writable, not _hides_staleness(place), exact, not place.table.holds_bits


def _hides_staleness(place: Placement) -> bool:
    """A bit that stands for no value looks like any other."""
    is_bit = place.bit is not None or place.table.holds_bits
    return is_bit and place.coding.substitute is not None and place.point.kind is not Kind.STATUS


def _may_stand_in(place: Placement, value: Value | None) -> bool:
    """A point can lack a value while its device is good, as when a scale is overloaded."""
    is_refused = place.on_stale is OnStale.EXCEPTION and not (place.entry and place.entry.has_substitute)
    return _hides_staleness(place) and value == place.coding.substitute and not is_refused


def _word(place: Placement) -> tuple[int, Table, int]:
    return place.unit_id, place.table, place.address


def _runs(places: Iterable[Placement]) -> Iterator[list[Placement]]:
    """Neighbours travel in one request, and so come from one sample."""
    run: list[Placement] = []
    for place in sorted(places, key=_word):
        if run and (
            _word(place) != (run[-1].unit_id, run[-1].table, run[-1].address + run[-1].size)
            or place.address + place.size - run[0].address > MOST_REGISTERS
        ):
            yield run
            run = []
        run.append(place)
    yield run


def _value(place: Placement, data: bytes) -> Value | None:
    words = data[: 2 * place.size]
    if place.bit is not None or place.table.holds_bits:
        return int.from_bytes(words) >> (place.bit or 0) & 1
    if words == place.coding.sentinel:
        return None
    value = place.coding.decode(words)
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _exactly(place: Placement, value: Value) -> bytes:
    try:
        words = place.coding.fit(value)
    except DoesNotFitError as error:
        raise UsageError(f"{place.name} cannot be written through the map: {error}") from None
    carried = place.coding.decode(words)
    if not isinstance(value, str) and not math.isclose(float(carried), value, rel_tol=1e-6, abs_tol=1e-9):
        raise UsageError(
            f"the map has {place.name} as {place.coding.type}, which would change {value} to {carried}"
        )
    return words
