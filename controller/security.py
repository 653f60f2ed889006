"""ZeroMQ's CURVE: encryption, and a list of who may connect."""

from __future__ import annotations

import ipaddress
import logging
import os
import threading
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import zmq
import zmq.auth
from zmq.auth.thread import ThreadAuthenticator
from zmq.utils import z85

from controller.config.schema import SecurityTable
from controller.errors import InputError
from controller.events.journal import Journal

_authenticating = threading.Lock()  # ZeroMQ allows one authenticator in a process


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host in ("localhost", "lo")


def make_keys(folder: Path, name: str) -> tuple[Path, Path]:
    """Returns the public and the secret file, which only its owner can read."""
    paths = folder / f"{name}.key", folder / f"{name}.key_secret"
    if taken := [path for path in paths if path.exists()]:
        raise InputError(f"{taken[0]} exists, and is never replaced. Choose another name or folder.")
    folder.mkdir(parents=True, exist_ok=True)
    os.close(os.open(paths[1], os.O_CREAT | os.O_EXCL, 0o600))
    zmq.auth.create_certificates(folder, name)
    return paths


class Guard:
    """Prepares each of a run's sockets. Without keys it only warns of those that others can reach."""

    def __init__(self, table: SecurityTable | None, journal: Journal) -> None:
        self._table = table
        self._journal = journal
        self._domain = uuid.uuid4().hex
        if table:
            self._public, self._secret = _load("security.key", table.key, secret=True)
            self._allowed = [_load("security.allow", path)[0] for path in table.allow]
            self._radio = _load("security.radio", table.radio)[0] if table.radio else None

    @contextmanager
    def admitting(self) -> Iterator[None]:
        """Sockets must be opened and closed inside this, since without it ZeroMQ would admit any key."""
        if not self._table:
            yield
            return
        if not _authenticating.acquire(blocking=False):
            raise InputError(
                "another loop in this process uses [security]. Run each in a process of its own."
            )
        # Its own log would repeat every refused attempt; `callback` reports them through the journal.
        authenticator = ThreadAuthenticator(
            zmq.Context.instance(), log=logging.Logger("zap", logging.CRITICAL)
        )
        authenticator.start()
        try:
            authenticator.configure_curve_callback(self._domain, self)
            yield
        finally:
            authenticator.stop()
            _authenticating.release()

    def callback(self, domain: str, key: bytes) -> bool:
        """The authenticator's question."""
        if key not in self._allowed:
            self._journal.fault(
                "security", "refused a peer with an unknown key. If it is yours, add it to security.allow."
            )
        return key in self._allowed

    def options(self, key: str, endpoint: str, bind: bool) -> dict[int, int | bytes]:
        """The side that binds is CURVE's server."""
        if not self._table:
            if bind and endpoint.startswith("tcp://") and not is_loopback(endpoint[6:].rpartition(":")[0]):
                self._journal.fault(
                    "security",
                    f"{key} listens on {endpoint}, beyond loopback, and lets anyone in. "
                    "Make keys with `risctl keys`, and add a [security] table.",
                )
            return {}
        ours: dict[int, int | bytes] = {zmq.CURVE_PUBLICKEY: self._public, zmq.CURVE_SECRETKEY: self._secret}
        if bind:
            return ours | {zmq.CURVE_SERVER: 1, zmq.ZAP_DOMAIN: self._domain.encode()}
        if not self._radio and len(self._allowed) > 1:
            raise InputError(
                f"{key} needs to know which key the radio has. Name its .key file in security.radio."
            )
        return ours | {zmq.CURVE_SERVERKEY: self._radio or self._allowed[0]}


def _load(key: str, path: str, secret: bool = False) -> tuple[bytes, bytes]:
    kind = ".key_secret" if secret else ".key"
    if not Path(path).is_file():
        raise InputError(f"{key}: there is no file {path}. Check the path, or make keys with `risctl keys`.")
    try:
        public, private = zmq.auth.load_certificate(path)
        if any(len(z85.decode(text or b"")) != 32 for text in (public, private)[: 1 + secret]):
            raise ValueError("a key is missing or damaged")
    except (OSError, ValueError, KeyError, IndexError) as error:
        raise InputError(
            f"{key}: cannot use {path}: {error}. Name a {kind} file from `risctl keys`."
        ) from None
    return public, private or b""
