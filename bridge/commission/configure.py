"""A change of line settings from start to end: look, check, ask, change, prove."""

from collections.abc import Iterator
from dataclasses import replace

import yaml

from bridge.commission.changes import check_address, check_changes, twins
from bridge.commission.edit.link import LinkEdit
from bridge.commission.no_reply import try_doctor
from bridge.commission.session import Listener, Session, silence
from bridge.devices.catalog import family_of
from bridge.devices.commissioning import Engineer
from bridge.devices.link import LineChanges, Link
from bridge.devices.procedure import Procedure
from bridge.errors import CommissioningError, UsageError
from bridge.model import LineSettings
from bridge.plant import Device, Plant
from bridge.protocols import PROTOCOLS
from bridge.protocols.base import BadReplyError, ExchangeError, GarbledError, NoReplyError, RefusedError
from bridge.wording import listed


def configure(
    plant: Plant, device: Device, changes: LineChanges, engineer: Engineer, listener: Listener = None
) -> LinkEdit | None:
    """Gives the edit that the plant file now needs, if it is certain which."""
    kind = family_of(device).procedures.get(device.dialect.name)
    if kind is None:
        raise UsageError(f"the bridge knows no way to change the line settings of a {device.model.name}")
    check_changes(plant, device, changes, kind)
    with Session(plant.buses[device.bus].for_device(device), listener) as session:
        in_file = kind(session, device, Link.of(plant, device), changes.serial_number)
        procedure, old = _reach(plant, in_file, changes, engineer)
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
    edit = LinkEdit(plant, device, new)
    for line in _edits(plant, procedure, edit):
        engineer.tell(line)
    return edit if edit.sections and procedure.serial_number is None else None


def _reach(
    plant: Plant, procedure: Procedure, changes: LineChanges, engineer: Engineer
) -> tuple[Procedure, Link]:
    """The procedure that the device answers to, and what the device has stored."""
    device = procedure.device
    try:
        try:
            return procedure, procedure.stored()
        except NoReplyError:
            changed = _look_at_new_settings(procedure, changes, engineer)
            return changed or procedure.look_elsewhere(try_doctor(plant, device, silence(device)))
    except (NoReplyError, BadReplyError) as error:
        words = try_doctor(plant, device, error, isinstance(error, GarbledError))
        raise CommissioningError(f"{device.name}: {words}") from None
    except (RefusedError, CommissioningError) as error:
        raise CommissioningError(f"{device.name}: {error}") from None


def _look_at_new_settings(
    lost: Procedure, changes: LineChanges, engineer: Engineer
) -> tuple[Procedure, Link] | None:
    """An earlier run may have made the change, or a part of it, and the plant file does not say so yet."""
    device, new = lost.device, changes.on(lost.link)
    if not lost.master.tunable:
        new = new._replace(line=lost.link.line)
    for link in dict.fromkeys((new, lost.link._replace(address=new.address))):
        kind = family_of(device).procedures[device.model.protocols[link.protocol].name]
        procedure = kind(lost.master, device, link, lost.serial_number)
        if link != lost.link and procedure.answers_at(link):
            stored, words = procedure.stored(), f"no reply at {lost.link}, but a device answers at {link}"
            if changes.on(stored) != stored:  # It may be another device, so nothing is written to it.
                raise CommissioningError(f"{words}. If that is your device, say so in the plant file first")
            engineer.tell(f"{device.name}: {words}. The next lines assume that it is {device.name}.")
            return procedure, stored
    return None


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
    if procedure.serial_number is not None:
        name = f"serial number {procedure.serial_number}"
    if procedure.link != old:
        engineer.tell(
            f"{name} answers at {procedure.link}, and has stored other settings for its next start."
        )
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
            f"the change is not complete: {cause}. It last answered at {procedure.link}. "
            "Next, give the same command again, which also looks for it at the new settings"
        ) from None
    for note in dict.fromkeys(procedure.notes):
        engineer.tell(note)
    if procedure.link == new:
        engineer.tell(f"Done: {name} answers at {new}.")
    elif not procedure.out_of_reach:
        if not procedure.notes:
            engineer.tell(f"An earlier change is not in use yet. {procedure.restart_advice}")
        engineer.tell(f"Until then {name} answers at {procedure.link}.")


def _edits(plant: Plant, procedure: Procedure, edit: LinkEdit) -> Iterator[str]:
    """What the plant file must say from now on."""
    device, sections = procedure.device, edit.sections
    if sections and procedure.serial_number is not None:
        yield f"If that is {device.name}, change its address in {plant.path}. If not, add a device for it."
    elif sections:
        yield f"Change these lines in {plant.path}:"
        yield from (f"  {line}" for line in yaml.safe_dump(sections, allow_unicode=True).splitlines())
    if edit.link.address != device.address:
        for twin in twins(plant, device):
            yield f"Change the address of {twin.name} too, which passes requests through to this device."
    yield from procedure.advice(edit.link)
    if others := edit.left_behind:
        yield f"All devices on a bus need the same line settings. Configure {listed(others)} before you edit."
