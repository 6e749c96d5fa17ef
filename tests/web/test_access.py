"""`http.allow`, `http.users` and `http.tls`, and what a reload does to them."""

import base64
import http.client
import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import bcrypt
import pytest
import yaml

from bridge.config import PlantError, load_with_warnings
from bridge.web import connections
from tests.commission.bench import cli
from tests.server.certificates import Pki
from tests.server.rig import Peer
from tests.support import wait_for
from tests.web.rig import plant

HASH = bcrypt.hashpw("sécret:1".encode(), bcrypt.gensalt(4)).decode()
LOGIN, USERS = "ops:sécret:1", {"ops": HASH}
TLS = {"cert": "server.pem", "key": "server.key"}
CUT_OFF = "cut off"


def guarded(**keys):
    return plant() | {"http": {"listen": "127.0.0.1:0"} | keys}


def connect(rig, context=None, source="127.0.0.1"):
    keys = {"timeout": 15, "source_address": (source, 0)} | ({"context": context} if context else {})
    kind = http.client.HTTPSConnection if context else http.client.HTTPConnection
    return rig.enter_context(closing(kind("127.0.0.1", rig.web.endpoint.port, **keys)))


def status(client, path="/metrics", login=None, header=None):
    header = header or (login and f"Basic {base64.b64encode(login.encode()).decode()}")
    try:
        client.request("GET", path, headers={"Authorization": header} if header else {})
        reply = client.getresponse()
        reply.read()
    except OSError:
        return CUT_OFF
    assert ("WWW-Authenticate" in reply.headers) == (reply.status == 401)
    return reply.status


def test_every_route_but_the_health_checks_needs_a_login(build):
    client = connect(build(guarded(users=USERS)))
    for path in ("/", "/metrics", "/api/status", "/static/main.js", "/healthz/../metrics", "/nothing"):
        assert status(client, path) == 401
    assert (status(client, "/healthz"), status(client, "/readyz")) == (200, 503)
    assert status(client, login=LOGIN) == 200
    for login in ("ops:wrong", "other:sécret:1", "ops", "ops:" + "x" * 200, "ops:\0"):
        assert status(client, login=login) == 401
    for header in ("Basic", "Basic !", "Basic é", "Basic /zph", "Bearer b3BzOg=="):
        assert status(client, header=header) == 401


def test_slow_password_checks_hold_up_neither_the_server_nor_a_client_that_has_logged_in(build, monkeypatch):
    rig, checked, go_on = build(guarded(users=USERS)), [], threading.Event()
    known = connect(rig)
    assert status(known, login=LOGIN) == 200
    monkeypatch.setattr(bcrypt, "checkpw", lambda password, _: checked.append(password) or not go_on.wait(15))
    with ThreadPoolExecutor(3) as pool:
        strangers = [connect(rig, source="127.0.0.2") for _ in range(3)]
        guesses = pool.map(lambda client: status(client, login="ops:guess"), strangers)
        wait_for(lambda: checked)
        assert (status(known, login=LOGIN), len(checked)) == (200, 1)
        go_on.set()
        assert list(guesses) == [401] * 3


def test_a_reload_withdraws_rights_from_open_connections(build):
    rig = build(guarded()).start()
    rig.reload(guarded(users=USERS, allow=["127.0.0.1", "127.0.0.2"]))
    stays, goes = connect(rig), connect(rig, source="127.0.0.2")
    assert [status(each, login=LOGIN) for each in (stays, goes)] == [200, 200]
    assert status(connect(rig, source="127.0.0.3"), "/healthz") == CUT_OFF
    rig.reload(guarded(users={"new": HASH}, allow="127.0.0.1"))
    assert [status(each, login=LOGIN) for each in (stays, goes)] == [401, CUT_OFF]

    rig.reload(guarded(listen="127.0.0.1:1"))  # The guards stay for as long as the old address is open.
    assert (status(stays), status(stays, login="new:sécret:1")) == (401, 200)
    rig.reload(guarded(listen="off"))
    assert status(stays, login="new:sécret:1") == CUT_OFF
    rig.reload(guarded())
    assert status(connect(rig, source="127.0.0.3")) == 200


def test_tls_follows_reloads_and_a_bad_certificate_keeps_no_right_alive(build, tmp_path, monkeypatch, caplog):
    pki, rig = Pki(tmp_path), build(guarded()).start()
    plain = connect(rig)
    assert status(plain) == 200
    rig.reload(guarded(users=USERS, tls=TLS))
    assert [status(each, login=LOGIN) for each in (plain, connect(rig))] == [CUT_OFF] * 2
    assert status(connect(rig, pki.anonymous()), login=LOGIN) == 200

    renewed = Pki(tmp_path).anonymous()
    rig.reload(guarded(users=USERS, tls=TLS))
    client = connect(rig, renewed)
    assert status(client, login=LOGIN) == 200
    (tmp_path / "server.pem").write_text("half a file")
    rig.reload(guarded(users={"new": HASH}, tls=TLS))
    assert "cannot use http.tls.cert" in rig.service.reloads.problems[0]
    assert "cannot use http.tls.cert" in cli("check", rig.path).err
    assert [status(client, login=login) for login in (LOGIN, "new:sécret:1")] == [401, 401]

    monkeypatch.setattr(connections, "MOST_CONNECTIONS", 1)  # A handshake that never ends gives way too.
    stalled = rig.enter_context(socket.create_connection(("127.0.0.1", rig.web.endpoint.port), 15))
    assert status(connect(rig, renewed), "/healthz") == 200
    assert Peer(stalled).is_closed()
    assert "Traceback" not in caplog.text


@pytest.mark.parametrize(
    ("keys", "says"),
    [
        ({"users": {"ops": "hunter2"}}, "needs the bcrypt hash"),
        ({"users": "ops:hunter2"}, "names with hashes"),
        ({"users": {"ops:hunter2": None}}, "cannot hold a colon"),
        ({"users": {"ops": HASH.replace("$04$", "$31$")}}, "has the cost 31"),
        ({"users": {}}, "nobody can log in"),
        ({"users": USERS, "listen": "0.0.0.0:9502"}, "as readable text"),
        ({"allow": []}, "no client can connect"),
        ({"tls": {"cert": "web.pem"}}, "has no key"),
    ],
)
def test_mistakes_are_named_and_show_no_password(tmp_path, keys, says):
    path = tmp_path / "plant.yaml"
    path.write_text(yaml.safe_dump(guarded(**keys)))
    try:
        problems = load_with_warnings(path)[1]
    except PlantError as error:
        problems = error.problems
    text = " ".join(map(str, problems))
    assert (says in text, "hunter2" in text) == (True, False), text
