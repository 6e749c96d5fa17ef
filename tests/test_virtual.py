"""Made-up plants on the virtual clock. `make soak` runs many more."""

import os
import subprocess
import sys

import pytest

from bench.virtual.history import live_through
from tests.process import ROOT

EXCHANGES = 2000


@pytest.mark.parametrize("seed", [*range(29), 40])
def test_no_promise_is_broken(seed):
    outcome = live_through(seed, EXCHANGES)
    again = f"python -m bench.virtual --seed {seed} --exchanges {EXCHANGES}"
    print(outcome.transcript)
    assert not outcome.broken, f"To see it again: {again}"


def test_a_seed_repeats_exactly_in_another_process():
    def transcript(hash_seed):
        command = [sys.executable, "-m", "bench.virtual", "--seed=5", "--exchanges=600", "--lines=4000"]
        environment = os.environ | {"PYTHONHASHSEED": hash_seed}
        return subprocess.check_output(command, cwd=ROOT, env=environment, text=True).splitlines()

    first = transcript("1")
    assert len(first) > 600
    assert first == transcript("2")
