"""The `modbus` and `http` sections: where the bridge listens, and for whom."""

import ipaddress
from dataclasses import replace
from itertools import combinations
from pathlib import Path

from bridge.config.plant.keys import HttpKeys, ModbusKeys, PlantKeys, TlsKeys
from bridge.config.problems import NotationError, Report
from bridge.config.validation.section import Section
from bridge.plant import LOOPBACK, Endpoint, Modbus, Network, Plant, Tls

_DEFAULT_HTTP = Plant(Path(), {}, {}).http


def read_listeners(top: PlantKeys, report: Report) -> tuple[Modbus, Endpoint | None]:
    keys = ModbusKeys(top.modbus, report)
    http_keys = HttpKeys(top.http, report)
    modbus = Modbus(**keys.given(*(name for name in keys.known if name != "tls")))
    http: Endpoint | None = http_keys.given("listen").get("listen", _DEFAULT_HTTP)
    listeners: list[tuple[Section, Endpoint | None]] = [(keys, modbus.listen), (http_keys, http)]
    if keys.tls:
        tls_keys = TlsKeys(keys.tls, report)
        modbus = replace(modbus, tls=_tls(tls_keys, report))
        listeners.append((tls_keys, tls_keys.listen))
    _refuse_shared_ports(listeners)
    if modbus.listen or keys.wrote("tls"):
        _advise_on_access(keys, modbus)
    elif http:
        keys.warn("listen", "no Modbus client can connect: listen is off", "Give it an address, or add tls")
    else:
        keys.error("listen", "every listener is off", "Give modbus or http an address to listen on")
    return modbus, http


def _tls(keys: TlsKeys, report: Report) -> Tls | None:
    files = {}
    for name, text in (("cert", keys.cert), ("key", keys.key), ("client_ca", keys.client_ca)):
        if text is not None:
            try:
                files[name] = report.existing_file(text)
            except NotationError as mistake:
                keys.error(name, f"{name}: {mistake.cause}", mistake.fix)
    if keys.listen is None or len(files) < 3:
        return None
    return Tls(keys.listen, files["cert"], files["key"], files["client_ca"], keys.write_roles or ())


def _refuse_shared_ports(listeners: list[tuple[Section, Endpoint | None]]) -> None:
    usable = [(keys, at) for keys, at in listeners if at and at.port and not keys.rejected("listen")]
    usable.sort(key=lambda listener: listener[0].line("listen"))
    for (first, one), (second, other) in combinations(usable, 2):
        hosts = {"127.0.0.1" if at.host == "localhost" else at.host for at in (one, other)}
        one_family = (":" in one.host) == (":" in other.host)
        if one.port == other.port and (len(hosts) == 1 or (one_family and hosts & {"0.0.0.0", "::"})):
            cause = f"{second.noun} and {first.noun} both listen on port {one.port}"
            second.error("listen", cause, "Give each a port of its own")


def _advise_on_access(keys: ModbusKeys, modbus: Modbus) -> None:
    plain_is_open = modbus.listen is not None and not _is_loopback(modbus.listen)
    tls_is_open = modbus.tls is not None and not _is_loopback(modbus.tls.listen)
    if plain_is_open and modbus.allow_write is None:
        cause = f"clients on the network can read from {modbus.listen}, but their writes will be refused"
        keys.warn("listen", cause, "List those that may write in allow_write, or write allow_write: []")
    for name, networks in (("allow", modbus.allow), ("allow_write", modbus.allow_write)):
        remote = [network for network in networks or () if not _overlaps(network, LOOPBACK)]
        if remote and not plain_is_open and not tls_is_open:
            cause = f"{name} lists {remote[0]}, but the bridge listens on this machine alone"
            keys.warn(name, cause, "Listen on an address of the network, such as 0.0.0.0:5020")
    if modbus.allow == ():
        keys.warn("allow", "allow is empty, so no client can connect", "List the clients, or remove it")
    elif modbus.allow:
        # Each network is compared with all of `allow`, so checking every one of a long list would be slow.
        for network in (modbus.allow_write or ())[:20]:
            if not _overlaps(network, modbus.allow):
                keys.warn("allow_write", f"{network} may write but may not connect", "Add it to allow")


def _overlaps(network: Network, others: tuple[Network, ...]) -> bool:
    return any(network.version == other.version and network.overlaps(other) for other in others)


def _is_loopback(endpoint: Endpoint) -> bool:
    try:
        return ipaddress.ip_address(endpoint.host).is_loopback
    except ValueError:
        return endpoint.host.lower() == "localhost"
