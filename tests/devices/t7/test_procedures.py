from bridge.model import LineSettings, Parity


def test_a_refusal_is_named(brief_bench):
    rig = brief_bench(dev={"model": "t7", "protocol": "modbus"})
    rig.sim.fails_with = 8
    assert "flash program error" in rig.fails(1, "configure dev --parity odd --yes")


def test_t7_parity(brief_bench):
    rig = brief_bench(dev={"model": "t7", "protocol": "modbus"}, bus={"stop_bits": 2})
    rig.done("configure dev --parity odd --yes")
    assert rig.sim.line == LineSettings(115200, Parity.ODD, 1)


def test_through_raw_tcp_the_device_server_must_follow(brief_bench):
    rig = brief_bench(dev={"model": "t7"}, line={"socket": True})
    assert "set the device server to 9600 8N1" in rig.done("configure dev --baud 9600 --yes")
    assert rig.sim.line.baud == 9600
