import pytest

from bridge.errors import Code
from tests.rig import Rig, device
from tests.support import wait_for


def is_save(frame):
    return frame[3] == 0x0A


@pytest.mark.parametrize("header", [0x77, 0x68])
def test_settings_are_saved_once_and_outlast_the_power(header):
    with Rig(device(model="bw-tilt", header=header)) as rig:
        rig.online().write(alarm_neg=-26.8, on_delay_pos=1.25)
        rig.sim.power_cycle()
        assert [rig.sim.holds(name) for name in ("alarm_neg", "on_delay_pos")] == [-26.8, 1.25]
        assert rig.sim.flash_writes == 1


def test_a_save_that_was_never_acknowledged_fails_the_write_and_is_made_up_for():
    with Rig(device(model="bw-tilt"), timeout=0.1, retries=0) as rig:
        rig.online().line.inject("drop", when=is_save)
        assert rig.refusal(alarm_pos=3) is Code.GATEWAY_TARGET_FAILED
        wait_for(lambda: rig.sim.flash_writes == 2)


def test_zero():
    rig = Rig(device(model="bw-tilt", poll=60))
    rig.sim.angle = -26.8
    with rig:
        rig.online().write(zero=1)
        assert (rig.fresh("angle"), rig.fresh("zero_mode")) == (0, 1)
        rig.sim.angle = -20.0
        rig.line.inject("ignore_write")
        assert rig.refusal(zero=1) is Code.SERVER_DEVICE_FAILURE
        rig.write(zero_mode=0)
        assert rig.fresh("angle") == -20


def test_a_unit_that_streams_long_angles_is_read_and_written():
    rig = Rig(device(model="bw-tilt"))
    rig.sim.angle, rig.sim.long_angle, rig.sim.stream = -1.2345, True, 0.002
    with rig:
        rig.online().write(alarm_pos=7)
        assert (rig.fresh("angle"), rig.sim.holds("alarm_pos")) == (-1.2345, 7)


def test_an_on_demand_unit_that_is_swapped_is_set_up_before_its_angle_is_served():
    with Rig(device(model="bw-tilt", poll=None, settings={"zero_mode": 0})) as rig:
        rig.online().sim.angle, rig.sim.zero = -26.8, -20.0
        rig.live.fetch(["angle"]).result(15)
        assert rig.fresh("angle") == -26.8
