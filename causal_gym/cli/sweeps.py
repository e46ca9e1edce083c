"""The commands that run a sweep or report on one."""

import hashlib
import json
import os
from argparse import Namespace
from pathlib import Path
from typing import Any

from causal_gym._support.aliases import AGENTS
from causal_gym.benchmark.paper import paper_plan
from causal_gym.benchmark.plan import Plan, make_plan
from causal_gym.benchmark.registry import AgentSpec
from causal_gym.benchmark.report import Report, last_metric, make_report, write_report
from causal_gym.benchmark.runner import execute
from causal_gym.benchmark.store import REPORT_FILES, locked
from causal_gym.benchmark.sweep_file import DEFAULT_RUNS, read_sweep
from causal_gym.cli.parser import last_values
from causal_gym.cli.printing import say
from causal_gym.cli.problem_flags import problem_specs
from causal_gym.cli.summary import print_report


def compare(arguments: Namespace) -> int:
    """`causal-gym compare`."""
    runs = DEFAULT_RUNS if arguments.runs is None else arguments.runs
    plan = make_plan(
        problem_specs(arguments, arguments.problem),
        _agents(arguments),
        arguments.horizons,
        runs,
        arguments.seed or 0,
        **_settings(arguments),
    )
    return _run(plan, arguments)


def sweep(arguments: Namespace) -> int:
    """`causal-gym sweep`."""
    return _run(
        read_sweep(
            arguments.file,
            runs=arguments.runs,
            seed=arguments.seed,
            agents=_agents(arguments),
            **_settings(arguments),
        ),
        arguments,
    )


def paper(arguments: Namespace) -> int:
    """`causal-gym paper`."""
    grid = arguments.graphs, arguments.budgets, arguments.multiples
    plan = paper_plan(
        *grid,
        _agents(arguments),
        arguments.runs,
        arguments.seed or 0,
        single_draw=arguments.single_draw,
        **_settings(arguments),
    )
    return _run(plan, arguments)


def report(arguments: Namespace) -> int:
    """`causal-gym report`."""
    folder = Path(arguments.folder)
    metric = arguments.metric or last_metric(folder)
    made = make_report(folder, metric)  # This refuses a folder that is not ours before the lock touches it.
    if os.access(folder, os.W_OK):
        with locked(folder):
            write_report(folder, made, metric)
    else:
        made.unwritten.extend(REPORT_FILES)
        made.cautions.append(f"{folder} is read-only, so its tables and plots were not redrawn.")
    return _finish(folder, made)


def _settings(arguments: Namespace) -> dict[str, Any]:
    vary = last_values(arguments.vary, "--vary") or None
    return {"vary": vary, **{name: getattr(arguments, name) for name in ("epsilon", "delta", "curves")}}


def _agents(arguments: Namespace) -> list[AgentSpec]:
    return [AgentSpec(source, options) for source, options in arguments.agents or ()]


def _run(plan: Plan, arguments: Namespace) -> int:
    code = [agent.code_hash for agent in plan.agents.values()]  # An edited agent gets a folder of its own.
    # Options from flags and files are shown whole, and without their hashes a released folder is found again.
    agents = [
        {key: agent[key] for key in ("name", "source", "options")} for agent in plan.description["agents"]
    ]
    digest = hashlib.sha256(json.dumps([plan.description | {"agents": agents}, code]).encode()).hexdigest()
    folder = Path(arguments.out or f"results/{arguments.command}-{digest[:8]}")
    made = execute(
        plan,
        folder,
        jobs=arguments.jobs,
        scheduler=arguments.scheduler,
        progress=True,
        timeout=arguments.timeout,
        metric=arguments.metric,
        # Someone else's agent may kill its process.
        apart=not all(agent.factory.__module__.startswith(f"{AGENTS}.") for agent in plan.agents.values()),
    )
    return _finish(folder, made)


def _finish(folder: Path, made: Report) -> int:
    print_report(made)
    if written := [
        str(folder / name)
        for name in ("summary.csv", "regret.png", *["curves.png"] * (made.curves is not None))
        if name not in made.unwritten
    ]:
        say(f"Wrote {', '.join(written[:-1])}{' and ' * (len(written) > 1)}{written[-1]}.")
    return 0 if made.complete else 1
