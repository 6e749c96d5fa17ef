"""What a plant file had better not say of a tilt switch."""

from collections.abc import Iterator, Sequence

from bridge.devices.rules import Finding
from bridge.plant import Bus, Device


def relative_zero_is_not_pinned(device: Device, bus: Bus, neighbours: Sequence[Device]) -> Iterator[Finding]:
    if device.settings.get("zero_mode") == 1:
        cause = (
            "with zero_mode pinned at relative, a new or swapped switch is zeroed at whatever tilt it has "
            "when the bridge first reaches it, so the reference moves"
        )
        fix = "Remove it, and write 1 to zero when the machine is at its reference position"
        yield Finding("settings.zero_mode", cause, fix, warning=True)
