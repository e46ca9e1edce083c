"""Cutting the runs that are left into batches, and seeing each through."""

import pickle
import secrets
from collections import deque
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from causal_gym._support.arrays import Bools
from causal_gym.benchmark.plan import Cell, Plan
from causal_gym.benchmark.pools import Pool, WorkerDiedError
from causal_gym.benchmark.worker import FAILED, Batch, Record, run_batch

# A batch is stored when it ends, so this is about the most work that a crash costs each worker.
_BATCH_SECONDS = 0.25
_LARGEST_BATCH = 500
_DEATHS_ALONE = 2


class Dispatcher:
    """Yields the records of the runs not `done`, a batch at a time, holding only a few batches."""

    def __init__(self, plan: Plan, done: Mapping[Cell, Bools]) -> None:
        self._plan = plan
        self._seconds_a_step: dict[tuple[str, str], float] = {}
        self._batches = self._cut(done)

    def _cut(self, done: Mapping[Cell, Bools]) -> Iterator[Batch]:
        for cell, finished in done.items():
            left = np.flatnonzero(~finished)
            while len(left):
                pace = self._seconds_a_step.get((cell.problem, cell.agent), np.inf)
                size = int(np.clip(_BATCH_SECONDS / (pace * cell.horizon), 1, _LARGEST_BATCH))
                yield Batch(cell, tuple(left[:size].tolist()), self._plan.description["seed"])
                left = left[size:]

    def _timed(self, batch: Batch, records: list[Record]) -> list[Record]:
        seconds = sum(record.get("seconds", _BATCH_SECONDS / 20) for record in records) / len(records)
        self._seconds_a_step[batch.cell.problem, batch.cell.agent] = max(seconds, 1e-6) / batch.cell.horizon
        return records

    def here(self) -> Iterator[list[Record]]:
        """Run in this process."""
        previous = None
        for batch in self._batches:
            problem, agent = self._plan.problems[batch.cell.problem], self._plan.agents[batch.cell.agent]
            if previous is not None and previous is not problem:
                previous.release_plans()
            previous = problem
            yield self._timed(batch, run_batch(batch, problem, agent.factory, agent.options))

    def on(self, pool: Pool) -> Iterator[list[Record]]:
        """Run on a pool.

        When a worker dies, any running batch may be the cause. Their runs are tried again one at a
        time, and only a run that kills workers by itself fails.
        """
        sweep = secrets.token_hex(8)  # A cluster's workers outlive a sweep and serve others.
        agents = {name: agent.packed() for name, agent in self._plan.agents.items()}
        running: dict[Any, tuple[Batch, int | None]] = {}  # with its deaths alone, if it is a suspect
        suspects: deque[tuple[Batch, int]] = deque()

        def submit(batch: Batch, deaths: int | None, *, with_problem: bool) -> None:
            cell = batch.cell
            problem = pickle.dumps(self._plan.problems[cell.problem]) if with_problem else None
            running[pool.submit(batch, agents[cell.agent], f"{sweep} {cell.problem}", problem)] = (
                batch,
                deaths,
            )

        while True:
            if suspects and not running:
                submit(*suspects.popleft(), with_problem=True)
            elif not suspects and all(deaths is None for _, deaths in running.values()):
                while len(running) < 2 * pool.size() and (fresh := next(self._batches, None)):
                    submit(fresh, None, with_problem=False)
            if not running:
                return
            for future in pool.finished(running):
                batch, deaths = running.pop(future)
                try:
                    records = pool.result(future)
                except WorkerDiedError:
                    if deaths is None:
                        suspects.extend((replace(batch, runs=(run,)), 0) for run in batch.runs)
                    elif deaths + 1 < _DEATHS_ALONE:
                        suspects.append((batch, deaths + 1))
                    else:
                        yield [
                            batch.record(
                                batch.runs[0], FAILED, message="The worker process died in this run."
                            )
                        ]
                    continue
                if records is None:
                    submit(batch, deaths, with_problem=True)
                else:
                    yield self._timed(batch, records)
