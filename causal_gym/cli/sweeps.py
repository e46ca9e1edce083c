"""The commands that run a sweep or report on one."""

import hashlib
import json
import os
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from causal_gym._support.aliases import AGENTS
from causal_gym.benchmark.analysis.report import Report, last_metric, make_report, write_report
from causal_gym.benchmark.planning.paper import paper_plan
from causal_gym.benchmark.planning.plan import Plan, make_plan
from causal_gym.benchmark.planning.registry import AgentSpec
from causal_gym.benchmark.planning.sweep_file import DEFAULT_RUNS, read_sweep
from causal_gym.benchmark.runner import execute
from causal_gym.benchmark.running.store import CURVE_FILES, REPORT_FILES, locked
from causal_gym.cli.flags import (
    agent_list,
    last_values,
    split_list,
    varied_option,
    whole,
    wholes,
)
from causal_gym.cli.printing import say
from causal_gym.cli.problem_flags import add_problem, problem_specs
from causal_gym.cli.summary import print_report

_DEFAULT_AGENTS = "uniform,successive-rejects,propagating-inference"


def add_compare_flags(parser: ArgumentParser) -> None:
    """The flags of `causal-gym compare`."""
    add_problem(parser, "+")
    parser.add_argument(
        "--horizons", metavar="LIST", type=wholes, default="100,300,1000", help="(default: %(default)s)"
    )
    parser.add_argument("--random-tables", action="store_true", help="draw new random tables for each run")
    _add_run(parser, _DEFAULT_AGENTS, "50")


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


def add_sweep_flags(parser: ArgumentParser) -> None:
    """The flags of `causal-gym sweep`."""
    parser.add_argument("file", help="a TOML file, or standard for the standard suite")
    _add_run(parser, None, "from the file")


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


def add_paper_flags(parser: ArgumentParser) -> None:
    """The flags of `causal-gym paper`."""
    parser.add_argument(
        "--graphs", metavar="LIST", type=split_list, default="tree,alarm,water", help="(default: %(default)s)"
    )
    parser.add_argument(
        "--budgets", metavar="LIST", type=wholes, default="2,4,8", help="(default: %(default)s)"
    )
    parser.add_argument(
        "--multiples",
        metavar="LIST",
        type=wholes,
        default="1,2,3,4,5,6,7,8,9",
        help="the horizons, in multiples of C (default: 1 to 9)",
    )
    parser.add_argument(
        "--single-draw",
        action="store_true",
        help="the paper's protocol: one draw of the tables, from --seed, and ten runs",
    )
    _add_run(parser, "propagating-inference,successive-rejects", "200, or 10 with --single-draw")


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


def add_report_flags(parser: ArgumentParser) -> None:
    """The flags of `causal-gym report`."""
    parser.add_argument("folder", metavar="DIR")
    _add_metric(parser)


def report(arguments: Namespace) -> int:
    """`causal-gym report`."""
    folder = Path(arguments.folder)
    metric = arguments.metric or last_metric(folder)
    made = make_report(folder, metric)  # This refuses a folder that is not ours before the lock touches it.
    if os.access(folder, os.W_OK):
        with locked(folder):
            write_report(folder, made, metric)
    else:
        made.unwritten.extend((*REPORT_FILES, *CURVE_FILES))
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
        for name in ("summary.csv", "summary.tex", "regret.png", *["curves.png"] * (made.curves is not None))
        if name not in made.unwritten
    ]:
        say(f"Wrote {', '.join(written[:-1])}{' and ' * (len(written) > 1)}{written[-1]}.")
    return 0 if made.complete else 1


def _add_metric(parser: Any) -> None:
    parser.add_argument(
        "--metric",
        choices=("simple_regret", "cumulative_regret", "steps"),
        help="what is ranked and plotted (default: as before in this folder, else simple_regret or steps)",
    )


def _add_run(parser: ArgumentParser, agents: str | None, runs: str) -> None:
    group = parser.add_argument_group("the runs")
    group.add_argument(
        "--agents", metavar="LIST", type=agent_list, default=agents,
        help=f"names, module:Class or name(key=value) (default: {agents or 'from the file'})",
    )  # fmt: skip
    group.add_argument(
        "--runs", metavar="N", type=whole, help=f"episodes for each agent and horizon (default: {runs})"
    )
    group.add_argument(
        "--seed",
        metavar="N",
        type=whole,
        help=f"decides every run (default: {0 if agents else 'from the file'})",
    )
    group.add_argument(
        "--vary", metavar="KEY=LIST", type=varied_option, action="append", default=[],
        help="an option of the problem, or of an agent (AGENT.KEY), with several values; may be repeated",
    )  # fmt: skip
    group.add_argument("--curves", action="store_true", help="also write both regrets round by round")
    group.add_argument(
        "--epsilon",
        metavar="E",
        type=float,
        help="stop a run once it is confident of being within E of the best",
    )
    group.add_argument("--delta", metavar="D", type=float, help="the chance of error that --epsilon allows")
    group.add_argument("--timeout", metavar="SECONDS", type=float, help="fail a run that takes longer")
    group.add_argument("--jobs", metavar="N", type=whole, default=1, help="local processes (default: 1)")
    group.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    group.add_argument(
        "--out", metavar="DIR", help="the results folder; a rerun resumes it (default: under results/)"
    )
    _add_metric(group)
