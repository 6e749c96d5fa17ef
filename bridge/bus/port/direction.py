"""Switches the RS-485 transceiver of a bare UART between sending and receiving."""

import serial
from serial.rs485 import RS485Settings

from bridge.plant import Rs485
from bridge.protocols.base import PortDownError


class Direction:
    """Make it before the port is opened, and start it after. Inside a `with`, the transceiver sends."""

    def __init__(self, port: serial.Serial, mode: Rs485) -> None:
        self._port = port
        self._mode = mode
        self._by_rts = mode in (Rs485.RTS, Rs485.RTS_INVERTED)
        self._sending = mode is Rs485.RTS  # The state of RTS while a frame goes out.
        if self._by_rts:  # pyserial would otherwise raise RTS as it opens the port, and jam the line.
            port.rts = not self._sending

    def start(self) -> None:
        try:
            if self._by_rts:  # pyserial has passed over a driver's refusal while opening.
                self._port.rts = not self._sending
            elif self._mode is Rs485.KERNEL:
                self._port.rs485_mode = RS485Settings()
        except (OSError, ValueError, NotImplementedError):
            lack, other = ("RTS signal", "kernel") if self._by_rts else ("RS-485 mode", "rts")
            raise PortDownError(
                f"cannot use rs485: {self._mode} on {self._port.port}, since its driver has no {lack}. "
                f"Try rs485: {other}, or remove the key if the adapter switches by itself"
            ) from None

    def __enter__(self) -> None:
        if self._by_rts:
            self._port.rts = self._sending

    def __exit__(self, failure: object, *_: object) -> None:
        if self._by_rts:
            try:
                if failure is None:
                    self._port.flush()  # This returns once the last bit has left.
            finally:
                self._port.rts = not self._sending
