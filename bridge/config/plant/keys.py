"""Every key of the plant file. Defaults are those of the dataclasses in bridge.plant."""

from bridge.config.plant.catalog_words import EXAMPLE_MODEL, default_protocols, having
from bridge.config.validation.fields import (
    BAUD,
    ENDPOINT,
    FLAG,
    LENGTH,
    NAME,
    NETWORK,
    NUMBER,
    PARITY,
    PART,
    PATH,
    REF,
    STOP_BITS,
    TEXT,
    choice,
    duration,
    many,
    pair,
    whole,
)
from bridge.config.validation.places import Addressed
from bridge.config.validation.section import Section, optional, required
from bridge.config.validation.top import TopLevel
from bridge.plant import SYSTEM_POINTS, Feed, ModbusMode, OnStale, Rs485
from bridge.words import Order, Table, Type

_LISTEN = ENDPOINT.also({"off": None, "false": None, "no": None})
_ON_THE_BUS = dict.fromkeys(
    ("port", "baud", "parity", "stop_bits", "data_bits", "retries"), "Move it to the device's bus"
)
_ADDRESS = dict.fromkeys(("slave", "slave_id", "id"), "Did you mean 'address'?")
_POLL = dict.fromkeys(("interval", "period", "rate"), "Did you mean 'poll'?")
_CONTROLLER = "The address or network whose requests count. Default: any client that may write"


class PlantKeys(TopLevel):
    noun = "the plant file"

    version = optional(whole(0, 2**31), "The version of this format: 1")
    modbus = optional(PART, "The Modbus TCP server")
    http = optional(PART, "The status page, metrics and health checks")
    buses = optional(PART, "The serial lines, by name")
    devices = optional(PART, "The instruments, by name")
    registers = optional(PART, "Points placed by hand in the unified map")


class ModbusKeys(Section):
    noun = "modbus"
    hints = dict.fromkeys(("host", "port"), "Write listen: HOST:PORT")

    listen = optional(_LISTEN, "HOST:PORT for plain Modbus TCP, or off. Default: 127.0.0.1:5020")
    unit_id = optional(whole(0, 255), "The unit id of the unified map, which 0 and 255 reach too. Default: 1")
    order = optional(
        choice(Order),
        "Byte order of values of several registers, a being the most significant. Default: abcd",
    )
    on_stale = optional(choice(OnStale), "What a read of a stale value gets. Default: exception")
    allow = optional(many(NETWORK), "Addresses and networks that may connect. Default: anyone")
    allow_write = optional(
        many(NETWORK),
        "Addresses and networks that may write. Default: loopback over plain TCP; the role decides over TLS",
    )
    max_clients = optional(whole(1, 65535), "Most connections at once. Default: 256")
    idle_timeout = optional(
        duration(), "A client silent for this long is dropped; 0 for never. Default: 5min"
    )
    tls = optional(PART, "A listener for Modbus/TCP Security")


class TlsKeys(Section):
    noun = "tls"

    listen = required(ENDPOINT, "HOST:PORT; the standard port is 802", "0.0.0.0:802")
    cert = required(PATH, "The server's certificate, a PEM file", "server.pem")
    key = required(PATH, "The server's private key, a PEM file", "server.key")
    client_ca = required(PATH, "The authority that signs the clients' certificates, a PEM file", "ca.pem")
    write_roles = optional(many(NAME), "Roles in a client's certificate that may write. Default: none")


class HttpKeys(Section):
    noun = "http"
    hints = ModbusKeys.hints

    listen = optional(_LISTEN, "HOST:PORT, or off. Default: 127.0.0.1:9502")
    allow = optional(many(NETWORK), "Addresses and networks that may connect. Default: anyone")
    users = optional(
        PART, "Names that may log in, each with the bcrypt hash of its password. Default: no login"
    )
    tls = optional(PART, "Serve HTTPS in place of HTTP")


class HttpTlsKeys(Section):
    noun = "http.tls"

    cert = required(PATH, "The server's certificate, a PEM file", "web.pem")
    key = required(PATH, "The server's private key, a PEM file", "web.key")


class BusKeys(Section):
    noun = "a bus"
    hints = dict.fromkeys(("databits", "bytesize"), "Did you mean 'data_bits'?")

    port = required(
        PATH,
        "A device path, COM3, or HOST:PORT behind socket://, rfc2217:// or modbus-tcp://",
        "/dev/ttyUSB0",
    )
    baud = optional(BAUD, "Default: the devices' factory setting")
    parity = optional(PARITY, "Default: the devices' factory setting")
    stop_bits = optional(STOP_BITS, "Default: the devices' factory setting")
    data_bits = optional(whole(7, 8), "7 is for Modbus ASCII. Default: 8")
    modbus_mode = optional(choice([ModbusMode.RTU, ModbusMode.ASCII]), "Default: rtu")
    rs485 = optional(choice(Rs485), "Who switches a bare UART's transceiver. Default: auto, for the adapter")
    timeout = optional(
        duration(0.001, 60),
        "The wait for a reply, on top of wire time. Default: 100ms, or more over the network",
    )
    retries = optional(whole(0, 10), "Further tries after a failed exchange. Default: 1")
    echo = optional(FLAG.also({"auto": None}), "Whether the adapter returns what it sends. Default: auto")
    gap = optional(duration(0, 10), "Least silence before each request. Default: 0")
    sync_sampling = optional(FLAG, f"Sample every {having('sync_sampling')} at one instant. Default: false")
    write_deadline = optional(
        duration(0.001, 60), "A write is sent within this time of its arrival, or never. Default: 2s"
    )


class DeviceKeys(Section):
    noun = "a device"
    hints = _ON_THE_BUS | _ADDRESS | _POLL

    model = required(PATH, "A built-in model, or the path of a model file", EXAMPLE_MODEL.name)
    bus = required(NAME, "The name of its bus", "line1")
    address = required(whole(0, 255), "Its address on the line; decimal unless it has 0x", 1)
    protocol = optional(NAME, f"Default: {default_protocols()}")
    base = optional(whole(0, 65535), "First address of its block in the unified map. Default: no block")
    unit_id = optional(whole(1, 247), "Serves its block alone, from address 0, under this unit id")
    poll = optional(
        duration().also({"on_demand": None}),
        "Time between polls; 0 for as fast as the line allows; on_demand for when a client reads. "
        "Default: 1s",
    )
    timeout = optional(duration(0.001, 60), "The wait for its reply. Default: the bus's")
    gap = optional(duration(0, 10), "Least silence before each request to it. Default: the bus's")
    poll_points = optional(PART, "Points with a period of their own, kept whether or not a client reads them")
    cache = optional(
        duration(), "Pass-through: a repeated read is answered from memory for this long. Default: 0"
    )
    refresh = optional(
        duration(0.001),
        "Time between reads of its settings. Default: 30s, or up to 5min on a full line",
    )
    stale_after = optional(
        duration(0.001, 7 * 86400),
        "Age at which a value is stale. Default: three poll periods as the line's load allows, at least 1s",
    )
    settings = optional(PART, "Stored points, written whenever the device differs")
    flash_writes_per_hour = optional(
        whole(1, 10**9), "Most writes in an hour to one stored point. Default: 30"
    )
    checksum = optional(FLAG, "DCON: whether the module has its checksum on. Default: false")
    header = optional(whole(0, 255), "BW: a frame's first byte, 0x77 (the default) or 0x68")
    watchdog = optional(
        PART, f"{having('watchdog')}: the host watchdog, which drops the relays to a safe state"
    )
    failsafe = optional(PART, "Outputs that the bridge sets when a client has fallen silent")
    disabled = optional(FLAG, "Whether it is out of service from the start. Default: false")


class WatchdogKeys(Section):
    noun = "watchdog"

    timeout = required(duration(0.1, 25.5), "0.1s to 25.5s, in steps of 0.1s", "2s")
    safe_relays = optional(
        whole(0, 15), "The relays after a trip, bit 0 being relay0. Default: what the module has stored"
    )
    feed = optional(
        choice(Feed), "bridge (the default): fed always. client: only while the client sends requests"
    )
    client = optional(many(NETWORK), _CONTROLLER)


class FailsafeKeys(Section):
    noun = "failsafe"
    hints = dict.fromkeys(["timeout"], "Did you mean 'after'?")

    after = required(duration(0.1, 7 * 86400), "For how long the client may be silent", "2s")
    client = optional(many(NETWORK), _CONTROLLER)
    set = required(PART, "The outputs, and the values that they are given", "{relay0: 0}")


class EntryKeys(Addressed):
    noun = "a registers entry"
    hints = {"device": "Write point: DEVICE.POINT"} | dict.fromkeys(["tag"], "Did you mean 'name'?")

    point = optional(NAME, "DEVICE.POINT, such as tilt.angle")
    system = optional(choice(SYSTEM_POINTS), "In place of point: a value that tells of the whole plant")
    name = optional(NAME, "The plant's own tag for this entry, such as LT101; unique in the file")
    table = optional(
        choice(Table), "Default: holding if the point is writable, else input; for a bit, coil or discrete"
    )
    address = optional(whole(0, 465536), "The 0-based address on the wire, up to 65535")
    ref = optional(
        REF,
        "In place of table and address: the 1-based 0xxxx, 1xxxx, 3xxxx or 4xxxx form, five or six digits",
    )
    bit = optional(whole(0, 15), "Its place in a register that it shares with other bits; 0 is the lowest")
    type = optional(choice(Type), "Default: the point's type")
    length = optional(LENGTH, "Of a string, in characters. Default: the point's")
    order = optional(choice(Order), "Default: modbus.order")
    scale = optional(NUMBER, "register = value * scale + offset. Default: 1")
    offset = optional(NUMBER, "register = value * scale + offset. Default: 0")
    source = optional(
        pair(NUMBER), "In place of scale and offset: two values of the point, such as [4, 20]", name="from"
    )
    to = optional(pair(NUMBER), "The register's values at the two values of from, such as [0, 250]")
    units = optional(TEXT, "Shown in the map. Default: the point's; none with from and to")
    on_stale = optional(choice(OnStale), "Default: sentinel with a substitute, else modbus.on_stale")
    substitute = optional(TEXT, "The register's value wherever it would read as the sentinel")
    description = optional(TEXT, "Shown in the map. Default: the point's")
