"""A reload must not put another point at an address to which a client is writing."""

import pytest
import yaml

from tests.bus.plants import RTU, Plant, document

BOARD = {"model": "own.yaml"}


def model(**coils):
    points = {name: {"table": "coil", "address": at, "access": "rw"} for name, at in coils.items()}
    return {"protocol": "modbus", "points": points}


def problems_after(plant, plant_file, **coils):
    if coils:
        plant.path.with_name("own.yaml").write_text(yaml.safe_dump(model(**coils), sort_keys=False))
    plant.on_file = plant.on_reloaded = lambda *_: None  # The judge knows only reloads that succeed.
    plant.wait_for(plant.start_reload(plant_file).done)
    return " ".join(plant.service.reloads.problems)


def test_a_point_in_the_middle_of_a_model_file_is_refused_until_the_client_has_gone():
    with Plant(BOARD, files={"own.yaml": model(fan=0, pump=1)}) as plant:
        plc = plant.online().client()
        assert plc.write({"a.pump": 1}) is None
        plant.run(60)
        problem = problems_after(plant, document(BOARD), fan=0, heater=2, pump=1)
        assert "holding 101 (ref 40102) of unit 1 would go from a.pump to a.heater" in problem
        assert (plc.write({"a.pump": 0}), plant.held("a.pump")) == (None, 0)
        plc.hang_up()
        plant.run(1)
        assert problems_after(plant, document(BOARD))
        plant.run(10)
        assert not problems_after(plant, document(BOARD))


@pytest.mark.parametrize("coils", [{"fan": 0, "pump": 1, "heater": 2}, {"fan": 0, "P101": 1}, {"fan": 0}])
def test_a_point_may_be_added_at_the_end_or_renamed_or_removed(coils):
    with Plant(BOARD, files={"own.yaml": model(fan=0, pump=1)}) as plant:
        assert plant.online().client().write({"a.pump": 1}) is None
        assert not problems_after(plant, document(BOARD), **coils)


def test_a_refused_reload_does_not_remove_the_login_and_the_next_says_that_it_does():
    with Plant(RTU, RTU) as plant:
        users = {"ops": "$2b$04$" + "a" * 21 + "." + "a" * 31}
        assert not problems_after(plant, document(RTU, RTU) | {"http": {"users": users}})
        assert plant.online().client().write({"a.relay0": 1}) is None
        assert problems_after(plant, document(RTU | {"base": 250}, RTU | {"base": 0}))
        assert plant.service.http_policy.rules[0].users == users
        assert not problems_after(plant, document(RTU, RTU))
        assert plant.logged("the login") == [
            f"reload: the login for HTTP is {x}" for x in ("added", "removed")
        ]
        assert not plant.logged("no change")


def test_two_devices_may_not_swap_their_blocks():
    with Plant(RTU, RTU) as plant:
        assert plant.online().client().write({"a.relay0": 1}) is None
        assert "from a.relay0 to b.relay0" in problems_after(
            plant, document(RTU | {"base": 250}, RTU | {"base": 0})
        )


THROUGH, POLLED = {"model": "passthrough"}, RTU | {"unit_id": 10}


@pytest.mark.parametrize(
    ("before", "after", "is_refused"),
    [
        ([THROUGH, THROUGH], [THROUGH | {"unit_id": 11}, THROUGH | {"unit_id": 10}], True),
        ([POLLED], [THROUGH], True),
        ([THROUGH], [POLLED], True),
        ([THROUGH], [THROUGH, RTU], False),
        ([THROUGH], [THROUGH | {"unit_id": 11}], False),
    ],
)
def test_a_unit_id_to_which_a_client_writes_keeps_its_meaning(before, after, is_refused):
    with Plant(*before) as plant:
        assert plant.online().client().ask(10, "06 0064 0001").startswith("06")
        assert ("unit 10 would" in problems_after(plant, document(*after))) == is_refused
