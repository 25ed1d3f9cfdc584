"""All that differs between Linux, macOS and Windows. No other module asks which system it runs on."""

import errno
import os
import re
import shlex
import signal
import subprocess
import sys
import tempfile
import time
import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any, TypeVar

if sys.platform == "win32":
    import ctypes
    import msvcrt
else:
    import fcntl
    import resource

if TYPE_CHECKING:
    from multiprocessing.connection import Connection

Result = TypeVar("Result")

IS_WINDOWS = sys.platform == "win32"

# Names and paths

#: A store spells C:\Users as /windows/C/Users, and \\server\share as /windows/UNC/server/share.
_PORTABLE_WINDOWS_PATH = re.compile(r"/windows/([A-Z]|UNC)(/.*)?")
#: On Windows, the paths of other systems are taken to lie in this folder, which does not exist.
_OTHER_SYSTEMS = os.environ.get("SYSTEMDRIVE", "C:").upper() + r"\unix"
_FORBIDDEN_IN_NAMES = re.compile(r'[<>:"/\\|?*\x00-\x1f]|[. ]$')
_DEVICE_NAME = re.compile(r"(?i)(con|prn|aux|nul|com[0-9¹²³]|lpt[0-9¹²³]) *(\.|$)")


def portable_path(path: str) -> str:
    """An absolute path as a store spells it, which is the same on all systems. `local_path` turns it back."""
    if re.match(r"[A-Za-z]:[\\/]", path):
        path = path[0].upper() + re.sub(r"[\\/]+", "/", path[2:])
        elsewhere = _OTHER_SYSTEMS.replace(":\\", "/")
        if f"{path}/".startswith(f"{elsewhere}/"):
            return path.removeprefix(elsewhere) or "/"
        return f"/windows/{path}"
    if IS_WINDOWS:
        return re.sub("^//", "/windows/UNC/", path.replace("\\", "/"))
    return path


def local_path(path: str) -> str:
    """A path from any system or from a store, as this system spells it."""
    path = portable_path(path)
    if not IS_WINDOWS:
        return path
    if found := _PORTABLE_WINDOWS_PATH.fullmatch(path):
        path = ("/" if found[1] == "UNC" else f"{found[1]}:") + (found[2] or "/")
    elif path.startswith("/"):
        path = _OTHER_SYSTEMS + path.removesuffix("/")
    return path.replace("/", "\\")


def portable_names(names: Iterable[str]) -> dict[str, str]:
    """For each name, a file name that is valid on all systems, and that no system confuses with another of them.

    Windows and macOS ignore the case of a name. Of two names that clash, the first stays as it is.
    """

    def folded(name: str) -> str:
        return unicodedata.normalize("NFD", name).upper().casefold()

    names = list(dict.fromkeys(names))
    first_with = {folded(name): name for name in reversed(names)}
    taken, chosen = set(first_with), {}
    for name in names:
        valid = _FORBIDDEN_IN_NAMES.sub("_", name)
        if _DEVICE_NAME.match(valid):
            valid = f"_{valid}"
        if valid == name and first_with[folded(name)] == name:
            chosen[name] = name
            continue
        number = 1
        while folded(f"{valid}~{number}") in taken:
            number += 1
        chosen[name] = f"{valid}~{number}"
        taken.add(folded(chosen[name]))
    return chosen


def quoted(word: str | Path) -> str:
    """A word as the user must type it in this system's shell."""
    if not IS_WINDOWS:
        return shlex.quote(str(word))
    if re.fullmatch(r"[\w+=:./\\-]+", str(word)):
        return str(word)
    return '"{}"'.format(str(word).replace('"', '""'))


def command_line(words: Iterable[str]) -> str:
    return " ".join(map(quoted, words))


# Files

#: The flag with which `os.open` leaves the bytes as they are.
BINARY: int = getattr(os, "O_BINARY", 0)


def try_lock(file: int, is_shared: bool = False) -> bool | None:
    """Whether an open file could be locked until it is closed. None means that the file system has no locks."""
    if sys.platform == "win32":
        # Others cannot read a locked range, so it lies far beyond the end of the file.
        place = (ctypes.c_uint64 * 4)(0, 0, 1 << 30, 0)
        flags, lock_violation = (1 if is_shared else 3), 33
        handle = ctypes.c_void_p(msvcrt.get_osfhandle(file))
        if ctypes.WinDLL("kernel32", use_last_error=True).LockFileEx(handle, flags, 0, 1, 0, place):
            return True
        return False if ctypes.get_last_error() == lock_violation else None
    try:
        fcntl.flock(file, (fcntl.LOCK_SH if is_shared else fcntl.LOCK_EX) | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):  # SMB may report a conflict as EACCES
        return False
    except OSError:
        return None
    return True


def when_free(action: Callable[[], Result]) -> Result:
    """Replace or read a file. Windows refuses that for a moment while another process does the other."""
    if IS_WINDOWS:
        for pause in (0.005, 0.02, 0.05, 0.1, 0.3, 0.5):
            with suppress(PermissionError):
                return action()
            time.sleep(pause)
    return action()


def c_libraries_can_open(path: Path) -> bool:
    """On Windows, some of them garble a path that is not ASCII."""
    return not IS_WINDOWS or str(path.absolute()).isascii()


def link(path: Path, target: Path) -> None:
    """Make a symbolic link, or raise OSError. Windows allows that only in its developer mode."""
    path.symlink_to(target, target_is_directory=IS_WINDOWS and target.is_dir())
    if not path.is_symlink():
        raise OSError(errno.ENOTSUP, "this system has no symbolic links")


def user_id() -> int | None:
    """None on Windows, where the home folder and the temporary folder are private anyway."""
    return None if IS_WINDOWS else os.getuid()


def anonymous_file() -> IO[bytes]:
    """The file is in memory where possible, because a node's temporary folder can be full."""
    if hasattr(os, "memfd_create"):
        return os.fdopen(os.memfd_create("covsim"), "r+b")
    return tempfile.TemporaryFile()


def open_files_allowed(wanted: int = 0) -> int:
    """How many files this process may open. The limit is first raised to `wanted`, as far as that is allowed."""
    if sys.platform == "win32":
        return 512  # Python's `select` watches no more sockets
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if 0 <= soft < wanted:
        with suppress(OSError, ValueError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted if hard < 0 else min(wanted, hard), hard))
    limit = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
    return limit if limit >= 0 else 1 << 20


# The machine


def boot_id() -> str:
    """A name of the running kernel, which only Linux has."""
    return _from_linux("/proc/sys/kernel/random/boot_id").strip()


def processor_facts() -> dict[str, str]:
    """What Linux says about the first processor."""
    return dict(re.findall(r"(?m)^(.+?)\s*: (.*)$", _from_linux("/proc/cpuinfo").partition("\n\n")[0]))


def _from_linux(path: str) -> str:
    if not IS_WINDOWS:
        with suppress(OSError), Path(path).open(encoding="utf-8") as file:
            return file.read(8192)
    return ""


# Processes

#: The statuses with which a process also ends if another program ends it.
_ENDED_FROM_OUTSIDE_ON_WINDOWS = (1, signal.SIGTERM, 0xC000013A, 0xFFFFFFFF)


def signals(*names: str) -> list[signal.Signals]:
    """Those of these signals that this system has."""
    return [signal.Signals[name] for name in names if name in signal.Signals.__members__]


def handle_of(file: int) -> int:
    """The number by which a new process can inherit an open file. A `Connection`'s `fileno` is one too."""
    if sys.platform == "win32":
        return msvcrt.get_osfhandle(file)
    return file


def inherited_file(handle: int) -> int:
    if sys.platform == "win32":
        os.set_handle_inheritable(handle, False)
        return msvcrt.open_osfhandle(handle, os.O_NOINHERIT)
    os.set_inheritable(handle, False)
    return handle


def inherited_connection(handle: int) -> "Connection":
    from multiprocessing import connection

    if sys.platform == "win32":
        os.set_handle_inheritable(handle, False)
        return connection.PipeConnection(handle)
    return connection.Connection(inherited_file(handle))


def start_apart(command: Sequence[str], handles: Sequence[int] = (), **options: Any) -> subprocess.Popen[bytes]:
    """Start a process that the user's Ctrl-C does not reach. It inherits these handles."""
    if sys.platform == "win32":
        for handle in handles:
            os.set_handle_inheritable(handle, True)
        inherited = subprocess.STARTUPINFO(lpAttributeList={"handle_list": list(handles)})
        flags = subprocess.CREATE_NEW_PROCESS_GROUP
        return subprocess.Popen(command, startupinfo=inherited, creationflags=flags, **options)
    return subprocess.Popen(command, pass_fds=handles, start_new_session=True, **options)


def kill_group(process: subprocess.Popen[bytes]) -> None:
    """Kill a process of `start_apart`, and those that it has started if the system keeps track of them."""
    with suppress(OSError):
        if sys.platform == "win32":
            process.kill()
        else:
            os.killpg(process.pid, signal.SIGKILL)


def prepare_to_be_ended(lifeline: int) -> None:
    """Let this process end at once after a crash, and on Linux also as soon as this pipe is closed."""
    if sys.platform == "win32":
        no_error_windows = 0x8003
        ctypes.windll.kernel32.SetErrorMode(no_error_windows)
    elif hasattr(fcntl, "F_SETSIG"):
        fcntl.fcntl(lifeline, fcntl.F_SETSIG, signal.SIGKILL)
        fcntl.fcntl(lifeline, fcntl.F_SETOWN, -os.getpid())
        fcntl.fcntl(lifeline, fcntl.F_SETFL, os.O_ASYNC)


def end_with_status(status: int) -> None:
    """End this process as another one has ended."""
    if status < 0:
        with suppress(OSError):
            signal.signal(-status, signal.SIG_DFL)
        os.kill(os.getpid(), -status)
    os._exit(status - (1 << 32) if status >= 1 << 31 else max(status, 1))


def status_in_words(status: int) -> str:
    if status < 0:
        return f"signal {-status}, {signal.strsignal(-status)}"
    return f"exit status {status:#x}" if status > 255 else f"exit status {status}"


def may_come_from_outside(status: int) -> bool:
    """Whether another program could have made a process end with this status."""
    if IS_WINDOWS:
        return status in _ENDED_FROM_OUTSIDE_ON_WINDOWS
    return -status in signals("SIGKILL", "SIGTERM", "SIGHUP", "SIGINT", "SIGXCPU", "SIGBUS")


def process_seconds() -> float:
    """CPU time. Except on Windows, it includes that of the processes that this one has started and waited for."""
    if sys.platform == "win32":
        return time.process_time()
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def around_forks(before: Callable[[], None], in_new_process: Callable[[], None]) -> None:
    if not IS_WINDOWS:
        os.register_at_fork(before=before, after_in_child=in_new_process)


def start_with_channel(
    command: Sequence[str], variables: Mapping[str, str]
) -> tuple[subprocess.Popen[bytes], IO[bytes], IO[bytes]]:
    """Start a program that is not Python, with a stream to it and one from it. It prints to standard error.

    It gets two further arguments. They are the paths of two pipes. Windows has no such paths, so there they are a port
    of this machine and the name of a variable. The program must connect to that port, and send that variable's value.
    """
    if IS_WINDOWS:
        return _start_with_socket(command, variables)
    (their_input, requests), (replies, their_output) = os.pipe(), os.pipe()
    streams, theirs = (os.fdopen(requests, "wb"), os.fdopen(replies, "rb")), (their_input, their_output)
    try:
        command = [*command, *(f"/dev/fd/{own}" for own in theirs)]
        return subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=2, pass_fds=theirs, env=variables), *streams
    finally:
        for descriptor in theirs:
            os.close(descriptor)


def _start_with_socket(
    command: Sequence[str], variables: Mapping[str, str]
) -> tuple[subprocess.Popen[bytes], IO[bytes], IO[bytes]]:
    import secrets
    import socket

    password = secrets.token_hex(16)
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(0.1)
        command = [*command, str(server.getsockname()[1]), "COVSIM_PASSWORD"]
        variables = {**variables, command[-1]: password}
        process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=2, env=variables)
        while process.poll() is None:
            with suppress(TimeoutError, ConnectionError), server.accept()[0] as link:
                link.settimeout(30)
                replies = link.makefile("rb")
                if secrets.compare_digest(replies.read(len(password)), password.encode()):
                    link.settimeout(None)
                    link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
                    return process, link.makefile("wb"), replies
    raise OSError(f"{Path(command[0]).name} ended as it started, with {status_in_words(process.returncode)}")
