"""The series about the process itself, as the client library's own collector gives them on Linux.

That collector lists the open files, and Python lets every busy bus thread run before each entry of a list.
With 160 buses, this took longer than all the rest of a scrape.
"""

import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

_SELF = Path("/proc/self")


class Process(Collector):
    def collect(self) -> Iterator[Metric]:
        if sys.platform == "linux":
            with suppress(OSError):
                boot, ticks = _boot_time(), os.sysconf("SC_CLK_TCK")
                # These are the fields behind the program's name, so proc(5) numbers each of them 3 higher.
                stat = (_SELF / "stat").read_bytes().rpartition(b")")[2].split()
                user, system, start, size, pages = (float(stat[n]) for n in (11, 12, 19, 20, 21))
                resident, started = pages * os.sysconf("SC_PAGESIZE"), start / ticks + boot
                yield _gauge("virtual_memory_bytes", "Virtual memory size in bytes.", size)
                yield _gauge("resident_memory_bytes", "Resident memory size in bytes.", resident)
                yield _gauge(
                    "start_time_seconds", "Start time of the process since unix epoch in seconds.", started
                )
                yield CounterMetricFamily(
                    "process_cpu_seconds_total",
                    "Total user and system CPU time spent in seconds.",
                    user / ticks + system / ticks,
                )
                yield _gauge("open_fds", "Number of open file descriptors.", _open_files())
                yield _gauge("max_fds", "Maximum number of open file descriptors.", os.sysconf("SC_OPEN_MAX"))


def _open_files() -> int:
    """Since Linux 6.2, the folder's size is their number. A list also counts the one that reads it."""
    folder = _SELF / "fd"
    return size + 1 if (size := folder.stat().st_size) else len(list(folder.iterdir()))


@cache
def _boot_time() -> float:
    return float(Path("/proc/stat").read_bytes().partition(b"\nbtime ")[2].split()[0])


def _gauge(name: str, meaning: str, value: float) -> Metric:
    return GaugeMetricFamily(f"process_{name}", meaning, value)
