"""Stores results in a thread of its own, so that no worker waits for the disk."""

import time
from collections.abc import Collection, Iterable, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Self

from ensemble.store.layout import Record
from ensemble.store.writer import Writer

REST = 4  # times as long as a write took, before the next. Each rewrites whole chunks, so batches are cheaper
LONGEST_REST = 2.0  # seconds
MOST_WAITING = 5000  # records, beyond which the run waits for the disk after all


class Storer:
    """Has the `store` to itself through a `with` block, at whose end all that it was given is on disk.

    The `replaced` mocks are done, and give up their records for new ones.
    """

    def __init__(self, store: Writer, replaced: Collection[int] = ()) -> None:
        self._store = store
        self._replaced = replaced
        self._thread = ThreadPoolExecutor(1, "store")
        self._writing: Future[float] | None = None
        self._records: list[Record] = []
        self._failures: dict[int, str] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self._thread:
            self._write_next()
        assert self._writing
        self._writing.result()

    def add(self, records: Iterable[Record], failures: Mapping[int, str]) -> None:
        """Call it often, even with nothing: it starts the next write, and raises the error of the last."""
        self._records += records
        self._failures |= failures
        is_free = self._writing is None or (self._writing.done() and time.monotonic() > self._writing.result())
        if (is_free and (self._records or self._failures)) or len(self._records) > MOST_WAITING:
            self._write_next()

    def _write_next(self) -> None:
        if self._writing:
            self._writing.result()
        self._writing = self._thread.submit(self._write, self._records, self._failures)
        self._records = []
        self._failures = {}

    def _write(self, records: list[Record], failures: dict[int, str]) -> float:
        """Returns the time for the next write."""
        start = time.monotonic()
        self._store.forget(record.mock for record in records if record.mock in self._replaced)
        self._store.write(records)
        for mock, reason in failures.items():
            self._store.fail(mock, reason)
        end = time.monotonic()
        return end + min(REST * (end - start), LONGEST_REST)
