import pytest

from bridge.commission import calibrate
from bridge.config import load
from bridge.devices.m7003 import calibration
from bridge.errors import CommissioningError

pytestmark = pytest.mark.usefixtures("brief_calibration")
PROTOCOLS = pytest.mark.parametrize("protocol", ["dcon", "modbus"])


class Technician:
    """Applies each reference through a module whose input is 2% high and 0.1 off."""

    def __init__(self, module, steps=6):
        self.module, self.steps, self.applied = module, steps, []

    def tell(self, words):
        pass

    def agrees(self, question):
        return True

    def insists(self, question):
        return "over range" in question

    def has_done(self, task):
        self.applied.append(int(task.split()[1]))
        self.module.inputs[0] = 1.02 * self.applied[-1] + 0.1
        return len(self.applied) <= self.steps


@PROTOCOLS
def test_three_rounds_correct_the_range_and_leave_the_module_as_it_was(bench, protocol):
    rig = bench(dev={"model": "m7003", "protocol": protocol}, line={"echo": True})
    plant, technician = load(rig.path), Technician(rig.sim)
    calibrate.calibrate(plant, plant.devices["dev"], "+-5V", technician)
    assert technician.applied == [0, 5] * 3
    assert rig.sim.calibration == {9: pytest.approx((0.1, 5.2))}
    assert (rig.sim.calibrating, rig.sim.holds("ai0_type")) == (False, 8)


def test_stopping_half_way_locks_the_calibration_again(bench):
    rig = bench(dev={"model": "m7003"})
    plant = load(rig.path)
    with pytest.raises(CommissioningError, match="stopped before the span step"):
        calibrate.calibrate(plant, plant.devices["dev"], "+-5V", Technician(rig.sim, steps=1))
    assert (rig.sim.calibrating, rig.sim.holds("ai0_type")) == (False, 8)


@pytest.mark.parametrize(("words", "answers"), [("", ""), ("--yes", ""), ("--yes", "\n\nq\n")])
def test_no_step_is_taken_unasked_or_on_a_wrong_reference(bench, words, answers):
    rig = bench(dev={"model": "m7003"})
    rig.sim.inputs[0] = 4.0
    err = rig.fails(1, f"calibrate dev {words}", answers)
    assert ("reads 4 V" in err) == bool(answers)
    assert rig.sim.calibration == {}


@pytest.mark.parametrize("volts", [6.5, 4.4, -6.5])
def test_a_span_far_from_the_reference_is_not_taken_unasked(bench, volts):
    class Careless(Technician):
        def has_done(self, task):
            done = super().has_done(task)
            self.module.inputs[0] = volts if self.applied[-1] else 0.0
            return done

        def insists(self, question):
            questions.append(question)
            return False

    rig, questions = bench(dev={"model": "m7003"}), []
    plant = load(rig.path)
    with pytest.raises(CommissioningError, match="stopped before the span step"):
        calibrate.calibrate(plant, plant.devices["dev"], "+-5V", Careless(rig.sim, steps=2))
    assert [question.endswith("Take that for 5 V?") for question in questions] == [True]
    assert rig.sim.calibration == {9: (0, 5)}


@PROTOCOLS
def test_the_factory_reload_is_left_in_peace(bench, protocol):
    rig = bench(dev={"model": "m7003", "protocol": protocol})
    rig.sim.calibration, rig.sim.reload_time = {8: (0.1, 9.9)}, calibration.RELOAD_TIME
    rig.done("calibrate dev --factory", "y\n")
    assert rig.sim.calibration == {}
    assert len(rig.line.requests) == rig.line.exchanges


def test_mistakes(bench):
    rig = bench(dev={"model": "m7003"}, tilt={"model": "t7"})
    assert "write 1 to tilt.zero" in rig.fails(2, "calibrate tilt")
    assert "+-20mA" in rig.fails(2, "calibrate dev --type 4-20mA")
    assert "--type" in rig.fails(2, "calibrate dev --type volts")
    rig.sim.channel_mask = 0xFE
    assert "channel_mask" in rig.fails(1, "calibrate dev")
