"""Running a batch of episodes, in this process or another."""

import copy
import platform
import time
import traceback
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from typing import Any

import cloudpickle

from causal_gym.benchmark.planning.plan import Cell, checkpoints, run_seed
from causal_gym.benchmark.planning.problems import BuiltProblem
from causal_gym.benchmark.planning.registry import AgentFactory
from causal_gym.episode import scored_episode
from causal_gym.errors import CausalGymWarning, UnsupportedProblemError

Record = dict[str, Any]
OK, FAILED, NOT_APPLICABLE = "ok", "failed", "not applicable"


@dataclass(frozen=True)
class Batch:
    """Some runs of one cell."""

    cell: Cell
    runs: tuple[int, ...]
    seed: int
    confidence: tuple[float, float] | None = None
    curves: bool = False

    def record(self, run: int, status: str, **fields: Any) -> Record:
        """A run as it is stored."""
        return {
            **self.cell._asdict(),
            "run": run,
            "seed": run_seed(self.seed, run),
            "status": status,
            **fields,
        }


def package_versions() -> dict[str, str]:
    """The versions that can bear on a result."""
    packages = ("causal-bandit-gym", "numpy", "numba", "scipy", "gymnasium", "pgmpy")
    return {"python": platform.python_version(), **{package: version(package) for package in packages}}


def run_batch(
    batch: Batch,
    problem: BuiltProblem,
    factory: AgentFactory,
    options: dict[str, Any],
    at_start: Callable[[], None] = lambda: None,
) -> Iterator[Record]:
    """Run each episode. One BLAS thread keeps sums in one order, whatever the number of workers."""
    with _thread_pools().limit(limits=1):
        for run in batch.runs:
            at_start()
            yield _run(batch, run, problem, factory, options)


@cache
def _thread_pools() -> Any:
    import scipy.linalg  # noqa: F401 - loads the BLAS that a kernel's matrix product would call, so that it is found
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def _run(
    batch: Batch, run: int, problem: BuiltProblem, factory: AgentFactory, options: dict[str, Any]
) -> Record:
    record = batch.record(run, OK)
    seed = record["seed"]
    try:
        env = problem.for_run(batch.cell.horizon, seed)
    except Exception as error:  # A user's factory may fail for some seeds.
        return record | {
            "status": FAILED,
            "message": f"The problem cannot be made: {type(error).__name__}: {error}",
        }
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", CausalGymWarning)
        start = time.perf_counter()
        try:
            agent = factory(env.problem, seed=seed, **_copied(options))
            rounds = checkpoints(batch.cell.horizon) if batch.curves else ()
            result, curves = scored_episode(env, agent, seed, batch.confidence, rounds)
        except (Exception, SystemExit) as error:  # An agent's fault fails its own run, not the sweep.
            # `is_confident` is first asked after one step. A later refusal could hide a bad run.
            at_once = env._steps_left is None or (
                batch.confidence and env._steps_left == batch.cell.horizon - 1
            )
            if at_once and isinstance(error, UnsupportedProblemError):
                return record | {"status": NOT_APPLICABLE, "message": str(error)}
            *_, (frame, line) = traceback.walk_tb(error.__traceback__)
            message = f"{type(error).__name__}: {error} (in {frame.f_code.co_qualname}, line {line})"
            return record | {"status": FAILED, "message": message}
        seconds = time.perf_counter() - start
    record |= {
        **(
            {"rule": list(result.recommendation.values())}
            if env.problem.context
            else {"recommendation": result.recommendation}
        ),
        "simple_regret": result.simple_regret,
        "cumulative_regret": result.cumulative_regret,
        "seconds": round(seconds, 6),
        "warm_up": batch.cell.agent not in problem.warmed_up,
    }
    if batch.confidence:
        record |= {"steps": result.steps, "capped": not result.confident}
    if batch.curves:
        record["curves"] = curves
    problem.warmed_up.add(batch.cell.agent)
    return record | {"message": str(caught[0].message)} if caught else record


def _copied(options: dict[str, Any]) -> Any:
    """Options that no other run shares."""
    try:
        return copy.deepcopy(options)
    except RuntimeError:  # PyTorch can pickle the tensors that training leaves in a model, but not copy them.
        return cloudpickle.loads(cloudpickle.dumps(options))
