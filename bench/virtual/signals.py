"""What the instruments measure. While a unit counts, no value comes twice, so each shows its own age."""

import random
from collections.abc import Mapping

from bridge.model import Kind, Model
from bridge.model_file import Form
from bridge.simulator import M7003, BwTilt, Instrument
from bridge.simulator.model_file.framed import DescribedFramed
from bridge.simulator.model_file.instruments import Described
from bridge.simulator.t7.state import Inclinometer

_STEPS = 400  # After this many, a signal starts again. That takes a minute at the least.
_ANGLES = ("angle0", "angle1", "angle", "temperature")


def at_rest(instrument: Instrument, model: Model, chance: random.Random) -> dict[str, float]:
    """Values that every range and format can carry, or can tell to be out of range."""
    if isinstance(instrument, M7003):
        grid = (0.05, 0.15, 0.5, 0.75, 4.5, 7.25, 12.0, -0.125, -3.0)
        return {f"ai{n}": chance.choice(grid) for n in range(8)}
    if isinstance(instrument, DescribedFramed):
        return counted(instrument, model, chance.randrange(_STEPS))
    if isinstance(instrument, Described):
        return {
            name: chance.randrange(int(min(90, model.points[name].limits[1])) + 1)
            for name in _measured(model)
        }
    return {name: chance.randrange(-4000, 4000) / 100 for name in _ANGLES}


def counted(instrument: Instrument, model: Model, count: int) -> dict[str, float]:
    """The values at this count. Each signal starts at another step, so that no two can be mistaken."""

    def step(number: int) -> int:
        return (count + 47 * number) % _STEPS

    if isinstance(instrument, M7003):
        signals = {}
        for n, channel in enumerate(instrument.channels):
            span = channel.range
            beyond = n == 6 and count % 40 < 4  # One input leaves its range now and then.
            share = 1.1 if beyond else 0.05 + 0.9 * step(n) / _STEPS
            signals[f"ai{n}"] = round((span.low + share * (span.high - span.low)) * span.counts) / span.counts
        return signals
    if isinstance(instrument, DescribedFramed):
        names = [name for name, point in model.points.items() if point.kind is Kind.MEASURED]
        return {name: (step(n) - 200) / 10 for n, name in enumerate(names)} | (
            {"places": 1 + count // 3 % 2} if "places" in model.fields else {}
        )
    if isinstance(instrument, Described):
        return _described(instrument, model, count, step)
    return {name: (step(n) - 200) / 100 + 10 * (n - 2) for n, name in enumerate(_ANGLES)}


def apply(instrument: Instrument, signals: Mapping[str, float]) -> None:
    if isinstance(instrument, M7003):
        instrument.inputs = [signals[f"ai{n}"] for n in range(8)]
    elif isinstance(instrument, DescribedFramed):
        instrument.hold(signals)
    elif isinstance(instrument, Described):
        for name, value in signals.items():
            instrument.pin(name, value)
    elif isinstance(instrument, Inclinometer):
        instrument.angles = [signals["angle0"], signals["angle1"], signals["angle"]]
        instrument.temperature = signals["temperature"]
    elif isinstance(instrument, BwTilt):
        instrument.angle = signals["angle"]


def _measured(model: Model) -> list[str]:
    """Exponents come first, since the points that they scale are stored by them."""
    exponents = {source.exponent for source in model.sources.values()}
    followers = {name for source in model.sources.values() for name in source.affects}
    names = [
        name
        for name in model.sources
        if model.points[name].kind is Kind.MEASURED and not (model.points[name].choices or name in followers)
    ]
    return sorted(names, key=lambda name: name not in exponents)


def _described(instrument: Described, model: Model, count: int, step) -> dict[str, float]:
    exponents, signals = {source.exponent for source in model.sources.values()}, {}
    for number, name in enumerate(_measured(model)):
        point, source = model.points[name], model.sources[name]
        is_signed = point.limits[0] < 0 and source.form is not Form.UNSIGNED_DECIMAL
        whole = step(number) - 200 * (is_signed and not source.exponent)
        if name in exponents:
            signals[name] = -1 - count // 3 % 2
        elif point.type == "bool":
            signals[name] = count // 3 % 2
        elif source.no_value and model.protocols.keys() == {"modbus"} and count % 40 < 4:
            signals[name] = float(source.no_value[0] / source.scale)
        else:
            signals[name] = whole / 10 if point.type.is_float else whole * (0x10003 if point.size > 1 else 1)
    return signals
