"""The many spellings of a type, and of the order of its bytes."""

import re
from functools import lru_cache
from typing import Literal, NamedTuple

from bridge.config.model_file.notation import TYPE_SPELLINGS
from bridge.register_list.cells import plain
from bridge.words import Order

TypeFamily = Literal["int", "uint", "float", "bcd", "bool", "string", "unknown"]

_NAMES: dict[str, tuple[TypeFamily, int | None]] = {
    **dict.fromkeys(
        ("int", "integer", "signed", "signedint", "signedinteger", "integersigned"), ("int", None)
    ),
    **dict.fromkeys(
        ("uint", "unsigned", "unsignedint", "unsignedinteger", "enum", "bitfield"), ("uint", None)
    ),
    **dict.fromkeys(("integerunsigned", "bitmap", "bitmask", "flags"), ("uint", None)),
    **dict.fromkeys(("signedshort", "signedword", "sunssf"), ("int", 16)),
    **dict.fromkeys(("unsignedshort", "unsignedword"), ("uint", 16)),
    **dict.fromkeys(("long", "signedlong", "slong"), ("int", 32)),
    **dict.fromkeys(("ulong", "unsignedlong"), ("uint", 32)),
    **dict.fromkeys(("byte", "usint", "uchar"), ("uint", 8)),
    **dict.fromkeys(("single", "floatingpoint", "ieee754", "ieee754float", "ieeefloat"), ("float", 32)),
    **dict.fromkeys(("bool", "coil", "flag", "digital"), ("bool", 1)),
    **dict.fromkeys(("string", "text", "utf8"), ("string", None)),
    **dict.fromkeys(("llong", "longlong"), ("int", 64)),
    "qword": ("uint", 64),
    "bcd": ("bcd", None),
}
# Each of these goes before or behind a number of bits, as in `U16` and `16-bit unsigned`.
_SIZED: dict[TypeFamily, str] = {
    "uint": "|u|ui|uint|intu|uns|unsigned(int|integer)?|(int|integer)unsigned"
    "|enum|bitfield|bitmap|acc|flags|hex|word",
    "int": "s|i|int|sint|integer|signed(int|integer)?|(int|integer)signed",
    "float": "f|fp|float|real|floatingpoint|ieeefloat|floatieee754",
    "bcd": "bcd",
}
_WIDTHS = {"uint": (8, 16, 32, 64), "int": (8, 16, 32, 64), "float": (16, 32, 64), "bcd": (16, 32)}
_PYTHON_STRUCT = {"h": "int16", "H": "uint16", "i": "int32", "I": "uint32", "l": "int32", "L": "uint32"}
_PYTHON_STRUCT |= {"q": "int64", "Q": "uint64", "f": "float32", "d": "float64"}
_ORDERS = {
    Order.ABCD: "abcd|be|big|bigendian|1234|3210|(hi|high|ms)(word|w)?first|hilo|highlow",
    Order.CDAB: "cdab|sw|wordswap(ped)?|swapwords?|3412|1032|(lo|low)wordfirst|lswfirst",
    Order.BADC: "badc|sb|byteswap(ped)?|2143|2301",
    Order.DCBA: "dcba|le|4321|0123",
}
# A slip such as `unt16` is not here, since it is as near to int16 as to uint16.
_SLIPS = {
    "uint": "(unit|unint|uinit|uiint|uintt|iunt|uitn|uin|uit)(?= ?[0-9])",
    "int": "(intt|iint|itn|in)(?= ?[0-9])",
    "float": "flaot|folat|foat|flot|floa|flloat",
    "double": "doulbe|duoble|doube",
    "unsigned": "unsinged|unsiged|unsignd|usigned",
    "signed": "singed|siged",
    "string": "stirng|sting|strng",
}


class DataType(NamedTuple):
    family: TypeFamily
    bits: int | None  # It is None for a string, and for a word such as `int` that leaves the size open.
    order: Order | None = None
    length: int | None = None  # This is the 6 of `string[6]`, which may count registers or characters.


@lru_cache(maxsize=1024)
def parse_type(text: str) -> DataType | None:
    if (code := re.fullmatch("([<>!])(.)", text)) and code[2] in _PYTHON_STRUCT:
        found = _unordered(_PYTHON_STRUCT[code[2]])
        return found and found._replace(order=Order.DCBA if code[1] == "<" else Order.ABCD)
    word = re.sub("(?<=[0-9])t$", "", plain(text).replace(" ", ""))
    if found := _unordered(word):
        return found
    for order, pattern in _ORDERS.items():
        if (split := re.fullmatch(f"(.+?)(?:{pattern})", word)) and (found := _unordered(split[1])):
            return found._replace(order=order)
    return None


def without_slips(text: str) -> str:
    words = plain(text)
    for meant, slips in _SLIPS.items():
        words = re.sub(rf"\b(?:{slips})(?![a-z])", meant, words)
    return words


def parse_order(text: str) -> Order | None:
    word = plain(text).replace(" ", "")
    return next((order for order, pattern in _ORDERS.items() if re.fullmatch(pattern, word)), None)


def _unordered(word: str) -> DataType | None:
    word = TYPE_SPELLINGS.get(word, word)
    if word in _NAMES:
        return DataType(*_NAMES[word])
    if text := re.fullmatch("(?:string|str|ascii|char|text)([0-9]{1,3})", word):
        return DataType("string", None, length=int(text[1]))
    sized = re.fullmatch("([a-z]*)([0-9]{1,2})(bits?|)([a-z]*(?:754)?)", word)
    if sized is None or word.isdigit():
        return None
    letters, bits = sized[1] + sized[4], int(sized[2])
    if not letters and bits > 16:  # A bare "32 bit" may be a float.
        return DataType("unknown", bits)
    family = next((family for family, pattern in _SIZED.items() if re.fullmatch(pattern, letters)), None)
    # A field of another width needs the word "bit", since a vendor's code such as U2 may count bytes.
    is_field = family in ("int", "uint") and 0 < bits < 16 and sized[3]
    return DataType(family, bits) if family and (is_field or bits in _WIDTHS[family]) else None
