"""The one runner behind `compare`, `sweep` and `paper`."""

import os
import queue
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from causal_gym._support.text import printable
from causal_gym.benchmark.analysis.report import Report, last_metric, make_report, write_report
from causal_gym.benchmark.analysis.statistics import Metric
from causal_gym.benchmark.planning.plan import Plan, unverifiable_agents
from causal_gym.benchmark.running import store
from causal_gym.benchmark.running.cluster import ClusterPool
from causal_gym.benchmark.running.dispatch import Dispatcher
from causal_gym.benchmark.running.pools import Pool, ProcessPool
from causal_gym.benchmark.running.worker import package_versions
from causal_gym.errors import CausalGymError, whole_number

_MOST_JOBS = 1024
_PATIENCE_SECONDS = 60.0
# It is left behind if a run in this process kills it. The next sweep then runs apart.
_UNFINISHED = ".running"


def execute(
    plan: Plan,
    out: str | os.PathLike[str],
    *,
    jobs: int = 1,
    scheduler: Any = None,
    progress: bool = False,
    timeout: float | None = None,
    metric: Metric | None = None,
    write_files: bool = True,
    apart: bool = False,
) -> Report:
    """Make the runs that the folder lacks, and report on all of them. `apart` is in another process."""
    if whole_number("jobs", jobs, 1, _MOST_JOBS) > 1 and scheduler is not None:
        raise CausalGymError("Give jobs or a scheduler, not both: a cluster has its own number of workers.")
    if timeout is not None and (
        isinstance(timeout, bool) or not (isinstance(timeout, int | float) and timeout > 0)
    ):
        raise CausalGymError(f"timeout must be a number of seconds above 0, not {timeout!r}.")
    if metric == "steps" and "epsilon" not in plan.description:
        raise CausalGymError("Only sweeps with epsilon and delta have the metric 'steps'.")
    folder = Path(out)
    store.check_folder(folder, plan)  # Taking the lock would already touch a stranger's folder.
    folder.mkdir(parents=True, exist_ok=True)
    with store.locked(folder):
        plan, stored = store.check_folder(folder, plan)
        description, setups = plan.description, list(stored["setups"]) if stored else []
        code = {name: agent.code_hash for name, agent in plan.agents.items()}
        seen = {pair for setup in setups for pair in setup["agent_code"].items()}
        done = store.finished_runs(folder, description, {name for name, _ in code.items() - seen})
        n_done, total = sum(int(runs.sum()) for runs in done.values()), len(done) * description["runs"]
        _forget_unused_code(setups, {cell.agent for cell, runs in done.items() if runs.any()})
        edited = _edited(setups, code)
        with ExitStack() as stack:
            pool: Pool | None = None
            if n_done < total and scheduler is not None:
                pool = stack.enter_context(closing(ClusterPool(scheduler, _tell)))
            elif n_done < total and (jobs > 1 or timeout or apart or (folder / _UNFINISHED).exists()):
                pool = stack.enter_context(closing(ProcessPool(jobs)))
            elif n_done < total:
                stack.enter_context(_marked(folder / _UNFINISHED))
            versions = pool.versions if pool else [package_versions()] * (n_done < total)

            def write_plan() -> None:
                new = [{"packages": packages, "agent_code": code} for packages in versions]
                store.write_plan(folder, description, setups + new)

            write_plan()
            dispatcher, n_setups = Dispatcher(plan, done), len(versions)
            with _watched(dispatcher, n_done, total, progress) as advance:
                for records in dispatcher.on(pool, timeout) if pool else dispatcher.here():
                    if len(versions) > n_setups:  # A worker has joined.
                        write_plan()
                        n_setups = len(versions)
                    store.append_records(folder, records)
                    advance(len(records))
        (folder / _UNFINISHED).unlink(missing_ok=True)
        metric = metric or last_metric(folder)
        report = make_report(folder, metric)
        report.cautions.extend(pool.cautions if pool else ())
        for name in edited:
            report.cautions.append(
                f"The code of {name} has changed since some of its runs were stored, and those were kept. "
                "Choose another folder to run it afresh."
            )
        for name in unverifiable_agents(plan, stored) if stored else ():
            report.cautions.append(
                f"The folder held the options of {name} only in printed form, which may leave out details, "
                "so a change could have gone unseen. Choose another folder if they have changed."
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


def _tell(message: str) -> None:
    print(f"causal-gym: {printable(message)}", file=sys.stderr, flush=True)


@contextmanager
def _marked(path: Path) -> Iterator[None]:
    path.touch()
    try:
        yield
    finally:
        path.unlink(missing_ok=True)


@contextmanager
def _watched(
    dispatcher: Dispatcher, n_done: int, total: int, progress: bool
) -> Iterator[Callable[[int], None]]:
    """A progress bar to advance, and a thread that names the run that the sweep has long waited for."""
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    signs: queue.SimpleQueue[bool] = queue.SimpleQueue()

    def watch() -> None:
        waited = 0.0
        while True:
            try:
                if not signs.get(timeout=(patience := max(waited, _PATIENCE_SECONDS))):
                    return
                waited = 0
            except queue.Empty:
                waited += patience
                if batch := dispatcher.oldest:
                    runs = " to ".join(map(str, dict.fromkeys((batch.runs[0], batch.runs[-1]))))
                    _tell(
                        f"No run has ended for {waited:g} s. The oldest is run {runs} of {batch.cell.agent} "
                        "on "
                        f"{batch.cell.problem} at T = {batch.cell.horizon:,}. A timeout would fail one that "
                        "hangs."
                    )

    with Progress(*columns, console=Console(stderr=True), disable=not progress, refresh_per_second=2) as bar:
        task = bar.add_task("Runs", total=total, completed=n_done)

        def advance(count: int) -> None:
            signs.put(True)
            bar.advance(task, count)

        (watcher := threading.Thread(target=watch, daemon=True)).start()
        try:
            yield advance
        finally:
            signs.put(False)
            watcher.join()
