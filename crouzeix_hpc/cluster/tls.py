"""Keeping one broken TLS connection from breaking the others.

With OpenSSL 3.5, Python 3.13.5 leaves a system error, such as a broken pipe, in OpenSSL's queue of
errors (CPython's issue 148594). The next call in that thread then fails with it, on whichever
connection. So a worker that left could cut the driver off from its own scheduler.
"""

import ssl
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any


@contextmanager
def _clearing_errors() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if not isinstance(error, ssl.SSLError):
            with suppress(ssl.SSLError):  # a call that empties the queue when it fails
                ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).set_ciphers("none such")
        raise


class _Socket(ssl.SSLSocket):
    def read(self, *arguments: Any, **options: Any) -> Any:
        with _clearing_errors():
            return super().read(*arguments, **options)

    def send(self, *arguments: Any, **options: Any) -> int:
        with _clearing_errors():
            return super().send(*arguments, **options)

    def do_handshake(self, block: bool = False) -> None:
        with _clearing_errors():
            super().do_handshake(block)


@contextmanager
def isolating_tls_errors() -> Iterator[None]:
    """Keep one connection's TLS error from spoiling others that are made in this block."""
    before = ssl.SSLContext.sslsocket_class
    ssl.SSLContext.sslsocket_class = _Socket
    try:
        yield
    finally:
        ssl.SSLContext.sslsocket_class = before
