"""Notices when the plant file or one of its model files has changed.

It compares what the files hold, and does not ask the system for events. Editors replace a file by renaming
another, Kubernetes swaps a link above it, and network drives give no events at all.
"""

import asyncio
import hashlib
from collections.abc import Callable, Collection
from pathlib import Path

LOOK_EVERY = 0.5  # Seconds.
_STEADY_LOOKS = (
    2  # A file that is still being written must not be loaded, so it has to stay the same for these.
)

Contents = dict[Path, bytes | None]


class Watcher:
    """Make it before the files are first read, so that no change can fall between."""

    def __init__(self, plant_file: Path) -> None:
        self._plant_file = plant_file
        self._loaded = _contents([plant_file])

    async def changed(self, files: Callable[[], Collection[Path]]) -> None:
        """Returns once these files have changed, and then stopped changing."""
        seen, steady = self._loaded, 0
        while steady < _STEADY_LOOKS:
            now = await asyncio.to_thread(_contents, {self._plant_file, *files()})
            # A file that the last reload has brought in counts from here.
            self._loaded = {path: self._loaded.get(path, content) for path, content in now.items()}
            steady = steady + 1 if now == seen and now != self._loaded else 0
            seen = now
            if steady < _STEADY_LOOKS:
                await asyncio.sleep(LOOK_EVERY)
        self._loaded = seen


def _contents(paths: Collection[Path]) -> Contents:
    return {path: _digest(path) for path in paths}


def _digest(path: Path) -> bytes | None:
    try:
        if not path.is_file():  # Reading a pipe or a device could block for ever.
            return None
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").digest()
    except (OSError, ValueError):
        return None
