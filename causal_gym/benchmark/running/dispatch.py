"""Cutting the runs that are left into batches, and seeing each through."""

import secrets
from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import Any

import cloudpickle
import numpy as np

from causal_gym._support.arrays import Bools
from causal_gym.benchmark.planning.plan import Cell, Plan
from causal_gym.benchmark.running.pools import Pool, WorkerLostError
from causal_gym.benchmark.running.sandbox import Parcel
from causal_gym.benchmark.running.worker import FAILED, Batch, Record, run_batch

# A batch is stored when it ends, so this is about the most work that a crash costs each worker.
_BATCH_SECONDS = 0.25
_LARGEST_BATCH = 500
_MOST_LOSSES = 2  # of one batch, each after Dask's own tries


class Dispatcher:
    """Yields the records of the runs not `done`, a batch at a time, holding only a few batches.

    Attributes:
        oldest: The batch that has been running for longest.
    """

    def __init__(self, plan: Plan, done: Mapping[Cell, Bools]) -> None:
        self._plan = plan
        self._seconds_a_step: dict[tuple[str, str], float] = {}
        self._batches = self._cut(done)
        self.oldest: Batch | None = None

    def _cut(self, done: Mapping[Cell, Bools]) -> Iterator[Batch]:
        plan = self._plan.description
        confidence = (plan["epsilon"], plan["delta"]) if "epsilon" in plan else None
        for cell, finished in done.items():
            left = np.flatnonzero(~finished)
            while len(left):
                pace = self._seconds_a_step.get((cell.problem, cell.agent), np.inf)
                size = int(np.clip(_BATCH_SECONDS / (pace * cell.horizon), 1, _LARGEST_BATCH))
                yield Batch(cell, tuple(left[:size].tolist()), plan["seed"], confidence, "curves" in plan)
                left = left[size:]

    def _timed(self, batch: Batch, records: list[Record]) -> list[Record]:
        seconds = sum(
            record.get("seconds", _BATCH_SECONDS / (1 if record["status"] == FAILED else 20))
            for record in records
        ) / len(records)
        self._seconds_a_step[batch.cell.problem, batch.cell.agent] = max(seconds, 1e-6) / batch.cell.horizon
        return records

    def here(self) -> Iterator[list[Record]]:
        """Run in this process."""
        previous = None
        for batch in self._batches:
            problem, agent = self._plan.problems[batch.cell.problem], self._plan.agents[batch.cell.agent]
            if previous is not None and previous is not problem:
                previous.release_plans()
            previous, self.oldest = problem, batch
            yield self._timed(batch, list(run_batch(batch, problem, agent.factory, agent.options)))

    def on(self, pool: Pool, timeout: float | None) -> Iterator[list[Record]]:
        """Run on a pool, where a run may take `timeout` seconds."""
        sweep = secrets.token_hex(8)  # A cluster's workers outlive a sweep and serve others.
        agents = {name: agent.packed() for name, agent in self._plan.agents.items()}
        packed = lru_cache(2)(lambda name: cloudpickle.dumps(self._plan.problems[name]))
        running: dict[Any, tuple[Batch, int]] = {}  # with the times that it was lost

        def submit(batch: Batch, losses: int) -> None:
            parcel = Parcel(batch, agents[batch.cell.agent], f"{sweep} {batch.cell.problem}", timeout)
            running[pool.submit(parcel, packed(batch.cell.problem))] = batch, losses

        while True:
            while len(running) < pool.room() and (fresh := next(self._batches, None)):
                submit(fresh, 0)
            if not running:
                return
            self.oldest = next(iter(running.values()))[0]
            for future in pool.finished(running):
                batch, losses = running.pop(future)
                try:
                    records = pool.result(future)
                except WorkerLostError:
                    records = []
                if len(records) == len(batch.runs):
                    yield self._timed(batch, records)
                elif losses < _MOST_LOSSES:
                    submit(batch, losses + 1)
                else:
                    yield [
                        batch.record(run, FAILED, message="Its workers kept being lost.")
                        for run in batch.runs
                    ]
