"""The parts of help texts and messages that name instruments. They follow from the catalog."""

from bridge.devices.catalog import FAMILIES, MODELS
from bridge.wording import listed

EXAMPLE_MODEL = next(iter(MODELS.values()))
EXAMPLE_ADDRESS = next(iter(EXAMPLE_MODEL.protocols.values())).factory_address


def having(option: str) -> str:
    """The instruments to which this key applies, each with the protocol under which it does."""
    names = dict.fromkeys(
        f"{family.name} under {dialect.wire.upper()}"
        for family in FAMILIES
        for model in family.models
        for dialect in model.protocols.values()
        if option in dialect.options
    )
    return listed(names, "or")


def default_protocols() -> str:
    """The default of each instrument that has a choice of protocols."""
    return ", ".join(
        f"{next(iter(model.protocols))} for {family.noun}"
        for family in FAMILIES
        for model in family.models
        if len(model.protocols) > 1
    )
