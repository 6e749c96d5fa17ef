"""Why a bus, a device or a tag has no values, and what to do next. The log and the page both use this."""

from collections.abc import Sequence
from pathlib import Path

from bridge.plant import DEFAULT_HEADER, Bus, Device, ModbusMode, Rs485
from bridge.port_names import is_listening, is_raw_tcp
from bridge.values import NEVER, Diagnosis, Quality, Snapshot
from bridge.wording import in_ranges, listed, shell_word

GARBLED = "Garbled bytes usually mean a wrong baud rate or parity"

# By the state of a tag whose device is good.
_OF_TAG = {
    "under range": (
        "is under range",
        "Check the sensor and its wires. A broken 4-20 mA loop reads like this",
    ),
    "over range": ("is over range", "Check the sensor, its wires and the range of the input"),
    "disabled": ("is switched off", "Enable the input in the device, or remove the entry"),
    "does not fit": ("does not fit its register", "Give the entry a larger type or a smaller scale"),
    "not supported": ("is not supported", "The device's protocol lacks this point, so remove the entry"),
    "stale": ("is stale", "The device answers, but the read of this point is late or fails"),
}


def of_tag(state: str) -> Diagnosis:
    summary, remedy = _OF_TAG.get(
        state, ("has no value", "The device answers, but gives none for this point")
    )
    return Diagnosis(summary, "", remedy, fault=state != "not supported")


def of_device(path: Path, bus: Bus, device: Device, snapshot: Snapshot) -> Diagnosis | None:
    """Its last failure, with what was tried and the command to run next."""
    problem = snapshot.problem
    if problem is None or snapshot.fault not in (Quality.NO_REPLY, Quality.BAD_REPLY):
        return problem
    if is_garbled(snapshot):
        words = [GARBLED, after_no_reply(path, bus, device)]
    elif snapshot.fault is Quality.NO_REPLY:
        words = [problem.remedy, after_no_reply(path, bus, device)]
    else:
        words = [problem.remedy, run_doctor(path, device)]
    return problem._replace(remedy=". ".join(filter(None, words)))


def of_bus(path: Path, bus: Bus, devices: Sequence[tuple[Device, Snapshot]], now: float) -> Diagnosis | None:
    """The one cause for all its devices, if several have fallen silent and no other may still answer."""
    silent = [(device, snapshot) for device, snapshot in devices if is_unheard(snapshot, now)]
    if len({(device.dialect.wire, device.address) for device, _ in silent}) < 2:
        return None
    last_heard = max(NEVER if snapshot.sampled is None else snapshot.sampled for _, snapshot in silent)
    if any(_may_answer(device, snapshot, last_heard, now) for device, snapshot in devices):
        return None
    if any(is_garbled(snapshot) for _, snapshot in silent):
        summary, advice = "gives only garbled bytes", GARBLED
    elif last_heard > NEVER:
        summary, advice = "is silent", "It has worked before, so check its cable and the devices' power"
    else:
        summary, advice = (
            "is silent",
            "Check the power, the baud rate and parity, and that A and B are not swapped",
        )
    step = run_doctor(path, silent[0][0])
    if can_be_scanned(bus):
        step += f", or `{scan_command(bus.port, bus.rs485)}` to try other settings"
    remedy = f"{advice}. {_tried_and_waited(bus, [device for device, _ in silent])}. {step}"
    return Diagnosis(summary, "no device on this bus answers", remedy)


def after_no_reply(path: Path, bus: Bus, device: Device) -> str:
    return f"{_tried_and_waited(bus, [device])}. {run_doctor(path, device)}"


def tried(bus: Bus, devices: Sequence[Device]) -> str:
    if all(device.dialect.streams for device in devices):
        return f"Listened {where(bus)}"
    return f"Tried {whom(devices)}, {where(bus)}"


def whom(devices: Sequence[Device]) -> str:
    """Such as "t7 protocol, address 1 to 3"."""
    wires = listed(dict.fromkeys(device.dialect.wire for device in devices), "or")
    shown = {device.shown_address: device.address for device in devices if device.dialect.has_address}
    are_numbers = all(text == str(number) for text, number in shown.items())
    addresses = in_ranges(set(shown.values())) if are_numbers else listed(shown, "or")
    if len(devices) == 1:
        checksum, header = devices[0].checksum, devices[0].header
        addresses += " with checksum" * checksum + f" with header 0x{header:02X}" * (header != DEFAULT_HEADER)
    return f"{wires} protocol" + f", address {addresses}" * bool(shown)


def where(bus: Bus) -> str:
    settings = "the device server's line settings" if is_raw_tcp(bus.port) else bus.settings
    return f"with {settings} on {bus.port}"


def is_unheard(snapshot: Snapshot, now: float) -> bool:
    """It has been asked, and nothing like a reply has come."""
    if snapshot.problem is None or snapshot.quality(now) is Quality.GOOD:
        return False
    return snapshot.fault is Quality.NO_REPLY or is_garbled(snapshot)


def is_polled(device: Device) -> bool:
    return device.poll is not None and not device.dialect.passes_through


def run_doctor(path: Path, device: Device) -> str:
    return f"Stop the bridge and run `{command('doctor', path, device.name)}`"


def can_be_scanned(bus: Bus) -> bool:
    """A scan speaks no Modbus ASCII or TCP, and cannot wait for a modem's call."""
    return bus.modbus_mode is ModbusMode.RTU and not is_listening(bus.port)


def scan_command(port: str, rs485: Rs485, *more: object) -> str:
    return command("scan", port, *more, *["--rs485", rs485] * (rs485 is not Rs485.AUTO))


def command(*words: object) -> str:
    """A command line that can be pasted."""
    return " ".join(["modbus-bridge", *(shell_word(str(word)) for word in words)])


def _may_answer(device: Device, snapshot: Snapshot, since: float, now: float) -> bool:
    if is_unheard(snapshot, now) or snapshot.quality(now) in (Quality.DISABLED, Quality.NO_REPLY):
        return False
    # A device that only clients ask keeps its quality until the next one does, however long ago that was.
    return is_polled(device) or (snapshot.sampled is not None and snapshot.sampled > since)


def is_garbled(snapshot: Snapshot) -> bool:
    return snapshot.problem is not None and snapshot.problem.garbled


def _tried_and_waited(bus: Bus, devices: Sequence[Device]) -> str:
    if all(device.dialect.streams for device in devices):
        return tried(bus, devices)
    wait = max(bus.for_device(device).timeout for device in devices)
    return f"{tried(bus, devices)}, and waited {1000 * wait:g} ms"
