"""What a plant file may not say of an M-7003."""

import math
from collections.abc import Iterator, Sequence

from bridge.devices.rules import Finding
from bridge.plant import Bus, Device


def settings_agree_with_watchdog(device: Device, bus: Bus, neighbours: Sequence[Device]) -> Iterator[Finding]:
    """The `watchdog` key and `settings` can name the same stored values, and would then fight over them."""
    watchdog = device.watchdog
    wanted: dict[str, float | None] = {}
    if watchdog:
        wanted = {
            "watchdog_enabled": 1,
            "watchdog_timeout": watchdog.timeout,
            "safe_relays": watchdog.safe_relays,
        }
    for name, value in device.settings.items():
        if name == "watchdog_enabled" and value:
            what = "the watchdog again after a trip" if watchdog else "a watchdog that nothing feeds"
            fix = "Remove it: the device's own key, such as watchdog: {timeout: 2s}, arms and feeds it"
            yield Finding(f"settings.{name}", f"watchdog_enabled would arm {what}", fix)
        elif (other := wanted.get(name)) is not None and not math.isclose(float(value), other):
            cause = f"{name}: {value} contradicts this device's watchdog"
            yield Finding(f"settings.{name}", cause, "Remove it from settings")
