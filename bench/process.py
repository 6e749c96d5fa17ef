"""A `modbus-bridge` command that keeps running, in a process of its own. The tests use this too."""

import json
import re
import signal
import subprocess
import sys
import threading
import urllib.request
from pathlib import Path
from typing import Any, Self

from pymodbus.client import ModbusTcpClient

from bench.waiting import wait_for

ROOT = Path(__file__).parent.parent
COMMAND = (sys.executable, "-m", "bridge")
ANY_PORTS = ("--modbus", "127.0.0.1:0", "--http", "127.0.0.1:0")


class Running:
    """A command that runs until it is stopped. `lines` gathers its stdout and stderr."""

    def __init__(self, *arguments: object, cwd: Path = ROOT, **keys: Any) -> None:
        self.lines: list[str] = []
        self.process = subprocess.Popen(
            [*COMMAND, *map(str, arguments)],
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            cwd=cwd,
            **keys,
        )
        self._reader = threading.Thread(target=self._gather, daemon=True)
        self._reader.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def stop(self, how: int = signal.SIGTERM) -> int:
        """Gives the exit status."""
        self.process.send_signal(how)
        try:
            return self.process.wait(30)
        finally:
            self.process.kill()
            self._reader.join()

    def says(self, pattern: str, times: int = 1) -> re.Match[str]:
        """Wait until this many lines match, and give the last match."""

        found: list[re.Match[str]] = []
        seen = 0

        def matches() -> list[re.Match[str]]:
            nonlocal seen
            ended = not self._reader.is_alive()
            # Each line is searched once, since a long log would starve the simulators in this process.
            new = self.lines[seen:]
            seen += len(new)
            found.extend(match for line in new if (match := re.search(pattern, line)))
            assert len(found) >= times or not ended, "".join(self.lines)
            return found[times - 1 :]

        return wait_for(matches, timeout=60)[-1]

    def _gather(self) -> None:
        assert self.process.stdout
        with self.process.stdout as output:
            for line in output:
                self.lines.append(line)


class Bridge(Running):
    """`demo` or `run`, on free ports."""

    def __init__(self, *arguments: object, **keys: Any) -> None:
        super().__init__(*arguments, *ANY_PORTS, **keys)

    @property
    def port(self) -> int:
        return int(self.says(r"serving Modbus on 127\.0\.0\.1:(\d+)")[1])

    @property
    def url(self) -> str:
        return self.says(r"metrics on (http://[\d.:]+)")[1]

    def client(self) -> ModbusTcpClient:
        return ModbusTcpClient("127.0.0.1", port=self.port, timeout=15, retries=0)

    def get(self, path: str) -> Any:
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with opener.open(self.url + path, timeout=15) as reply:
            body = reply.read().decode(errors="replace")
            return json.loads(body) if reply.headers.get_content_type() == "application/json" else body

    def online(self, *devices: str) -> Self:
        for device in devices:
            self.says(f"{device}: online")
        return self
