"""Every key of a model file."""

from bridge.config.model_file import notation
from bridge.config.validation.fields import (
    BAUD,
    FLAG,
    LENGTH,
    NAME,
    NUMBER,
    PARITY,
    PART,
    REF,
    STOP_BITS,
    TEXT,
    Scalar,
    choice,
    duration,
    many,
    whole,
)
from bridge.config.validation.places import ADDRESSES, Addressed
from bridge.config.validation.section import Section, optional, required
from bridge.config.validation.top import TopLevel
from bridge.model_file import Form
from bridge.words import MOST_BITS, Order, Table, Type

PLACES = 200  # A model's points may use this many addresses of a block before the status points begin.

_DCON_FORMS: tuple[Form | Type, ...] = (Form.DECIMAL, Form.DIGITS, Form.HEX, Form.SIGNED_HEX, Type.STRING)
_BW_FORMS: tuple[Form | Type, ...] = (Form.SIGNED_BCD, Form.BCD, Form.BINARY, Form.SIGNED_BINARY, Type.STRING)
_SCALE = "For a register that counts tenths, write multiplier: 0.1 or scale: 10"
_REGISTER_TYPE = choice(notation.REGISTER_TYPES, **notation.TYPE_SPELLINGS)
_BY_REQUEST = "Name the request that reads it in request, and the one that writes it in write"


class ModelKeys(TopLevel):
    noun = "a model file"
    hints = {  # noqa: RUF012 (Section declares this as a ClassVar.)
        "name": "Did you mean 'title'?",
        "description": "Did you mean 'title'?",
        "registers": "Did you mean 'points'?",
        **dict.fromkeys(("address", "checksum", "header", "poll"), "Move it to the device in the plant file"),
    }

    protocol = required(choice(("modbus", "dcon", "bw")), "modbus, dcon or bw", "modbus")
    points = optional(PART, "The values, by name")
    requests = optional(PART, "DCON and BW: the requests that read and write the points, by name")
    version = optional(whole(0, 2**31), "The version of this format: 1")
    title = optional(TEXT, "What the instrument is. Default: the file's name")
    baud = optional(BAUD, "The factory setting. Default: none, so the bus must give it")
    parity = optional(PARITY, "The factory setting. Default: none")
    stop_bits = optional(STOP_BITS, "The factory setting. Default: 1")
    table = optional(choice(Table), "Modbus: the table of each point or block that names none")
    type = optional(_REGISTER_TYPE, "Modbus: the type of each register that names none. Default: uint16")
    blocks = optional(PART, "Modbus: ranges of addresses that the device answers for only as a whole")
    order = optional(choice(Order), "Modbus: byte order of numbers of several registers. Default: abcd")
    write_function = optional(
        whole(0, 255), "Modbus: 6 or 16, for every holding register. Default: 6 for one register, 16 for more"
    )
    max_gap = optional(
        whole(0, MOST_BITS), "Modbus: the most unlisted addresses in a row that a read may cross. Default: 0"
    )
    max_read = optional(
        whole(1, MOST_BITS),
        "Modbus: the most registers or bits in one read. Default: 125 registers, 2000 bits",
    )
    write_time = optional(duration(0, 10), "What a write may take on top of the bus's timeout. Default: 50ms")
    settle = optional(duration(0, 10), "For how long a written value may not yet show in reads. Default: 0")
    save = optional(NAME, "A command point to run after stored points have been written")


class BlockKeys(Addressed):
    noun = "a block"
    hints = dict.fromkeys(("length", "size"), "Did you mean 'count'?")

    table = optional(choice(Table), "Default: the file's")
    address = optional(whole(0, 465536), "Its first address, 0-based as on the wire")
    ref = optional(REF, "In place of table and address: the 1-based form of its first address")
    count = required(whole(1, MOST_BITS), "How many registers or bits it has", 8)
    write_whole = optional(FLAG, "Whether it is also written only as a whole. Default: false")


class DconRequestKeys(Section):
    noun = "a request"
    hints = dict.fromkeys(("command", "request"), "Did you mean 'send'?")

    send = required(
        Scalar(TEXT.schema, notation.parse_dcon_send, may_be_empty=True),
        "The command, with AA for the address and (data) for a written value",
        '"#AA"',
    )
    reply = required(
        Scalar(TEXT.schema, notation.parse_dcon_reply, may_be_empty=True),
        "What comes before the reply's data: !AA, >, ! or >AA",
        '">"',
    )
    length = optional(whole(0, 246), "Characters of data in the reply. Default: as far as its points reach")


class BwRequestKeys(Section):
    noun = "a request"
    hints = DconRequestKeys.hints

    send = required(
        Scalar(TEXT.schema, notation.parse_bw_send),
        "The command and its data in hexadecimal, with (data) for a written value",
        "04",
    )
    reply = required(
        Scalar(TEXT.schema, notation.parse_bytes),
        "The reply's command in hexadecimal, and the request's data if the reply repeats it",
        84,
    )
    length = optional(
        whole(0, 232), "Bytes of data behind that. Default: as far as its points reach; for a write, 1"
    )


class PointKeys(Section):
    noun = "a point"
    hints = dict.fromkeys(("factor", "gain", "divisor", "resolution"), _SCALE)

    bit = optional(whole(0, 63), "One bit of the number, 0 being the lowest")
    bits = optional(Scalar(TEXT.schema, notation.parse_bits), "A field of the number, such as 4-7")
    scale = optional(NUMBER, "The instrument's number = value * scale + offset. Default: 1")
    multiplier = optional(
        NUMBER, "In place of scale: value = (the instrument's number - offset) * multiplier"
    )
    offset = optional(NUMBER, "The instrument's number = value * scale + offset. Default: 0")
    units = optional(TEXT, "Shown in the map")
    description = optional(TEXT, "Shown in the map")
    min = optional(NUMBER, "A lower value is refused in a write; if the point is read-only, it reads as none")
    max = optional(
        NUMBER, "A higher value is refused in a write; if the point is read-only, it reads as none"
    )
    choices = optional(PART, "Names for the numbers, such as {0: slow, 1: fast}; no other can be written")
    no_value = optional(
        many(NUMBER),
        "Numbers by which the instrument says that it has no value. Default: none; for decimal, +-9999.9",
    )
    stored = optional(FLAG, "Whether a write wears the flash. Default: false")
    value = optional(NUMBER, "Of a command: the number to send when a client writes 1")
    when = optional(choice(("poll", "refresh", "connect")), "When a read-only point is read. Default: poll")
    serve = optional(
        choice(type_ for type_ in Type if type_ is not Type.STRING),
        "The type that clients see. Default: float32 if it is scaled, else the instrument's",
    )
    at = optional(
        whole(0, ADDRESSES - 1).also({"none": None}),
        "Its place in the block, or none. Default: behind the last point of its kind",
    )


class RegisterKeys(PointKeys, Addressed):
    hints = PointKeys.hints | {
        "register": "Write address, which counts from 0, or ref, such as 40001",
        "count": "Remove it: the type gives the size, and a string has a length",
        "function": "Write table: input for function 4, or table: holding for function 3",
    }

    table = optional(choice(Table), "The table of address. Default: the file's")
    address = optional(whole(0, 465536), "The 0-based address on the wire")
    ref = optional(REF, "In place of table and address: the 1-based 0xxxx, 1xxxx, 3xxxx or 4xxxx form")
    type = optional(_REGISTER_TYPE, "Default: the file's, else uint16; bool for a coil or discrete input")
    length = optional(LENGTH, "Of a string, in characters")
    chars_per_register = optional(whole(1, 2), "Of a string. Default: 2")
    exponent = optional(NAME, "A point that holds a power of ten: value = register * 10^that point")
    order = optional(
        choice(Order), "Default: the file's. For a string, badc swaps each register's characters"
    )
    access = optional(
        choice(("r", "rw", "w"), **notation.ACCESS_SPELLINGS), "r, rw, or w for a command. Default: r"
    )
    write_address = optional(
        whole(0, ADDRESSES - 1), "The 0-based address to write to. Default: where it is read"
    )
    write_function = optional(
        whole(0, 255), "6 or 16; for a coil, 5 or 15. Default: the file's; for a coil, 5"
    )


class QueriedKeys(PointKeys):
    hints = PointKeys.hints | dict.fromkeys(("access", "table", "address", "ref"), _BY_REQUEST)

    request = optional(NAME, "The request that reads it")
    write = optional(NAME, "The request that writes it")
    start = optional(whole(0, 245), "Its place in the reply's data, from 0. Default: 0")
    length = optional(LENGTH, "In characters for DCON, in bytes for BW")


class DconKeys(QueriedKeys):
    type = optional(choice(_DCON_FORMS), "How the module writes it")
    decimals = optional(
        whole(0, 12), "Of a decimal: the digits behind its point. Default: any, which cannot be written"
    )


class BwKeys(QueriedKeys):
    type = optional(choice(_BW_FORMS), "How the unit writes it")
