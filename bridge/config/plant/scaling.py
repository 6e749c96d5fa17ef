"""An entry's scaling, and the ways in which it could give a wrong value unnoticed."""

import math

from bridge.config.plant.keys import EntryKeys
from bridge.devices.catalog import family_of
from bridge.model import Point
from bridge.plant import Device
from bridge.wording import shown

SCALING_KEYS = ("scale", "offset", "from", "to")


def read_scaling(keys: EntryKeys) -> tuple[float, float]:
    if keys.rejected(*SCALING_KEYS):
        return 1, 0
    if keys.source is None and keys.to is None:
        if keys.scale == 0:
            keys.error("scale", "a scale of 0 would lose the value", "Use another number, or remove the key")
        return keys.scale or 1, keys.offset or 0
    if keys.scale is not None or keys.offset is not None:
        keys.error(
            "from", "the entry mixes two ways of scaling", "Use either scale and offset, or from and to"
        )
    elif keys.source is None or keys.to is None:
        name = "to" if keys.to else "from"
        keys.error(
            name,
            "the keys from and to must be used together",
            "Write both, such as from: [4, 20], to: [0, 250]",
        )
    else:
        (x0, x1), (y0, y1) = keys.source, keys.to
        scale = (y1 - y0) / (x1 - x0) if x1 != x0 else 0
        if scale and math.isfinite(offset := y0 - x0 * scale):
            return scale, offset
        keys.error(
            "to" if y0 == y1 else "from",
            "from and to give no usable scale",
            "Write two different numbers in from, and two different numbers in to",
        )
    return 1, 0


def advise_on_scaling(keys: EntryKeys, device: Device, point: Point) -> None:
    setting = family_of(device).range_settings.get(point.name)
    if setting and keys.source:
        if setting.name not in device.settings:
            cause = (
                f"the key from depends on the input range of {point.name}, but {shown(device.name)} does "
                "not pin that range"
            )
            example = f"settings: {{{setting.name}: {setting.best_for(keys.source)}}}"
            keys.warn(
                "from", f"{cause}, so the value may be in other units", f"Pin the range, such as {example}"
            )
        elif misfit := setting.misfit(point.name, keys.source, device.settings, {}):
            keys.warn("from", misfit.cause, misfit.remedy)
    own_units = {*point.units.split("|"), point.units.replace("deg", "°"), ""}
    if (keys.scale not in (None, 1) or keys.offset) and point.units and (keys.units or "") not in own_units:
        cause = (
            f"scale and offset do not change the units, so a client gets {point.units}, not "
            f"{shown(keys.units or '')}"
        )
        keys.warn("units", cause, "To convert to other units, use from and to")
