"""From the flags that describe a problem to its spec."""

from argparse import ArgumentParser, Namespace
from typing import Any

from causal_gym.benchmark.planning.problems import ProblemSpec
from causal_gym.cli.flags import (
    add_arms,
    add_rewards,
    keyword,
    last_values,
    split_list,
)


def problem_specs(arguments: Namespace, sources: list[str]) -> list[ProblemSpec]:
    """The specs that `compare` and `inspect` were given."""
    options: dict[str, Any] = {}
    if arguments.target is not None:
        options["target"], equals, state = arguments.target.partition("=")
        if equals:
            options["target_state"] = state
    if arguments.nodes is not None:
        options["nodes"] = (
            arguments.nodes if arguments.nodes in ("roots", "ancestors") else split_list(arguments.nodes)
        )
    for flag in (
        "interventions",
        "known",
        "hidden",
        "random_tables",
        "payoff",
        "costs",
        "fill_undefined",
        "minimise",
        "context",
        "graph",
    ):
        if value := getattr(arguments, flag, None):
            options[flag] = value
    options = last_values([*arguments.keywords, *options.items()], "the flags")
    return [ProblemSpec(source, options) for source in sources]


def add_problem(parser: ArgumentParser, nargs: Any = None) -> None:
    """The flags that describe a problem."""
    parser.add_argument(
        "problem",
        nargs=nargs,
        help="a network file, a repository name such as alarm, or an id such as Alarm-v0",
    )
    group = parser.add_argument_group("the problem")
    group.add_argument(
        "--target",
        metavar="NODE=STATE",
        help="what pays; list several states with commas, or name a numeric node alone",
    )
    add_rewards(group)
    add_arms(group, "single")
    group.add_argument(
        "--fill-undefined", action="store_true", help="make rows that are all NaN or zero uniform"
    )
    group.add_argument(
        "--known", metavar="LIST", type=split_list, help="nodes whose tables the agents are given"
    )
    group.add_argument("--hidden", metavar="LIST", type=split_list, help="nodes that the agents never see")
    group.add_argument(
        "--context", metavar="LIST", type=split_list, help="nodes that the agents see before each action"
    )
    group.add_argument(
        "--graph", help="what the agents are told: unknown, true, or any graph, as text or a file"
    )
    group.add_argument(
        "--set", metavar="KEY=VALUE", type=keyword, action="append", default=[], dest="keywords",
        help="a keyword of the environment, such as budget=8; may be repeated",
    )  # fmt: skip
