"""What the benchmarks share: plants, the processes that run them, and how a result is given."""

import multiprocessing
import re
import statistics
import subprocess
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from time import monotonic
from typing import NamedTuple, TypeVar

import yaml

from bench.process import Bridge
from bridge.config import load
from bridge.simulator import Simulation

T = TypeVar("T")


class Result(NamedTuple):
    measure: str
    figure: str
    target: str = ""
    met: bool = True


class Stage:
    def __init__(self, folder: Path, seconds: float, rounds: int) -> None:
        self.folder = folder
        self.seconds = seconds  # of one measurement
        self.rounds = rounds

    def interleaved(self, runs: Mapping[str, Callable[[], float]]) -> dict[str, float]:
        """Each run's median. They take turns, so that a slow spell of the machine costs all alike."""
        rounds = [{name: run() for name, run in runs.items()} for _ in range(self.rounds)]
        return {name: statistics.median(each[name] for each in rounds) for name in runs}

    def plant(
        self,
        name: str,
        device: Mapping[str, object],
        count: int = 32,
        lines: int = 1,
        baud: int = 115200,
        only: str = "",
    ) -> Path:
        """So many like devices on each line. Those of the first line have blocks, or `only` this point."""
        settings = {"baud": baud, "parity": "none", "timeout": "100ms"}
        buses = {f"line{n}": {"port": str(self.folder / f"line{n}"), **settings} for n in range(lines)}
        devices = {
            f"{bus}_{n}": {"bus": bus, "address": n + 1, **device} for bus in buses for n in range(count)
        }
        registers = []
        for n in range(count):
            if only:
                registers.append({"point": f"line0_{n}.{only}", "address": 2 * n})
            else:
                devices[f"line0_{n}"]["base"] = 250 * n
        path = self.folder / f"{name}.yaml"
        path.write_text(
            yaml.safe_dump({"buses": buses, "devices": devices, "registers": registers}, sort_keys=False)
        )
        return path

    def program(self, name: str, *libraries: str) -> Path:
        """One of the C programs beside this file, compiled."""
        path, source = self.folder / name, Path(__file__).with_name(f"{name}.c")
        if not path.exists():
            subprocess.run(["cc", "-O2", "-o", path, source, *libraries], check=True)
        return path

    def read(self, port: int, clients: int, registers: int, pause: float = 0) -> tuple[float, float]:
        """Reads a second, and the slowest of them."""
        numbers = (port, clients, registers, self.seconds, round(pause * 1e6))
        rate, slowest = subprocess.check_output([self.program("clients"), *map(str, numbers)]).split()
        return float(rate), float(slowest)


def ratio(measure: str, rate: float, baseline: float, target: float | None = None) -> Result:
    figure = f"{rate / baseline:.3f} of the bare loop ({rate:.1f} and {baseline:.1f} a second)"
    return Result(measure, figure, f"{target:.2f}" if target else "", rate / baseline >= (target or 0))


def simulators(plant: Path) -> Simulation:
    """They have this process to themselves. All that is measured runs in others."""
    return Simulation(load(plant), in_place=True)


def apart(function: Callable[..., T], *arguments: object) -> T:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


@contextmanager
def bridge_on(plant: Path, online: int) -> Iterator[Bridge]:
    with Bridge("run", plant) as bridge:
        bridge.says(": online", online)
        yield bridge


def good_polls(bridge: Bridge) -> tuple[float, float]:
    """The time, and how many there have been."""
    now, text = monotonic(), bridge.get("/metrics")
    return now, sum(map(float, re.findall(r"\nmodbus_bridge_polls_total\S+ (\S+)", text)))


def poll_rate(bridge: Bridge, meanwhile: Callable[[], object]) -> float:
    start, before = good_polls(bridge)
    meanwhile()
    end, after = good_polls(bridge)
    return (after - before) / (end - start)
