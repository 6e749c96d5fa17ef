"""The map as a file that a SCADA system imports. Each system has a module here."""

from bridge.registers.scada.fuxa import Fuxa
from bridge.registers.scada.ignition import Ignition
from bridge.registers.scada.kepware import Kepware
from bridge.registers.scada.tags import Importer

IMPORTERS: dict[str, type[Importer]] = {"kepware": Kepware, "ignition": Ignition, "fuxa": Fuxa}
