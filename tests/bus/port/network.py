"""A network that loses every packet on request: the loopback of a namespace that the test has to itself."""

import functools
import inspect
import os
import subprocess
import sys

import pytest

from tests.support import need

_INSIDE = "IN_OWN_NETWORK"


def in_own_network(test):
    """Runs the test in a new process and network namespace. Its arguments must be plain values."""
    if _INSIDE in os.environ:
        subprocess.run([need("ip"), "link", "set", "lo", "up"], check=True)
        return test

    @functools.wraps(test)
    def outside(**arguments):
        need("ip"), need("tc"), need("ser2net")
        unshare = [need("unshare"), "--map-root-user", "--net"]
        if subprocess.run([*unshare, "true"]).returncode:
            pytest.skip("this user may not make a network namespace")
        code = f"import runpy; runpy.run_path({inspect.getfile(test)!r})[{test.__name__!r}](**{arguments!r})"
        done = subprocess.run(
            [*unshare, sys.executable, "-c", code],
            env=os.environ | {_INSIDE: "1", "PYTHONPATH": os.pathsep.join(sys.path)},
            capture_output=True,
            text=True,
        )
        assert (done.returncode, "Traceback" in done.stderr) == (0, False), done.stderr

    return outside


def cut():
    _queue("add")


def mend():
    _queue("delete")


def is_sending():
    """Whether any connection has bytes that the kernel is still trying to deliver."""
    with open("/proc/net/tcp") as table:  # noqa: PTH123
        return any(int(row.split()[4].partition(":")[0], 16) for row in list(table)[1:] if " 01 " in row)


def _queue(verb):
    assert _INSIDE in os.environ, "this would cut the machine's own loopback"
    subprocess.run([need("tc"), "qdisc", verb, "dev", "lo", "root", "blackhole"], check=True)
