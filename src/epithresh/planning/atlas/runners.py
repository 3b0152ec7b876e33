"""Where countries are worked on: in this process, or in a pool of local ones. ``cluster`` has the third way."""

import os
import signal
import threading
import time
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import contextmanager
from itertools import islice
from multiprocessing import resource_tracker
from typing import Any

from epithresh.errors import ComputationError
from epithresh.planning.atlas.record import Outcome
from epithresh.planning.atlas.work import Task, work

_TRIES_ALONE = 2
_LOOK_SECONDS = 1.0


class Runner:
    """Does the work in this process. Subclasses hand it to a pool."""

    def capacity(self) -> int:
        """How many countries to have under way. Asked again at least once a second."""
        return 1

    def submit(self, task: Task) -> Future[Outcome]:
        future: Future[Outcome] = Future()
        future.set_result(work(task))
        return future

    def result(self, future: Future[Outcome]) -> Outcome | None:
        """None if the worker died."""
        return future.result()

    def close(self) -> None:
        """Stop whatever is under way."""

    def outcomes(self, tasks: Iterator[Task]) -> Iterator[tuple[Task, Outcome]]:
        """Each task as it is finished. Only a few are drawn ahead, so memory does not grow with their number.

        A worker's death may take other countries with it. Those are tried again one by one, so that only a country
        that kills its worker fails.
        """
        suspects = []
        for task, outcome in self._once(tasks):
            if outcome is None:
                suspects.append(task)
            else:
                yield task, outcome
        for task in suspects:
            tries = (outcome for _ in range(_TRIES_ALONE) for _, outcome in self._once(iter([task])) if outcome)
            yield task, next(tries, task.failed("Its worker died each time it was tried, perhaps for lack of memory."))

    def _once(self, tasks: Iterator[Task]) -> Iterator[tuple[Task, Outcome | None]]:
        running: dict[Future[Outcome], Task] = {}
        while True:
            running |= {self.submit(task): task for task in islice(tasks, max(self.capacity() - len(running), 0))}
            if not running:
                return
            for future in wait(running, _LOOK_SECONDS, FIRST_COMPLETED).done:
                yield running.pop(future), self.result(future)


def _begin_worker(parent: int) -> None:
    """Ctrl-C is the parent's to handle. If the parent is killed outright, nobody else would end this process."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """Processes started meanwhile inherit this, and so print no traceback at a Ctrl-C during their imports."""
    if os.name != "posix":
        yield
        return
    # Starting this helper process lifts the block, so it is started first.
    resource_tracker.ensure_running()
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


class LocalPool(Runner):
    """loky's processes start afresh without running the user's script, so they suit notebooks and unguarded scripts."""

    def __init__(self, workers: int) -> None:
        self._workers = workers
        self._pool: Any = None

    def capacity(self) -> int:
        return 2 * self._workers

    def _start(self) -> None:
        from loky import ProcessPoolExecutor

        self.close()
        one_thread = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")
        self._pool = ProcessPoolExecutor(
            self._workers, initializer=_begin_worker, initargs=(os.getpid(),), env=one_thread
        )
        with _interrupts_held():
            started = self._pool.submit(os.getpid)
        started.result()

    def submit(self, task: Task) -> Future[Outcome]:
        for attempt in range(4):
            try:
                if attempt or self._pool is None:
                    self._start()
                future: Future[Outcome] = self._pool.submit(work, task)
                return future
            except (BrokenExecutor, OSError):
                continue
        raise ComputationError("Worker processes cannot be started here. With --workers 1 none are needed.")

    def result(self, future: Future[Outcome]) -> Outcome | None:
        return None if isinstance(future.exception(), BrokenExecutor) else future.result()

    def close(self) -> None:
        if self._pool is not None:
            self._pool.shutdown(kill_workers=True)


def local_runner(workers: int | None, countries: int) -> Runner:
    from loky import cpu_count

    count = min(workers or cpu_count(), countries)
    return LocalPool(count) if count > 1 else Runner()
