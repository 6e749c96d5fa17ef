"""Small helpers that any test may use."""

import os
import shutil

import pytest

from bench.waiting import free_port, wait_for, wait_until_listening

__all__ = ["free_port", "need", "wait_for", "wait_until_listening"]


def need(program):
    """The path of a program from a Debian package. Skips where it is missing; CI allows no skip."""
    path = shutil.which(program, path=os.environ["PATH"] + os.pathsep + "/usr/sbin")
    if path is None:
        pytest.skip(f"{program} is not installed")
    return path
