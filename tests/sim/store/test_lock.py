import json
import resource
import subprocess
import sys
import time
from pathlib import Path

import pytest

import sim
from sim.store import lock
from tests.toys import TOY


@pytest.mark.slow
def test_a_live_writer_on_another_host_blocks_and_a_dead_one_does_not(run, monkeypatch):
    """Without shared file locks, all that one host sees of another is the heartbeat."""
    run(f"{TOY} replicates=4")
    monkeypatch.setattr(lock, "SILENCE_SECONDS", 2.0)
    beat = (
        "import json, time\nfile = open('a.zarr/replicates/lock.json', 'r+')\nwhile True:\n"
        "    file.seek(0); file.write(json.dumps(dict(host='far', pid=1, token='x', time=time.time())).ljust(1024))\n"
        "    file.flush(); print(flush=True); time.sleep(0.3)"
    )
    with subprocess.Popen([sys.executable, "-c", beat], stdout=subprocess.PIPE) as other:
        try:
            other.stdout.readline()
            assert sim.status("a.zarr")["state"] == "running"
            with pytest.raises(sim.InputError, match="process 1 on far"):
                run(TOY)
        finally:
            other.kill()
    assert (run(TOY).completed == 100).all()


def test_a_writer_that_lost_its_lock_commits_nothing():
    path = Path("lock.json")
    mine = lock.WriterLock(path, "store")
    with path.open("r+") as file:
        file.write(json.dumps({"host": "far", "token": "x", "time": time.time()}).ljust(1024))
    with pytest.raises(lock.LockLostError):
        mine.check()
    mine.release()
    assert json.loads(path.read_text())["host"] == "far"


@pytest.mark.slow
def test_a_lock_that_cannot_be_read_is_not_lost():
    mine, limits = lock.WriterLock(Path("lock.json"), "store"), resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (3, limits[1]))
    try:
        with pytest.raises(OSError, match="Too many open files"):
            mine.check()
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)
    Path("lock.json").unlink()
    mine.check()
    with pytest.raises(sim.InputError, match="running driver"):
        lock.WriterLock(Path("lock.json"), "store")
    mine.release()
