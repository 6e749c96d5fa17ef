"""The drivers of model files, against frames written from the manuals, not from the simulators."""

import pytest

from bridge.devices.catalog import driver_for
from bridge.devices.driver import cover
from bridge.errors import Code
from bridge.protocols.base import BadReplyError
from bridge.simulator import Instrument
from bridge.simulator.framing.bw import BwFraming
from bridge.simulator.framing.dcon import DconFraming
from bridge.simulator.framing.rtu import RtuFraming
from bridge.values import Quality
from tests.model_files import EVERYTHING, EXAMPLES, TILT, modbus
from tests.rig import LINE, Rig, device, polled_reads
from tests.support import wait_for


def rtu(pdu):
    """For address 1, with the CRC of the Modbus serial line guide, 6.2.2."""
    body, crc = bytes.fromhex("01" + pdu), 0xFFFF
    for byte in body:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ 0xA001 if crc & 1 else crc >> 1
    return body + crc.to_bytes(2, "little")


WIRES = {
    "modbus": (RtuFraming, rtu),
    "dcon": (DconFraming, lambda text: text.encode() + b"\r"),
    "bw": (BwFraming, bytes.fromhex),
}


class Script(Instrument):
    """Gives each request its reply, or (reply, {request: new reply}). Modbus refuses any other with 02."""

    points = from_stranger = off_topic = None

    def __init__(self, wire, address, replies):
        super().__init__(address, LINE)
        self.framing, self._frame = WIRES[wire]
        self.replies, self.heard = dict(replies), []

    def answer(self, request):
        text = next((text for text in self.replies if self._frame(text) == request), None)
        if text is None:
            self.heard.append(request[1:-2].hex(" ", -99).upper())
            return rtu(f"{request[1] | 0x80:02X}02") if self.framing is RtuFraming else None
        self.heard.append(text)
        reply = self.replies[text]
        if isinstance(reply, tuple):
            reply, changes = reply
            self.replies.update(changes)
        return self._frame(reply)


def scripted(model, replies, address=1, **keys):
    configured = device(model=model, address=address, **keys)
    return Rig(configured, sims={"dev": Script(configured.protocol, address, replies)})


def reads(model):
    """The PDUs of a poll."""
    driver = driver_for(device(model=model))
    return [read.request.frame[1:-2].hex().upper() for read in polled_reads(driver.device)]


def decoded(model, data):
    return driver_for(device(model=model)).reads[0].decode(data)


def test_the_four_tables_with_the_specifications_examples(model_file):
    # Modbus application protocol V1.1b3, 6.1 to 6.4.
    points = [f"ref: {20 + n:05}" for n in range(19)] + [f"ref: {10197 + n}" for n in range(22)]
    points += ["ref: 40108", "ref: 40109", "ref: 40110", "ref: 30009"]
    replies = {
        "01 0013 0013": "01 03 CD6B05",
        "02 00C4 0016": "02 03 ACDB35",
        "03 006B 0003": "03 06 022B 0000 0064",
        "04 0008 0001": "04 02 000A",
        "01 0013 0001": "01 01 01",
    }
    with scripted(model_file.load(modbus(*points)), replies) as rig:
        values = [rig.online().fresh(f"p{n}") for n in range(len(points))]
        assert set(rig.sim.heard) == set(replies)
    assert "".join(map(str, values[:19])) == "10110011" + "11010110" + "101"
    assert "".join(map(str, values[19:41])) == "00110101" + "11011011" + "101011"
    assert values[41:] == [555, 0, 100, 10]


def test_a_tilt_sensor_is_read_written_and_read_back(model_file):
    replies = {
        "03 0000 0002": "03 04 AFC8 FFFF",
        "03 0004 0001": "03 02 007D",
        "06 0004 01F4": ("06 0004 01F4", {"03 0004 0001": "03 02 01F4"}),
        "06 0004 0003": "06 0004 0003",
    }
    with scripted(model_file.load(TILT), replies, flash_writes_per_hour=2) as rig:
        assert (rig.online().fresh("tilt"), rig.fresh("filter")) == (-20.536, 125)
        assert rig.refusal(filter=1) == rig.refusal(filter=5001) == Code.ILLEGAL_DATA_VALUE
        rig.write(filter=500)
        rig.write(filter=500)
        assert rig.fresh("filter") == 500
        assert rig.refusal(filter=3) == Code.SERVER_DEVICE_FAILURE  # acknowledged and ignored
        assert rig.refusal(filter=4) == Code.SERVER_DEVICE_BUSY
        assert [pdu for pdu in rig.sim.heard if pdu[:2] != "03"] == ["06 0004 01F4", "06 0004 0003"]


@pytest.mark.parametrize(
    ("keys", "data", "value"),
    [
        ("type: int16", "FFFE", -2),
        ("type: uint32", "0001 0002", 0x10002),
        ("type: uint32, order: cdab", "0001 0002", 0x20001),
        ("type: uint32, order: badc", "0100 0200", 0x10002),
        ("type: uint32, order: dcba", "0200 0100", 0x10002),
        ("type: float32", "4366 3333", 230.2),
        ("type: float32", "7FC0 0000", None),
        ("type: float32", "FF80 0000", None),
        ("type: float64", "3FF8 0000 0000 0000", 1.5),
        ("type: uint64", "FFFF FFFF FFFF FFFE", 2**64 - 2),
        ("type: uint32, scale: 1000, serve: float64", "FFFF FFFE", 4294967.294),
        ("type: int64, scale: 0.1, serve: int64", "0123 4567 89AB CDEF", 0x0123456789ABCDEF * 10),
        ("scale: 0.1", "0003", 30.0),
        ("multiplier: 0.1", "0003", 0.3),
        ("multiplier: 0.1, offset: 400", "0064", -30.0),
        ("type: bcd16", "1234", 1234),
        ("type: bcd16", "12A4", None),
        ("type: bcd32, order: cdab", "5678 1234", 12345678),
        ("type: bcd32", "F000 0001", None),
        ("type: string, length: 3, chars_per_register: 1", "0056 0031 0020", "V1"),
        ("type: string, length: 2, chars_per_register: 1, order: badc", "5600 3100", "V1"),
        ("type: string, length: 2, chars_per_register: 1", "5631 0032", None),
        ("scale: 10, offset: 400", "0064", -30.0),
        ("type: uint32, serve: uint16", "0001 0000", None),
        ("type: int16, scale: 10, no_value: [0x8000, 32767]", "8000", None),
        ("max: 100", "0065", None),
        ("max: 100, access: rw", "0065", 101),
        ("bit: 15", "8000", 1),
        ("type: bool, bit: 1", "FFFD", 0),
        ("type: bool", "0002", None),
        ("bits: 7-4", "12A4", 10),
        ("type: int16, bits: 4-15, scale: 16", "E6FF", -25.0625),
        ("type: uint32, order: cdab, bits: 12-19", "A000 000B", 0xBA),
        ("type: string, length: 6", "4142 4300 5858", "ABC"),
        ("type: string, length: 3, order: badc", "4241 5843", "ABC"),
        ("type: string, length: 4", "4120 FFFF", "A"),
        ("type: string, length: 2", "1B41", None),
    ],
)
def test_a_registers_value(model_file, keys, data, value):
    found = decoded(model_file.load(modbus(f"ref: 40001, {keys}")), bytes.fromhex(data))["p0"]
    assert (found, type(found)) == (value, type(value))


@pytest.mark.parametrize(
    ("keys", "top", "value", "pdus"),
    [
        ("ref: 00173", "write_function: 16", 1, ["05 00AC FF00"]),
        ("ref: 00020, write_function: 15", "", 1, ["0F 0013 0001 01 01"]),
        ("ref: 40002", "", 3, ["06 0001 0003"]),
        ("ref: 40002", "write_function: 16", 3, ["10 0001 0001 02 0003"]),
        ("ref: 40002, write_function: 6", "write_function: 16", 3, ["06 0001 0003"]),
        ("ref: 40002, type: uint32", "", 0x000A0102, ["10 0001 0002 04 000A 0102"]),
        ("ref: 40001, type: int32", "write_function: 6\norder: cdab", -2, ["06 0000 FFFE", "06 0001 FFFF"]),
        ("ref: 40001, type: int16, scale: 100", "", -1.005, ["06 0000 FF9B"]),
        ("ref: 40001, type: string, length: 3", "", "A", ["10 0000 0002 04 4100 0000"]),
        ("ref: 40001, type: int16, value: 0xA55A", "", 1, ["06 0000 A55A"]),
    ],
)
def test_a_writes_frames(model_file, keys, top, value, pdus):
    driver = driver_for(device(model=model_file.load(modbus(f"{keys}, access: w", "ref: 30001", top=top))))
    sent = [[request.frame for request in requests] for requests in driver.setters[0].send({"p0": value})]
    assert sent == [[rtu(pdu) for pdu in pdus]]


def test_a_value_that_the_instrument_cannot_hold_is_not_sent(model_file):
    model = model_file.load(
        modbus(
            "ref: 40001, access: rw, type: int16, scale: 100",
            "ref: 40002, access: rw, scale: 10, max: 10.06",
            "ref: 40003, access: rw, bits: 0-2",
            "ref: 40004, access: rw, no_value: 0xFFFF",
            "ref: 40005, access: rw, type: string, length: 2",
        )
    )
    with Rig(device(model=model)) as rig:
        rig.online()
        for values in ({"p0": 327.68}, {"p1": -0.1}, {"p1": 10.06}, {"p2": 8}, {"p3": 65535}, {"p4": "abc"}):
            assert rig.refusal(**values) == Code.ILLEGAL_DATA_VALUE, values
        assert {frame[1] for frame in rig.sent()} == {3}


def test_a_counter_is_compared_to_its_last_digit(model_file):
    model = model_file.load(
        modbus("ref: 40001, type: uint32, scale: 1000, serve: float64, access: rw, stored: true")
    )
    with Rig(device(model=model)) as rig:
        rig.online().write(p0=4000000.001)
        rig.write(p0=4000000.002)
        assert rig.sim.holds("p0") == 4000000.002


def test_bit_fields_keep_what_the_register_holds_at_the_time(model_file):
    model = model_file.load(
        modbus("ref: 40001, access: rw, bit: 0", "ref: 40001, access: rw, bits: 4-7", "ref: 40001")
    )
    replies = {"03 0000 0001": "03 02 0000", "06 0000 8151": ("06 0000 8151", {"03 0000 0001": "03 02 8151"})}
    with scripted(model, replies, poll=3600) as rig:
        rig.online().sim.heard.clear()
        rig.sim.replies["03 0000 0001"] = "03 02 81F0"  # since the last poll
        rig.write(p0=1, p1=5)
        assert rig.sim.heard == ["03 0000 0001", "06 0000 8151", "03 0000 0001"]
        assert rig.fresh("p2") == 0x8151


def test_a_bit_is_not_written_into_a_register_that_can_no_longer_be_read(model_file):
    model = model_file.load(modbus("ref: 30001", "ref: 40001, access: rw, bit: 0"))
    with scripted(model, {"04 0000 0001": "04 02 0000", "03 0000 0001": "03 02 00F0"}, poll=3600) as rig:
        rig.online().sim.replies["03 0000 0001"] = "83 02"
        assert rig.refusal(p1=1) == Code.SERVER_DEVICE_FAILURE
        assert {frame[1] for frame in rig.sent()} == {3, 4}


def test_a_bit_field_that_has_no_value_can_be_given_one(model_file):
    replies = {"03 0000 0001": "03 02 800F", "06 0000 8002": ("06 0000 8002", {"03 0000 0001": "03 02 8002"})}
    with scripted(model_file.load(modbus("ref: 40001, access: rw, bits: 0-3, no_value: 15")), replies) as rig:
        assert rig.online().fresh("p0") is None
        rig.write(p0=2)
        assert rig.fresh("p0") == 2


def test_which_points_are_read_together(model_file):
    points = ["ref: 30004", "ref: 30001, type: float32", "ref: 30003", "ref: 30007", "ref: 40008"]
    assert reads(model_file.load(modbus(*points))) == ["0300070001", "0400000004", "0400060001"]
    assert reads(model_file.load(modbus(*points, top="max_gap: 1"))) == reads(
        model_file.load(modbus(*points))
    )
    assert reads(model_file.load(modbus(*points, top="max_gap: 2"))) == ["0300070001", "0400000007"]
    floats = [f"ref: {30001 + 2 * n}, type: float32" for n in range(70)]
    assert reads(model_file.load(modbus(*floats), "")) == ["040000007C", "04007C0010"]
    assert reads(model_file.load(modbus(*floats[:3], top="max_read: 5"))) == ["0400000004", "0400040002"]


def test_a_poll_leaves_out_commands_and_the_settings_at_its_ends(model_file):
    stored = "access: rw, stored: true"
    points = [
        f"ref: 40001, {stored}",
        "ref: 40002",
        f"ref: 40003, {stored}",
        "ref: 40004",
        "ref: 40005, access: w",
    ]
    assert reads(model_file.load(modbus(*points, "ref: 40006", "ref: 40007, when: refresh"))) == [
        "0300010003",
        "0300050001",
    ]


def test_a_refused_read_is_split_once_for_each_connection(model_file):
    points = ["ref: 30001", "ref: 30002, type: uint32", "ref: 30004", "ref: 30007"]
    replies = {
        "04 0000 0001": "04 02 0001",
        "04 0000 0004": "04 08 0001 0000 0002 0003",
        "04 0006 0001": "04 02 0004",
    }
    with scripted(model_file.load(modbus(*points, top="max_gap: 2")), replies) as rig:
        rig.online().polls(3)
        rig.sim.powered = False
        wait_for(lambda: rig.live.prober.failures and rig.quality() is not Quality.GOOD)
        rig.sim.powered = True
        rig.online().polls(3)
        assert [rig.fresh(f"p{n}") for n in range(4)] == [1, 2, 3, 4]
        assert [pdu for pdu in rig.sim.heard if pdu not in replies] == ["0400000007"] * 2


def test_a_point_that_the_device_lacks_has_no_value_and_the_rest_read_on(model_file):
    replies = {"04 0000 0001": "04 02 0001", "04 0003 0001": "04 02 0003"}
    with scripted(
        model_file.load(modbus("ref: 30001", "ref: 30002, type: int32", "ref: 30004")), replies
    ) as rig:
        rig.online().polls(3)
        assert [rig.fresh(f"p{n}") for n in range(3)] == [1, None, 3]
        wait_for(lambda: rig.sim.heard.count("0400010002") > 1)  # It is tried again, in case it comes back.
        assert [rig.sim.heard.count(pdu) for pdu in ("0400000004", "0400010003")] == [1, 1]


def test_a_device_that_refuses_the_first_point_is_of_another_model(model_file):
    with scripted(model_file.load(modbus("ref: 30001", "ref: 30006")), {}) as rig:
        wait_for(lambda: rig.quality() is Quality.BAD_REPLY)
        assert "illegal data address, for p0 (the request 01 04 00 00 00 01" in str(rig.live.snapshot.problem)
        assert rig.fresh("p0") == "stale"


def test_a_read_that_keeps_failing_in_the_device_costs_only_its_point(model_file):
    replies = {"04 0000 0001": "04 02 0001", "04 0005 0001": "84 04"}
    with scripted(model_file.load(modbus("ref: 30001", "ref: 30006")), replies) as rig:
        assert "exception 04" in str(*wait_for(lambda: rig.online().live.snapshot.notices))
        assert [rig.fresh("p0"), rig.fresh("p1")] == [1, None]


def test_the_meter(model_file):
    replies = {f"04 {at:04X} 0002": "04 04 3F00 0000" for at in (6, 0x0C, 0x12, 0x18, 0x1E, 0x24, 0x156)}
    replies |= {"04 0000 0002": "04 04 4366 3333", "04 0046 0006": "04 0C 4248 0000 447A 0000 0000 0000"}
    with scripted(model_file.load(EXAMPLES["meter"]), replies) as rig:
        values = [
            rig.online().fresh(name) for name in ("voltage", "frequency", "import_energy", "total_energy")
        ]
        assert values == [230.2, 50, 1000, 0.5]
        wait_for(lambda: set(rig.sim.heard) == set(replies))


INPUTS = "+05.123+04.153+07.234-02.356+10.000-05.133+02.345+08.234"
I7017 = {"$012": "!01080600", "#01": ">" + INPUTS, "$016": "!01A5", "$01M": "!017017", "$01F": "!01A2.0"}


def test_the_input_module(model_file):
    replies = I7017 | {"$0155A": ("!01", {"$016": "!015A"}), "$01500": "?01"}
    with scripted(model_file.load(EXAMPLES["i7017"]), replies) as rig:
        rig.online()
        assert [rig.fresh(f"ai{n}") for n in range(8)] == [
            5.123,
            4.153,
            7.234,
            -2.356,
            10,
            -5.133,
            2.345,
            8.234,
        ]
        assert [rig.fresh(name) for name in ("name", "range", "channel_mask")] == ["7017", 8, 0xA5]
        rig.write(channel_mask=0x5A)
        assert rig.refusal(channel_mask=0) == Code.SERVER_DEVICE_FAILURE
        assert rig.fresh("channel_mask") == 0x5A


def test_a_dcon_field_is_a_value_no_value_or_a_bad_reply(model_file):
    read = driver_for(device(model=model_file.load(EXAMPLES["i7017"]), checksum=True)).reads[0]
    assert read.request.frame == b"#0184\r"
    for field in ("       ", "+9999.9", "-9999.9"):
        values = read.decode((field + INPUTS[7:]).encode())
        assert (values["ai0"], values["ai1"]) == (None, 4.153)
    for field in ("+051.23", "005.123", "+05,123", "+05.1 3", "+1e1.00", "+05_123"):
        with pytest.raises(BadReplyError):
            read.decode((field + INPUTS[7:]).encode())


@pytest.mark.parametrize("reply", [">" + INPUTS[7:], ">" + INPUTS + "+01.000", "!01" + INPUTS])
def test_a_dcon_reply_of_another_shape_is_none(model_file, reply):
    find = driver_for(device(model=model_file.load(EXAMPLES["i7017"]))).reads[0].request.find
    assert find(f">{INPUTS}\r".encode(), True)
    assert find(f"{reply}\r".encode(), True) is None


def test_dcon_replies_that_name_no_module_are_guarded_across_modules(model_file):
    def marks(model, address, point):
        return cover(driver_for(device(model=model, address=address)).reads, [point])[0].request.marks

    module, bare = model_file.load(EXAMPLES["i7017"]), model_file.load(EVERYTHING["dcon"][0])
    assert marks(module, 1, "ai0") & marks(module, 2, "ai0") & marks("m7003", 3, "ai0")
    assert marks(bare, 1, "a") & marks(module, 2, "name")
    assert not marks(module, 1, "name") & marks(module, 2, "name")
    assert driver_for(device(model=module)).probe.request.frame == b"$012\r"


def test_a_late_dcon_reply_is_not_served_as_the_next_modules(model_file):
    model = model_file.load(EXAMPLES["i7017"])
    with Rig(device("one", model, 1), device("two", model, 2), timeout=0.3, retries=0) as rig:
        rig.sims["one"].pin("ai0", 1)
        rig.sims["two"].pin("ai0", 2)
        rig.online().line.inject("late", delay=0.45, when=lambda request: request == b"#01\r")
        wait_for(lambda: rig.line.faults.counts["late"])
        rig.polls(1, "one")
        rig.polls(1, "two")
        exchanges = rig.poller.traffic.recent.copy()
    late = next(each for each in exchanges if each.outcome == "timeout" and each.sent == b"#01\r")
    following = [each for each in exchanges if each.sent == b"#02\r" and each.time > late.time]
    assert following[0].time - late.time > 0.55
    assert {each.reply[:8] for each in following if each.reply} == {b">+02.000"}


def test_a_dcon_mask_is_read_twice_where_no_checksum_guards_it(model_file):
    model = model_file.load("""
        protocol: dcon
        requests: {get: {send: $AA6, reply: "!AA"}, set: {send: "@AADO(data)", reply: "!AA"}}
        points: {relay: {request: get, write: set, type: hex, length: 2, bit: 0}}
    """)
    with scripted(model, {"$016": "!0104", "@01DO05": ("!01", {"$016": "!0105"})}, poll=3600) as rig:
        rig.online().sim.replies["$016"] = ("!0106", {"$016": "!0104"})  # one digit changed by noise
        assert rig.refusal(relay=1) == Code.GATEWAY_TARGET_FAILED
        assert not any(b"DO" in frame for frame in rig.sent())
        rig.online().write(relay=1)


def test_the_inclinometer(model_file):
    replies = {"77 04 00 04 08": "77 0D 00 84 10 01 54 00 14 43 00 15 20 82"}
    with scripted(model_file.load(EXAMPLES["bw-inclinometer"]), replies, address=0) as rig:
        assert [rig.online().fresh(f"angle{n}") for n in range(3)] == [-1.54, 14.43, 15.20]


@pytest.mark.parametrize("data", ["20 01 54", "00 0A 54"])
def test_what_is_not_bcd_is_a_bad_reply(model_file, data):
    with pytest.raises(BadReplyError):
        decoded(model_file.load(EXAMPLES["bw-inclinometer"]), bytes.fromhex(data * 3))


def test_a_bw_setting_is_written_read_back_and_saved(model_file):
    model = model_file.load("""
        protocol: bw
        save: save
        requests:
          alarm: {send: 21 02, reply: A1 02}
          set_alarm: {send: 20 02 (data), reply: A0}
          save: {send: 0A, reply: 8A}
        points:
          alarm: {request: alarm, write: set_alarm, type: signed_bcd, length: 3, scale: 100, stored: true}
          save: {write: save}
    """)
    read, write, save = "77 05 00 21 02 28", "77 08 00 20 02 10 26 80 E0", "77 04 00 0A 0E"
    replies = {
        read: "77 08 00 A1 02 00 10 00 BB",
        write: ("77 05 00 A0 00 A5", {read: "77 08 00 A1 02 10 26 80 61"}),
        "77 08 00 20 02 00 01 00 2B": "77 05 00 A0 FF A4",
        save: "77 05 00 8A 00 8F",
    }
    with scripted(model, replies, address=0, poll=3600) as rig:
        assert rig.online().fresh("alarm") == 10
        rig.sim.heard.clear()
        rig.write(alarm=-26.8)
        assert rig.sim.heard == [read, write, read, save]
        assert rig.refusal(alarm=1) == Code.SERVER_DEVICE_FAILURE


def test_a_point_that_the_device_lacks_is_logged_once(model_file, caplog):
    with scripted(model_file.load(modbus("ref: 30001", "ref: 30002")), {"04 0000 0001": "04 02 0001"}) as rig:
        rig.online().polls(3)
    assert caplog.text.count("gives no p1: the request 01 04 00 01 00 01 60 0A gets: exception 02") == 1


def test_a_command_whose_reply_is_lost_is_not_sent_again(model_file):
    replies = {"04 0000 0001": "04 02 0001", "06 0004 0001": "06 0004 0001"}
    with scripted(model_file.load(modbus("ref: 30001", "ref: 40005, access: w")), replies) as rig:
        rig.online().line.inject("drop", when=lambda request: request[1] == 6)
        assert rig.refusal(p1=1) is Code.GATEWAY_TARGET_FAILED
        assert rig.sim.heard.count("06 0004 0001") == 1
