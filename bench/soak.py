"""A mixed plant in real time, for the faults that only threads, ptys and sockets can show."""

import argparse
import random
import statistics
import struct
import sys
import tempfile
import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from time import monotonic

from pymodbus.client import ModbusTcpClient

from bench import usage
from bench.process import Bridge
from bench.waiting import free_port
from bench.witness import ROLES, Witness
from bridge.config import load
from bridge.plant import Device
from bridge.simulator import Simulation
from bridge.simulator.faults import Fault
from bridge.words import Type

LATE = 0.2  # a third of the way into the further timeout for which the bridge guards against it
ON_THE_WIRE = 0.05  # for a request that has left the bridge to reach the simulator
GROWTH = 2.0  # MB that may pass for flat
PAUSES = {"read": 0.01, "write": 0.15}


@dataclass
class Findings:
    counts: Counter[str] = field(default_factory=Counter)
    struck: Counter[Fault] = field(default_factory=Counter)
    wrong_values: list[str] = field(default_factory=list)
    missing_writes: list[str] = field(default_factory=list)
    stray_writes: list[str] = field(default_factory=list)
    usage: list[tuple[float, int]] = field(default_factory=list)  # megabytes and descriptors, now and then


class Clients:
    def __init__(self, bridge: Bridge, findings: Findings, seed: int) -> None:
        self.ended = threading.Event()
        self._bridge = bridge
        self._findings = findings
        self._seed = seed

    def read(self, witness: Witness) -> None:
        device, names = witness.device, witness.role.measured
        with self._bridge.client() as client:
            while not self.ended.wait(PAUSES["read"]):
                asked = monotonic()
                if values := self._values(client, device, names):
                    oldest = asked - (0 if device.poll is None else device.stale_after) - ON_THE_WIRE
                    held = {_rounded(state.measured) for state in witness.states(oldest, monotonic())}
                    if values not in held:
                        self._findings.wrong_values.append(f"{device.name} read {values}")

    def read_through(self, device: Device) -> None:
        """Each input register of a passed-through simulator holds its own address."""
        chance = random.Random(self._seed)
        with self._bridge.client() as client:
            while not self.ended.wait(PAUSES["read"]):
                reply = client.read_input_registers(at := chance.randrange(2000), device_id=device.unit_id)
                self._findings.counts["reads refused" if reply.isError() else "reads compared"] += 1
                if not reply.isError() and reply.registers != [at]:
                    self._findings.wrong_values.append(f"{device.name} read {reply.registers} at {at}")

    def write(self, witness: Witness) -> list[tuple[float, float, float]]:
        """Gives each value written, between the times of its request and its reply."""
        device, name, writes = witness.device, witness.role.written, []
        chance = random.Random(f"{self._seed} {device.name}")
        with self._bridge.client() as client:
            while not self.ended.wait(PAUSES["write"]):
                value, asked = chance.choice(witness.role.values), monotonic()
                data = struct.pack(_layout(device, [name]), value)
                words = struct.unpack(f">{len(data) // 2}H", data)
                reply = client.write_registers(device.model.layout[name], words, device_id=device.unit_id)
                writes.append((asked, monotonic(), value))
                self._findings.counts["writes refused" if reply.isError() else "writes acknowledged"] += 1
                if reply.isError():
                    continue
                states = witness.states(asked, monotonic())
                if value not in [state.written for state in states]:
                    self._findings.missing_writes.append(f"{device.name}.{name} never became {value}")
                # The next read returns it, unless a power cycle has come between.
                elif (shown := self._values(client, device, [name])) and shown != (value,):
                    taken = next(state.since for state in reversed(states) if state.written == value)
                    if shown[0] not in [state.written for state in witness.states(taken + 1e-6, monotonic())]:
                        self._findings.wrong_values.append(f"{device.name}.{name} read {shown} after {value}")
        return writes

    def _values(self, client: ModbusTcpClient, device: Device, names: list[str]) -> tuple[float, ...] | None:
        layout = _layout(device, names)
        count = struct.calcsize(layout) // 2
        reply = client.read_holding_registers(
            device.model.layout[names[0]], count=count, device_id=device.unit_id
        )
        self._findings.counts["reads refused" if reply.isError() else "reads compared"] += 1
        if reply.isError():
            return None
        return _rounded(struct.unpack(layout, struct.pack(f">{count}H", *reply.registers)))


def _layout(device: Device, names: list[str]) -> str:
    return ">" + "".join("f" if device.model.points[name].type is Type.FLOAT32 else "H" for name in names)


def _rounded(values: tuple[float, ...]) -> tuple[float, ...]:
    return tuple(round(value, 3) for value in values)


def soak(exchanges: int, chance: float, seed: int, garbled_digits: float = 0.0) -> Findings:
    findings = Findings()
    with tempfile.TemporaryDirectory() as folder:
        text = Path(__file__).with_suffix(".yaml").read_text()
        path = Path(folder, "plant.yaml")
        path.write_text(text.replace("FOLDER", folder).replace("SOCKET", f"socket://127.0.0.1:{free_port()}"))
        plant = load(path)
        faults = dict.fromkeys(Fault, chance) | {Fault.IGNORE_WRITE: 20 * chance}  # it strikes only writes
        with Simulation(plant, in_place=True, faults=faults, seed=seed) as simulation:
            lines = dict(simulation.lines)
            lines["rtu"].echo = lines["bw"].echo = True
            lines["unsummed"].faults.rates = faults | {Fault.CORRUPT: garbled_digits}
            for line in lines.values():
                line.faults.delays[Fault.LATE] = LATE
            witnesses = [
                Witness(device, simulation.instruments[name], 431 * device.unit_id)
                for name, device in plant.devices.items()
                if device.model.name in ROLES
            ]
            with Bridge("run", path) as bridge, ThreadPoolExecutor(2 * len(plant.devices)) as pool:
                clients = Clients(bridge, findings, seed)
                jobs = [pool.submit(clients.read, witness) for witness in witnesses]
                jobs.append(pool.submit(clients.read_through, plant.devices["rtu_other"]))
                writers = {witness: pool.submit(clients.write, witness) for witness in witnesses}
                try:
                    while findings.counts["exchanges"] < exchanges and not any(job.done() for job in jobs):
                        clients.ended.wait(0.25)
                        findings.counts["exchanges"] = sum(line.exchanges for line in lines.values())
                        pid = bridge.process.pid
                        findings.usage.append((usage.megabytes(pid), usage.descriptors(pid)))
                finally:
                    clients.ended.set()
                for job in jobs:
                    job.result()
            findings.counts["errors in the bridge"] = "".join(bridge.lines).count("Traceback")
    for witness, writer in writers.items():
        findings.stray_writes += _stray(witness, writer.result())
    findings.struck = sum((line.faults.counts for line in lines.values()), Counter())
    return findings


def _stray(witness: Witness, writes: list[tuple[float, float, float]]) -> list[str]:
    return [
        f"{witness.device.name}.{witness.role.written} became {new} with no such write under way"
        for when, new in witness.changes
        if not any(
            asked <= when <= answered + ON_THE_WIRE and value == new for asked, answered, value in writes
        )
    ]


def main() -> int:
    parser = argparse.ArgumentParser("python -m bench.soak", description=__doc__)
    parser.add_argument("--exchanges", type=int, default=50_000)
    parser.add_argument("--chance", type=float, default=0.001, help="of each fault, for each reply")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument(
        "--garbled-digits", type=float, default=0, help="chance of a flipped bit in DCON without its checksum"
    )
    findings = soak(**vars(parser.parse_args()))
    failures = {
        "wrong values": findings.wrong_values,
        "acknowledged writes missing": findings.missing_writes,
        "late or unasked writes": findings.stray_writes,
    }
    for name, count in (*sorted(findings.counts.items()), ("faults", findings.struck.total())):
        print(f"{name}: {count:,}")
    for name, cases in failures.items():
        print(f"{name}: {len(cases)}", *cases[:10], sep="\n  ")
    # The first quarter fills the bounded buffers. Ports come and go, so descriptors count at their peak.
    quarter = max(1, len(findings.usage) // 4)
    early, late = findings.usage[quarter : 2 * quarter] or findings.usage, findings.usage[-quarter:]
    memory = [statistics.median(megabytes for megabytes, _ in part) for part in (early, late)]
    descriptors = [max(count for _, count in part) for part in (early, late)]
    print(
        "second and last quarter: {:.1f} and {:.1f} MB, {} and {} descriptors".format(*memory, *descriptors)
    )
    flat = memory[1] - memory[0] < GROWTH and descriptors[1] <= descriptors[0]
    return int(any(failures.values()) or findings.counts["errors in the bridge"] > 0 or not flat)


if __name__ == "__main__":
    sys.exit(main())
