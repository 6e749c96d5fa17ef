"""The three ways to reach a line."""

import subprocess

from tests.rig import Rig
from tests.support import free_port, need, wait_until_listening

TRANSPORTS = ("pty", "socket", "rfc2217")


class Ser2net:
    """It has its default options, unless `prompt` has it pass each byte on at once."""

    def __init__(self, scheme="rfc2217", prompt=True):
        self._scheme, self._prompt = scheme, prompt
        self._program, self._number, self._process = need("ser2net"), free_port(), None

    def __call__(self, line, stack):
        self._line = line
        stack.callback(self.stop)
        self.start()
        return f"{self._scheme}://127.0.0.1:{self._number}"

    def start(self):
        accepter = "telnet(rfc2217)," * (self._scheme == "rfc2217") + "tcp" + "(nodelay)" * self._prompt
        config = (
            f"connection: &line#  accepter: {accepter},127.0.0.1,{self._number}#"
            f"  connector: serialdev,{self._line.port},115200n81,local#"
        ) + "  options:#    chardelay: false#    kickolduser: true" * self._prompt
        self._process = subprocess.Popen([self._program, "-n", "-u", "-Y", config], stderr=subprocess.DEVNULL)
        wait_until_listening(self._number)

    def stop(self):
        self._process.kill()
        self._process.wait()


def rig_on(transport, *devices, line=None, **keys):
    """Its `cut` and `mend` take the port away and bring it back."""
    server = Ser2net() if transport == "rfc2217" else None
    rig = Rig(*devices, via=server, line={"socket": transport == "socket"} | (line or {}), **keys)
    rig.cut, rig.mend = (server.stop, server.start) if server else (rig.line.unplug, rig.line.plug)
    return rig
