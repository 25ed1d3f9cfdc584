"""One live writer per store.

On one host, the kernel's file lock is enough, and it is released when its process ends. Many cluster file systems
do not share such locks between hosts, so the owner also rewrites the lock file regularly. This is its heartbeat.
A driver on another host watches for the heartbeat instead of comparing clocks.

A file server may keep the lock of a host that has crashed. So between hosts only the heartbeat counts, and a driver
that takes over replaces the locked file with a new one.
"""

import errno
import json
import os
import socket
import threading
import time
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Any

from estimators.common import platforms
from estimators.errors import InputError

BEAT_SECONDS = 1.0
SILENCE_SECONDS = 15.0
#: A beat of this age has stopped, even if the clocks of two hosts disagree somewhat.
_LONG_AGO_SECONDS = 300.0
_RECORD_BYTES = 2048  # fixed, so that a beat needs no new space on a full disk
#: The heartbeat's thread uses the same descriptor as the driver.
_FILE_POSITION = threading.Lock()


class LockLostError(RuntimeError):
    """Another driver took over while this one was suspended or cut off."""


class WriterLock:
    def __init__(self, path: Path, store_name: str) -> None:
        self._path = path
        self._record: dict[str, Any] = {**_this_machine(), "pid": os.getpid(), "token": uuid.uuid4().hex}
        self._released, self._note = threading.Event(), dict[str, str]()
        self._file = _open(path)
        try:
            self._acquire(store_name)
        except BaseException:
            os.close(self._file)
            raise
        self._heart = threading.Thread(target=self._keep_beating, daemon=True)
        self._heart.start()

    def publish(self, **progress: Any) -> None:
        """Figures for `covsim status`, written with the next beat."""
        self._record = self._record | progress

    def leave_note(self, outcome: str) -> None:
        """Record why the run has ended. This is needed when a full disk prevents writing that to the store's log."""
        self._note = {"ended": outcome[:250]}

    def check(self) -> None:
        """Raise LockLostError if another driver has taken the lock.

        If the lock file cannot be read, OSError is raised instead, because that may be temporary.
        """
        if not self._is_mine():
            raise LockLostError("another driver has taken over the store")

    def release(self) -> None:
        self._released.set()
        self._heart.join()
        with suppress(OSError):
            if self._is_mine():
                self._write(self._note)
        os.close(self._file)

    def _acquire(self, store_name: str) -> None:
        # A status check holds the lock for an instant, so try more than once.
        for _ in range(10):
            locked = platforms.try_lock(self._file)
            if locked is not False:
                break
            time.sleep(0.05)
        owner = _glance(self._path, self._file)
        if locked is False and not _has_other_kernel(owner):
            raise _busy(store_name, owner)
        elsewhere = "token" in owner and (locked is not True or not _is_local(owner))
        if elsewhere and _is_beating(self._path, self._file, owner):
            raise _busy(store_name, _glance(self._path, self._file))
        self._write(self._record)
        if locked is False:  # the old file has the new record too, in case its owner wakes up and still sees that file
            self._path.unlink(missing_ok=True)
            self._reopen()
            self._write(self._record)
        if elsewhere:  # two hosts may both have found the heartbeat stopped; the one that writes last gets the lock
            time.sleep(BEAT_SECONDS)
        if not self._is_mine():
            raise _busy(store_name, _glance(self._path, self._file))

    def _is_mine(self) -> bool:
        try:
            owner = _read(self._path, self._file)
        except FileNotFoundError:  # someone has deleted the lock file
            self._reopen()
            owner = _glance(self._path, self._file)
            if not owner:
                owner = self._record
                self._write(owner)
        return owner.get("token") == self._record["token"]

    def _reopen(self) -> None:
        """Open the lock file again under the same descriptor, because the heartbeat's thread may be using it."""
        fresh = _open(self._path)
        os.dup2(fresh, self._file, inheritable=False)
        os.close(fresh)
        platforms.try_lock(self._file)

    def _keep_beating(self) -> None:
        while not self._released.wait(BEAT_SECONDS):
            with suppress(OSError):
                if self._is_mine():
                    self._write(self._record)

    def _write(self, record: dict[str, Any]) -> None:
        content = json.dumps(record | {"time": time.time()} if record else {}).encode().ljust(_RECORD_BYTES)
        try:
            _overwrite(self._file, content)
        except OSError as error:
            if error.errno != errno.ESTALE:
                raise
            self._reopen()
            _overwrite(self._file, content)
        os.fsync(self._file)


def live_writer(path: Path) -> dict[str, Any] | None:
    """The record of the driver that holds the lock, if one does. It never waits.

    On SMB the record is empty, because only the driver can read a file that it has locked.
    """
    owner = _glance(path)
    try:
        with path.open("rb") as file:
            free = platforms.try_lock(file.fileno(), is_shared=True)
    except OSError:
        return None
    silence = time.time() - owner.get("time", 0)
    if free is False:
        return None if _has_other_kernel(owner) and silence > _LONG_AGO_SECONDS else owner
    unsure = "token" in owner and (free is None or not _is_local(owner))
    return owner if unsure and silence < SILENCE_SECONDS else None


def last_note(path: Path) -> str | None:
    """What the last driver left with `leave_note`."""
    return _glance(path).get("ended")


def _this_machine() -> dict[str, str]:
    """Identify this machine. The boot id is included, because containers on different hosts can have the same name."""
    return {"host": socket.gethostname(), "boot": platforms.boot_id()}


def _is_local(owner: dict[str, Any]) -> bool:
    return _this_machine().items() <= owner.items()


def _has_other_kernel(owner: dict[str, Any]) -> bool:
    """Whether the owner's lock can outlive it. That is not so in a container on this machine, whatever its name."""
    here = _this_machine()
    key = "boot" if here["boot"] and owner.get("boot") else "host"
    return "token" in owner and owner.get(key) != here[key]


def _busy(store_name: str, owner: dict[str, Any]) -> InputError:
    who = f" (process {owner.get('pid', '?')} on {owner['host']})" if "host" in owner else ""
    return InputError(f"{store_name} is being written by a running driver{who}; wait for it or stop it")


def _open(path: Path) -> int:
    return os.open(path, os.O_RDWR | os.O_CREAT | platforms.BINARY, 0o666)


def _overwrite(file: int, content: bytes) -> None:
    with _FILE_POSITION:
        os.lseek(file, 0, os.SEEK_SET)
        os.write(file, content)


def _content(path: Path, own_file: int | None) -> bytes:
    """Read by the path where possible, because NFS fetches another host's changes when a file is opened.

    On SMB, a locked file can be read only through the descriptor that holds the lock.
    """
    try:
        return path.read_bytes()
    except PermissionError:
        if own_file is None or not os.path.samestat(path.stat(), os.fstat(own_file)):
            raise
    with _FILE_POSITION:
        os.lseek(own_file, 0, os.SEEK_SET)
        return os.read(own_file, os.fstat(own_file).st_size)


def _read(path: Path, own_file: int | None) -> dict[str, Any]:
    for _ in range(5):  # a read can overlap a beat
        with suppress(ValueError, TypeError):
            return dict(json.loads(_content(path, own_file) or b"{}"))
        time.sleep(0.005)
    raise OSError(errno.EIO, f"{path} is garbled")


def _glance(path: Path, own_file: int | None = None) -> dict[str, Any]:
    with suppress(OSError):
        return _read(path, own_file)
    return {}


def _is_beating(path: Path, own_file: int, owner: dict[str, Any]) -> bool:
    # A very old beat is still watched for a moment, in case the two clocks disagree.
    long_ago = time.time() - owner.get("time", 0) > _LONG_AGO_SECONDS
    deadline = time.monotonic() + (3 * BEAT_SECONDS if long_ago else SILENCE_SECONDS)
    while time.monotonic() < deadline:
        time.sleep(BEAT_SECONDS / 4)
        with suppress(OSError):
            now = _read(path, own_file)
            if now != owner:
                return "token" in now
    return False
