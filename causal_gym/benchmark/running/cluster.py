"""A Dask cluster as a pool. Each worker has a sandbox, so no run can hang, kill or pause it."""

import contextlib
import functools
import threading
import time
from collections.abc import Callable, Collection
from concurrent import futures
from typing import Any

from causal_gym.benchmark.running.pools import Pool, WorkerLostError
from causal_gym.benchmark.running.sandbox import Parcel, Sandbox
from causal_gym.benchmark.running.worker import Record, package_versions
from causal_gym.errors import CausalGymError

_PACKAGE = "causal-bandit-gym"
_SECONDS_A_LOOK, _FIRST_NOTICE_SECONDS, _RESULT_SECONDS = 1, 3, 30
_QUEUED_IF_ADAPTIVE = 40  # batches a worker. Dask adds workers once each has five seconds of work.
_PROBLEMS_KEPT = 3
_MEMORY_SHARE = 0.8  # of a worker's limit, which is where Dask would pause it

_sandboxes: dict[str, tuple[Sandbox, threading.Lock]] = {}  # by worker, of which a process may hold several


def run_on_worker(
    parcel: Parcel, problem: bytes, ours: dict[str, str]
) -> tuple[str, dict[str, str], list[Record]]:
    """The worker's address and versions, and the records unless those versions differ from `ours`."""
    from distributed import get_worker

    worker, versions = get_worker(), package_versions()
    if _mismatch(versions, ours):  # Loading an agent that another Python pickled may crash the process.
        return worker.address, versions, []
    key, limit = worker.get_current_task(), int((worker.memory_manager.memory_limit or 0) * _MEMORY_SHARE)

    def is_abandoned() -> bool:
        task = worker.state.tasks.get(key)
        return task is None or task.state == "cancelled" or worker.status.name in ("closing", "closed")

    sandbox, turn = _sandboxes.setdefault(worker.address, (Sandbox(limit), threading.Lock()))
    with turn:
        return worker.address, versions, sandbox.run(parcel, problem, is_abandoned)


def _mismatch(theirs: dict[str, str], ours: dict[str, str]) -> str | None:
    if theirs["python"].split(".")[:2] != ours["python"].split(".")[:2]:
        return f"runs Python {theirs['python']}, and this sweep {ours['python']}"
    if theirs[_PACKAGE] != ours[_PACKAGE]:
        return f"has {_PACKAGE} {theirs[_PACKAGE]}, and this sweep {ours[_PACKAGE]}"
    return None


class ClusterPool(Pool):
    """Its scheduler moves a lost worker's batches to the others, and holds them while there are none.

    Args:
        scheduler: An address, a cluster object, or a `Client`, which is left open.
        tell: Says what is being waited for.
    """

    def __init__(self, scheduler: Any, tell: Callable[[str], None]) -> None:
        super().__init__()
        try:
            import distributed
        except ImportError:
            raise CausalGymError(
                'A scheduler needs Dask: install the extra with pip install ".[cluster]".'
            ) from None
        self._dask = distributed
        self._tell = tell
        self._is_ours = not isinstance(scheduler, distributed.Client)
        if self._is_ours and not (isinstance(scheduler, str) or hasattr(scheduler, "scheduler_address")):
            raise CausalGymError(f"A scheduler is an address, a Dask Client or a cluster, not {scheduler!r}.")
        try:
            self._client = (
                distributed.Client(scheduler, timeout=10, set_as_default=False)
                if self._is_ours
                else scheduler
            )
        except (OSError, ValueError, RuntimeError) as error:
            raise CausalGymError(f"No Dask scheduler answers at {scheduler}: {error}") from None
        self._ours, self._workers, self._checked = package_versions(), list[str](), set[str]()
        self._problems: dict[str, Any] = {}
        self._running: set[Any] = set()
        self._next_look, self._empty_since, self._next_notice = 0.0, time.monotonic(), _FIRST_NOTICE_SECONDS
        try:
            self._look()
        except CausalGymError:
            self.close()
            raise

    def _look(self) -> None:
        """Count the workers, check new ones, and say so while there are none."""
        now = time.monotonic()
        if now < self._next_look and self._client.status == "running":
            return
        self._next_look = now + _SECONDS_A_LOOK
        try:
            threads = self._client.nthreads()
        except Exception:  # What Dask raises depends on how far it has noticed.
            raise CausalGymError("The Dask scheduler is gone. The same command runs what is left.") from None
        self._workers = list(threads)
        for address in sorted(threads.keys() - self._checked):
            self._check_worker(address, threads[address])
        if threads:
            self._empty_since, self._next_notice = now, _FIRST_NOTICE_SECONDS
        elif (waited := now - self._empty_since) >= self._next_notice:
            self._next_notice = min(4 * self._next_notice, self._next_notice + 600)
            self._tell(
                f"Waiting for a worker to join {self._client.scheduler.address}, as from a batch queue: "
                "there has "
                f"been none for {waited:.0f} s. Ctrl-C stops, and keeps the finished runs."
            )

    def _check_worker(self, address: str, n_threads: int) -> None:
        self._checked.add(address)
        if n_threads > 1 and not self.cautions:
            self.cautions.append(
                f"The worker {address} has {n_threads} threads, but makes one run at a time, so the others "
                "go "
                "unused. Start more workers with one thread each: --nworkers auto --nthreads 1."
            )
            self._tell(self.cautions[0])
        try:
            (versions,) = self._client.run(package_versions, workers=[address]).values()
        except (ImportError, AttributeError) as error:
            raise self._lacks_package(error, address) from None
        except (OSError, KeyError, ValueError):  # It has left already. Each batch checks its worker too.
            return
        self._accept(address, versions)

    def _lacks_package(self, error: Exception, worker: str = "of some batch") -> CausalGymError:
        return CausalGymError(
            f"Every worker, and the scheduler, needs {_PACKAGE} {self._ours[_PACKAGE]} on Python "
            f"{self._ours['python']}, but the worker {worker} says: {error}"
        )

    def _accept(self, address: str, versions: dict[str, str]) -> None:
        if mismatch := _mismatch(versions, self._ours):
            raise CausalGymError(f"The worker {address} {mismatch}. Make them agree; finished runs are kept.")
        if versions not in self.versions:
            self.versions.append(versions)

    def room(self) -> int:
        is_adaptive = getattr(self._client.cluster, "_adaptive", None) is not None
        return max(len(self._workers), 1) * (_QUEUED_IF_ADAPTIVE if is_adaptive else 2)

    def submit(self, parcel: Parcel, problem: bytes) -> Any:
        self._look()
        if parcel.key not in self._problems:  # As a task of its own, it is sent to each worker once.
            self._problems = dict(list(self._problems.items())[1 - _PROBLEMS_KEPT :])
            self._problems[parcel.key] = self._client.submit(bytes, problem, pure=False)
        # Dask would look inside a tuple for more tasks.
        task = functools.partial(run_on_worker, parcel, ours=self._ours)
        self._running.add(future := self._client.submit(task, self._problems[parcel.key], pure=False))
        return future

    def finished(self, running: Collection[Any]) -> Collection[Any]:
        # Dask's own wait raises for all futures when one is cancelled, and never notices an empty cluster.
        while not (done := [future for future in running if future.done()]):
            time.sleep(0.01)
            self._look()
        return done

    def result(self, future: Any) -> list[Record]:
        self._running.discard(future)
        try:
            address, versions, records = future.result(timeout=_RESULT_SECONDS)
        except (self._dask.KilledWorker, futures.CancelledError, TimeoutError):
            self._next_look, self._problems = 0, {}
            self._look()
            raise WorkerLostError from None
        except (ImportError, AttributeError) as error:
            raise self._lacks_package(error) from None
        self._accept(address, versions)
        return list(records)

    def close(self) -> None:
        with contextlib.suppress(Exception):  # The scheduler may be gone.
            self._client.cancel([*self._running, *self._problems.values()])
        if self._is_ours:
            self._client.close()
