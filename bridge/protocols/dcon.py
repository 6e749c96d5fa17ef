"""DCON: a delimiter, the address in two hex digits, a command, a checksum if it is on, and a CR.

Many replies name neither module nor command, and the checksum is off by default. So each command comes
with the exact shape of its reply.
"""

import re
from functools import cache, lru_cache
from typing import NamedTuple

from bridge.protocols.base import BadFrameError, RefusedError, Reply, Request

BAUDS = {3: 1200, 4: 2400, 5: 4800, 6: 9600, 7: 19200, 8: 38400, 9: 57600, 10: 115200}
_WORK_TIME = 0.05  # the manual gives no figure for a setting; this allows for an EEPROM write


class Command(NamedTuple):
    syntax: str  # as the manual names it
    meaning: str
    sent: str  # a pattern, without the address; h is a hex digit
    reply: str | None  # a pattern whose group is the data; AA is the address. None: a broadcast
    size: int = 0  # of the data
    writes: bool = False


def _get(syntax: str, meaning: str, sent: str, data: str, size: int) -> Command:
    return Command(syntax, meaning, sent, f"!AA({data})", size)


def _set(syntax: str, meaning: str, sent: str) -> Command:
    return Command(syntax, meaning, sent, "!AA()", writes=True)


_DATA = "[-+. 0-9A-F]*"
_NUMBER = "[-+][.0-9]{6}"
COMMANDS = (
    Command("%AANNTTCCFF", "set configuration", "%hhhhhhhh", "!AA()", writes=True),
    Command("#**", "sample all modules", "#", None),
    Command("#AA", "read all inputs", "#", f">({_DATA})", 54),
    Command("#AAN", "read one input", "#h", f">({_DATA})", 5),
    _set("$AA0", "calibrate span", "$0"),
    _set("$AA1", "calibrate zero", "$1"),
    _get("$AA2", "read configuration", "$2", "hhhhhh", 6),
    Command("$AA4", "read synchronized sample", "$4", f"[>!]AA([01]{_DATA})", 57),
    _get("$AA5", "read reset flag", "$5", "[01]", 1),
    _set("$AA5VV", "set channel mask", "$5hh"),
    _get("$AA6", "read channel mask", "$6", "hh", 2),
    _set("$AA7CiRrr", "set type", "$7ChRhh"),
    _get("$AA8Ci", "read type", "$8Ch", "ChRhh", 5),
    _set("$AAC", "clear relay latches", "$C"),
    _get("$AAF", "read firmware", "$F", "[ -~]{1,16}", 6),
    _get("$AAI", "read INIT switch", "$I", "[01]", 1),
    Command("$AALS", "read relay latches", "$Lh", "!(hhhh)00", 4),
    _get("$AAM", "read name", "$M", "[ -~]{0,12}", 8),
    _get("$AAP", "read protocol", "$P", "hh", 2),
    _set("$AAPN", "set protocol", "$Ph"),
    _set("$AAS1", "reload factory calibration", "$S1"),
    Command("~**", "feed host watchdogs", "~", None),
    _get("~AA0", "read watchdog status", "~0", "hh", 2),
    _set("~AA1", "clear watchdog trip", "~1"),
    _get("~AA2", "read watchdog timeout", "~2", "[01]hh", 3),
    _set("~AA3ETT", "set watchdog", "~3hhh"),
    _get("~AA4", "read power-on and safe values", "~4", "hhhh", 4),
    _set("~AA5PPSS", "set power-on and safe values", "~5hhhh"),
    _get("~AACT", "read 4-20 mA threshold", "~CT", "[01]hh", 3),
    _set("~AACTEVV", "set 4-20 mA threshold", "~CThhh"),
    _get("~AAD", "read relay polarity", "~D", "hh", 2),
    _set("~AADVV", "set relay polarity", "~Dhh"),
    _set("~AAEV", "allow calibration", "~Eh"),
    _set("~AAI", "software INIT", "~I"),
    _set("~AAO(Data)", "set name", "~O[ -~]*"),
    _get("~AAR", "read reset time", "~R", "hh", 2),
    _set("~AARTT", "set reset time", "~Rhh"),
    _get("~AARD", "read response delay", "~RD", "hh", 2),
    _set("~AARDTT", "set response delay", "~RDhh"),
    _set("~AATnn", "set software INIT timeout", "~Thh"),
    _set("@AACH", "clear all maximums", "@CH"),
    _set("@AACHCi", "clear high alarm", "@CHCh"),
    _set("@AACHi", "clear one maximum", "@CHh"),
    _set("@AACL", "clear all minimums", "@CL"),
    _set("@AACLCi", "clear low alarm", "@CLCh"),
    _set("@AACLi", "clear one minimum", "@CLh"),
    _set("@AADA", "disable alarms", "@DA"),
    _get("@AADI", "read relays and alarm mode", "@DI", "[012]hhhh", 5),
    _set("@AADODD", "set relays", "@DOhh"),
    _set("@AAEAT", "enable alarms", "@EA[ML]"),
    _set("@AAHI(Data)Ci", "set high limit", f"@HI{_NUMBER}Ch"),
    _set("@AALO(Data)Ci", "set low limit", f"@LO{_NUMBER}Ch"),
    _get("@AARAO", "read alarms", "@RAO", "hhhh", 4),
    _get("@AARH", "read all maximums", "@RH", _DATA, 56),
    Command("@AARHCi", "read high limit", "@RHCh", f"!AA0?({_NUMBER})", 7),
    _get("@AARHi", "read one maximum", "@RHh", _DATA, 7),
    _get("@AARL", "read all minimums", "@RL", _DATA, 56),
    Command("@AARLCi", "read low limit", "@RLCh", f"!AA0?({_NUMBER})", 7),  # one example has the 0
    _get("@AARLi", "read one minimum", "@RLh", _DATA, 7),
)


def checksum(body: bytes) -> bytes:
    return b"%02X" % (sum(body) & 0xFF)


def frame(body: str, summed: bool) -> bytes:
    data = body.encode("ascii")
    return data + (checksum(data) if summed else b"") + b"\r"


@cache
def _syntaxes() -> list[tuple[re.Pattern[str], Command]]:
    return [(re.compile(re.escape(c.sent[0]) + c.sent[1:].replace("h", "[0-9A-F]")), c) for c in COMMANDS]


@lru_cache(maxsize=1024)
def lookup(text: str, broadcast: bool = False) -> Command | None:
    """The command that this is, written without its address, such as `$8C0`."""
    return next(
        (c for syntax, c in _syntaxes() if (c.reply is None) == broadcast and syntax.fullmatch(text)), None
    )


def broadcast(delimiter: str, summed: bool) -> Request:
    return Request("dcon", frame(delimiter + "**", summed), None)


def request(address: int, text: str, summed: bool, command: Command | None = None) -> Request:
    """`text` is the command without its address. `command` describes one that the M-7003's manual lacks."""
    command = command or lookup(text)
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
        marks.update(f"{other:02X}" for other in range(256))  # its data reads as any module's address
    if ">" in before:
        marks.add(">")
    # After a watchdog timeout, siblings of the M-7003 answer a relay command with `!` alone.
    refusal = rf"\?{own}" + ("|!" if text.startswith("@DO") else "")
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
                        return Reply(
                            start, stop + 1, b"", RefusedError("the module called the command invalid")
                        )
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
    )


_DELIMITER = re.compile(rb"[!>?]")


def explain(whole: bytes, asked: bytes | None = None) -> str:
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
        if asked and (words := _answer_to(asked, whole.removesuffix(b"\r") + b"\r", bool(note))):
            return words
        verdict = "invalid command" if text[0] == "?" else "ignored" if text == "!" else f"valid: {text[1:]}"
        return f"reply{note}: {verdict}"
    for text, note in readings:
        address = text[1:3]
        if re.fullmatch(r"[0-9A-F]{2}|\*\*", address) and (
            command := lookup(text[0] + text[3:], address == "**")
        ):
            whom = "all" if address == "**" else int(address, 16)
            return f"to {whom}{note}: {command.meaning} ({command.syntax})"
    raise BadFrameError("it is none of the M-7003's commands (they are upper case, with a two-digit address)")


def _answer_to(asked: bytes, whole: bytes, summed: bool) -> str:
    """The reply in the request's words. Empty unless it is a good answer to that request."""
    sent = asked.removesuffix(b"\r").decode("latin-1")
    sent = sent[:-2] if summed else sent
    text = sent[:1] + sent[3:]
    if not re.fullmatch("[0-9A-F]{2}", sent[1:3]) or not (command := lookup(text)):
        return ""
    find = request(int(sent[1:3], 16), text, summed).find
    reply = find(whole, True) if find else None
    if reply is None or reply.error:
        return ""
    return f"from {int(sent[1:3], 16)}: {command.meaning}: {reply.data.decode() or 'done'}"
