from contextlib import ExitStack

import pytest

from bridge.devices.m7003 import calibration
from tests.commission.bench import Bench


@pytest.fixture
def bench(tmp_path):
    with ExitStack() as stack:
        yield lambda **keys: stack.enter_context(Bench(tmp_path, **keys))


@pytest.fixture(autouse=True)
def _brief_calibration(monkeypatch):
    monkeypatch.setattr(calibration, "SETTLE_TIME", 0)
    monkeypatch.setattr(calibration, "RELOAD_TIME", 0.1)
