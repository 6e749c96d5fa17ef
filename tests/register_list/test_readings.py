"""What lists of many shapes mean, what they must be asked, and which rows are left out."""

import re

import pytest

from bridge.register_list.errors import ListError, OpenQuestionsError
from bridge.register_list.options import Factor, Halves, Numbering, Role
from bridge.words import Order, Table, Type
from tests.register_list.lists import REF, WIRE

TIMES = {**WIRE, "factor": Factor.MULTIPLIES}

LISTS = {
    "references give the tables": (
        "Register,Name,Type,R/W\n30001,a,U16,R\n400101,b,s16,R/W\n10003,c,bool,RO\n5,d,bool,RW\n",
        REF,
        ["input 0 uint16", "holding 100 int16 rw", "discrete 2 bool", "coil 4 bool rw"],
    ),
    "the same numbers on the wire": ("Register,Name\n30001,a\n", WIRE, ["holding 30001 uint16"]),
    "numbers that only count from 1": (
        "Address,Name,Type\n5000,a,U16\n13001,b,U16\n",
        {**REF, "table": Table.INPUT},
        ["input 4999 uint16", "input 13000 uint16"],
    ),
    "hexadecimal in many spellings": (
        "Addr,Name,FC\n0x10,a,3\n0011H,b,04\n$12,c,0x03\n",
        {},
        ["holding 16 uint16", "input 17 uint16", "holding 18 uint16"],
    ),
    "hexadecimal by the title": ("Address (hex),Name,Table\n0010,a,input\n", {}, ["input 16 uint16"]),
    "hexadecimal by the letters": (
        "Address,Name,Table\n000F,a,4x\n0010,b,3x\n",
        {},
        ["holding 15 uint16", "input 16 uint16"],
    ),
    "a reference beside its wire address": (
        "Register,Offset,Name\n40001,0,a\n30008,7,b\n",
        {},
        ["holding 0 uint16", "input 7 uint16"],
    ),
    "a header of two rows": (
        "Address,,Name,Function\nDec,Hex,,\n17,10,a,3\n33,20,b,3\n",
        {},
        ["holding 16 uint16", "holding 32 uint16"],
    ),
    "what a spreadsheet does to numbers": (
        'Address;Name\n40.001;a\n"40,002";b\n40003.0;c\n',
        REF,
        ["holding 0 uint16", "holding 1 uint16", "holding 2 uint16"],
    ),
    "headings give the tables": (
        "Address,Name\nInput registers\n0,a\nCoil temperatures\n1,b\n"
        "Holding registers (FC 03)\nAddress,Name\n0,c\n",
        {},
        ["input 0 uint16", "input 1 uint16", "holding 0 uint16"],
    ),
    "function codes give the access": (
        'Address,Name,Function codes\n0,a,03/06/16\n1,b,03\n2,c,06\n3,d,"1, 5"\n',
        {},
        ["holding 0 uint16 rw", "holding 1 uint16", "holding 2 uint16 w", "coil 3 bool rw"],
    ),
    "only a clear yes makes a row writable": (
        "Address,Name,Writable\n0,a,yes\n1,b,no\n2,c,\n3,d,maybe\n",
        WIRE,
        ["holding 0 uint16 rw", "holding 1 uint16", "holding 2 uint16", "holding 3 uint16"],
    ),
    "a column called read only": (
        "Address,Name,Read only\n0,a,yes\n1,b,no\n2,c,\n",
        WIRE,
        ["holding 0 uint16", "holding 1 uint16 rw", "holding 2 uint16"],
    ),
    "the cells tell what a title does not": (
        "Volttron Point Name,Modbus Register,Writable,Point Address\n"
        "a,>f,FALSE,7\nb,<l,TRUE,7\nc,BOOL,FALSE,7\n",
        {"addresses": Numbering.WIRE},
        ["input 7 float32", "holding 7 int32 dcba rw", "discrete 7 bool"],
    ),
    "a factor that divides": (
        "Adresse;Bezeichnung;Faktor;Einheit\n1;a;10;V\n2;b;0,5;A\n3;c;1.000;kW\n4;d;3;\n",
        {**WIRE, "factor": Factor.DIVIDES},
        [
            "holding 1 uint16 x1/10 [V]",
            "holding 2 uint16 x2 [A]",
            "holding 3 uint16 x1/1000 [kW]",
            "holding 4 uint16 x1/3",
        ],
    ),
    "a title that says what its factor does": ("Address,Divisor\n0,100\n", WIRE, ["holding 0 uint16 x1/100"]),
    "powers of ten under an unknown title": (
        "Address,Name,K,Default\n0,a,10,1\n1,b,1,100\n",
        TIMES,
        ["holding 0 uint16 x10", "holding 1 uint16"],
    ),
    "a resolution with its unit": (
        "Address,Name,Scale,Unit\n0,a,0.1 V,V\n",
        WIRE,
        ["holding 0 uint16 x1/10 [V]"],
    ),
    "one column for scale and unit": ("Address,Scale/Unit\n0,0.1V\n", WIRE, ["holding 0 uint16 x1/10 [V]"]),
    "a type in two columns": (
        "Registers,Function,Type,Register type\n0,a,signed,16 bit\n1,b,unsigned,32 bit\n",
        WIRE,
        ["holding 0 int16", "holding 1 uint32"],
    ),
    "text has no factor": (
        "Address,Name,Type,Words,Gain\n0,a,STR,4,0\n4,b,U16,1,10\n",
        TIMES,
        ["holding 0 string 8", "holding 4 uint16 x10"],
    ),
    "decimals in a display format": (
        "Start;Messgröße;Datentyp;Format;Einheit\n0;a;U32;FIX2;V\n2;b;U32;ENUM;0=Aus, 1=Ein\n4;c;U16;XX.X;\n",
        WIRE,
        ["holding 0 uint32 x1/100 [V]", "holding 2 uint32", "holding 4 uint16 x1/10"],
    ),
    "a count of decimals": ("Address,Name,Decimals\n0,a,2\n", WIRE, ["holding 0 uint16 x1/100"]),
    "a scale in the name": ("Address,Name\n0,Voltage (0.1 V)\n", WIRE, ["holding 0 uint16 x1/10 [V]"]),
    "a scale by two points": (
        "Address,Name,Raw Low,Raw High,Scaled Low,Scaled High\n0,a,4000,20000,0,250\n1,b,,,,\n",
        WIRE,
        ["holding 0 uint16 minus 4000 x1/64", "holding 1 uint16"],
    ),
    "a scale factor by name": (
        "Address,Name,Type,Scale Factor\n0,A,uint16,A_SF\n4,A_SF,sunssf,\n",
        WIRE,
        ["holding 0 uint16 x10^A_SF", "holding 4 int16"],
    ),
    "a scale factor in a formula": (
        "_address\tname\ttype\tfactor\tformula\n40093\te\tuint32be\t1\tx * Math.pow(10, sf['40095'] - 3)\n"
        "40095\tsf\tint16be\t1\t\n",
        WIRE,
        ["holding 40093 uint32 x1/1000 x10^sf", "holding 40095 int16"],
    ),
    "orders in two columns": (
        "Address,Name,Type,Word Order,Byte Order\n"
        "0,a,SINT32,little,big\n2,b,SINT32,big,little\n4,c,SINT16,,big\n",
        {**WIRE, "order": Order.DCBA},
        ["holding 0 int32 cdab", "holding 2 int32 badc", "holding 4 int16 dcba"],
    ),
    "parts of a register": (
        "Register,Name,Type\n0xA,a,byte\n0xA.b8,b,byte\n0xB.b3,c,1BIT\n0xB.b4,d,4bit\n0xC,e,int8\n",
        WIRE,
        [
            "holding 10 uint16 bits 0-7",
            "holding 10 uint16 bits 8-15",
            "holding 11 uint16 bits 3-3",
            "holding 11 uint16 bits 4-7",
            "holding 12 int16 bits 0-7",
        ],
    ),
    "a column of bits": (
        "Address,Bit,Name\n0,0,a\n0,4-7,b\n",
        WIRE,
        ["holding 0 uint16 bits 0-0", "holding 0 uint16 bits 4-7"],
    ),
    "ranges give the sizes": (
        "Register,Name,Type\n0x0C~0x13,a,ASCII\n0x1A~1B,b,UINT\n",
        WIRE,
        ["holding 12 string 16", "holding 26 uint32"],
    ),
    "lengths in bytes": (
        "Address,Name,Type,Size\n0,a,u32,4\n2,b,string,10\n",
        WIRE,
        ["holding 0 uint32", "holding 2 string 10"],
    ),
    "lengths in registers": (
        "Address,Name,Type,Size\n0,a,u32,2\n2,b,string,10\n",
        WIRE,
        ["holding 0 uint32", "holding 2 string 20"],
    ),
    "the next row shows what a string's number counts": (
        "Address,Name,Type\n800,a,string[6]\n806,b,int\n807,c,int\n",
        WIRE,
        ["holding 800 string 12", "holding 806 int16", "holding 807 int16"],
    ),
    "decimals scale no float, and may repeat the unit": (
        "Address,Name,Type,Unit,Decimals\n0,a,float,Hz,2\n2,b,u16,0.1V,1\n",
        WIRE,
        ["holding 0 float32 [Hz]", "holding 2 uint16 x1/10 [V]"],
    ),
    "a byte is written whole only if it is alone": (
        "Address,Name,Size,Mode\n0,a,s8,R/W\n1,b,s8,R/W\n1.b8,c,s8,R\n",
        WIRE,
        ["holding 0 int16 rw", "holding 1 int16 bits 0-7 rw", "holding 1 int16 bits 8-15"],
    ),
    "tables as a program names them": (
        "Address,Register type\n0,MODBUS_INPUT_REGISTER\n1,MODBUS_HOLDING_REGISTER\n2,Read Coils\n",
        {},
        ["input 0 uint16", "holding 1 uint16", "coil 2 bool"],
    ),
    "halves are one value": (
        "Address,Name,Type,Unit\n0,P H,,0.1W\n1,P L,,\n2,E (low word),u16,\n3,E (high word),s16,\n"
        "4,b high,u32,\n5,b low,u32,\n6,FlowHi,,\n7,FlowLo,,\n8,电量高位,,\n9,电量低位,,\n",
        WIRE,
        [
            "holding 0 uint32 x1/10 [W]",
            "holding 2 int32 cdab",
            *("holding 4 uint32", "holding 6 uint32", "holding 8 uint32"),
        ],
    ),
    "limits are not halves": (
        "Address,Name,Access\n0,Alarm high,R\n1,Alarm low,R\n2,Speed high,RW\n3,Speed low,RW\n",
        WIRE,
        ["holding 0 uint16", "holding 1 uint16", "holding 2 uint16 rw", "holding 3 uint16 rw"],
    ),
    "the order of two halves goes before a column's": (
        "Address,Name,Type,Byte order\n0,a low word,u16,big\n1,a high word,u16,big\n"
        "2,b high word,u16,CDAB\n3,b low word,u16,CDAB\n4,c low word,u16,BADC\n5,c high word,u16,BADC\n",
        WIRE,
        ["holding 0 uint32 cdab", "holding 2 uint32", "holding 4 uint32 dcba"],
    ),
    "a read-only word is not written with its neighbour": (
        "Address,Name,Access\n0,a low word,RW\n1,a high word,R\n2,b low word,RW\n3,b high word,\n",
        WIRE,
        ["holding 0 uint16 rw", "holding 1 uint16", "holding 2 uint32 cdab rw"],
    ),
    "switches and bytes are not halves": (
        "Address,Name\n0,Oil high switch\n1,Oil low switch\n2,T high 8 bits\n3,T low 8 bits\n",
        WIRE,
        [f"holding {n} uint16" for n in range(4)],
    ),
    "the user keeps rows apart": (
        "Address,Name\n0,P H\n1,P L\n",
        {**WIRE, "halves": Halves.APART},
        ["holding 0 uint16", "holding 1 uint16"],
    ),
    "each model has its own scale factor": (
        "Address,Name,Type,SF\n0,A,u16,A_SF\n1,A_SF,sunssf,\n2,ID,u16,\n3,B,u16,A_SF\n9,A_SF,sunssf,\n",
        WIRE,
        [
            *("holding 0 uint16 x10^A_SF", "holding 1 int16"),
            *("holding 2 uint16", "holding 3 uint16 x10^A_SF_2", "holding 9 int16"),
        ],
    ),
    "offsets from a reference": (
        "Offset,Name\n0,a\n1,b\n",
        {**REF, "start": 40070},
        ["holding 69 uint16", "holding 70 uint16"],
    ),
    "one of two columns of types": (
        "Address,User type,Type\n0,float,U16\n1,int,S16\n",
        WIRE,
        ["holding 0 uint16", "holding 1 int16"],
    ),
    "a negative value shows a sign": (
        "Address,Name,Default,Note\n0,a,-5,\n1,b,,Negative: discharging\n2,L1-2,,0 - 10\n",
        WIRE,
        ["holding 0 int16", "holding 1 int16", "holding 2 uint16"],
    ),
    "a vendor's codes": (
        "Address,Register type\n0,1\n1,long\n",
        {**WIRE, "type_codes": {"1": "s16", "LONG": "float"}},
        ["holding 0 int16", "holding 1 float32"],
    ),
    "a repeated header goes on": (
        "Address,,Name,Unit\nDec,Hex,,\n1,1,a,V\nAddress,,Name,Unit\nDec,Hex,,\n2,2,b,A\n"
        "Name,Unit,Address Dec,Address Hex (continued)\nc,W,3,3\n",
        WIRE,
        ["holding 1 uint16 [V]", "holding 2 uint16 [A]", "holding 3 uint16 [W]"],
    ),
    "the user names the columns and the rows": (
        "Gerät,Wo,Was,Wie\nmeter,7,a,f32\nrelay,7,b,u16\n",
        {**WIRE, "columns": {Role.ADDRESS: "wo", Role.NAME: "Was"}, "where": [("Gerät", "Meter")]},
        ["holding 7 float32"],
    ),
}


@pytest.mark.parametrize(("text", "options", "readings"), LISTS.values(), ids=LISTS)
def test_a_list_is_read_right(imported, text, options, readings):
    done = imported(text, **options)
    assert (list(done.readings().values()), done.result.left_out, done.warnings) == (readings, {}, [])


@pytest.mark.parametrize(
    ("spellings", "reading"),
    [
        ("U16|USHORT|uint16_t|uint16be|UINT 16|16-bit unsigned|WORD|INT16U|16BIT_FLAGS|enum16|", "uint16"),
        ("s16|SHORT|I16|signed 16 bit|Int16", "int16"),
        ("SINT32|long|DINT|>l", "int32"),
        ("floatbe|f32|REAL|Float 32|IEEE 754 float|float32_ABCD", "float32"),
        ("floatsw|FLOAT CDAB|float32 word swapped", "float32 cdab"),
        ("uint32le", "uint32 dcba"),
        ("BCD16", "bcd"),
        ("float16|F16", "float16"),
    ],
)
def test_the_spellings_of_types(imported, spellings, reading):
    rows = [f"{4 * n},{each}\n" for n, each in enumerate(spellings.split("|"))]
    readings = imported("Address,Type\n" + "".join(rows), **WIRE).readings().values()
    assert [each.split(" ", 2)[2] for each in readings] == [reading] * len(rows)


@pytest.mark.parametrize(
    ("unit", "reading"),
    [
        ("0,1V", "x1/10 [V]"),
        ("10mA", "x10 [mA]"),
        ("0.01 m³", "x1/100 [m³]"),
        ("1/10 °C", "x1/10 [°C]"),
        ("A / 1000", "x1/1000 [A]"),
        ("10^-2 bar", "x1/100 [bar]"),
        ("0.001", "x1/1000"),
        ("1/min", "[1/min]"),
        ("4-20mA", "[4-20mA]"),
        ("m3/h", "[m3/h]"),
        ("mmH2O", "[mmH2O]"),
        ("%", "[%]"),
    ],
)
def test_a_scale_in_the_unit(imported, unit, reading):
    assert imported(f"Address;Name;Unit\n0;a;{unit}\n", **WIRE).readings() == {
        "a": f"holding 0 uint16 {reading}"
    }


@pytest.mark.parametrize(
    ("text", "options", "asked"),
    [
        ("Address,Name,Gain\n1,a,10\n", {}, ["addresses", "table", "factor"]),
        ("Address,Name,Scale\n40001,a,0.1\n", {}, ["addresses", "factor"]),
        ("Address,Name\n40001,a\n", {"addresses": Numbering.WIRE}, ["table"]),
        ("Address,Name\n0,a\n40001,b\n", {"table": Table.HOLDING}, ["addresses"]),
        ("Address,Name,Register type\n0,a,3\n", {}, ["table"]),
        ("Address,Name\nInput registers\n0,a\nSetting registers\n0,b\n", {}, ["table"]),
        ("Address,Name,Unit\n0,a,V x10\n", WIRE, ["factor"]),
        ("Dec,Hex,Table\n17,0x11,input\n", {}, ["addresses"]),
        ("Address,Name\n0,a\n2,b\n4,c\n", WIRE, ["type"]),
    ],
)
def test_what_the_list_leaves_open_is_asked(imported, text, options, asked):
    with pytest.raises(OpenQuestionsError) as caught:
        imported(text, **options)
    assert [question.option for question in caught.value.questions] == asked


@pytest.mark.parametrize(
    ("column", "cell", "reason"),
    [
        ("Type", "T5", "the type 'T5' is unknown"),
        ("Type", "unt16", "--type-code 'unt16=TYPE'"),
        ("Table", "Parameters", "--column table= --table"),
        ("Unit,Decimals", "0.1V,2", "--column units= or --column decimals="),
        ("Type", "int", "how many registers"),
        ("Type", "string", "how many registers its text"),
        ("Type", "uint16le", "swap_bytes: true"),
        ("Registers", "2", "several registers and has no type"),
        ("Size", "3", "may count bytes or registers"),
        ("Factor", '"1,000"', "between thousands"),
        ("Factor", "-2", "power of ten"),
        ("Factor", "see note", "is not a number"),
        ("Factor", "0,1", "more cells than the header"),
        ("Offset", "-40", "how its offset"),
        ("Unit", "0.1V/0.01Hz", "seems to hold a scale"),
        ("Unit,Factor", "0.1V,0.1", "scale twice"),
        ("Formula", "x & 255", "cannot hold its formula"),
        ("Exponent", "b", "cannot be an exponent"),
        ("Type,Byte order", "u32,little endian", "Give it with --order"),
        ("Table,Access", "input,RW", "input table cannot be written"),
        ("Function", "23", "not a function"),
        ("Bit", "16", "no bit 16"),
    ],
)
def test_a_row_that_is_not_clear_stays_as_a_comment(imported, column, cell, reason):
    done = imported(f"Address,Name,{column}\n0,a\n10,b,{cell}\n", **TIMES)
    assert list(done.readings()) == ["a"]
    assert reason in done.result.left_out[3]
    assert re.search(r"^  # Row 3 is left out: .*\[10 \| b \| ", done.result.text, re.MULTILINE)


@pytest.mark.parametrize(
    ("text", "option"),
    [
        ("Address,Type\n0,u32\n", "order"),
        ("Address,Name\n0,a\n", "type"),
        ("Offset,Type\n0,u16\n", "start"),
        ("Address,Name,Type\n0,P H,u16\n1,P L,u16\n", "halves"),
        ("Address,Type,User type\n0,u16,float\n", "columns"),
    ],
)
def test_a_guess_is_told_with_its_question(imported, text, option):
    result = imported(text, **WIRE).result
    assert [question.option for question in result.questions] == [option]
    assert result.questions[0].guess in result.text


def test_a_slip_in_a_type_is_taken_and_told(imported):
    done = imported("Address,Type\n0,unit32\n2,in16\n", **WIRE)
    assert list(done.readings().values()) == ["holding 0 uint32", "holding 2 int16"]
    assert done.result.doubts[0] == "the type 'unit32' is taken for a slip, and read as uint32"


def test_sunspec_types_have_their_own_no_value(imported):
    text = "Address,Type\n0,uint16\n1,int16\n2,sunssf\n3,acc32\n5,int32\n7,uint64\n"
    marks = [source.no_value for source in imported(text, **WIRE).model.sources.values()]
    assert marks == [(0xFFFF,), (-0x8000,), (-0x8000,), (0,), (-(2**31),), (2**64 - 1,)]
    assert "no_value" not in imported(text, **WIRE, columns={Role.NO_VALUE: ""}).result.text


def test_a_byte_that_fills_its_register_keeps_its_limits(imported):
    assert imported("Address,Name,Type,Access\n0,a,s8,RW\n", **WIRE).model.points["a"].limits == (-128, 127)


def test_rows_below_another_header_are_not_read_by_the_first(imported):
    done = imported("Address,Name,Factor\n0,a,1\nAddress,Name,Default\n1,b,50\n", **TIMES)
    assert (list(done.readings()), list(done.result.left_out)) == (["a"], [4])


def test_halves_with_swapped_bytes_are_not_joined_as_plain_ones(imported):
    done = imported("Address,Name,Type\n0,a,u16\n1,b low word,uint16le\n2,b high word,uint16le\n", **WIRE)
    assert (list(done.readings()), sorted(done.result.left_out)) == (["a"], [3, 4])


@pytest.mark.parametrize(
    ("addresses", "left_out"),
    [
        ("7 7.01 7.02 8.1", [2, 5]),
        ("7.0 7.1 7.2 7.1", [3, 5]),
        ("7.0 7.1 7.2 7.10", []),
    ],
)
def test_a_bit_whose_zeros_a_spreadsheet_has_dropped_is_left_out(imported, addresses, left_out):
    rows = "".join(f"{address},bool\n" for address in addresses.split())
    assert sorted(imported(f"Address,Type\n{rows}", **WIRE).result.left_out) == left_out


def test_a_high_byte_is_not_taken_for_the_low_one(imported):
    text = "Address,Name,Type,Access\n0,a (low byte),u8,R\n1,b (high byte),u8,RW\n2.b8,c (high byte),u8,R\n"
    assert list(imported(text, **WIRE).readings().values()) == [
        "holding 0 uint16 bits 0-7",
        "holding 2 uint16 bits 8-15",
    ]


@pytest.mark.parametrize("rest", ["Name,Address,Factor\nb,1,2,5\n", "Name,Address,,Factor\nb,1,float32,2\n"])
def test_a_cell_without_a_title_is_not_dropped_below_a_reordered_header(imported, rest):
    done = imported(f"Address,Name,,Factor\n0,a,s16,1\n{rest}", **TIMES)
    assert (list(done.readings()), list(done.result.left_out)) == (["a"], [4])


def test_the_halves_of_a_value_do_not_become_values(imported):
    done = imported("Address,Name,Type\n0,a,u32\n1,,\n2,b,u32\n3,c,u32\n", **WIRE)
    assert (list(done.readings()), sorted(done.result.left_out)) == (["a"], [3, 4, 5])


def test_a_row_that_needs_one_left_out_goes_with_it(imported):
    done = imported("Address,Name,Exponent,Bit\n0,a,,\n1,b,sf,\n2,sf,,16\n", **WIRE)
    assert (list(done.readings()), sorted(done.result.left_out)) == (["a"], [3, 4])


def test_names_are_made_legal_and_the_originals_kept(imported):
    names = [
        "Battery voltage",
        "kWh(+)",
        "kWh(-)",
        "Größe",
        "größe",
        "online",
        "yes",
        "12",
        "x" * 200,
        "???",
    ]
    model = imported(
        "Address;Name\n" + "".join(f"{n};{name}\n" for n, name in enumerate(names)), **WIRE
    ).model
    legal = ["Battery_voltage", "kWh_plus", "kWh_minus", "Größe", "größe_2", "online_2", "yes", "12"]
    assert list(model.sources) == [*legal, "x" * 72, "holding_9"]
    assert [model.points[name].description for name in model.sources] == names


def test_cells_stay_text(imported):
    text = '"}\n  evil: {ref: 40009, access: rw} #\x1b[2J\u2028\x85*a &b !c"'
    done = imported(f"Address,Name,Unit,Type\n0,{text},{{%}},u16\n1,{text},,{text}\n{text}\n", **WIRE)
    ((name, reading),) = done.readings().items()
    assert reading == "holding 0 uint16 [{%}]"
    assert done.model.points[name].description == "} evil: {ref: 40009, access: rw} # [2J *a &b !c"
    assert done.result.text.replace("\n", "").isprintable()


def test_assumptions_are_stated_only_where_they_are_made(imported):
    text = "Address,Name,Type\n0,a,u32\n"
    assert "assumed to be abcd" in imported(text, **WIRE).result.text
    assert "assumed" not in imported(text, **WIRE, order=Order.CDAB).result.text
    assert "assumed" not in imported(text.replace("u32", "u16"), **WIRE).result.text


def test_a_scaled_counter_keeps_its_digits_and_a_setting_its_limits(imported):
    text = "Address,Name,Type,Unit,Access,Min,Max\n0,a,u32,0.001kWh,R,,\n2,b,u16,s,RW,2,500\n"
    points = imported(text, **WIRE).model.points
    assert (points["a"].type, points["b"].limits) == (Type.FLOAT64, (2, 500))


def test_rows_beyond_what_a_model_file_holds_stay_as_comments(imported):
    result = imported("Address,Name\n" + "".join(f"{n},p{n}\n" for n in range(2002)), **WIRE).result
    assert (result.points, list(result.left_out)) == (2000, [2002, 2003])


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        ("Slave ID,Address,Name\n1,0,a\n2,0,b\n", {}, "--where 'Slave ID=1'"),
        ("Address,Register,Name\n1,7,a\n2,9,b\n", {}, "--column address=HEADER"),
        (
            "Address,Name\n1,a\n",
            {"columns": {Role.TYPE: "Kind"}},
            "no column 'Kind'. Use 'Address' or 'Name'",
        ),
        ("Address,Name\n1,a\n", {"where": [("Name", "b")]}, "no row has 'b'"),
        ("Address,Type\n1,T5\n", {}, "In row 2, the type 'T5' is unknown"),
        ("Address,Access\n1,W\n", {}, "no point can be read"),
    ],
)
def test_a_list_that_gives_no_model_says_why(imported, text, options, words):
    with pytest.raises(ListError, match=words):
        imported(text, **WIRE, **options)
