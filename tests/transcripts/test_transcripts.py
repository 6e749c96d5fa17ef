"""Each .txt file in this folder is the output of `doctor --output`, and is replayed against its driver."""

from pathlib import Path

import pytest

from tests.commission.doctor.replay import differences


@pytest.mark.parametrize("path", sorted(Path(__file__).parent.glob("*.txt")), ids=lambda path: path.name)
def test_the_driver_reads_it_as_the_transcript_says(path, tmp_path):
    assert differences(path, tmp_path) == []
