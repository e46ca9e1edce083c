"""The one runner behind `compare`, `sweep` and `paper`."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from causal_gym.benchmark import store
from causal_gym.benchmark.dispatch import Dispatcher
from causal_gym.benchmark.plan import Plan, unverifiable_agents
from causal_gym.benchmark.pools import ClusterPool, Pool, ProcessPool
from causal_gym.benchmark.report import Report, last_metric, make_report, write_report
from causal_gym.benchmark.statistics import Metric
from causal_gym.benchmark.worker import Record, package_versions
from causal_gym.errors import CausalGymError, whole_number

_MOST_JOBS = 1024


def execute(
    plan: Plan,
    out: str | os.PathLike[str],
    *,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: bool = False,
    metric: Metric | None = None,
    write_files: bool = True,
) -> Report:
    """Make the runs that the folder lacks, and report on all of them."""
    if whole_number("jobs", jobs, 1, _MOST_JOBS) > 1 and scheduler is not None:
        raise CausalGymError("Give jobs or a scheduler, not both: a cluster has its own number of workers.")
    folder = Path(out)
    store.check_folder(folder, plan)  # Taking the lock would already touch a stranger's folder.
    folder.mkdir(parents=True, exist_ok=True)
    with store.locked(folder):
        plan, stored = store.check_folder(folder, plan)
        description, setups = plan.description, list(stored["setups"]) if stored else []
        done = store.finished_runs(folder, description)
        n_done, total = sum(int(runs.sum()) for runs in done.values()), len(done) * description["runs"]
        code = {name: agent.code_hash for name, agent in plan.agents.items()}
        _forget_unused_code(setups, {cell.agent for cell, runs in done.items() if runs.any()})
        edited = _edited(setups, code)
        with ExitStack() as stack:
            pool: Pool | None = None
            if n_done < total:
                if scheduler is not None or jobs > 1:
                    pool = stack.enter_context(
                        closing(ClusterPool(scheduler) if scheduler else ProcessPool(jobs))
                    )
                versions = (pool.worker_versions() if pool else []) or [package_versions()]
                setups += [{"packages": packages, "agent_code": code} for packages in versions]
            store.write_plan(folder, description, setups)
            dispatcher = Dispatcher(plan, done)
            _store_all(folder, dispatcher.on(pool) if pool else dispatcher.here(), n_done, total, progress)
        metric = metric or last_metric(folder)
        report = make_report(folder, metric)
        for name in edited:
            report.cautions.append(
                f"The code of {name} has changed since some of its runs were stored, and those were kept. "
                "Choose another folder to run it afresh."
            )
        for name in unverifiable_agents(plan, stored) if stored else ():
            report.cautions.append(
                f"The folder held the options of {name} only as printed, so a change in what printing leaves "
                "out would have gone unseen. Choose another folder if they have changed."
            )
        if write_files:
            write_report(folder, report, metric)
    return report


def _forget_unused_code(setups: list[dict[str, Any]], used: set[str]) -> None:
    """The code of an agent with no finished run has left no trace in the results."""
    for setup in setups:
        setup["agent_code"] = {name: digest for name, digest in setup["agent_code"].items() if name in used}


def _edited(setups: list[dict[str, Any]], code: dict[str, str | None]) -> list[str]:
    """The agents whose stored runs came from other code."""
    return [
        name
        for name in code
        if any(setup["agent_code"].get(name, code[name]) != code[name] for setup in setups)
    ]


def _store_all(
    folder: Path, batches: Iterator[list[Record]], n_done: int, total: int, progress: bool
) -> None:
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(*columns, console=Console(stderr=True), disable=not progress, refresh_per_second=2) as bar:
        task = bar.add_task("Runs", total=total, completed=n_done)
        for records in batches:
            store.append_records(folder, records)
            bar.advance(task, len(records))
