"""One writer at a time.

The kernel's flock decides among the processes that it can see, and ends with its holder. Cluster file systems may
lack it or confine it to a node, so the holder also names itself in a file that it touches every second.
"""

import errno
import fcntl
import json
import os
import secrets
import socket
import threading
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from ensemble.errors import InputError
from ensemble.store import disk

LOCK = f"{disk.PRIVATE}/lock"
OWNER = f"{disk.PRIVATE}/owner"
BEAT = 1.0  # seconds between touches
PATIENCE = 15.0  # how long a new writer watches for a touch from another host
SILENCE = 120.0  # the age of a last touch that means death, allowing for clocks that differ

_descriptors: set[int] = set()  # of the lock files that this process has open


def _close_in_child() -> None:
    while _descriptors:
        os.close(_descriptors.pop())


os.register_at_fork(after_in_child=_close_in_child)  # a forked child would keep its dead parent's flock


@dataclass(frozen=True)
class LockOwner:
    """The process that last took a store's lock. Times are Unix times."""

    host: str
    pid: int
    token: str
    started: float
    touched: float

    @property
    def is_on_this_host(self) -> bool:
        return self.host == socket.gethostname()


def read_owner(root: Path) -> LockOwner | None:
    """Who holds the lock of the store at `root`, or died with it."""
    try:
        with (root / OWNER).open("rb") as file:  # opening makes NFS refresh the file's times
            content = disk.unseal(file.read())
            touched = os.fstat(file.fileno()).st_mtime
    except OSError:
        return None
    if not content:
        return None
    claim = json.loads(content)
    return LockOwner(claim["host"], claim["pid"], claim["token"], claim["started"], touched)


def live_owner(root: Path) -> LockOwner | None:
    """The writer of the store at `root`, if it seems alive. This takes no lock."""
    owner = read_owner(root)
    if owner is None or time.time() - owner.touched > SILENCE:
        return None
    if owner.is_on_this_host and not _is_running(owner.pid):
        return None
    return owner


def _is_running(pid: int) -> bool:
    import psutil

    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
    except psutil.Error:  # another user's
        return True


class Lock:
    """The right to write to the store at `root`."""

    def __init__(self, root: Path) -> None:
        self.root = root
        self._token = secrets.token_hex(8)
        self._stop = threading.Event()
        self._descriptor = -1

    def acquire(self) -> None:
        """Take the lock, or raise an InputError that names its holder."""
        try:
            has_flock = self._flock()
            if self._has_unseen_rival(has_flock):
                raise self._refusal()
            claim = {"host": socket.gethostname(), "pid": os.getpid(), "token": self._token, "started": time.time()}
            disk.replace(self.root, {OWNER: disk.seal(json.dumps(claim).encode())})
        except BaseException:
            self._close()
            raise
        threading.Thread(target=self._beat, name="store heartbeat", daemon=True).start()

    def confirm(self) -> None:
        """Called before each write: a writer that was silent for long may have been replaced."""
        if not self._is_open:
            raise RuntimeError("a Writer works only inside its `with` block, in the process that entered it")
        owner = read_owner(self.root)
        if owner is None or owner.token != self._token:
            self._stop.set()
            raise InputError(
                f"This run lost its lock on {self.root}{_locked_by(owner)}, so it writes no more. "
                "The mocks already stored are safe. Run again once no other run is live."
            )

    def release(self, remove: bool = False) -> None:
        """Give the lock up, and `remove` its file if asked to. A successor's files are left alone."""
        self._stop.set()
        owner = read_owner(self.root)
        is_replaced = owner is not None and owner.token != self._token
        if self._is_open and not is_replaced:
            with suppress(OSError):
                (self.root / OWNER).unlink(missing_ok=True)
                if remove:
                    (self.root / LOCK).unlink()
        self._close()

    @property
    def _is_open(self) -> bool:
        return self._descriptor in _descriptors

    def _flock(self) -> bool:
        """Take the kernel's lock; False if this file system has none."""
        path = self.root / LOCK
        while True:
            path.parent.mkdir(parents=True, exist_ok=True)
            self._descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
            _descriptors.add(self._descriptor)
            try:
                fcntl.flock(self._descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError as error:
                if error.errno in (errno.EAGAIN, errno.EACCES):
                    raise self._refusal() from None
                return False
            with suppress(FileNotFoundError):  # its last holder may have removed the file meanwhile
                if os.path.samestat(os.fstat(self._descriptor), path.stat()):
                    return True
            self._close()

    def _has_unseen_rival(self, has_flock: bool) -> bool:
        """Whether a writer lives that flock could not see. Watching for its touch needs no agreement of clocks."""
        owner = live_owner(self.root)
        if owner is None or (has_flock and owner.is_on_this_host):
            return False
        deadline = time.monotonic() + PATIENCE
        latest = read_owner(self.root)
        while latest == owner and time.monotonic() < deadline:
            time.sleep(BEAT / 5)
            latest = read_owner(self.root)
        return latest is not None and latest != owner

    def _beat(self) -> None:
        while not self._stop.wait(BEAT):
            with suppress(OSError):
                os.utime(self.root / OWNER)

    def _close(self) -> None:
        if self._is_open:
            _descriptors.remove(self._descriptor)
            os.close(self._descriptor)
        self._descriptor = -1

    def _refusal(self) -> InputError:
        holder = _locked_by(read_owner(self.root))
        return InputError(f"{self.root} is in use by another run{holder}. Wait for that run to end, or stop it.")


def _locked_by(owner: LockOwner | None) -> str:
    return f" (locked by pid {owner.pid} on {owner.host})" if owner else ""
