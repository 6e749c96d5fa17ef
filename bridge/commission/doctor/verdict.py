"""Whether a device can be served, judged from its exam."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from bridge.causes import tried, where
from bridge.commission.doctor.exam import Exam, scan_probe
from bridge.commission.no_reply import try_scan, with_garbling
from bridge.commission.outcome import Outcome
from bridge.commission.session import Session, silence
from bridge.model import Kind
from bridge.plant import Bus, ModbusMode
from bridge.protocols import WIRES
from bridge.protocols.wire import Address
from bridge.wording import listed


class Verdict(NamedTuple):
    served: bool
    words: str  # They follow the device's name.
    silent: bool = False  # Not a byte has come from the device, however it was asked.


def judge(session: Session, exam: Exam) -> Verdict:
    if all(result.outcome is Outcome.SILENT for result in exam.tries):
        return _silent(session, exam)
    if obstacle := _no_answer(session.bus, exam) if exam.probe is None else _unusable(exam):
        return Verdict(False, f"cannot be served: {obstacle}")
    if missing := _missing(exam):
        return Verdict(True, f"can be served, but gives no {listed(missing, 'or', most=8)}")
    return Verdict(True, "can be served")


def summary(bus: Bus, verdicts: Mapping[str, Verdict], whole_bus: bool) -> list[str]:
    """Devices that are all silent have one cause, which is none of theirs."""
    if len(verdicts) < 2 or not all(verdict.silent for verdict in verdicts.values()):
        return [f"{name} {verdict.words}" for name, verdict in verdicts.items()]
    return [
        f"{'no device on this bus' if whole_bus else 'none of these devices'} answers, so "
        f"{listed(verdicts, most=8)} cannot be served",
        f"Tried each at its address, {where(bus)}",
        "Check the cable, the power supply and the baud rate, and that the two data wires are not swapped",
        try_scan(bus),
    ]


def _missing(exam: Exam) -> list[str]:
    good = (result for result in exam.results.values() if result.outcome is Outcome.ANSWERED)
    given = {name for result in good for name in result.read.points}
    sent = (read for read in exam.driver.reads if read not in exam.left_out)
    return list(dict.fromkeys(name for read in sent for name in read.points if name not in given))


def _unusable(exam: Exam) -> str:
    """What would keep a running bridge from serving a device that answers."""
    driver, missing, results = exam.driver, _missing(exam), exam.results.values()
    for result in results:
        if result.read.vital and result.outcome is Outcome.REFUSED:
            return f"it refuses the read of {listed(result.read.points, most=3)}, so it may be another model"
    changing = driver.of_kind(Kind.MEASURED, Kind.OUTPUT)
    lacking = [name for name in missing if name in (driver.main or changing)]
    if lacking and (driver.main or changing <= set(missing)):
        causes = [each.cause for each in results if each.cause and lacking[0] in each.read.points]
        return ": ".join([f"it gives no {listed(lacking, 'or', most=4)}", *causes[-1:]])
    needed = set(driver.main or changing)
    if any(exam.is_late(each) for each in results if each.read is exam.probe or needed & {*each.read.points}):
        return f"its replies come after the timeout of {1000 * exam.timeout:g} ms"
    return ""


def _no_answer(bus: Bus, exam: Exam) -> str:
    if any(result.outcome is Outcome.ANSWERED for result in exam.tries):
        return "it answered at first, and then stopped. Check its power and its wiring"
    first = next(result for result in exam.tries if result.outcome is not Outcome.SILENT)
    cause = with_garbling(first.cause, first.garbled)
    return f"{cause}. {tried(bus, [exam.device])}. {try_scan(bus, exam.device)}"


def _silent(session: Session, exam: Exam) -> Verdict:
    bus, device = session.bus, exam.device
    cause, others = f"{exam.tries[0].cause}. Check its power and its address", []
    if bus.modbus_mode is ModbusMode.RTU:  # Any other line has only one protocol.
        cause = str(silence(device, bus.port))
        for address, keys in _other_ways(exam):
            session.tune(bus.line, address.wire)
            result = exam.send(scan_probe(address), 2 * exam.timeout)
            if result.understood and result.code not in WIRES[address.wire].absent_codes:
                words = f"it is silent, but a device at its address answers with {keys}"
                return Verdict(False, f"cannot be served: {words}")
            others.append(f", and then {keys}")
    words = f"{cause}. {tried(bus, [device])}{''.join(others)}. {try_scan(bus, device)}"
    return Verdict(False, f"cannot be served: {words}", silent=True)


def _other_ways(exam: Exam) -> Iterator[tuple[Address, str]]:
    """The model's other protocols and their variants, each with the plant file's keys for it."""
    device = exam.device
    for name in sorted(device.model.protocols, key=lambda name: name != device.protocol):
        dialect = device.model.protocols[name]
        for variant in WIRES[dialect.wire].variants if device.address in dialect.addresses else ():
            address = Address(dialect.wire, device.address)._replace(**variant)
            keys = [f"`protocol: {name}`"] * (name != device.protocol)
            keys += [f"`{key}: {_as_written(value)}`" for key, value in variant.items()]
            if address != exam.address:
                yield address, listed(keys)


def _as_written(value: int) -> str:
    return str(value).lower() if isinstance(value, bool) else f"0x{value:02X}"
