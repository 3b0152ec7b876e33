"""Running on an existing Dask cluster. Dask places the tasks, and repeats those of a lost worker."""

import logging
import pickle
import pkgutil
import time
from concurrent.futures import CancelledError, Future
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from epithresh.errors import ComputationError, InputError, Place
from epithresh.planning.atlas.record import Outcome
from epithresh.planning.atlas.runners import Runner
from epithresh.planning.atlas.work import VERSION, VERSION_NAME, Task, work

CONNECT_SECONDS = 5
FIRST_WORKER_SECONDS = 20
NO_WORKER_SECONDS = 120
_OPTION = Place("--scheduler")
_RESUME = "The finished countries are saved: run the same command again to go on."
_INSTALL = f"Install epithresh {VERSION} on every worker, and restart them."


@dataclass(frozen=True)
class _Call:
    """Does the work when it is unpickled. The scheduler then sees only bytes, and needs no epithresh of its own."""

    task: Task

    def __reduce__(self) -> tuple[Any, ...]:
        return work, (self.task,)


class Cluster(Runner):
    def __init__(self, address: str) -> None:
        self._address, self._client = address, _connected(address)
        try:
            self._check_workers()
        except BaseException:
            self.close()
            raise
        self._executor = self._client.get_executor(pure=False)
        self._threads, self._asked, self._seen = 0, -1e9, time.monotonic()

    def _check_workers(self) -> None:
        try:
            self._client.wait_for_workers(1, timeout=FIRST_WORKER_SECONDS)
        except TimeoutError:
            remedy = f'Start some with "dask worker {self._address} --nworkers auto --nthreads 1".'
            raise InputError(f"the scheduler at {self._address} has no workers", remedy, _OPTION) from None
        versions = self._client.run(pkgutil.resolve_name, VERSION_NAME, on_error="return")
        for worker, found in versions.items():
            # A worker that has just died answers with an OSError, and is given no work.
            if found != VERSION and not isinstance(found, OSError):
                has = f"has epithresh {found}" if isinstance(found, str) else f"cannot import epithresh ({found})"
                raise InputError(f"the worker at {worker} {has}", _INSTALL, _OPTION)

    def _lost(self) -> ComputationError:
        return ComputationError(f"The connection to the scheduler at {self._address} was lost. {_RESUME}")

    def capacity(self) -> int:
        now = time.monotonic()
        if self._client.status != "running":
            raise self._lost()
        if now - self._asked > 1:
            try:
                self._threads, self._asked = sum(self._client.nthreads().values()), now
            except (OSError, RuntimeError, AttributeError, CancelledError):
                raise self._lost() from None
            self._seen = now if self._threads else self._seen
        if now - self._seen > NO_WORKER_SECONDS:
            raise ComputationError(f"The scheduler at {self._address} has no workers left. {_RESUME}")
        return 2 * self._threads + 2

    def submit(self, task: Task) -> Future[Outcome]:
        if self._client.status != "running":
            raise self._lost()
        future: Future[Outcome] = self._executor.submit(pickle.loads, pickle.dumps(_Call(task)))
        return future

    def result(self, future: Future[Outcome]) -> Outcome | None:
        from distributed import KilledWorker

        try:
            return future.result()
        except KilledWorker:
            return None
        except (CancelledError, OSError):
            raise self._lost() from None
        except (ImportError, AttributeError) as error:
            raise InputError(f"a worker cannot do the work: {error}", f"{_INSTALL} {_RESUME}", _OPTION) from None

    def close(self) -> None:
        # A client that is closed while it tries to reconnect logs a traceback.
        log = logging.getLogger("distributed.client")
        was_disabled, log.disabled = log.disabled, True
        with suppress(OSError):
            self._client.close(timeout=CONNECT_SECONDS)
        log.disabled = was_disabled


def _connected(address: str) -> Any:
    try:
        import distributed
    except ImportError:
        remedy = 'Install it with: pip install "epithresh[cluster]". Without --scheduler, this machine is used.'
        raise InputError("a cluster needs Dask distributed, which is not installed", remedy, _OPTION) from None
    client: Any = distributed.Client
    remedy = 'Give the address that "dask scheduler" printed, such as tcp://HOST:8786, and check that it is running.'
    # Given no address, Dask would start a cluster of its own.
    if not address.strip():
        raise InputError("the address is empty", remedy, _OPTION)
    try:
        return client(address.strip(), timeout=CONNECT_SECONDS, set_as_default=False)
    except OSError:
        raise InputError(f"no scheduler answers at {address}", remedy, _OPTION) from None
    except (ValueError, TypeError, RuntimeError, OverflowError) as error:
        raise InputError(f'cannot connect to "{address}": {error}', remedy, _OPTION) from None
