"""How long a scan with no options takes to find the likely devices."""

import math
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from bench.stage import Result, Stage
from bridge.commission.scan.options import ScanOptions
from bridge.commission.scan.runner import Scan
from bridge.commission.session import Session
from bridge.model import LineSettings, Parity
from bridge.simulator import Line
from bridge.simulator.bw_tilt.switch import BwTilt
from bridge.simulator.instrument import Instrument
from bridge.simulator.m7003.module import M7003
from bridge.simulator.t7.modbus import T7Modbus
from bridge.simulator.t7.native import T7, CanAdapter

TARGET = 45.0
LAST = 16  # Of the likely addresses, this one is probed last.
SIDE_BY_SIDE = 20  # With many more lines at once, the simulators fall behind and miss probes.
BAUDS = (9600, 19200, 38400, 57600, 115200)
PLAIN = [LineSettings(baud) for baud in BAUDS]
ANY_PARITY = [LineSettings(baud, parity) for baud in BAUDS for parity in Parity]
BW_LINES = [LineSettings(baud) for baud in (9600, 19200, 115200)]
KINDS = {
    "T7": (T7, PLAIN),
    "T7-3": (partial(T7, axes=3), PLAIN),
    "T7, Modbus": (T7Modbus, ANY_PARITY),
    "M-7003, Modbus": (partial(M7003, modbus=True), ANY_PARITY),
    "M-7003, DCON": (M7003, ANY_PARITY),
    "M-7003, DCON with checksum": (partial(M7003, checksum=True), ANY_PARITY),
    "BW, header 0x77": (BwTilt, BW_LINES),
    "BW, header 0x68": (partial(BwTilt, header=0x68), BW_LINES),
}


class PortWithParity:
    """A pty drops parity. Through this, an instrument is deaf unless the scan has set its parity."""

    carries_parity = True

    def __init__(self, port: object, instruments: Sequence[Instrument]) -> None:
        self._port = port
        self._instruments = instruments

    def __getattr__(self, name: str) -> object:
        return getattr(self._port, name)

    def change(self, line: LineSettings) -> None:
        self._port.change(line)
        for instrument in self._instruments:
            instrument.powered = instrument.line.parity is line.parity


def scans(stage: Stage) -> Iterator[Result]:
    groups = {name: [[make(LAST, line)] for line in lines] for name, (make, lines) in KINDS.items()}
    groups["T7 behind a CAN adapter"] = [[CanAdapter(line), T7(LAST)] for line in PLAIN]
    groups["all of a mixed line"] = [_mixed(line) for line in ANY_PARITY]
    with ThreadPoolExecutor(SIDE_BY_SIDE) as pool:
        runs = {name: pool.map(_time_to_find, lines) for name, lines in groups.items()}
        for name, times in runs.items():
            seconds, line = max(zip(times, (str(each[0].line) for each in groups[name]), strict=True))
            yield Result(f"Scan to find {name}", f"{seconds:.1f} s at {line}", "45 s", seconds < TARGET)


def _mixed(line: LineSettings) -> list[Instrument]:
    """One of each kind that can run at these settings. The binary T7 is also probed for by the others."""
    kinds = [make for make, lines in KINDS.values() if line in lines]
    return [*(make(LAST - n, line) for n, make in enumerate(kinds)), T7(5, LineSettings(line.baud))]


def _time_to_find(instruments: Sequence[Instrument]) -> float:
    """Infinite if a device is missed, or if the scan has a false doubt."""
    with Line(instruments, instruments[0].line) as line:
        options, started = ScanOptions(line.port), time.monotonic()
        with Session(options.bus) as session:
            session.line.port = PortWithParity(session.port, instruments)
            scan = Scan(session, options)
            for _ in scan.run():
                seconds = time.monotonic() - started
                if len(scan.found) == len(instruments) or seconds > 2 * TARGET:
                    break
    found = {each.address.number for each in scan.found if each.model}
    return seconds if found == {each.address for each in instruments} and not scan.doubts else math.inf
