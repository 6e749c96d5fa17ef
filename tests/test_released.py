"""What has been released keeps working. A release adds its new lines to released.txt, and removes none."""

from pathlib import Path

from tests.released import observe


def test_nothing_that_was_released_has_gone_or_moved(tmp_path):
    released = Path(__file__).with_name("released.txt").read_text(encoding="utf-8").splitlines()
    missing = sorted(set(released) - observe(tmp_path))
    assert not missing, "\n".join(["These were released, and have gone or moved:", *missing])
