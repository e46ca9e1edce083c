"""Running sweeps from Python."""

import os
import tempfile
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from causal_gym.benchmark.planning.plan import Plan, make_plan
from causal_gym.benchmark.planning.registry import AgentFactory, AgentSpec
from causal_gym.benchmark.planning.sweep_file import DEFAULT_RUNS, read_sweep
from causal_gym.benchmark.runner import execute
from causal_gym.errors import CausalGymError, CausalGymWarning

Folder = str | os.PathLike[str] | None


def compare(
    problems: Any,
    agents: Sequence[str | AgentFactory | AgentSpec],
    horizons: Sequence[int] | None = None,
    *,
    runs: int = DEFAULT_RUNS,
    seed: int = 0,
    out: Folder = None,
    jobs: int = 1,
    scheduler: Any = None,
    progress: bool = False,
    timeout: float | None = None,
    vary: Mapping[str, Sequence[Any]] | None = None,
    epsilon: float | None = None,
    delta: float | None = None,
    curves: bool = False,
) -> pd.DataFrame:
    """Run every agent on every problem at every horizon, and return the runs as `load_results` does.

    Args:
        problems: A `ProblemSpec` or anything that can be its source, or a list of those.
        agents: Names, `"module:Class"` strings, classes or `AgentSpec`s.
        horizons: The horizons of the problems that have none of their own.
        runs: The episodes for each problem, agent and horizon.
        seed: With a run's number, this decides all of its randomness.
        out: The results folder. Runs that it already holds are not made again. Without it nothing is kept.
        jobs: The number of local processes. With 1 and no timeout, agents run in this one.
        scheduler: A Dask scheduler's address, `Client` or cluster object, to run on instead.
        progress: Show a progress bar.
        timeout: The seconds after which a run fails, not counting compiling.
        vary: Options of the problems, or else of the agents, with several values each. `agent.key` names one.
        epsilon: With `delta`, stop each run once its agent is confident. The horizons are then caps.
        delta: See `epsilon`.
        curves: Also score each run at checkpoints, for `curves.csv` and `curves.png` in `out`.

    Warns:
        CausalGymWarning: Some runs failed, or the folder mixes versions of the code.
    """
    plan = make_plan(
        _as_list(problems),
        _as_list(agents),
        horizons,
        runs,
        seed,
        vary=vary,
        epsilon=epsilon,
        delta=delta,
        curves=curves,
    )
    return _run(plan, out, jobs=jobs, scheduler=scheduler, progress=progress, timeout=timeout)


def run_sweep(
    file: str | os.PathLike[str],
    *,
    runs: int | None = None,
    seed: int | None = None,
    out: Folder = None,
    jobs: int = 1,
    scheduler: Any = None,
    progress: bool = False,
    timeout: float | None = None,
    vary: Mapping[str, Sequence[Any]] | None = None,
    epsilon: float | None = None,
    delta: float | None = None,
    curves: bool = False,
) -> pd.DataFrame:
    """Run the sweep that a TOML file describes, and return its runs as `compare` does.

    The arguments that you give replace the file's values.

    Args:
        file: The path of a TOML file, or `"standard"` for the standard suite.
        runs: The episodes for each problem, agent and horizon.
        seed: With a run's number, this decides all of its randomness.
        out: The results folder. Runs that it already holds are not made again.
        jobs: The number of local processes.
        scheduler: A Dask scheduler's address, `Client` or cluster object, to run on instead.
        progress: Show a progress bar.
        timeout: The seconds after which a run fails, not counting compiling.
        vary: Options of the problems, or else of the agents, with several values each.
        epsilon: With `delta`, stop each run once its agent is confident of being this close to the best.
        delta: The risk of a wrong answer that is accepted.
        curves: Also score each run at checkpoints along the way.
    """
    plan = read_sweep(file, runs=runs, seed=seed, vary=vary, epsilon=epsilon, delta=delta, curves=curves)
    return _run(plan, out, jobs=jobs, scheduler=scheduler, progress=progress, timeout=timeout)


def _as_list(items: Any) -> list[Any]:
    return list(items) if isinstance(items, list | tuple) else [items]


def _run(plan: Plan, out: Folder, **where: Any) -> pd.DataFrame:
    if out is None and plan.description.get("curves"):
        raise CausalGymError("Curves are written to the results folder, so name one with out=.")
    with tempfile.TemporaryDirectory() as scratch:
        folder = scratch if out is None else out
        report = execute(plan, folder, write_files=out is not None, **where)
    for caution in report.cautions:
        warnings.warn(caution, CausalGymWarning, stacklevel=3)
    return report.runs
