"""US Digital T7 inclinometers and their CAN adapter."""
