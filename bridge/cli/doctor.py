"""The command that tries each read on the real devices."""

from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import IO, TYPE_CHECKING, Annotated

import typer

from bridge.cli.console import BAD_USAGE, FAILED, PlantFile, create, fail, load_plant, printable
from bridge.cli.dialog import exit_statuses
from bridge.plant import Bus, Device
from bridge.protocols import WIRES
from bridge.wording import listed

if TYPE_CHECKING:
    from bridge.commission.doctor.exam import Exam
    from bridge.commission.doctor.verdict import Verdict
    from bridge.commission.session import Exchange, Session
    from bridge.devices.driver import Read

_LONGEST_MEANING = 100  # The transcript has the values that do not fit.


def doctor(
    plant: PlantFile,
    names: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[DEVICE]...",
            help="The devices to test. The default is all that are not disabled.",
            show_default=False,
        ),
    ] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="Save every frame in this new file.")
    ] = None,
) -> None:
    """Test whether each device answers correctly, and advise on the settings.

    It only reads, and it changes nothing in the devices. Stop the bridge first.
    """
    from bridge.commission.changes import twins
    from bridge.commission.doctor import transcript
    from bridge.commission.points import find_device

    loaded, served = load_plant(plant), True
    with exit_statuses(), ExitStack() as stack:
        disabled = [device for device in loaded.devices.values() if device.disabled]
        away = {each.name for device in disabled for each in (device, *twins(loaded, device))}
        in_service = [name for name in loaded.devices if name not in away]
        if not (chosen := {find_device(loaded, name).name for name in names or in_service}):
            fail(BAD_USAGE, f"{plant} has no device that is in service")
        report = _Report(stack.enter_context(create(output)) if output else None)
        report.save([transcript.title()])
        for bus, devices in loaded.devices_by_bus().items():
            if asked := [device for device in devices if device.name in chosen]:
                served &= report.on_bus(loaded.buses[bus], asked, whole=not names or asked == devices)
    if output:
        print(printable(f"Wrote {output}."))
    if not served:
        raise typer.Exit(FAILED)


class _Report:
    """Prints the findings as they come, and keeps the transcript if there is one."""

    def __init__(self, file: IO[bytes] | None) -> None:
        self._file = file

    def save(self, lines: Iterable[str]) -> None:
        if self._file:
            self._file.write("".join(f"{printable(line)}\n" for line in lines).encode())

    def conclude(self, heading: str, lines: Sequence[str]) -> None:
        if lines:
            block = [heading, *(f"  {line}." for line in lines)]
            print(*map(printable, block), "", sep="\n")
            self.save(["", *(f"# {line}" for line in block)])

    def on_bus(self, bus: Bus, devices: Sequence[Device], whole: bool) -> bool:
        """True if all of these devices can be served."""
        from bridge.commission.doctor import transcript
        from bridge.commission.doctor.advice import advise
        from bridge.commission.doctor.verdict import Verdict, judge, summary
        from bridge.commission.session import Session
        from bridge.protocols.base import PortDownError

        verdicts: dict[str, Verdict] = {}
        exams, advice = [], []
        try:
            with Session(bus) as session:
                for device in devices:
                    if device.dialect.streams:
                        verdicts[device.name] = self._listen(session, device)
                        continue
                    exams.append(exam := self._examine(session, device))
                    self.save(() if exam.probe else transcript.OTHER_WAYS)
                    verdicts[device.name] = judge(session, exam)
                self.save(transcript.BURSTS)
                advice = list(advise(session, exams))
        except PortDownError as error:
            names = listed([device.name for device in devices], most=8)
            verdicts = {names: Verdict(False, f"cannot be served: {error}")}
        self.conclude(f"Verdict for bus {bus.name}", summary(bus, verdicts, whole))
        self.conclude(f"Advice for bus {bus.name}", advice)
        return all(verdict.served for verdict in verdicts.values())

    def _listen(self, session: "Session", device: Device) -> "Verdict":
        from bridge.commission.doctor.stream import examine_stream

        def show(exchange: "Exchange") -> None:
            (frame,) = exchange.frames()
            _print_row(
                "frame" if exchange.reply else "malformed", "", frame.data[:_LONGEST_MEANING], frame.meaning
            )
            self.save([f"# {frame.data}  {frame.meaning}"])

        print(printable(title := f"{device.name} ({device.model.title}): a stream, {session.bus.settings}"))
        self.save(["", f"# {title}"])
        verdict = examine_stream(session, device, show)
        print()
        return verdict

    def _examine(self, session: "Session", device: Device) -> "Exam":
        from bridge.causes import whom
        from bridge.commission.doctor import transcript
        from bridge.commission.doctor.exam import Exam

        self.save(transcript.of_device(device, session.bus))
        exam = Exam(session, device, lambda result: self.save(transcript.of_try(result)))
        print(printable(f"{device.name} ({device.model.title}): {whom([device])}, {session.bus.settings}"))
        width = max(map(len, map(_request, exam.driver.reads)), default=0)
        for result in exam.run():
            meaning, took = result.meaning, f"{1000 * result.exchanges[-1].seconds:.1f} ms"
            if result.values and len(meaning) > _LONGEST_MEANING:
                meaning = meaning[:_LONGEST_MEANING].rpartition(", ")[0] + ", ..."
            sent = result.exchanges[-1].frames()[0].data
            _print_row(result.outcome, took, sent.ljust(width), meaning)
        for read in exam.left_out:
            _print_row("not sent", "", _request(read).ljust(width), "it would change or clear something")
        print()
        return exam


def _request(read: "Read") -> str:
    return WIRES[read.request.wire].show(read.request.frame)


def _print_row(outcome: str, took: str, request: str, meaning: str) -> None:
    print(printable(f"  {outcome:9} {took:>9}  {request}  {meaning}".rstrip()))
