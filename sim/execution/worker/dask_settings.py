"""Dask settings shared by covsim's own schedulers and workers."""

import asyncio
import logging
import os
from collections.abc import Coroutine, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import dask
from distributed import Client, Security

from estimators.common.library_internals import round_dasks_clock
from sim.execution.worker.tls import protect_connections

#: Dask starts an HTTP server even without a dashboard. It gets no routes, and listens here.
LOOPBACK_HTTP = "127.0.0.1:0"
CERTIFICATE, KEY = "certificate.pem", "key.pem"

_SETTINGS = {
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.scheduler.allowed-failures": 0,  # the driver handles the death of a worker itself
    "distributed.scheduler.worker-ttl": "5m",  # a suspended worker is then given up
    "distributed.scheduler.active-memory-manager.start": False,
    "distributed.worker.profile.enabled": False,
    "distributed.admin.low-level-log-length": 0,
    "distributed.admin.log-length": 100,
    "distributed.admin.system-monitor.interval": "10s",
    "distributed.admin.system-monitor.log-length": 10,
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.tick.cycle": "10s",
    "distributed.admin.tick.limit": "1h",
}


@contextmanager
def quiet_dask() -> Iterator[None]:
    """Apply covsim's Dask settings and silence Dask's log, because covsim reports problems itself.

    COVSIM_DEBUG=1 shows the log.
    """
    protect_connections()
    round_dasks_clock()
    loggers = [
        logging.getLogger(name) for name in ("distributed", "tornado", "tornado.application", "asyncio", "bokeh")
    ]
    loggers += [logging.getLogger(n) for n in logging.root.manager.loggerDict if n.startswith("distributed.")]
    levels = [logger.level for logger in loggers]
    if not os.environ.get("COVSIM_DEBUG"):
        for logger in loggers:
            logger.setLevel(logging.CRITICAL + 1)
    try:
        with dask.config.set(_SETTINGS):
            yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)


def on_loop_of(client: Client, coroutine: Coroutine[Any, Any, Any]) -> Future[Any]:
    """Start a coroutine on the client's event loop, without waiting for it."""
    loop: Any = client.loop
    return asyncio.run_coroutine_threadsafe(coroutine, loop.asyncio_loop)


def security_from_files(ca_file: str, certificate: str | None, key: str | None) -> Security:
    roles = {
        f"tls_{role}_{part}": path
        for role in ("client", "scheduler", "worker")
        for part, path in (("cert", certificate), ("key", key))
    }
    return Security(require_encryption=True, tls_ca_file=ca_file, **roles)


def new_security(folder: Path) -> Security:
    """TLS settings with a new certificate for this run. The certificate is written to the folder."""
    fresh = Security.temporary()
    for name, content in ((CERTIFICATE, fresh.tls_worker_cert), (KEY, fresh.tls_worker_key)):
        (folder / name).touch(mode=0o600)
        (folder / name).write_text(content, "ascii")
    return shared_security(folder)


def shared_security(folder: Path) -> Security:
    """TLS settings from a folder with one self-signed certificate, which every process both presents and trusts."""
    return security_from_files(str(folder / CERTIFICATE), str(folder / CERTIFICATE), str(folder / KEY))
