"""A change of line settings from start to end: look, check, ask, change, prove."""

from collections.abc import Iterator
from dataclasses import replace

import yaml

from bridge.commission.changes import check_address, check_changes, neighbours
from bridge.commission.session import Listener, Session, silence
from bridge.devices.catalog import family_of
from bridge.devices.commissioning import Engineer
from bridge.devices.link import LineChanges, Link
from bridge.devices.procedure import Procedure
from bridge.errors import CommissioningError, UsageError
from bridge.model import LineSettings
from bridge.plant import Device, Plant
from bridge.protocols import PROTOCOLS
from bridge.protocols.base import BadReplyError, ExchangeError, NoReplyError, RefusedError
from bridge.wording import listed

_BUS_KEYS = ("baud", "parity", "stop_bits")


def configure(
    plant: Plant, device: Device, changes: LineChanges, engineer: Engineer, listener: Listener = None
) -> None:
    kind = family_of(device).procedures.get(device.dialect.name)
    if kind is None:
        raise UsageError(f"the bridge knows no way to change the line settings of a {device.model.name}")
    check_changes(plant, device, changes, kind)
    with Session(plant.buses[device.bus].for_device(device), listener) as session:
        procedure, old = _reach(kind(session, device, Link.of(plant, device)))
        new = changes.on(old)
        try:
            if new == old:
                engineer.tell(f"Nothing to change: {device.name} has stored {old}.")
                if procedure.link != old:
                    engineer.tell(procedure.restart_advice)
            else:
                procedure.vet(changes, old, new)
                check_address(plant, device, new)
                _check_vacant(session, device, procedure.link, new)
                _change(procedure, old, new, engineer)
        except (UsageError, CommissioningError) as error:
            raise type(error)(f"{device.name}: {error}") from None
    for line in _edits(plant, procedure, new):
        engineer.tell(line)


def _reach(procedure: Procedure) -> tuple[Procedure, Link]:
    """The procedure that the device answers to, and what the device has stored."""
    try:
        try:
            return procedure, procedure.stored()
        except NoReplyError:
            return procedure.look_elsewhere(str(silence(procedure.device)))
    except (BadReplyError, RefusedError, CommissioningError) as error:
        raise CommissioningError(f"{procedure.device.name}: {error}") from None


def _check_vacant(session: Session, device: Device, present: Link, new: Link) -> None:
    """Nobody may answer where the device is going, nor where it passes on the way."""
    moved = (new.protocol, new.address) != (present.protocol, present.address)
    lines = [present.line] if moved else []
    if session.tunable and new.line != present.line and (moved or new.line.baud != present.line.baud):
        lines.append(new.line)
    for line in lines:
        if _taken(session, device, new, line) and (moved or not _ignores_baud(session, device, present, new)):
            raise CommissioningError(f"address {new.address} is taken: a device answers there at {line}")


def _ignores_baud(session: Session, device: Device, present: Link, new: Link) -> bool:
    """Whether the port carries any rate alike. Then it is this very device that answers at the new one."""
    others = set(device.dialect.bauds) - {present.line.baud, new.line.baud}
    return bool(others) and _taken(session, device, present, replace(present.line, baud=max(others)))


def _taken(session: Session, device: Device, link: Link, line: LineSettings) -> bool:
    protocol = PROTOCOLS[device.model.protocols[link.protocol].wire]
    session.tune(line, protocol.name)
    for address in protocol.addresses([link.address]):
        if address.header == device.header:
            try:
                session.ask(protocol.probe(address))
            except NoReplyError:
                continue
            except BadReplyError as error:
                raise CommissioningError(f"address {link.address} may be taken: {error}") from None
            except RefusedError:
                pass
            return True
    return False


def _change(procedure: Procedure, old: Link, new: Link, engineer: Engineer) -> None:
    name, was = procedure.device.name, old.settings()
    engineer.tell(f"{name} ({procedure.device.model.title}) has {old}. This will change:")
    for key, value in new.settings().items():
        if was.get(key, value) != value:
            engineer.tell(f"  {key}: {was[key]} -> {value}".lower())
    if not engineer.agrees("Go ahead?"):
        raise CommissioningError("nothing was changed")
    try:
        procedure.change(old, new)
    except (ExchangeError, KeyboardInterrupt) as error:
        cause = str(error) or "stopped"
        raise CommissioningError(
            f"the change is not complete: {cause}. It last answered at {procedure.link}"
        ) from None
    for note in dict.fromkeys(procedure.notes):
        engineer.tell(note)
    if procedure.link == new:
        engineer.tell(f"Done: {name} answers at {new}.")
    elif not procedure.out_of_reach:
        engineer.tell(f"Until then {name} answers at {procedure.link}.")


def _edits(plant: Plant, procedure: Procedure, new: Link) -> Iterator[str]:
    """What the plant file must say from now on."""
    device = procedure.device
    in_file = Link.of(plant, device).settings()
    changed = {key: value for key, value in new.settings().items() if in_file.get(key) != value}
    on_bus = {key: changed.pop(key) for key in _BUS_KEYS if key in changed}
    sections = {"buses": {device.bus: on_bus}} if on_bus else {}
    if changed:
        sections["devices"] = {device.name: changed}
    if sections:
        yield f"Change these lines in {plant.path}:"
        yield from (f"  {line}" for line in yaml.safe_dump(sections, allow_unicode=True).splitlines())
    yield from procedure.advice(new)
    others = [other.name for other in neighbours(plant, device)]
    if on_bus and others and not procedure.carries_neighbours:
        yield f"A bus has one setting, so first give the same to {listed(others)}."
