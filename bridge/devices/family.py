"""All that the rest of the bridge knows of an instrument. Each instrument's folder exports one Family."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from bridge.devices.driver import Driver
from bridge.model import Model


@dataclass(frozen=True, kw_only=True)
class Family:
    """An instrument, with those variants of it that share its manual."""

    noun: str  # Messages call it by this, such as "a tilt switch".
    models: Sequence[Model]
    drivers: Mapping[str, type[Driver]]  # by dialect

    # By wire protocol, the commands that it adds, in the form that the protocol's `explain` takes.
    commands: Mapping[str, object] = field(default_factory=dict)
    # By wire protocol, whether a model file's `send` would change something on this instrument.
    is_write: Mapping[str, Callable[[bytes], bool]] = field(default_factory=dict)
