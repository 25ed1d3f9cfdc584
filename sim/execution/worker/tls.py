"""Keeping the end of one TLS connection from breaking the others.

With OpenSSL 3.4 or later, Python leaves the error of a lost connection in the thread's queue of errors, and then
reports it for the next healthy one (https://github.com/python/cpython/issues/148594). Dask has all its connections in
one thread, so a worker that ends would cut the driver off from its scheduler.
"""

import ssl
from collections.abc import Callable
from contextlib import suppress
from typing import Any


class _Socket(ssl.SSLSocket):
    def recv_into(self, *arguments: Any, **options: Any) -> int:
        return _without_stale_error(super().recv_into, arguments, options)

    def send(self, *arguments: Any, **options: Any) -> int:
        return _without_stale_error(super().send, arguments, options)


def _without_stale_error(operation: Callable[..., int], arguments: tuple[Any, ...], options: dict[str, Any]) -> int:
    """A connection is lost only if the operation fails again after the queue has been emptied."""
    try:
        return operation(*arguments, **options)
    except ConnectionError:
        _empty_error_queue()
    try:
        return operation(*arguments, **options)
    except ConnectionError:
        _empty_error_queue()
        raise


def _empty_error_queue() -> None:
    """Python has no function for this, but it empties the queue when it refuses a list of ciphers."""
    with suppress(ssl.SSLError):
        ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).set_ciphers("none such")


def protect_connections() -> None:
    """Applies to the connections that this process opens from now on."""
    if ssl.OPENSSL_VERSION_INFO >= (3, 4) and ssl.SSLContext.sslsocket_class is ssl.SSLSocket:
        ssl.SSLContext.sslsocket_class = _Socket
