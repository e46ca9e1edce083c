"""Where batches run apart from the sweep: here, each job in a sandbox of its own."""

import queue
import threading
from abc import ABC, abstractmethod
from collections.abc import Collection
from concurrent import futures
from typing import Any

from causal_gym.benchmark.running.sandbox import Parcel, Sandbox
from causal_gym.benchmark.running.worker import Record, package_versions


class WorkerLostError(Exception):
    """A machine was lost while it held this batch."""


class Pool(ABC):
    """Runs parcels elsewhere.

    Attributes:
        versions: The package versions of the installations that have run some.
        cautions: What the user should know of the workers.
    """

    def __init__(self) -> None:
        self.versions: list[dict[str, str]] = []
        self.cautions: list[str] = []

    @abstractmethod
    def room(self) -> int:
        """How many parcels it should hold at once."""

    @abstractmethod
    def submit(self, parcel: Parcel, problem: bytes) -> Any:
        """Start a parcel and return its future."""

    @abstractmethod
    def finished(self, running: Collection[Any]) -> Collection[Any]:
        """Wait until some of these futures have finished, and return those."""

    @abstractmethod
    def result(self, future: Any) -> list[Record]:
        """A finished future's records, or `WorkerLostError`."""

    @abstractmethod
    def close(self) -> None:
        """Drop what is still running."""


class ProcessPool(Pool):
    """Local processes. Unlike the standard pool's, they need no `__main__` guard in a user's script."""

    def __init__(self, jobs: int) -> None:
        super().__init__()
        self.versions.append(package_versions())
        self._sandboxes, self._closed = [Sandbox() for _ in range(jobs)], threading.Event()
        self._idle: queue.LifoQueue[Sandbox] = queue.LifoQueue()
        for sandbox in self._sandboxes:
            self._idle.put(sandbox)
        self._threads = futures.ThreadPoolExecutor(jobs)

    def room(self) -> int:
        return 2 * len(self._sandboxes)

    def submit(self, parcel: Parcel, problem: bytes) -> Any:
        return self._threads.submit(self._run, parcel, problem)

    def _run(self, parcel: Parcel, problem: bytes) -> list[Record]:
        sandbox = self._idle.get()
        try:
            return sandbox.run(parcel, problem, self._closed.is_set)
        finally:
            self._idle.put(sandbox)

    def finished(self, running: Collection[Any]) -> Collection[Any]:
        return futures.wait(running, return_when=futures.FIRST_COMPLETED).done

    def result(self, future: Any) -> list[Record]:
        return list(future.result())

    def close(self) -> None:
        self._closed.set()
        self._threads.shutdown(cancel_futures=True)
        for sandbox in self._sandboxes:
            sandbox.close()
