import errno
import itertools
import os
import resource
import shutil
import signal
import threading
import warnings

import numpy as np
import pytest
import zarr

from ensemble.errors import EnsembleWarning, InputError
from ensemble.store.layout import MEASURED
from ensemble.store.manifest import COPIES
from ensemble.store.reader import open_store, status
from ensemble.store.writer import Writer

pytestmark = pytest.mark.filterwarnings("error")


def cut(file):
    os.truncate(file, file.stat().st_size // 2)


def flip(file):
    content = bytearray(file.read_bytes())
    content[len(content) // 2] ^= 2
    file.write_bytes(content)


@pytest.fixture(autouse=True)
def no_waiting_for_the_disk(monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)


@pytest.mark.parametrize("harm", [cut, flip, os.unlink])
@pytest.mark.parametrize("name", [*MEASURED, "checksum", "done"])
def test_a_damaged_chunk_costs_its_own_mocks_only(path, mocks, name, harm):
    with Writer(mocks.make(path, range(40), [])) as store:
        store.write(mocks.record(mock, ("a note",)) for mock in range(40))
    harm(next((path / name).glob("1*")))
    kept = list(range(32))
    lost = list(range(32, 40))
    assert status(path)["done"] == 32 and status(path)["damaged_mocks"] == lost
    with pytest.warns(EnsembleWarning, match="32-39"):
        assert mocks.done(open_store(path)) == kept
    with pytest.warns(EnsembleWarning, match="32-39"), Writer(path) as store:
        assert store.pending(range(40)) == lost
        assert mocks.done(mocks.plain(path)) == kept
        store.write(map(mocks.record, lost))
    assert mocks.done(open_store(path)) == kept + lost


def test_a_valid_chunk_with_another_number_costs_one_mock(path, mocks):
    zarr.open_array(mocks.make(path, range(4), range(4)) / "power", mode="r+")[2, 1, 1, 1] += 1e-9
    assert status(path)["damaged_mocks"] == [2]


@pytest.mark.parametrize("harm", [cut, flip, os.unlink])
def test_static_files_are_restored(path, mocks, harm, snapshot):
    before = snapshot(mocks.make(path, range(4), range(4)))
    of_mocks = [*MEASURED, "checksum", "done"]
    static = [f for f in before if f.name != "lock" and (f.name.startswith(".") or f.parent.name not in of_mocks)]
    assert len(static) > 50
    for file in static:
        harm(file)
        assert status(path)["damaged_files"] == [str(file.relative_to(path))]
        assert mocks.done(open_store(path)) == [0, 1, 2, 3]
        with Writer(path):
            pass
        assert snapshot(path) == before


def test_a_store_without_any_manifest_is_refused_untouched(path, mocks, snapshot):
    mocks.make(path, [1], [1])
    for name in COPIES:
        cut(path / name)
    before = snapshot(path)
    with pytest.raises(InputError, match="both damaged"), Writer(path):
        pass
    assert snapshot(path) == before


def killed_at(step, work):
    """Do the work in a child that is killed before its rename number `step`. True if it came that far."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # forking beside other tests' threads
        child = os.fork()
    if not child:
        renames = itertools.count()
        rename = os.replace

        def die_or_rename(old, new):
            if next(renames) == step:
                os.kill(os.getpid(), signal.SIGKILL)
            rename(old, new)

        os.replace = die_or_rename
        try:
            work()
            os._exit(0)
        finally:
            os._exit(1)
    code = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    assert code in (0, -signal.SIGKILL)
    return bool(code)


def test_a_kill_during_creation_leaves_a_store_or_room_for_one(path, mocks):
    for step in itertools.chain(range(4), itertools.count(5, 6)):
        shutil.rmtree(path, ignore_errors=True)
        killed = killed_at(step, lambda: mocks.make(path, range(3), []))
        with Writer(path) as store:
            if not store.exists:
                store.create(mocks.axes, range(3), mocks.settings)
            store.write([mocks.record(1)])
        assert mocks.done(mocks.plain(path)) == [1] and not list(path.rglob("*.partial"))
        if not killed:
            break
    assert step > 50


def test_a_kill_while_growing_and_writing_loses_nothing(tmp_path, path, mocks):
    def work():
        with Writer(path) as store:
            store.extend(range(40))
            store.write(map(mocks.record, [0, 39]))

    original = mocks.make(tmp_path / "original", range(10, 13), [10, 11])
    for step in itertools.count():
        shutil.rmtree(path, ignore_errors=True)
        shutil.copytree(original, path)
        killed = killed_at(step, work)
        done = mocks.done(open_store(path))
        assert {10, 11} <= set(done) and status(path)["done"] == len(done)
        assert mocks.done(mocks.plain(path), rest_is_nan=False) == done
        with Writer(path) as store:
            assert store.pending(range(40)) == sorted(set(range(40)) - set(done))
        if step % 4 == 0:
            assert mocks.done(mocks.plain(path)) == done
        if not killed:
            break
    assert step > 30 and done == [0, 10, 11, 39]


def test_data_are_on_disk_before_their_flag(path, mocks, monkeypatch):
    events = []  # the inode of each file synced, and the path of each file renamed
    rename = os.replace

    def record_rename(old, new):
        events.append(new)
        rename(old, new)

    with Writer(mocks.make(path, range(3), [0])) as store:
        store.write([mocks.record(1)])
        monkeypatch.setattr(os, "fsync", lambda descriptor: events.append(os.fstat(descriptor).st_ino))
        monkeypatch.setattr(os, "replace", record_rename)
        store.write([mocks.record(2)])
    flag = events.index(path / "done/0.0")
    for file in (path / "power/0.0.0.0", path / "checksum/0"):
        assert events.index(file.stat().st_ino) < events.index(file) < events.index(file.parent.stat().st_ino) < flag
    assert events[-1] == (path / "done").stat().st_ino


def test_a_full_disk_loses_nothing(path, mocks):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    with Writer(mocks.make(path, range(4), [0])) as store:
        store.write([mocks.record(1)])
        record = mocks.record(2, (np.random.default_rng(0).bytes(5000).hex(),))
        resource.setrlimit(resource.RLIMIT_FSIZE, (2000, limits[1]))
        try:
            with pytest.raises(OSError, match="quota is full") as failure:
                store.write([record])
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        assert failure.value.errno == errno.EFBIG and not list(path.rglob("*.partial"))
        assert mocks.done(mocks.plain(path)) == [0, 1]
        store.write([record])
    assert mocks.done(open_store(path)) == [0, 1, 2]


def test_readers_see_whole_mocks_while_a_run_writes(path, mocks):
    def work():
        with Writer(path) as store:
            for mock in range(100, 0, -1):
                store.extend(range(mock // 10 * 10, 101))
                store.write([mocks.record(mock)])

    mocks.make(path, [100], [])
    counts = []
    writer = threading.Thread(target=work)
    writer.start()
    while writer.is_alive():
        counts.append(len(mocks.done(open_store(path))))
        assert not status(path)["damaged_mocks"]
    assert counts == sorted(counts) and len(set(counts)) > 2 and status(path)["done"] == 100
