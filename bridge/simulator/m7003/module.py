"""The ICP DAS M-7003: one module that starts in either of two protocols."""

from bridge.model import LineSettings
from bridge.simulator.m7003.dcon import DconSide
from bridge.simulator.m7003.modbus import ModbusSide
from bridge.simulator.m7003.state import FACTORY_LINE, Link


class M7003(DconSide, ModbusSide):
    def __init__(
        self,
        address: int = 1,
        line: LineSettings = FACTORY_LINE,
        *,
        modbus: bool = False,
        checksum: bool = False,
    ) -> None:
        super().__init__(Link(address, line, checksum, modbus))

    def restart(self) -> None:
        super().restart()
        self.framing = (ModbusSide if self.modbus else DconSide).framing

    def answer(self, request: bytes) -> bytes | None:
        framing = self.framing
        self.catch_up()
        # The reset time may just have restarted it in the other protocol.
        if self.clock() < self.busy_until or framing is not self.framing:
            return None
        self.asked_at = self.clock()
        self.response_delay = self.delay_ms / 1000
        return ModbusSide.answer(self, request) if self.modbus else DconSide.answer(self, request)

    def from_stranger(self, request: bytes, reply: bytes, address: int) -> bytes:
        return (ModbusSide if self.modbus else DconSide).from_stranger(self, request, reply, address)

    def off_topic(self, reply: bytes) -> bytes:
        return (ModbusSide if self.modbus else DconSide).off_topic(self, reply)
