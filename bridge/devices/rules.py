"""How an instrument objects to what a plant file says of one of its devices."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from bridge.plant import Bus, Device


class Finding(NamedTuple):
    # The device's key whose line is cited, such as "poll" or "settings.damping". If the file lacks that key,
    # the device's own line is. A finding about a key that already has an error is dropped.
    key: str
    cause: str
    fix: str
    warning: bool = False  # A warning lets the file load.


# A rule is given a device, its bus, and the other devices on that bus. If the file has other errors, whatever
# could not be read has its default value.
Rule = Callable[[Device, Bus, Sequence[Device]], Iterable[Finding]]
