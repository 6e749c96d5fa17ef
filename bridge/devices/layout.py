"""Joins a model's points to their places in its block, which `mappings/` holds."""

from collections.abc import Iterable, Mapping
from pathlib import Path

import yaml

from bridge.model import Dialect, Kind, Model, Point
from bridge.values import SERVICE_POINTS, STATUS_POINTS

# Inside the package once installed, beside it in a checkout.
_PACKAGE = Path(__file__).parent.parent
MAPPINGS = _PACKAGE / "mappings" if (_PACKAGE / "mappings").is_dir() else _PACKAGE.parent / "mappings"


def _places(name: str) -> dict[str, int]:
    return dict(yaml.safe_load((MAPPINGS / "blocks" / f"{name}.yaml").read_bytes()))


_STATUS_PLACES = _places("status")


def make_model(
    name: str,
    title: str,
    points: Iterable[Point],
    protocols: Mapping[str, Dialect],
    places: Mapping[str, int] | None = None,
) -> Model:
    """Adds the status points. Without `places`, they come from the mapping of that name."""
    by_name = {point.name: point for point in (*points, *STATUS_POINTS)}
    by_name |= {point.name: point for point in SERVICE_POINTS if point.name not in by_name}
    status = {name: at for name, at in _STATUS_PLACES.items() if by_name[name].kind is Kind.STATUS}
    layout = {**(_places(name) if places is None else places), **status}
    return Model(name, title, by_name, layout, protocols)
