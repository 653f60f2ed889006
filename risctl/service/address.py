"""Where one of our HTTP servers listens."""

from __future__ import annotations

import errno
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from controller.errors import InputError, RunError, log
from controller.security import is_loopback


@dataclass(frozen=True)
class Address:
    flag: str
    host: str
    port: int

    @classmethod
    def parse(cls, flag: str, text: str) -> Address:
        match = re.fullmatch(r"(?:(.*):)?(\d{1,5})", text.strip())
        if not match or int(match[2]) > 65535:
            raise InputError(f"{flag} is {text!r}. Give a port like 9464, or HOST:PORT.")
        return cls(flag, match[1] or "127.0.0.1", int(match[2]))

    @contextmanager
    def explaining_failure(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            if error.errno == errno.EADDRINUSE:
                raise RunError(
                    f"{self.flag}: another program listens on port {self.port}. Choose another."
                ) from None
            raise InputError(
                f"{self.flag}: cannot listen on {self.host}:{self.port}: {error.strerror}. "
                "Name an address of this computer."
            ) from None
        if not is_loopback(self.host):
            log.warning(
                "%s listens on %s, beyond loopback, and anyone who reaches it can read it",
                self.flag,
                self.host,
            )
