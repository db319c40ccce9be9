"""Feeds tasks to a pool, tries again after passing faults, and yields the answers as they come."""

import asyncio
import concurrent.futures
import pickle
import secrets
import time
from collections import Counter, deque
from collections.abc import Callable, Hashable, Iterable, Iterator
from itertools import count
from typing import Any, NamedTuple

from distributed import Future

from ensemble.errors import InputError
from flows.cluster.jobs import ClusterError
from flows.cluster.launch import Launch, Recipe, Reply
from flows.cluster.mpi_job import serve
from flows.cluster.pool import Pool

ATTEMPTS = 4
GIVE_UP = 4  # tasks in a row that use up their attempts
TICK = 0.1


class Running(NamedTuple):
    item: Hashable  # None for a task that only starts the ranks
    future: Future
    answer: concurrent.futures.Future[Reply]
    since: float


async def _answer(future: Future) -> Reply:
    try:
        return await future
    except (Exception, concurrent.futures.CancelledError) as error:
        return Reply("fault", f"Dask lost the task: {type(error).__name__}: {error}")


class Dispatcher:
    """`timeout` is the user's limit on a task, in seconds. Without it the limit follows the tasks seen so far."""

    def __init__(self, pool: Pool, launch: Launch, expected: float, timeout: float | None) -> None:
        self.pool, self.launch, self.expected, self.timeout = pool, launch, expected, timeout
        self.running: dict[Any, Running] = {}
        self.started: set[Any] = set()
        self.durations: deque[float] = deque(maxlen=50)
        self.name, self.numbers = f"ensemble-{secrets.token_hex(4)}", count()

    def map(
        self, recipe: Recipe, method: str, items: Iterable[Hashable], upcoming: int = 0
    ) -> Iterator[dict[Any, Reply]]:
        """Call `method(item)` of what the recipe builds on MPI ranks. Yields each tick's final replies, if any.

        The pool is kept large enough for `upcoming` tasks that will follow, and starts their ranks meanwhile.
        """
        built = pickle.dumps((self.name, recipe))  # with the run's name, as files may change between runs
        waiting, faults = deque(items), Counter[Hashable]()
        unfinished, hopeless, succeeded = len(waiting), 0, False
        replies: dict[Any, Reply] = {}
        self.durations.clear()
        while unfinished or replies:
            try:
                for slot in self.pool.tend(max(unfinished, upcoming), self.running, max(self.durations, default=0)):
                    if waiting:
                        self._submit(slot, waiting[0], (built, method, (waiting[0],)), faults[waiting.popleft()])
                    elif upcoming and slot not in self.started:
                        self._submit(slot, None, (built, "prepare", ()), 0)
            except ClusterError:
                yield replies
                raise
            yield replies  # after the workers have their next tasks, so that storing costs them no time
            replies = {}
            for item, reply in self._collect() if unfinished else ():
                if reply.outcome == "fatal" or (reply.outcome == "timeout" and not succeeded):
                    yield replies
                    raise ClusterError(reply.value)
                if item is None:
                    continue
                if reply.outcome in ("fault", "elsewhere", "timeout"):
                    faults[item] += reply.outcome != "elsewhere"
                    if faults[item] < ATTEMPTS:
                        waiting.appendleft(item)
                        continue
                    reply, hopeless = Reply("fault", f"{reply.value} ({ATTEMPTS} attempts)"), hopeless + 1
                else:
                    hopeless, succeeded = 0, succeeded or reply.outcome == "done"
                replies[item], unfinished = reply, unfinished - 1
                if hopeless >= GIVE_UP and unfinished:
                    yield replies
                    raise ClusterError(f"The run stopped after {hopeless} failures in a row. The last: {reply.value}")

    def gather(
        self,
        recipe: Recipe,
        method: str,
        items: Iterable[Hashable],
        report: Callable[[str, int], None],
        upcoming: int = 0,
    ) -> dict[Any, Any]:
        """The results of tasks that must all succeed. `report` gets the state of the pool and how many just ended."""
        results = {}
        for replies in self.map(recipe, method, items, upcoming):
            for item, (outcome, value) in replies.items():
                if outcome != "done":
                    raise (InputError if outcome == "refused" else ClusterError)(value)
                results[item] = value
            report(self.pool.summary(), len(replies))
        return results

    def close(self) -> None:
        for task in self.running.values():
            task.future.release()
        self.running.clear()

    def _submit(self, slot: Any, item: Hashable, request: tuple[Any, ...], faults: int) -> None:
        """A task may take ten times the longest so far, and longer after each fault, in case it was only slow."""
        first = max(600, 50 * self.expected, 10 * max(self.durations, default=0))
        usual = max(60, 10 * max(self.durations)) if self.durations else first
        limits = [self.timeout or limit * 2**faults for limit in (usual, first)]
        client, key = self.pool.client, (self.name, next(self.numbers))
        future = client.submit(
            serve, self.launch, pickle.dumps(request), *limits, key=key, workers=self.pool.placement(slot)
        )
        loop: Any = client.loop
        answer = asyncio.run_coroutine_threadsafe(_answer(future), loop.asyncio_loop)
        self.running[slot] = Running(item, future, answer, time.monotonic())
        self.started.add(slot)

    def _collect(self) -> list[tuple[Hashable, Reply]]:
        if self.running:
            concurrent.futures.wait([task.answer for task in self.running.values()], TICK, "FIRST_COMPLETED")
        else:
            time.sleep(TICK / 2)
        answers = []
        for slot, task in list(self.running.items()):
            if task.answer.done():
                cancelled = task.answer.cancelled()
                reply = self.pool.judge(
                    slot, Reply("fault", "Dask cancelled the task.") if cancelled else task.answer.result()
                )
                if reply.outcome == "done" and task.item is not None:
                    self.durations.append(time.monotonic() - task.since)
            elif lost := self.pool.lost(slot):
                reply = lost
            else:
                continue
            self.running.pop(slot).future.release()
            answers.append((task.item, reply))
        return sorted(answers, key=lambda answer: answer[1].outcome != "done")
