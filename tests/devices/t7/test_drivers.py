import pytest

from bridge.devices.catalog import driver_for
from bridge.errors import Code
from bridge.simulator import T7, T7Modbus
from tests.rig import LINE, Rig, device, polled_reads
from tests.support import wait_for

both = pytest.mark.parametrize("protocol", ["native", "modbus"])


@pytest.mark.parametrize(
    ("model", "mapped", "command"),
    [
        ("t7", ["angle"], 0x83),
        ("t7", ["angle", "temperature"], 0x80),
        ("t7", ["angle", "accel1"], 0x87),
        ("t7-3", ["angle0"], 0x81),
        ("t7-3", ["angle1", "damping"], 0x82),
        ("t7-3", ["angle0", "angle2"], 0x80),
    ],
)
def test_a_poll_is_the_one_shortest_command_that_covers_the_map(model, mapped, command):
    driver = driver_for(device(model=model))
    assert [read.request.frame[2] for read in polled_reads(driver.device, mapped)] == [command]


@both
def test_preset_and_zero_show_in_the_next_read(protocol):
    rig = Rig(device(protocol=protocol, poll=60))
    rig.sim.angle = 104.389
    with rig:
        rig.online().write(preset=-10.5)
        assert (rig.fresh("angle"), rig.fresh("offset")) == (-10.5, -114.889)
        rig.write(zero=0)
        assert rig.sim.flash_writes == 1
        rig.write(zero=1)
        assert (rig.fresh("angle"), rig.fresh("offset")) == (0, -104.389)


@both
def test_a_preset_that_is_acknowledged_and_ignored_fails(protocol):
    rig = Rig(device(protocol=protocol))
    rig.sim.angle = 20.0
    with rig:
        rig.online().line.inject("ignore_write")
        assert rig.refusal(zero=1) is Code.SERVER_DEVICE_FAILURE


@both
def test_the_output_range_bounds_presets_and_offsets(protocol):
    with Rig(device(protocol=protocol)) as rig:
        assert rig.online().refusal(preset=200) is Code.ILLEGAL_DATA_VALUE
        rig.write(offset=200, output_range=1)
        assert rig.sim.holds("offset") == 200
        assert rig.refusal(offset=-1) is Code.ILLEGAL_DATA_VALUE


def test_a_command_may_not_move_a_pinned_offset():
    with Rig(device(model="t7-3", settings={"offset1": 2.5})) as rig:
        rig.online()
        assert [rig.refusal(**{name: 1}) for name in ("zero", "preset1", "zero0")] == [
            Code.ILLEGAL_DATA_VALUE
        ] * 2 + [None]


def test_a_32_bit_write_starts_again_from_its_low_word():
    with Rig(device(protocol="modbus", poll=60)) as rig:
        rig.online().line.inject("drop", when=lambda request: request[1:4] == b"\x06\x00\x03")
        rig.write(offset=-145.324)
        assert [frame[2:6].hex() for frame in rig.sent() if frame[1] == 6] == ["0002c854", "0003fffd"] * 2


def test_early_modbus_firmware_just_lacks_its_temperature():
    with Rig(device(protocol="modbus"), sims={"dev": T7Modbus(1, LINE, old_firmware=True)}) as rig:
        rig.online().polls(3)
        assert (rig.fresh("temperature"), rig.fresh("damping")) == (None, 1000)
        assert rig.poller.traffic.exchanges["dev", "refused"] == 1


def test_a_worn_flash_is_named():
    with Rig(device()) as rig:
        rig.online().sim.fails_with = 8
        with pytest.raises(Exception, match="flash program error"):
            rig.write(damping=50)


def test_a_unit_swapped_between_two_polls_is_set_up_before_it_is_served():
    with Rig(device(settings={"offset": 5.0}), mapped={"dev": ["angle"]}) as rig:
        rig.online()
        spare = T7(1, LINE)
        spare.serial_number, spare.angle = 77, 100.0
        rig.line.instruments = [spare]
        assert wait_for(lambda: (angle := rig.fresh("angle")) != "stale" and angle > 90 and angle) == 105


def test_the_can_adapter_counts_the_units_behind_it():
    with Rig(device("adapter", "t7-can-adapter", 0), device("a", address=1), device("b", address=2)) as rig:
        assert rig.online().fresh("devices") == 2
