"""A network that loses every packet on request: the loopback of a namespace that the test has to itself."""

import functools
import inspect
import os
import subprocess
import sys
from pathlib import Path
from urllib.parse import urlsplit

import pytest

from tests.support import need

_INSIDE = "IN_OWN_NETWORK"
_CALLING = "02"  # In this state a connection has nothing to send but its SYN.


def in_own_network(test):
    """Runs the test in a new process and network namespace. Its arguments must be plain values."""
    if _INSIDE in os.environ:
        subprocess.run([need("ip"), "link", "set", "lo", "up"], check=True)
        # ser2net takes a machine whose only address is 127.0.0.1 for one without IPv4.
        subprocess.run([need("ip"), "address", "replace", "127.0.0.2/8", "dev", "lo"], check=True)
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


def is_sending(to=None):
    """Whether the kernel is still trying to deliver bytes: to the server with this URL, or to anybody."""
    rows = [row.split() for row in Path("/proc/net/tcp").read_text().splitlines()[1:]]
    server = f":{urlsplit(to).port:04X}" if to else ""
    queues = [
        queue for _, _, remote, state, queue, *_ in rows if remote.endswith(server) and state != _CALLING
    ]
    return any(not queue.startswith("00000000:") for queue in queues)


def _queue(verb):
    assert _INSIDE in os.environ, "this would cut the machine's own loopback"
    subprocess.run([need("tc"), "qdisc", verb, "dev", "lo", "root", "blackhole"], check=True)
