"""The receivers and base classes of the protocols that several instruments speak."""
