"""One Dask worker process with one thread, started by a `WorkerPool`."""

import argparse
import asyncio
import os
import sys
from pathlib import Path

from sim.execution.worker.pool import SCHEDULER_GONE, collect_seldom, exit_with_parent


async def _serve(options: argparse.Namespace) -> None:
    from sim.execution.worker.supervisor import Child

    Child.start_spare()  # the child starts up while Dask is imported
    from distributed import Worker

    from sim.execution.worker.dask_settings import LOOPBACK_HTTP, quiet_dask, shared_security

    with quiet_dask():
        worker = Worker(
            options.scheduler,
            name=options.name,
            nthreads=1,
            memory_limit=0,  # results are fetched at once, so there is nothing to spill
            host=options.host,
            interface=options.interface,
            security=shared_security(options.tls) if options.tls else None,
            dashboard=False,
            dashboard_address=LOOPBACK_HTTP,
            death_timeout=60,
        )
        try:
            await worker
        except Exception as error:
            print(f"covsim: cannot reach the driver at {options.scheduler}: {error!r}", file=sys.stderr, flush=True)
            return
        # Do not wait until the worker has closed. That would wait for the running block, whose result nobody fetches.
        while worker.status.name not in ("closing", "closed", "failed"):
            await asyncio.sleep(0.5)


def main() -> None:
    exit_with_parent()
    collect_seldom()
    parser = argparse.ArgumentParser()
    for name in ("--scheduler", "--name", "--host", "--interface"):
        parser.add_argument(name)
    parser.add_argument("--tls", type=Path)
    options = parser.parse_args()
    if options.tls is None or options.tls.is_dir():  # the driver removes its certificate when it ends
        asyncio.new_event_loop().run_until_complete(_serve(options))
    os._exit(SCHEDULER_GONE)


if __name__ == "__main__":
    main()
