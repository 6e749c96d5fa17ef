"""Every key of a model file."""

from typing import Annotated

from bridge.config.fields import FLAG, NAME, NUMBER, REF, TEXT, Scalar, choice, duration, many, whole
from bridge.config.keys import Baud, LineParity, Part, StopBits
from bridge.config.model_file import notation
from bridge.config.section import Section, optional, required
from bridge.model_file import Form
from bridge.words import MOST_BITS, Order, Table, Type

PLACES = 200  # of a block; the status points have the rest

Number = Annotated[float | None, NUMBER]
Words = Annotated[str | None, TEXT]
Name = Annotated[str | None, NAME]
ByteOrder = Annotated[Order | None, choice(Order)]
Length = Annotated[int | None, whole(1, 246)]

_DCON_FORMS = (Form.DECIMAL, Form.DIGITS, Form.HEX, Form.SIGNED_HEX, Type.STRING)
_BW_FORMS = (Form.SIGNED_BCD, Form.BCD, Form.BINARY, Form.SIGNED_BINARY, Type.STRING)
_SCALE = "Write scale, where register = value * scale: for a register that counts tenths, scale: 10"
_BY_REQUEST = "Name the request that reads it in request, and the one that writes it in write"


class ModelKeys(Section):
    noun = "a model file"
    hints = {  # noqa: RUF012 (a ClassVar of Section)
        "name": "Did you mean 'title'?",
        "description": "Did you mean 'title'?",
        "registers": "Did you mean 'points'?",
        **dict.fromkeys(("address", "checksum", "header", "poll"), "Move it to the device in the plant file"),
    }

    protocol: Annotated[str | None, choice(("modbus", "dcon", "bw"))] = required(
        "modbus, dcon or bw", "modbus"
    )
    points: Part = optional("The values, by name")
    requests: Part = optional("DCON and BW: the requests that read and write the points, by name")
    version: Annotated[int | None, whole(0, 2**31)] = optional("The version of this format: 1")
    title: Words = optional("What the instrument is. Default: the file's name")
    baud: Baud = optional("The factory setting. Default: none, so the bus must give it")
    parity: LineParity = optional("The factory setting. Default: none")
    stop_bits: StopBits = optional("The factory setting. Default: 1")
    order: ByteOrder = optional("Modbus: byte order of numbers of several registers. Default: abcd")
    write_function: Annotated[int | None, whole(0, 255)] = optional(
        "Modbus: 6 or 16, for every holding register. Default: 6 for one register, 16 for more"
    )
    max_gap: Annotated[int | None, whole(0, MOST_BITS)] = optional(
        "Modbus: the most unlisted addresses in a row that a read may cross. Default: 0"
    )
    max_read: Annotated[int | None, whole(1, MOST_BITS)] = optional(
        "Modbus: the most registers or bits in one read. Default: 125 registers, 2000 bits"
    )
    write_time: Annotated[float | None, duration(0, 10)] = optional(
        "What a write may take on top of the bus's timeout. Default: 50ms"
    )
    save: Name = optional("A command point to run after stored points have been written")


class DconRequestKeys(Section):
    noun = "a request"
    hints = dict.fromkeys(("command", "request"), "Did you mean 'send'?")

    send: Annotated[
        notation.Sent | None, Scalar(TEXT.schema, notation.parse_dcon_send, may_be_empty=True)
    ] = required("The command, with AA for the address and (data) for a written value", '"#AA"')
    reply: Annotated[bytes | None, Scalar(TEXT.schema, notation.parse_dcon_reply, may_be_empty=True)] = (
        required("What comes before the reply's data: !AA, >, ! or >AA", '">"')
    )
    length: Annotated[int | None, whole(0, 246)] = optional(
        "Characters of data in the reply. Default: as far as its points reach"
    )


class BwRequestKeys(Section):
    noun = "a request"
    hints = DconRequestKeys.hints

    send: Annotated[notation.Sent | None, Scalar(TEXT.schema, notation.parse_bw_send)] = required(
        "The command and its data in hexadecimal, with (data) for a written value", "04"
    )
    reply: Annotated[bytes | None, Scalar(TEXT.schema, notation.parse_bytes)] = required(
        "The reply's command in hexadecimal, and the request's data if the reply repeats it", 84
    )
    length: Annotated[int | None, whole(0, 232)] = optional(
        "Bytes of data behind that. Default: as far as its points reach; for a write, 1"
    )


class PointKeys(Section):
    noun = "a point"
    hints = dict.fromkeys(("multiplier", "factor", "gain", "divisor", "resolution"), _SCALE)

    bit: Annotated[int | None, whole(0, 63)] = optional("One bit of the number, 0 being the lowest")
    bits: Annotated[range | None, Scalar(TEXT.schema, notation.parse_bits)] = optional(
        "A field of the number, such as 4-7"
    )
    scale: Number = optional("The instrument's number = value * scale + offset. Default: 1")
    offset: Number = optional("The instrument's number = value * scale + offset. Default: 0")
    units: Words = optional("Shown in the map")
    description: Words = optional("Shown in the map")
    min: Number = optional("A lower value is refused in a write; if the point is read-only, it reads as none")
    max: Number = optional(
        "A higher value is refused in a write; if the point is read-only, it reads as none"
    )
    choices: Part = optional("Names for the numbers, such as {0: slow, 1: fast}; no other can be written")
    no_value: Annotated[tuple[float, ...] | None, many(NUMBER)] = optional(
        "Numbers by which the instrument says that it has no value. Default: none; for decimal, +-9999.9"
    )
    stored: Annotated[bool | None, FLAG] = optional("Whether a write wears the flash. Default: false")
    value: Number = optional("Of a command: the number to send when a client writes 1")
    when: Annotated[str | None, choice(("poll", "refresh", "connect"))] = optional(
        "When a read-only point is read. Default: poll"
    )
    serve: Annotated[Type | None, choice(type_ for type_ in Type if type_ is not Type.STRING)] = optional(
        "The type that clients see. Default: float32 if it is scaled, else the instrument's"
    )
    at: Annotated[int | None, whole(0, PLACES - 1).also({"none": None})] = optional(
        "Its place in the block, or none. Default: behind the last point of its kind"
    )


class RegisterKeys(PointKeys):
    hints = PointKeys.hints | {
        "register": "Write address, which counts from 0, or ref, such as 40001",
        "count": "Remove it: the type gives the size, and a string has a length",
        "function": "Write table: input for function 4, or table: holding for function 3",
    }

    table: Annotated[Table | None, choice(Table)] = optional("Required with address")
    address: Annotated[int | None, whole(0, 465536)] = optional("The 0-based address on the wire")
    ref: Annotated[tuple[Table, int] | None, REF] = optional(
        "In place of table and address: the 1-based 0xxxx, 1xxxx, 3xxxx or 4xxxx form"
    )
    type: Annotated[Type | None, choice(Type)] = optional(
        "Default: uint16; bool for a coil or discrete input"
    )
    length: Length = optional("Of a string, in characters")
    order: ByteOrder = optional("Default: the file's. For a string, badc swaps each register's characters")
    access: Annotated[str | None, choice(("r", "rw", "w"), ro="r", wo="w")] = optional(
        "r, rw, or w for a command. Default: r"
    )
    write_function: Annotated[int | None, whole(0, 255)] = optional(
        "6 or 16; for a coil, 5 or 15. Default: the file's; for a coil, 5"
    )


class QueriedKeys(PointKeys):
    hints = PointKeys.hints | dict.fromkeys(("access", "table", "address", "ref"), _BY_REQUEST)

    request: Name = optional("The request that reads it")
    write: Name = optional("The request that writes it")
    start: Annotated[int | None, whole(0, 245)] = optional(
        "Its place in the reply's data, from 0. Default: 0"
    )
    length: Length = optional("In characters for DCON, in bytes for BW")


class DconKeys(QueriedKeys):
    type: Annotated[Form | Type | None, choice(_DCON_FORMS)] = optional("How the module writes it")
    decimals: Annotated[int | None, whole(0, 12)] = optional(
        "Of a decimal: the digits behind its point. Default: any, which cannot be written"
    )


class BwKeys(QueriedKeys):
    type: Annotated[Form | Type | None, choice(_BW_FORMS)] = optional("How the unit writes it")
