import fcntl
import json
import os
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


@pytest.fixture
def held(monkeypatch):
    """A lock file whose kernel lock is held, and whose heartbeat stopped a day ago."""
    monkeypatch.setattr(lock, "BEAT_SECONDS", 0.02)
    with Path("lock.json").open("w") as file:
        fcntl.flock(file, fcntl.LOCK_EX)

        def by(**owner):
            Path(file.name).write_text(json.dumps({"pid": 1, "token": "x", "time": time.time() - 86400} | owner))
            return Path(file.name)

        yield by


@pytest.mark.slow
@pytest.mark.parametrize("host", ["far", os.uname().nodename])
def test_the_lock_of_a_crashed_host_is_taken_over_for_good(held, host):
    path = held(host=host, boot="another")
    assert lock.live_writer(path) is None
    mine = lock.WriterLock(path, "store")
    assert lock.live_writer(path)["pid"] == os.getpid()
    with pytest.raises(sim.InputError, match="running driver"):
        lock.WriterLock(path, "store")
    mine.release()
    assert lock.live_writer(path) is None
    lock.WriterLock(path, "store").release()
    assert not [other for other in Path().iterdir() if "lock" in other.name and other != path]


@pytest.mark.parametrize("host", ["container", os.uname().nodename])
def test_a_suspended_writer_on_this_machine_keeps_its_lock(held, host):
    path = held(**lock._this_machine() | {"host": host})
    assert lock.live_writer(path) is not None
    with pytest.raises(sim.InputError, match=f"process 1 on {host}"):
        lock.WriterLock(path, "store")


@pytest.mark.slow
def test_on_smb_only_the_holder_can_read_a_locked_file(run, monkeypatch):
    flock, read_bytes = fcntl.flock, Path.read_bytes

    def smb_flock(file, mode):
        try:
            flock(file, mode)
        except BlockingIOError:
            raise PermissionError from None

    def smb_read_bytes(path):
        with path.open("rb") as file:
            smb_flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        return read_bytes(path)

    monkeypatch.setattr(fcntl, "flock", smb_flock)
    monkeypatch.setattr(Path, "read_bytes", smb_read_bytes)
    run(f"{TOY} replicates=4")
    mine = lock.WriterLock(Path("a.zarr/replicates/lock.json"), "store")
    assert sim.status("a.zarr")["state"] == "running"
    with pytest.raises(sim.InputError, match=r"running driver.*; wait"):
        run(TOY)
    mine.check()
    mine.release()
    assert sim.status("a.zarr")["state"] == "finished"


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
