"""Running sweeps from Python."""

import os
import tempfile
import warnings
from collections.abc import Sequence
from typing import Any

import pandas as pd

from causal_gym.benchmark.plan import Plan, make_plan
from causal_gym.benchmark.registry import AgentFactory, AgentSpec
from causal_gym.benchmark.runner import execute
from causal_gym.benchmark.sweep_file import DEFAULT_RUNS, read_sweep
from causal_gym.errors import CausalGymWarning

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
    scheduler: str | None = None,
    progress: bool = False,
) -> pd.DataFrame:
    """Run every agent on every problem at every horizon, and return the runs as `load_results` does.

    Args:
        problems: A `ProblemSpec` or anything that can be its source, or a list of those.
        agents: Names, `"module:Class"` strings, classes or `AgentSpec`s.
        horizons: The horizons of the problems that have none of their own.
        runs: The episodes for each problem, agent and horizon.
        seed: With a run's number, this decides all of its randomness.
        out: The results folder. Runs that it already holds are not made again. Without it nothing is kept.
        jobs: The number of local processes. With 1, agents run in this one.
        scheduler: The address of a Dask scheduler to run on instead.
        progress: Show a progress bar.

    Warns:
        CausalGymWarning: Some runs failed, or the folder mixes versions of the code.
    """
    plan = make_plan(_as_list(problems), _as_list(agents), horizons, runs, seed)
    return _run(plan, out, jobs, scheduler, progress)


def run_sweep(
    file: str | os.PathLike[str],
    *,
    runs: int | None = None,
    seed: int | None = None,
    out: Folder = None,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: bool = False,
) -> pd.DataFrame:
    """`compare` for a TOML file, or for `"standard"`. `runs` and `seed` replace the file's."""
    return _run(read_sweep(file, runs=runs, seed=seed), out, jobs, scheduler, progress)


def _as_list(items: Any) -> list[Any]:
    return list(items) if isinstance(items, list | tuple) else [items]


def _run(plan: Plan, out: Folder, jobs: int, scheduler: str | None, progress: bool) -> pd.DataFrame:
    with tempfile.TemporaryDirectory() as scratch:
        folder = scratch if out is None else out
        report = execute(
            plan, folder, jobs=jobs, scheduler=scheduler, progress=progress, write_files=out is not None
        )
    for caution in report.cautions:
        warnings.warn(caution, CausalGymWarning, stacklevel=3)
    return report.runs
