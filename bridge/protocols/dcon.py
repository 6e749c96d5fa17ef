"""DCON: a delimiter, the address in two hex digits, a command, a checksum if it is on, and a CR.

Many replies name neither module nor command, and the checksum is off by default. So each command comes
with the exact shape of its reply.
"""

import re
from collections.abc import Iterator, Sequence
from functools import cached_property, lru_cache
from typing import NamedTuple

from bridge.protocols.base import BadFrameError, RefusedError, Reply, Request
from bridge.protocols.wire import Overheard, Proof, Timing, WireProtocol, show_text
from bridge.wording import listed

BAUDS = {3: 1200, 4: 2400, 5: 4800, 6: 9600, 7: 19200, 8: 38400, 9: 57600, 10: 115200}
_WORK_TIME = 0.05  # the manual gives no figure for a setting; this allows for an EEPROM write


class Command(NamedTuple):
    syntax: str  # as the manual names it
    meaning: str
    sent: str  # A pattern for the request without its address, in which h is a hex digit.
    # A pattern for the reply, in which AA is the address and the group is the data. A broadcast has None.
    reply: str | None
    size: int = 0  # The usual number of characters in the reply's data.
    writes: bool = False
    clears: bool = False  # It is a read, but the module forgets what it has told.
    terse: bool = False  # The module may refuse it with `!` or `?` alone.


# Every DCON module has this command. The rest of a module's commands are in its own CommandSet.
READ_CONFIGURATION = Command("$AA2", "read configuration", "$2", "!AA(hhhhhh)", 6)


class CommandSet:
    """The commands in one instrument's manual."""

    def __init__(self, instrument: str, commands: Sequence[Command]) -> None:
        self.instrument = instrument
        self.commands = commands
        self.lookup = lru_cache(maxsize=1024)(self._lookup)

    def request(self, address: int, text: str, summed: bool) -> Request:
        return request(address, text, summed, self.lookup(text))

    @cached_property
    def _syntaxes(self) -> list[re.Pattern[str]]:
        return [re.compile(re.escape(c.sent[0]) + c.sent[1:].replace("h", "[0-9A-F]")) for c in self.commands]

    def _lookup(self, text: str, broadcast: bool = False) -> Command | None:
        """The command that this is, written without its address, such as `$8C0`."""
        pairs = zip(self._syntaxes, self.commands, strict=True)
        return next(
            (c for syntax, c in pairs if (c.reply is None) == broadcast and syntax.fullmatch(text)), None
        )


def checksum(body: bytes) -> bytes:
    return b"%02X" % (sum(body) & 0xFF)


def frame(body: str, summed: bool) -> bytes:
    data = body.encode("ascii")
    return data + (checksum(data) if summed else b"") + b"\r"


def broadcast(delimiter: str, summed: bool) -> Request:
    return Request("dcon", frame(delimiter + "**", summed), None)


def request(address: int, text: str, summed: bool, command: Command | None) -> Request:
    """`text` is what is sent, without the address. `command` gives the shape of the reply."""
    if command is None or command.reply is None or not (text.isascii() and text.isprintable()):
        raise ValueError(f"{text!r} is no DCON command")
    own = senders = f"{address:02X}"
    marks: set[object] = {own}
    if text[0] == "%":
        senders = f"(?:{own}|{text[1:3]})"
    elif text == "$2" and address == 0:  # in INIT mode a module answers at 00 and tells its real address
        senders = "hh"
    before, _, data = command.reply.partition("(")
    if "AA" not in before and before[0] == "!":
        marks.update(f"{other:02X}" for other in range(256))  # Its data can pass for any address.
    if ">" in before:
        marks.add(">")
    # After a watchdog timeout, some modules answer a relay command with `!` alone.
    refusal = rf"\?{own}"
    if command.terse or text.startswith("@DO"):
        refusal += "|[!?]" if command.terse else "|!"
        marks.add("!")
    pattern = f"(?:{before.replace('AA', senders)}({data}|{refusal})".replace("h", "[0-9A-F]")
    shape = re.compile(pattern.encode())

    def find(buffer: bytes, settled: bool) -> Reply | None:
        begin = 0
        while (stop := buffer.find(b"\r", begin)) >= 0:
            last = stop - 2 if summed else stop
            for delimiter in _DELIMITER.finditer(buffer, begin, max(begin, last)):
                start = delimiter.start()
                found = shape.fullmatch(buffer, start, last)
                if found and (not summed or checksum(found[0]) == buffer[last:stop].upper()):
                    if found[1] is None:
                        return Reply(start, stop + 1, b"", RefusedError(_REFUSALS[found[0][:1]]))
                    return Reply(start, stop + 1, found[1])
            begin = stop + 1
        return None

    return Request(
        "dcon",
        frame(text[0] + own + text[1:], summed),
        find,
        command.size + 4 + 2 * summed,
        frozenset(("dcon", mark) for mark in marks),
        command.writes,
        _WORK_TIME * command.writes,
        head=before.replace("AA", own).encode() if re.fullmatch("[!>](AA)?", before) else b"",
    )


_REFUSALS = {
    b"?": "the module called the command invalid",
    b"!": "the module ignored the command, as it does once its host watchdog has tripped",
}
_DELIMITER = re.compile(rb"[!>?]")
_NEAR_REPLY = re.compile(rb"([!>?][ -~]*)(\r?)")
_ANY_FRAME = re.compile(rb"(?:[$#%@~]([0-9A-F]{2}|\*\*)|[!>?])[ -~]*\r")
# Modules of other types give the same commands other replies, so `listen` takes a reply of any shape.
_ANY_COMMAND = Command("", "", "", "[!>]([ -~]*)")
_LINE_END = re.compile(r"(\\r|\\n|\r|\n|<CR>|\(CR\))+\s*$", re.IGNORECASE)


def explain(whole: bytes, asked: bytes | None, sets: Sequence[CommandSet]) -> str:
    body = whole.removesuffix(b"\r")
    if not re.fullmatch(rb"[ -~]+", body):
        raise BadFrameError("a DCON frame is printable ASCII, ended by a CR")
    # The last two characters may be a checksum or data. The likelier reading goes first.
    readings = [(body.decode(), "")]
    if len(body) > 2 and checksum(body[:-2]) == body[-2:]:
        readings.insert(0, (body[:-2].decode(), ", with checksum"))
    if body[:1] in b"!>?":
        text, note = readings[0]
        if asked and checksum(asked[:-3]) != asked[-3:-1]:
            text, note = readings[-1]
        if asked and (words := _answer_to(asked, whole.removesuffix(b"\r") + b"\r", bool(note), sets)):
            return words
        verdict = "invalid command" if text[0] == "?" else "ignored" if text == "!" else f"valid: {text[1:]}"
        return f"reply{note}: {verdict}"
    for text, note in readings:
        address = text[1:3]
        if re.fullmatch(r"[0-9A-F]{2}|\*\*", address) and (
            command := _lookup(sets, text[0] + text[3:], address == "**")
        ):
            whom = "all" if address == "**" else int(address, 16)
            return f"to {whom}{note}: {command.meaning} ({command.syntax})"
    whose = listed([f"the {each.instrument}'s" for each in sets], "or")
    raise BadFrameError(f"it is none of {whose} commands (they are upper case, with a two-digit address)")


def _lookup(sets: Sequence[CommandSet], text: str, broadcast: bool = False) -> Command | None:
    return next(filter(None, (each.lookup(text, broadcast) for each in sets)), None)


def _answer_to(asked: bytes, whole: bytes, summed: bool, sets: Sequence[CommandSet]) -> str:
    """The reply in the request's words. Empty unless it is a good answer to that request."""
    sent = asked.removesuffix(b"\r").decode("latin-1")
    sent = sent[:-2] if summed else sent
    text = sent[:1] + sent[3:]
    if not re.fullmatch("[0-9A-F]{2}", sent[1:3]) or not (command := _lookup(sets, text)):
        return ""
    find = request(int(sent[1:3], 16), text, summed, command).find
    reply = find(whole, True) if find else None
    if reply is None or reply.error:
        return ""
    return f"from {int(sent[1:3], 16)}: {command.meaning}: {reply.data.decode() or 'done'}"


def _near_miss(request: Request, heard: bytes) -> str:
    if not (found := _NEAR_REPLY.search(heard)):
        return ""
    text, head = found[1], request.head

    def fits(body: bytes) -> bool:
        return request.is_answered_by(body + b"\r")

    if not found[2]:
        whole = fits(text) and heard[found.end() :] in (b"", b"\n")
        return "does not end with a CR" if whole else "breaks off before its CR" if len(text) > 2 else ""
    own = request.frame[1:3]
    summed = not fits(b"?" + own)
    if summed and fits(text + checksum(text)):
        return "has no checksum, so the module seems to need `checksum: false`"
    if not summed and fits(text[:-2]) and checksum(text[:-2]) == text[-2:]:
        return "has a checksum, so the module seems to need `checksum: true`"
    if summed and fits(text[:-2] + checksum(text[:-2])):
        return f"has the checksum {text[-2:].decode()}, and should have {checksum(text[:-2]).decode()}"
    if (head[1:] or text[:1] == b"?") and re.fullmatch(b"[0-9A-F]{2}", text[1:3]) and text[1:3] != own:
        return f"comes from address {int(text[1:3], 16)}, and not from {int(own, 16)}"
    if fits(text.upper()):
        return "has lower-case letters, and should have capitals"
    if not text.startswith(head):
        return f"should begin with {head.decode()}"
    if len(text) + 1 != request.reply_size:
        return f"has {len(text) + 1} characters, and should have {request.reply_size}"
    return "has the right length, but a character that does not belong in its place"


def _overhear(stream: bytes, sets: Sequence[CommandSet]) -> Iterator[Overheard]:
    if not (found := _ANY_FRAME.match(stream)):
        return
    whole, body = found[0], found[0][:-1].decode()
    if found[1] is None:
        yield Overheard(len(whole), whole, Proof.SHAPE)
        return
    address, text = None if found[1] == b"**" else int(found[1], 16), body[0] + body[3:]
    # The last two characters may be a checksum or data. Where only one gives a known command, it is that.
    texts = {False: text}
    if len(text) > 2 and checksum(whole[:-3]) == whole[-3:-1]:
        texts[True] = text[:-2]
    commands = {summed: _lookup(sets, text, address is None) for summed, text in texts.items()}
    for summed in [summed for summed in texts if commands[summed]] or texts:
        text, command = texts[summed], commands[summed]
        if address is None:
            asked, asks = broadcast(text[0], summed), f"{text[0]}**{text[1:]}"
        else:
            asked, asks = request(address, text, summed, _ANY_COMMAND), f"{text[0]}AA{text[1:]}"
        if command:
            asks = f"{command.meaning} ({command.syntax if command.writes else asks})"
        changes = command is not None and (command.writes or command.clears)
        yield Overheard(
            len(whole), whole, Proof.SUM if summed else Proof.SHAPE, asked, address, asks, changes
        )


def _from_text(text: str) -> bytes | None:
    if not text.startswith(tuple("$#%@~!>?")):
        return None
    return _LINE_END.sub("", text).encode(errors="replace") + b"\r"


PROTOCOL = WireProtocol(
    name="dcon",
    explain=explain,
    show=show_text,
    timing=Timing(opening=b"\r"),
    probe=lambda address: request(address.number, "$2", address.checksum, READ_CONFIGURATION),
    turnaround=0.005,  # The manual gives no figure. It is brief because there are so many probes to send.
    variants=({"checksum": False}, {"checksum": True}),
    from_text=_from_text,
    example="text in single quotes, such as '$012'",
    near_miss=_near_miss,
    overhear=_overhear,
)
