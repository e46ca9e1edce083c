"""From the flags that describe a problem to its spec."""

from argparse import Namespace
from typing import Any

from causal_gym.benchmark.problems import ProblemSpec
from causal_gym.cli.parser import last_values, split_list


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
    for flag in ("interventions", "known", "hidden", "random_tables", "payoff", "costs", "fill_undefined"):
        if value := getattr(arguments, flag, None):
            options[flag] = value
    options = last_values([*arguments.keywords, *options.items()], "the flags")
    return [ProblemSpec(source, options) for source in sources]
