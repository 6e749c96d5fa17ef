"""A device with a model, as the rest of the bridge sees it."""

from collections.abc import Collection, Mapping
from concurrent.futures import Future

from bridge.bus.device.base import BusContext
from bridge.bus.device.failsafe import FailsafeWatch
from bridge.bus.device.lifecycle import ConnectedDevice
from bridge.bus.device.requests import Requests
from bridge.decisions import Decisions
from bridge.model import Kind
from bridge.plant import Device, Interest
from bridge.values import Ticket, Wanted
from bridge.words import Value


class PolledDevice(ConnectedDevice):
    """Adds to the device's own life what clients ask of it, and its failsafe."""

    def __init__(self, device: Device, context: BusContext, interest: Interest, decisions: Decisions) -> None:
        super().__init__(device, context, interest, decisions)
        self.requests: Requests = Requests(self, lambda ticket: self.failsafe.note_write(ticket))
        self.failsafe = FailsafeWatch(self, self.requests.carry_out)
        self.on_afresh, self.writer.is_latched = self.failsafe.reconnected, self.failsafe.is_latched

    def fetch(self, points: Collection[str]) -> Future[None]:
        return self.requests.fetch(points)

    def validate(self, values: Mapping[str, Wanted]) -> None:
        self.requests.validate(values)

    def single_outputs(self, name: str, value: Value) -> Mapping[str, Value]:
        return self.driver.single_outputs(name, value)

    def dry_run(self, values: Mapping[str, Wanted], ticket: Ticket) -> Future[None]:
        return self.requests.write(values, ticket, dry_run=True)

    def write(self, values: Mapping[str, Wanted], ticket: Ticket) -> Future[None]:
        return self.requests.write(values, ticket, dry_run=False)

    def reset_failsafe(self) -> Future[bool]:
        return self.context.queue.call(self.failsafe.reset)

    def adopt(self, decisions: Decisions) -> None:
        is_another = decisions is not self.decisions  # A reload has swapped the ports of two devices.
        super().adopt(decisions)
        self.failsafe.reconfigure()
        if is_another:
            self.failsafe.reconnected()

    def forget(self, ticket: Ticket) -> None:
        """A client has written to the instrument, and the bridge cannot tell what."""
        self.failsafe.note_write(ticket)
        touched = set(self.record.values) - self.driver.of_kind(Kind.IDENTITY)
        self.reader.verifier.forgotten |= touched.intersection(self.record.read_at, self.driver.pins())
        self.record.invalidate(touched)
        self.record.mark_unavailable(self.reader.supported.untold())
        self.after_write(touched)
