"""The pool's decisions that take minutes or hours to arise on a real cluster, on a clock and a queue of our own."""

from pathlib import Path
from types import SimpleNamespace

import pytest

from ensemble import EnsembleWarning
from flows.cluster.jobs import ClusterError, WorkerJob
from flows.cluster.messages import Reply
from flows.cluster.pool import OwnPool


class Queue:
    def __init__(self):
        self.now = 0.0
        self.limit = 100
        self.jobs = []
        self.workers = {}

    def submit(self, name, command):
        if len(self.jobs) >= self.limit:
            raise ClusterError("QOSMaxSubmitJobPerUserLimit")
        self.jobs.append(WorkerJob(name, name, Path("none.log")))
        return self.jobs[-1]

    def ended(self, jobs):
        return []

    def cancel(self, jobs):
        self.jobs = [job for job in self.jobs if job not in jobs]

    def start(self, job, connects=True):
        job.started = self.now
        job.deadline = self.now + 3600
        if connects:
            self.workers[job.name] = "address"


@pytest.fixture
def queue(monkeypatch):
    queue = Queue()
    monkeypatch.setattr("flows.cluster.pool.time", SimpleNamespace(monotonic=lambda: queue.now))
    scheduler = SimpleNamespace(address="", aliases=queue.workers)
    client = SimpleNamespace(scheduler=scheduler, cluster=SimpleNamespace(scheduler=scheduler))
    queue.pool = OwnPool(client, queue, 4, Path("key"), None)
    return queue


def test_it_shrinks_from_the_queue_first(queue):
    queue.pool.tend(100, [], 0)
    busy, idle = queue.jobs[2:]
    queue.start(busy)
    queue.start(idle)
    assert queue.pool.tend(2, [busy], 0) == [idle] and queue.jobs == [busy, idle]
    assert queue.pool.tend(1, [busy], 0) == [] and queue.jobs == [busy]


def test_a_job_retires_when_a_mock_would_not_fit(queue):
    queue.pool.tend(1, [], 0)
    job = queue.jobs[0]
    queue.start(job)
    queue.pool.judge(job, Reply("done"))
    queue.now = 3000
    assert queue.pool.tend(1, [], 300) == [job]
    assert queue.pool.tend(1, [], 500) == [] and len(queue.jobs) == 1 and job not in queue.jobs


def test_a_silent_worker_is_lost(queue):
    queue.pool.tend(1, [], 0)
    job = queue.jobs[0]
    queue.start(job)
    assert queue.pool.tend(1, [], 0) == [job] and queue.pool.lost(job) is None
    queue.workers.clear()
    queue.pool.tend(1, [job], 0)
    assert queue.pool.lost(job).outcome == "fault" and job not in queue.jobs


def test_a_submit_limit_makes_a_smaller_pool(queue):
    queue.limit = 2
    with pytest.warns(EnsembleWarning, match="QOSMax"):
        queue.pool.tend(100, [], 0)
    queue.limit = 100
    queue.now = 61
    queue.pool.tend(100, [], 0)
    assert len(queue.jobs) == 4


def hang(queue, rounds):
    for _ in range(rounds):
        queue.pool.tend(100, [], 0)
        for job in queue.jobs:
            if job.started is None:
                queue.start(job, connects=False)
        queue.now += 301


def test_jobs_that_hang_before_they_connect_stop_the_run(queue):
    with pytest.raises(ClusterError, match="never reached the driver"):
        hang(queue, 3)


def test_but_not_while_another_works(queue):
    queue.pool.tend(100, [], 0)
    job = queue.jobs[0]
    queue.start(job)
    with pytest.warns(EnsembleWarning, match="never reached the driver"):
        hang(queue, 6)
    assert job in queue.jobs
