"""Who may use the HTTP listener at present, and with which certificate. It follows the reloads."""

import ssl
from collections.abc import Sequence
from dataclasses import replace

from bridge.plant import HttpAccess, HttpTls, Plant
from bridge.server.access import is_listed
from bridge.server.tls import load_certificate


def http_context(tls: HttpTls) -> ssl.SSLContext:
    """Raises OSError with one line that names the file and the remedy."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    load_certificate(context, "http.tls", tls.cert, tls.key)
    return context


class HttpPolicy:
    def __init__(self, plant: Plant) -> None:
        # The first is in force. A second is from a file that has been read, and a client must satisfy both.
        self.rules: Sequence[HttpAccess] = (plant.http_access,)
        self.context: ssl.SSLContext | None = None  # `apply` loads it.
        self._endpoint = plant.http

    def restrict(self, plant: Plant) -> None:
        """Until the next `apply`, a client has only those rights that this file grants it too."""
        old, new = self.rules[0], plant.http_access
        if plant.http is None:
            new = replace(old, allow=())
        elif plant.http != self._endpoint:
            # The old address stays open until a restart, and may need a guard that the new one does not.
            new = HttpAccess(
                old.allow if new.allow is None else new.allow,
                old.users if new.users is None else new.users,
                new.tls or old.tls,
            )
        self.rules = (old, new)

    def apply(self) -> None:
        """Puts the latest file in force. Raises OSError, and changes nothing, if its certificate is bad."""
        latest = self.rules[-1]
        self.context = http_context(latest.tls) if latest.tls and self._endpoint else None
        self.rules = (latest,)

    def admits(self, host: str, encrypted: bool) -> bool:
        return all(
            (rule.allow is None or is_listed(host, rule.allow)) and (encrypted or not rule.tls)
            for rule in self.rules
        )
