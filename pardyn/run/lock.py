"""One job at a time in a folder. A job that has died holds nothing.

The system's file lock decides where there is one. Cluster file systems may refuse it, or keep it to one node, so the
holder also writes its name into the file and touches that as a sign of life.
"""

import errno
import fcntl
import os
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from pardyn._errors import InputError
from pardyn.io.storage import writing

# In seconds: between signs of life; how long to wait for one; and the silence that no error of a clock explains.
_BEAT, _PATIENCE, _LONG_DEAD = 1.0, 20.0, 600.0


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    path = folder / ".lock"
    with writing(path):
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
    try:
        if holder := _living_holder(path, descriptor):
            raise InputError(
                f"--out {folder}: is in use by another job ({holder}). Wait for it, or choose another folder."
            )
        with _signed(path, descriptor):
            yield
    finally:
        os.close(descriptor)


def _living_holder(path: Path, descriptor: int) -> str | None:
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        refusal = None
    except OSError as error:
        refusal = error.errno
    host, _, process = os.pread(descriptor, 256, 0).decode(errors="replace").strip().partition(" ")
    if refusal in (errno.EAGAIN, errno.EACCES):
        alive = True
    elif not process.isdecimal() or (host == socket.gethostname() and not (refusal and _exists(int(process)))):
        alive = False
    else:
        alive = _shows_life(path)
    return (f"process {process} on {host}" if process else "which is just starting") if alive else None


def _exists(process: int) -> bool:
    try:
        os.kill(process, 0)
    except (ProcessLookupError, OverflowError):
        return False
    except PermissionError:
        pass
    return True


def _shows_life(path: Path) -> bool:
    def touched() -> float:
        with path.open("rb") as file:  # opening makes NFS ask its server
            return os.fstat(file.fileno()).st_mtime

    first, deadline = touched(), time.monotonic() + _PATIENCE
    while time.time() - first < _LONG_DEAD and time.monotonic() < deadline:
        time.sleep(_BEAT / 5)
        if touched() != first:
            return True
    return False


@contextmanager
def _signed(path: Path, descriptor: int) -> Iterator[None]:
    with writing(path):
        os.ftruncate(descriptor, os.pwrite(descriptor, f"{socket.gethostname()} {os.getpid()}\n".encode(), 0))
        os.fsync(descriptor)
    done = threading.Event()

    def beat() -> None:
        while not done.wait(_BEAT):
            with suppress(OSError):
                os.utime(descriptor)

    heart = threading.Thread(target=beat, daemon=True)
    heart.start()
    try:
        yield
    finally:
        done.set()
        heart.join()
        with suppress(OSError):
            os.ftruncate(descriptor, 0)
