"""Whether a device can be served, judged from its exam."""

from collections.abc import Iterator
from typing import NamedTuple

from bridge.commission.doctor.exam import Exam, scan_probe
from bridge.commission.outcome import Outcome
from bridge.commission.session import Session, silence
from bridge.model import Kind
from bridge.plant import ModbusMode
from bridge.protocols import PROTOCOLS
from bridge.protocols.wire import Address
from bridge.wording import listed


class Verdict(NamedTuple):
    served: bool
    words: str  # They follow the device's name.


def judge(session: Session, exam: Exam) -> Verdict:
    if obstacle := _no_answer(session, exam) if exam.probe is None else _unusable(exam):
        return Verdict(False, f"cannot be served: {obstacle}")
    if missing := _missing(exam):
        return Verdict(True, f"can be served, but gives no {listed(missing, 'or', most=8)}")
    return Verdict(True, "can be served")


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


def _no_answer(session: Session, exam: Exam) -> str:
    if any(result.outcome is Outcome.ANSWERED for result in exam.tries):
        return "it answered at first, and then stopped. Check its power and its wiring"
    if causes := [result.cause for result in exam.tries if result.outcome is not Outcome.SILENT]:
        return causes[0]
    if session.bus.modbus_mode is not ModbusMode.RTU:  # Such a line has no other protocols, and no scan.
        return f"{exam.tries[0].cause}. Check its power and its address"
    for address, keys in _other_ways(exam):
        session.tune(session.bus.line, address.wire)
        result = exam.send(scan_probe(address), 2 * exam.timeout)
        if result.understood and result.code not in PROTOCOLS[address.wire].absent_codes:
            return f"it is silent, but a device at its address answers with {keys}"
    scan = f"modbus-bridge scan {session.bus.port}"
    return f"{silence(exam.device, session.bus.port)}. `{scan}` tries the other addresses and baud rates"


def _other_ways(exam: Exam) -> Iterator[tuple[Address, str]]:
    """The model's other protocols and their variants, each with the plant file's keys for it."""
    device = exam.device
    for name in sorted(device.model.protocols, key=lambda name: name != device.protocol):
        dialect = device.model.protocols[name]
        for variant in PROTOCOLS[dialect.wire].variants if device.address in dialect.addresses else ():
            address = Address(dialect.wire, device.address)._replace(**variant)
            keys = [f"`protocol: {name}`"] * (name != device.protocol)
            keys += [f"`{key}: {_as_written(value)}`" for key, value in variant.items()]
            if address != exam.address:
                yield address, listed(keys)


def _as_written(value: int) -> str:
    return str(value).lower() if isinstance(value, bool) else f"0x{value:02X}"
