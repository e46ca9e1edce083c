"""A process that runs batches, and is replaced when a run hangs, kills it or takes too much memory."""

import contextlib
import os
import pickle
import queue
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from dataclasses import replace
from typing import IO, Any, NamedTuple

from causal_gym._support import workers
from causal_gym.benchmark.planning import own_agents
from causal_gym.benchmark.planning.problems import BuiltProblem
from causal_gym.benchmark.running.worker import FAILED, Batch, Record, run_batch

_PROBLEMS_KEPT = 3
_TRIES = 2  # of a run in which the process dies, which may have had another cause
_POLL_SECONDS = 0.05
# Ctrl-C is left to the parent from the first line, since the imports take a while.
_START = (
    "import signal, sys; signal.signal(signal.SIGINT, signal.SIG_IGN); sys.path[:] = sys.argv[1:]; "
    f"from {__name__} import serve; serve()"
)


class Parcel(NamedTuple):
    """A batch with its pickled agent, a key for its problem, and the seconds that one run may take."""

    batch: Batch
    agent: bytes
    key: str
    timeout: float | None


class Sandbox:
    """Runs one parcel at a time.

    Args:
        memory_limit: The bytes at which a run is ended.
    """

    def __init__(self, memory_limit: int | None = None) -> None:
        self._memory_limit = memory_limit
        self._process: subprocess.Popen[bytes] | None = None
        self._keys: list[str] = []  # of the problems that the process holds
        self._messages: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def run(self, parcel: Parcel, problem: bytes, is_abandoned: Callable[[], bool]) -> list[Record]:
        """A record for each run, or for fewer if they are abandoned."""
        records: list[Record] = []
        batch, deaths = parcel.batch, dict[int, int]()
        while len(records) < len(batch.runs) and not is_abandoned():
            self._send(parcel._replace(batch=replace(batch, runs=batch.runs[len(records) :])), problem)
            if (fault := self._collect(parcel, records, is_abandoned)) is None:
                break
            status, run = self.close(), batch.runs[len(records)]
            deaths[run] = deaths.get(run, 0) + 1
            if (fault or deaths[run] == _TRIES) and not is_abandoned():
                message = fault or f"The worker process died in this run, with status {status}."
                records.append(batch.record(run, FAILED, message=message))
        return records

    def _send(self, parcel: Parcel, problem: bytes) -> None:
        if self._process is None:
            command = [sys.executable, "-c", _START, *sys.path]
            self._process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
            self._messages, self._keys = queue.SimpleQueue(), []
            threading.Thread(
                target=_forward, args=(self._process.stdout, self._messages), daemon=True
            ).start()
        is_new = parcel.key not in self._keys
        self._keys = [*self._keys, parcel.key][-_PROBLEMS_KEPT:] if is_new else self._keys
        assert self._process.stdin
        with contextlib.suppress(OSError):  # Its death shows among the messages.
            pickle.dump(
                (sys.path, own_agents.claimed(), parcel, problem if is_new else None, self._keys),
                self._process.stdin,
            )
            self._process.stdin.flush()

    def _collect(self, parcel: Parcel, records: list[Record], is_abandoned: Callable[[], bool]) -> str | None:
        """Add records up to the last. Otherwise say why a run must end, or nothing if the process died."""
        used, since, next_look = 0.0, None, time.monotonic() + _POLL_SECONDS  # The clock stops for compiling.
        while len(records) < len(parcel.batch.runs):
            try:
                message = self._messages.get(timeout=_POLL_SECONDS)
            except queue.Empty:
                message = "nothing"
            now = time.monotonic()
            used, since = (used, None) if since is None else (used + now - since, now)
            if message is None:
                return ""
            if isinstance(message, dict):
                records.append(message)
                used = 0.0
            elif message != "nothing":
                since = now if message == "running" else None
            elif parcel.timeout is not None and used > parcel.timeout:
                return f"The run passed the timeout of {parcel.timeout:g} s."
            if now >= next_look and len(records) < len(parcel.batch.runs):
                next_look = now + _POLL_SECONDS
                if is_abandoned():
                    return ""
                if self._memory_limit and self._memory() > self._memory_limit:
                    return (
                        f"The run passed the worker's memory limit of {self._memory_limit / 2**20:,.0f} MiB."
                    )
        return None

    def _memory(self) -> int:
        import psutil  # which Dask brings

        with contextlib.suppress(psutil.Error):
            # In a virtual environment on Windows, the process is a launcher, and Python is its child.
            process = psutil.Process(self._process and self._process.pid)
            return sum(int(own.memory_info().rss) for own in (process, *process.children(recursive=True)))
        return 0

    def close(self) -> int | None:
        """End the process, and return its status."""
        process, self._process = self._process, None
        if process is None:
            return None
        process.kill()
        with contextlib.suppress(OSError):
            assert process.stdin
            process.stdin.close()
        return process.wait()


def _forward(
    pipe: IO[bytes], messages: "queue.SimpleQueue[Any]", at_end: Callable[[], None] | None = None
) -> None:
    with contextlib.suppress(EOFError, OSError, pickle.UnpicklingError), pipe:
        while True:
            messages.put(pickle.load(pipe))
    messages.put(None)
    if at_end:
        at_end()


def serve() -> None:
    """The process itself. It ends with its parent."""
    workers.become_one()
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)  # What an agent prints must not get among the replies.
    sys.stdout = sys.stderr
    inbox: queue.SimpleQueue[Any] = queue.SimpleQueue()
    threading.Thread(target=_forward, args=(requests, inbox, lambda: os._exit(1)), daemon=True).start()

    def reply(message: Any) -> None:
        try:
            pickle.dump(message, replies)
            replies.flush()
        except OSError:  # The parent has died, and the thread that watches for that has yet to see it.
            os._exit(1)

    problems: dict[str, BuiltProblem] = {}
    _report_compiling(reply)
    while request := inbox.get():
        sys.path[:], users_folder, (batch, agent, key, _), problem, kept = request
        problems = {own: problems[own] if own in problems else pickle.loads(problem) for own in kept}
        try:
            own_agents.claim(users_folder)
            factory, options = pickle.loads(agent)
        except Exception as error:  # The worker may lack something that the agent imports.
            message = f"A worker cannot load the agent: {type(error).__name__}: {error}"
            records: Any = [batch.record(run, FAILED, message=message) for run in batch.runs]
        else:
            records = run_batch(batch, problems[key], factory, options, lambda: reply("running"))
        for record in records:
            reply(record)


def _report_compiling(reply: Callable[[str], None]) -> None:
    try:
        from numba.core import event
    except ImportError:  # Compiling then counts towards a timeout.
        return

    class Listener(event.Listener):  # type: ignore[misc]
        depth = 0

        def on_start(self, _: Any) -> None:
            self.depth += 1
            if self.depth == 1:
                reply("compiling")

        def on_end(self, _: Any) -> None:
            self.depth -= 1
            if not self.depth:
                reply("running")

    event.register("numba:compiler_lock", Listener())
