"""The running register map: which points a read or a write reaches."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from bridge.errors import Code, ModbusError
from bridge.model import Kind
from bridge.plant import Plant
from bridge.registers.layout import Placement, fingerprint, placements
from bridge.registers.reading import AddressRange, Reading, Sample
from bridge.values import LiveDevice, Wanted
from bridge.words import DoesNotFitError, Table, Type, Value

Writes = dict[str, dict[str, Wanted]]  # by device, then by point, both in the order of their addresses


@dataclass
class _Unit:
    blocks: list[range] = field(default_factory=list)
    tables: dict[Table, dict[int, Placement]] = field(default_factory=lambda: {table: {} for table in Table})

    def place(self, placement: Placement, table: Table) -> None:
        addresses = range(placement.address, placement.address + placement.size)
        if self.tables[table].keys().isdisjoint(addresses):
            self.tables[table].update(dict.fromkeys(addresses, placement))

    def within(self, span: AddressRange) -> list[Placement]:
        table = self.tables[span.table]
        for end in (span.address, span.addresses[-1]):
            if end not in table and not any(end in block for block in self.blocks):
                raise ModbusError(
                    Code.ILLEGAL_DATA_ADDRESS, f"nothing is mapped at {AddressRange(span.table, end, 1)}"
                )
        return list({p.address: p for p in map(table.get, span.addresses) if p}.values())


class RegisterMap:
    """Every method that takes a unit id raises ModbusError for what a client must be refused."""

    def __init__(self, plant: Plant, devices: Mapping[str, LiveDevice]) -> None:
        self.devices = dict(devices)
        self.placements = placements(plant)
        self.fingerprint = fingerprint(self.placements)
        self.forwarded: dict[int, LiveDevice] = {}  # pass-through devices, by unit id
        unified = _Unit()
        self._units = dict.fromkeys((plant.modbus.unit_id, 0, 255), unified)
        for device in plant.devices.values():
            if device.base is not None:
                unified.blocks.append(range(device.base, device.base + device.model.block_size))
            if device.unit_id is not None and device.dialect.passes_through:
                self.forwarded[device.unit_id] = devices[device.name]
            elif device.unit_id is not None:
                self._units[device.unit_id] = _Unit([range(device.model.block_size)])
        for placement in self.placements:
            self._units[placement.unit_id].place(placement, placement.table)
        for placement in self.placements:
            if placement.table is Table.INPUT:  # for clients that can read only holding registers
                self._units[placement.unit_id].place(placement, Table.HOLDING)

    def check_unit(self, unit_id: int) -> None:
        if unit_id not in self._units:
            raise ModbusError(Code.GATEWAY_PATH_UNAVAILABLE, f"no device has unit id {unit_id}")

    def reading(self, unit_id: int, span: AddressRange) -> Reading:
        return Reading(span, self._within(unit_id, span), self.devices)

    def words(self, placement: Placement, now: float) -> bytes | None:
        """What a client would read there, without a demand; None where it would get an exception."""
        try:
            return Sample(self.devices[placement.device], now).words(placement)
        except ModbusError:
            return None

    def decode_write(self, unit_id: int, span: AddressRange, words: bytes) -> Writes:
        """The values that these words mean, not yet vetted. A bit is one word."""
        placed = self._writable(unit_id, span)
        holes = bytearray(words)
        values = []
        for placement in placed:
            at, size = 2 * (placement.address - span.address), 2 * placement.size
            values.append((placement, placement.coding.decode(words[at : at + size])))
            holes[at : at + size] = bytes(size)
        # A PLC that writes back a whole block sends the zeros that it read in the holes, and those
        # pass. Anything else there was meant for a point, and the client has the wrong address.
        if any(holes):
            at = next(index for index, byte in enumerate(holes) if byte) // 2
            raise ModbusError(
                Code.ILLEGAL_DATA_ADDRESS, f"no point is at {AddressRange(span.table, span.address + at, 1)}"
            )
        if sum(placement.size for placement in placed) < span.size:
            _refuse_swept_commands(values)
        writes: Writes = {}
        for placement, value in values:
            wanted = writes.setdefault(placement.device, {})
            if placement.point.name in wanted:
                raise ModbusError(Code.ILLEGAL_DATA_VALUE, f"the request writes {placement.name} twice")
            wanted[placement.point.name] = value
        return writes

    def decode_mask(self, unit_id: int, span: AddressRange, and_mask: int, or_mask: int) -> Writes:
        """A mask write. The bus applies it to what the instrument holds, so that no other write is undone."""
        (placement,) = self._writable(unit_id, span)
        coding = placement.coding

        def masked(words: bytes) -> Value:
            return coding.decode((int.from_bytes(words) & and_mask | or_mask & ~and_mask).to_bytes(2))

        def change(old: Value) -> Value:
            try:
                return masked(coding.fit(old))
            except DoesNotFitError as error:
                raise ModbusError(
                    Code.ILLEGAL_DATA_VALUE, f"{placement.name} cannot be masked: {error}"
                ) from None

        wanted: Wanted = masked(bytes(2)) if placement.point.kind is Kind.COMMAND else change
        return {placement.device: {placement.point.name: wanted}}

    def _within(self, unit_id: int, span: AddressRange) -> list[Placement]:
        self.check_unit(unit_id)
        return self._units[unit_id].within(span)

    def _writable(self, unit_id: int, span: AddressRange) -> list[Placement]:
        placed = self._within(unit_id, span)
        if not placed:
            raise ModbusError(Code.ILLEGAL_DATA_ADDRESS, f"no point is at {span}")
        for placement in placed:
            if not placement.writable:
                raise ModbusError(Code.ILLEGAL_DATA_ADDRESS, f"{placement.name} is read-only at this address")
            if placement.address < span.address or placement.address + placement.size > span.addresses.stop:
                whole = AddressRange(span.table, placement.address, placement.size)
                raise ModbusError(
                    Code.ILLEGAL_DATA_ADDRESS, f"{placement.name} must be written whole: {whole}"
                )
        return placed


def _refuse_swept_commands(values: list[tuple[Placement, Value]]) -> None:
    """Commands lie behind a gap so that a block written back cannot run one: to a preset, 0 is an order."""
    for placement, value in values:
        if placement.point.kind is Kind.COMMAND and (value or placement.point.type is not Type.BOOL):
            raise ModbusError(
                Code.ILLEGAL_DATA_ADDRESS,
                f"{placement.name} is a command: a write across a hole may not reach it",
            )
