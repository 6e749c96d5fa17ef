"""Holds each request to `http.allow`, `http.tls` and `http.users`.

Checking a password against a bcrypt hash is slow on purpose. So it is done in a thread of its own, which then
rests, and each client address has at most one password waiting there. A stranger can thus take only a small
share of one core, and cannot push ahead of others. A password that has passed is remembered.
"""

import asyncio
import base64
import hmac
import secrets
import threading
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from weakref import WeakValueDictionary

import bcrypt
from aiohttp import web
from aiohttp.typedefs import Handler

from bridge.clock import now
from bridge.server.http_policy import HttpPolicy

_WITHOUT_LOGIN = ("/healthz", "/readyz")
_CHALLENGE = {"WWW-Authenticate": 'Basic realm="modbus-bridge", charset="UTF-8"'}
_REST = 4  # After a check the thread rests this many times as long as the check took.
_MOST_REMEMBERED = 1024
_LONGEST_PASSWORD = 72  # bcrypt uses no more bytes than this.


class Access:
    def __init__(self, policy: HttpPolicy) -> None:
        self._policy = policy
        self._passwords = _Passwords()

    def close(self) -> None:
        self._passwords.close()

    @web.middleware
    async def guard(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        host, rules = request.remote, None
        while rules is not self._policy.rules:  # A reload may come while a password is being checked.
            rules = self._policy.rules
            if not (host and self._policy.admits(host, request.secure)):
                if request.transport:
                    request.transport.abort()
                raise web.HTTPForbidden
            for rule in rules:
                if rule.users is not None and request.path not in _WITHOUT_LOGIN:
                    await self._log_in(request, host, rule.users)
        return await handler(request)

    async def _log_in(self, request: web.Request, host: str, users: Mapping[str, str]) -> None:
        if users and (login := _credentials(request)):
            user, password = login
            # An unknown name is checked against another user's hash, so that the time does not give it away.
            hashed = users.get(user) or next(iter(users.values()))
            if await self._passwords.match(host, password, hashed) and user in users:
                return
        raise web.HTTPUnauthorized(headers=_CHALLENGE, text="log in with a name from http.users\n")


def _credentials(request: web.Request) -> tuple[str, bytes] | None:
    scheme, _, encoded = request.headers.get("Authorization", "").partition(" ")
    try:
        user, colon, password = base64.b64decode(encoded.strip(), validate=True).partition(b":")
        return (user.decode(), password[:_LONGEST_PASSWORD]) if colon and scheme.lower() == "basic" else None
    except ValueError:
        return None


class _Passwords:
    def __init__(self) -> None:
        self._checker = ThreadPoolExecutor(1, "passwords")
        self._closed = threading.Event()
        self._rested_at = 0.0
        self._turns: WeakValueDictionary[str, asyncio.Lock] = WeakValueDictionary()
        self._key = secrets.token_bytes()
        # It is kept by address too. Otherwise anybody could try passwords against it at full speed.
        self._passed: dict[tuple[str, str, bytes], None] = {}

    def close(self) -> None:
        self._closed.set()
        self._checker.shutdown(wait=False, cancel_futures=True)

    async def match(self, host: str, password: bytes, hashed: str) -> bool:
        attempt = (host, hashed, hmac.digest(self._key, password, "sha256"))
        if attempt in self._passed:
            return True
        async with self._turns.setdefault(host, asyncio.Lock()):
            if attempt not in self._passed:
                if not await asyncio.wrap_future(self._checker.submit(self._check, password, hashed)):
                    return False
                if len(self._passed) >= _MOST_REMEMBERED:
                    del self._passed[next(iter(self._passed))]
                self._passed[attempt] = None
        return True

    def _check(self, password: bytes, hashed: str) -> bool:
        if self._closed.wait(max(0.0, self._rested_at - now())):
            return False
        started = now()
        matches = bcrypt.checkpw(password, hashed.encode())
        self._rested_at = now() + _REST * (now() - started)
        return matches
