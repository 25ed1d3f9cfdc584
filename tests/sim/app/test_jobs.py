import asyncio
import time
from types import SimpleNamespace

import pytest

reactive = pytest.importorskip("shiny.reactive")


def counting(launch):
    launch.total = 1000
    while not launch.stop.reason and launch.done < launch.total:
        launch.done += 1
        time.sleep(0.05)


def test_progress_is_shown_until_a_job_is_stopped_while_the_page_is_busy(capsys):
    from sim.app.jobs import PageJob, Pending

    chosen, shown = SimpleNamespace(file="a.csv"), []

    async def use_the_page():
        job = PageJob(SimpleNamespace(on_ended=lambda _: None), lambda: chosen, counting)

        @reactive.effect
        def _show():
            shown.append(job.progress() if job.outcome() is Pending.RUNNING else job.outcome())

        with reactive.isolate():
            job.start(chosen, None)
        await reactive.flush()
        while len(set(shown)) < 3:
            await asyncio.sleep(0.05)
        async with reactive.lock():
            await asyncio.sleep(0.5)  # the next report of progress now waits for the lock
            with reactive.isolate():
                job.stop()
            await reactive.flush()
        while len(asyncio.all_tasks()) > 1:  # no other task may outlive the job
            await asyncio.sleep(0.05)

    async def within_a_minute():
        async with asyncio.timeout(60):
            await use_the_page()

    asyncio.run(within_a_minute())
    *counts, last = shown
    assert (counts == sorted(counts), counts[-1][1], last) == (True, 1000, Pending.STOPPED)
    assert capsys.readouterr().err == ""
