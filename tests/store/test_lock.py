import errno
import fcntl
import os
import signal
import socket
import subprocess
import sys

import pytest

from ensemble.errors import InputError
from ensemble.store import lock
from ensemble.store.reader import open_store, status
from ensemble.store.writer import Writer

HOLDER = """
import os, sys, time
from ensemble.store.writer import Writer
with Writer(sys.argv[1]):
    if not os.fork():
        print(os.getpid(), flush=True)
    time.sleep(60)
    os._exit(0)
"""


@pytest.fixture
def quick(monkeypatch):
    monkeypatch.setattr(lock, "BEAT", 0.05)
    monkeypatch.setattr(lock, "PATIENCE", 1.0)


def unsupported(*_):
    raise OSError(errno.ENOSYS, "Function not implemented")


def test_a_killed_writer_frees_the_lock_though_its_child_lives(path, mocks):
    mocks.make(path, [1], [])
    with subprocess.Popen([sys.executable, "-c", HOLDER, path], stdout=subprocess.PIPE) as holder:
        child = int(holder.stdout.readline())
        try:
            with pytest.raises(InputError, match=f"pid {holder.pid} on {socket.gethostname()}"), Writer(path):
                pass
            assert status(path)["running"]
            holder.kill()
            holder.wait()
            assert not status(path)["running"]
            with Writer(path) as store:
                store.write([mocks.record(1)])
        finally:
            holder.kill()
            os.kill(child, signal.SIGKILL)
    assert status(path)["done"] == 1


@pytest.mark.parametrize("flock", [fcntl.flock, unsupported, lambda *_: None], ids=["flock", "none", "node-local"])
def test_a_live_writer_on_another_host_is_respected(path, mocks, monkeypatch, quick, flock):
    monkeypatch.setattr(fcntl, "flock", flock)
    monkeypatch.setattr(socket, "gethostname", lambda: "node17")
    with Writer(path) as first:
        monkeypatch.setattr(socket, "gethostname", lambda: "login1")
        with pytest.raises(InputError, match="on node17"), Writer(path):
            pass
        first.create(mocks.axes, [1], mocks.settings)
        first.write([mocks.record(1)])
    assert status(path)["done"] == 1


def test_a_silent_writer_is_replaced_and_writes_no_more(path, mocks, monkeypatch, quick):
    monkeypatch.setattr(fcntl, "flock", unsupported)
    monkeypatch.setattr(socket, "gethostname", lambda: "node17")
    with Writer(mocks.make(path, [1, 2], [])) as first:
        first._lock._stop.set()
        monkeypatch.setattr(socket, "gethostname", lambda: "login1")
        with Writer(path) as second:
            with pytest.raises(InputError, match="on login1"):
                first.write([mocks.record(1)])
            second.write([mocks.record(2)])
        with pytest.raises(InputError, match="lost its lock"):
            first.write([mocks.record(1)])
    assert mocks.done(open_store(path)) == [2]


def test_failing_before_creation_leaves_nothing(tmp_path):
    with pytest.raises(KeyError), Writer(tmp_path / "new/spectra.zarr") as store:
        assert not store.exists
        raise KeyError
    assert not list(tmp_path.iterdir())
