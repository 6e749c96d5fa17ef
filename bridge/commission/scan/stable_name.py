"""A name for an adapter that will mean the same line after a replug or a boot.

The number in /dev/ttyUSB0 depends on the order in which adapters appear. A link in /dev/serial/by-id is made
from the adapter's make and serial number, so adapters that have no number of their own share one link, and
the last to appear gets it. A link in /dev/serial/by-path names the USB socket, and is never shared.
"""

import os
from contextlib import suppress
from pathlib import Path

LINKS = Path("/dev/serial")
TTYS = Path("/sys/class/tty")
_SHORTEST_SERIAL = 4  # Leading zeros do not count. A CP2102 leaves the factory as 0001.
_COPIED_SERIALS = ("A50285BI", "12345678", "0123456789", "0123456789ABCDEF")  # Whole batches have these.


def stable_name(port: str) -> str:
    """Any name but one of the kernel's or one from by-id is the user's own choice, and stays."""
    path, by_id = Path(port).absolute(), LINKS / "by-id"
    if path.parent != by_id and not (path.parent == LINKS.parent and path.name.startswith("tty")):
        return str(path)
    device = Path(os.path.realpath(path))
    links = sorted(by_id.glob("*")) if _has_own_serial(device.name) else []
    links += sorted((LINKS / "by-path").glob("*"))
    return str(next((link for link in links if Path(os.path.realpath(link)) == device), device))


def names_a_socket(port: str) -> bool:
    return Path(port).parent == LINKS / "by-path"


def _has_own_serial(tty: str) -> bool:
    adapter = _adapter(tty)
    if adapter is None or (identity := _identity(adapter)) is None:
        return False
    if len(identity[-1].lstrip("0")) < _SHORTEST_SERIAL or identity[-1] in _COPIED_SERIALS:
        return False
    others = {_adapter(each.name) for each in TTYS.iterdir()} - {adapter}
    return not any(other and _identity(other) == identity for other in others)


def _adapter(tty: str) -> Path | None:
    """The folder in /sys of the USB device that this port belongs to."""
    folders = Path(os.path.realpath(TTYS / tty / "device")).parents
    return next((folder for folder in folders if (folder / "idVendor").exists()), None)


def _identity(adapter: Path) -> list[str] | None:
    with suppress(OSError, UnicodeError):
        return [(adapter / name).read_text().strip() for name in ("idVendor", "idProduct", "serial")]
    return None
