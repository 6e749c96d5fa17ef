"""A change of line settings from start to end: look, check, ask, change, prove."""

from collections.abc import Iterator
from dataclasses import replace

import yaml

from bridge.bus.station import silence
from bridge.commission.link import Link, Wishes, check_address
from bridge.commission.probes import seats
from bridge.commission.procedures import INIT_LINK, PROCEDURES, M7003Dcon, Procedure
from bridge.commission.talk import Engineer, Listener, Talk
from bridge.errors import CommissioningError, UsageError
from bridge.model import LineSettings
from bridge.plant import Device, Plant
from bridge.protocols.base import BadReplyError, ExchangeError, NoReplyError, RefusedError
from bridge.wording import listed

_BUS_KEYS = ("baud", "parity", "stop_bits")


def configure(
    plant: Plant, device: Device, wishes: Wishes, engineer: Engineer, listener: Listener = None
) -> None:
    if device.dialect.name not in PROCEDURES:
        raise UsageError(f"the bridge knows no way to change the line settings of a {device.model.name}")
    wishes.check(plant, device)
    with Talk(plant.buses[device.bus], listener) as talk:
        procedure, old = _reach(talk, device, Link.of(plant, device))
        new = wishes.on(old)
        try:
            if new == old:
                engineer.tell(f"Nothing to change: {device.name} has stored {old}.")
                if procedure.link != old:
                    engineer.tell("That needs a power cycle, with the INIT switch at Normal.")
            else:
                procedure.vet(wishes, old, new)
                check_address(plant, device, new)
                _check_vacant(talk, device, procedure.link, new)
                _change(procedure, old, new, engineer)
        except (UsageError, CommissioningError) as error:
            raise type(error)(f"{device.name}: {error}") from None
    for line in _edits(plant, device, new):
        engineer.tell(line)


def _reach(talk: Talk, device: Device, link: Link) -> tuple[Procedure, Link]:
    """The procedure that the device answers to, and what the device has stored."""
    procedure = PROCEDURES[device.dialect.name](talk, device, link)
    try:
        return procedure, procedure.stored()
    except NoReplyError:
        problem = silence(device)
    except (BadReplyError, RefusedError) as error:
        raise CommissioningError(f"{device.name}: {error}") from None
    if device.model.name == "m7003" and link != INIT_LINK:  # it may have been started with its switch at INIT
        procedure = M7003Dcon(talk, device, INIT_LINK)
        if procedure.answers_at(INIT_LINK):
            try:
                stored = procedure.stored()
            except (NoReplyError, BadReplyError, RefusedError) as error:
                raise CommissioningError(f"{device.name}: {problem}. At DCON address 0: {error}") from None
            if procedure.in_init and stored.address == link.address:
                return procedure, stored
            if procedure.in_init:
                problem = (
                    f"no reply, but a module in INIT mode has stored {stored}. If that is the one, "
                    "give it address 0 and protocol dcon at 9600 baud in the plant file"
                )
    raise CommissioningError(f"{device.name}: {problem}")


def _check_vacant(talk: Talk, device: Device, present: Link, new: Link) -> None:
    """Nobody may answer where the device is going, nor where it passes on the way."""
    moved = (new.protocol, new.address) != (present.protocol, present.address)
    lines = [present.line] if moved else []
    if talk.tunable and new.line != present.line and (moved or new.line.baud != present.line.baud):
        lines.append(new.line)
    for line in lines:
        if _taken(talk, device, new, line) and (moved or not _ignores_baud(talk, device, present, new)):
            raise CommissioningError(f"address {new.address} is taken: a device answers there at {line}")


def _ignores_baud(talk: Talk, device: Device, present: Link, new: Link) -> bool:
    """Some virtual ports do, and then the device that answers at the new rate is the one being changed."""
    third = max(set(device.dialect.bauds) - {present.line.baud, new.line.baud})
    return _taken(talk, device, present, replace(present.line, baud=third))


def _taken(talk: Talk, device: Device, link: Link, line: LineSettings) -> bool:
    wire = device.model.protocols[link.protocol].wire
    talk.tune(line, wire)
    for seat in seats(wire, [link.address]):
        if seat.header == device.header:
            try:
                talk.ask(seat.probe)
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
    elif procedure.talk.tunable or procedure.device.model.name == "m7003":
        engineer.tell(f"Until then {name} answers at {procedure.link}.")


def _edits(plant: Plant, device: Device, new: Link) -> Iterator[str]:
    """What the plant file must say from now on."""
    in_file = Link.of(plant, device).settings()
    changed = {key: value for key, value in new.settings().items() if in_file.get(key) != value}
    on_bus = {key: changed.pop(key) for key in _BUS_KEYS if key in changed}
    sections = {"buses": {device.bus: on_bus}} if on_bus else {}
    if changed:
        sections["devices"] = {device.name: changed}
    if sections:
        yield f"Change these lines in {plant.path}:"
        yield from (f"  {line}" for line in yaml.safe_dump(sections, allow_unicode=True).splitlines())
    if new.protocol != device.protocol == "dcon":
        yield f"Remove `checksum` and `watchdog` from {device.name}, if it has them: they are DCON's."
    others = [other.name for other in plant.devices_by_bus()[device.bus] if other is not device]
    if on_bus and others and device.model.name != "t7-can-adapter":
        yield f"A bus has one setting, so first give the same to {listed(others)}."
