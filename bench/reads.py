"""Cached reads a second, beside servers that hold static data."""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial

from bench.stage import Result, Stage, bridge_on, simulators
from bench.waiting import free_port, wait_until_listening


@contextmanager
def server(*command: object) -> Iterator[int]:
    port = free_port()
    with subprocess.Popen([*map(str, command), str(port)]) as process:
        try:
            wait_until_listening(port)
            yield port
        finally:
            process.kill()


def reads(stage: Stage) -> Iterator[Result]:
    path = stage.plant("reads", {"model": "t7", "poll": "100ms"}, count=8)
    with simulators(path), ExitStack() as stack:
        ports = {
            "bridge": stack.enter_context(bridge_on(path, 8)).port,
            "stock": stack.enter_context(server(sys.executable, "-m", "bench.stock_server")),
            "libmodbus": stack.enter_context(server(stage.program("libmodbus_server", "-lmodbus"))),
        }
        for clients, registers, target in ((1, 10, 0), (16, 125, 6)):
            rate = partial(lambda *load, port: stage.read(port, *load)[0], clients, registers)
            rates = stage.interleaved({name: partial(rate, port=port) for name, port in ports.items()})
            ours, theirs = (rates[name] / rates["stock"] for name in ("bridge", "libmodbus"))
            figure = f"{ours:.1f} times stock ({rates['bridge']:,.0f} a second); libmodbus {theirs:.1f} times"
            yield Result(
                f"Cached reads, {clients} x {registers} registers", figure, str(target or ""), ours >= target
            )
