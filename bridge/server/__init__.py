"""Modbus TCP and Modbus/TCP Security: connections, access and exceptions. Start at `server.Server`."""
