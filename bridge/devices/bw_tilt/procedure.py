"""How a tilt switch's address and baud rate are changed."""

import time

from bridge.devices.link import LineChanges, Link
from bridge.devices.procedure import SWITCH_TIME, Procedure
from bridge.errors import UsageError
from bridge.protocols import bw
from bridge.protocols.base import Request


class BwTiltProcedure(Procedure):
    def probe(self, link: Link) -> Request:
        return bw.request(self.device.header, link.address, 0x0D)

    def vet(self, changes: LineChanges, old: Link, new: Link) -> None:
        if not self.master.tunable and new.line != old.line:
            raise UsageError("a new baud rate must be saved at that rate, which socket:// cannot switch to")

    def change(self, old: Link, new: Link) -> None:
        if new.address != old.address:
            self.send_move(self._request(bw.SET_ADDRESS, new.address))
            self.follow(old._replace(address=new.address))
            self.ask(self._request(bw.SAVE))
        if new.line != old.line:
            # The manual does not say when a new rate holds: at once, once saved, or after a restart.
            acknowledged = self.send_move(self._request(0x0B, bw.BAUDS.index(new.line.baud)))
            if not self.answers_at(new) and not acknowledged:
                self.follow(new)
            self.ask(self._request(bw.SAVE))
            time.sleep(SWITCH_TIME)
            if not self.answers_at(new):
                self.follow(self.link)
                self.notes.append("The new baud rate is acknowledged and saved. It needs a power cycle.")

    def _request(self, code: int, *data: int) -> Request:
        return bw.request(self.device.header, self.link.address, code, bytes(data))
