"""Where batches run: local processes or a Dask cluster."""

import os
import signal
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Collection
from concurrent import futures
from typing import Any

from causal_gym.benchmark.worker import package_versions, run_packed
from causal_gym.errors import CausalGymError

_PATIENCE_SECONDS = 30


class WorkerDiedError(Exception):
    """A worker died while this batch, and perhaps others, ran."""


class Pool(ABC):
    """Runs `run_packed` elsewhere."""

    @abstractmethod
    def size(self) -> int:
        """How many batches can run at once."""

    @abstractmethod
    def submit(self, *arguments: Any) -> Any:
        """Start a batch and return its future."""

    @abstractmethod
    def finished(self, running: Collection[Any]) -> Collection[Any]:
        """Wait until some of these futures have finished, and return those."""

    @abstractmethod
    def result(self, future: Any) -> Any:
        """A finished future's result, or `WorkerDiedError`."""

    @abstractmethod
    def close(self) -> None:
        """Drop what is still running."""

    def worker_versions(self) -> list[dict[str, str]]:
        """The package versions of workers that have an installation of their own."""
        return []


class ProcessPool(Pool):
    """Local processes. Unlike the standard pool, loky's needs no `__main__` guard in a user's script."""

    def __init__(self, jobs: int) -> None:
        self._jobs = jobs
        self._executor = self._new_executor()

    def _new_executor(self) -> Any:
        import loky

        return loky.ProcessPoolExecutor(self._jobs, initializer=_follow_parent, initargs=(os.getpid(),))

    def size(self) -> int:
        return self._jobs

    def submit(self, *arguments: Any) -> Any:
        try:
            return self._executor.submit(run_packed, *arguments)
        except futures.BrokenExecutor:
            self.close()
            self._executor = self._new_executor()
            return self._executor.submit(run_packed, *arguments)

    def finished(self, running: Collection[Any]) -> Collection[Any]:
        return futures.wait(running, return_when=futures.FIRST_COMPLETED).done

    def result(self, future: Any) -> Any:
        try:
            return future.result()
        except futures.BrokenExecutor:
            raise WorkerDiedError from None

    def close(self) -> None:
        self._executor.shutdown(kill_workers=True)


def _follow_parent(parent: int) -> None:
    """Leave Ctrl-C to the coordinator, and exit if it is killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":  # On Windows a launcher may stand between the two processes.
        threading.Thread(target=watch, daemon=True).start()


class ClusterPool(Pool):
    """A Dask cluster. Its scheduler moves a dead worker's batches to the others."""

    def __init__(self, address: str) -> None:
        try:
            import distributed
        except ImportError:
            raise CausalGymError(
                'A scheduler needs Dask: install the extra with pip install ".[cluster]".'
            ) from None
        self._dask, self._address = distributed, address
        try:
            self._client = distributed.Client(address, timeout=10, set_as_default=False)
        except (OSError, ValueError) as error:
            raise CausalGymError(f"No Dask scheduler answers at {address}: {error}") from None
        self._size = 1

    def _await_workers(self) -> None:
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while self._client.status == "running" and time.monotonic() < deadline:
            if threads := sum(self._client.nthreads().values()):
                self._size = threads
                return
            time.sleep(0.2)
        raise CausalGymError(
            f"The cluster at {self._address} is gone, or has had no worker for {_PATIENCE_SECONDS} s. "
            "The same command runs what is left."
        )

    def worker_versions(self) -> list[dict[str, str]]:
        self._await_workers()
        ours = package_versions()["causal-bandit-gym"]
        try:
            theirs = list(self._client.run(package_versions).values())
        except Exception as error:  # Dask passes on whatever the import raised on the worker.
            raise CausalGymError(f"Every worker needs causal-bandit-gym {ours} installed: {error}") from None
        for versions in theirs:
            if versions["causal-bandit-gym"] != ours:
                raise CausalGymError(
                    f"A worker has causal-bandit-gym {versions['causal-bandit-gym']}, not {ours}."
                )
        return theirs

    def size(self) -> int:
        return self._size

    def submit(self, *arguments: Any) -> Any:
        if self._client.status != "running":
            self._await_workers()
        return self._client.submit(run_packed, *arguments, pure=False)

    def finished(self, running: Collection[Any]) -> Collection[Any]:
        # Dask's own wait raises for all futures when one is cancelled, and never notices an empty cluster.
        next_check = time.monotonic() + 2
        while not (done := [future for future in running if future.done()]):
            time.sleep(0.01)
            if time.monotonic() > next_check:
                self._await_workers()
                next_check = time.monotonic() + 2
        return done

    def result(self, future: Any) -> Any:
        try:
            return future.result(timeout=_PATIENCE_SECONDS)
        except (self._dask.KilledWorker, futures.CancelledError, TimeoutError):
            self._await_workers()
            raise WorkerDiedError from None

    def close(self) -> None:
        self._client.close()
