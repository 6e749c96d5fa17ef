"""Serial instruments in their own protocols, served as one Modbus TCP register map."""

__version__ = "1.1.1"
