"""Small helpers that any test may use."""

import os
import shutil
import socket
import time

import pytest


def wait_for(condition, timeout=15.0):
    """The condition's first true result. The timeout only bounds a failing test."""
    deadline = time.monotonic() + timeout
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.005)
    return result


def need(program):
    """The path of a program from a Debian package. Skips where it is missing; CI allows no skip."""
    path = shutil.which(program, path=os.environ["PATH"] + os.pathsep + "/usr/sbin")
    if path is None:
        pytest.skip(f"{program} is not installed")
    return path


def free_port():
    """For programs that cannot be given port 0."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]
