"""The `modbus-bridge` command in a process of its own, as a user runs it."""

import subprocess

from bench.process import COMMAND, ROOT, Bridge, Running

__all__ = ["ROOT", "Bridge", "Running", "command"]


def command(*arguments, cwd=ROOT, **keys):
    """Runs a command that ends by itself."""
    return subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, text=True, cwd=cwd, **keys)
