"""The commands that describe a network or the agents."""

import inspect as introspection
import itertools
from argparse import ArgumentParser, Namespace

import numpy as np

from causal_gym._support.text import described
from causal_gym.benchmark.planning.own_code import installed_agents
from causal_gym.benchmark.planning.problems import build_problem, is_env_id, problem_network
from causal_gym.benchmark.planning.registry import load_installed
from causal_gym.cli.flags import (
    whole,
)
from causal_gym.cli.printing import print_table, say
from causal_gym.cli.problem_flags import add_problem, problem_specs
from causal_gym.difficulty import gamma_star, work_exceeds
from causal_gym.env import CausalBanditEnv
from causal_gym.errors import CausalGymError, whole_number
from causal_gym.networks.graph import Graph, Levels
from causal_gym.problem import goal_of, indexed_of

_MOST_WORK = 2 * 10**10  # multiply-adds, or about ten seconds


def add_inspect_flags(parser: ArgumentParser) -> None:
    """The flags of `causal-gym inspect`."""
    add_problem(parser)
    parser.add_argument(
        "--top", metavar="N", type=whole, default=10, help="how many arms to show (default: 10)"
    )


def inspect(arguments: Namespace) -> int:
    """`causal-gym inspect`."""
    (spec,), top = problem_specs(arguments, [arguments.problem]), whole_number("--top", arguments.top, 1)
    if (
        not spec.options
        and not is_env_id(spec.source)
        and not (network := problem_network(spec.source)).utilities
    ):
        _print_graph(network.graph)
        say(
            "Add --target NODE for the arms and their exact rewards."
            if network.graph.numeric
            else "Add --target NODE=STATE for the arms, their exact rewards and gamma*."
        )
        return 0
    env = build_problem(spec).env
    problem = env.problem
    _print_graph(indexed_of(problem).graph)
    if not problem.graph_is_known:
        say("Agents are told no graph, so no edges are shown.")
    for cause, nodes in problem.confounders.items():
        say(f"Hidden cause {cause}: {', '.join(map(str, nodes))}")
    say(f"Target: {goal_of(problem)}")
    say(f"Arms: {len(problem.interventions):,}")
    say()
    if indexed_of(problem).is_listed:
        count = min(top, len(problem.interventions))
        say(f"The best {count} arms:" if count > 1 else "The best arm:")
        scaled = (env.expected_rewards / (np.abs(env.expected_rewards).max() or 1)).round(12)
        best = np.argsort(-scaled, kind="stable")[:top].tolist()
    else:
        say("They are too many to list. This one is proved best:")
        best = [env.best_action]
    rows = [
        (arm, f"{env.expected_reward(arm):.6f}", described(problem.interventions[arm], "(observe)"))
        for arm in best
    ]
    print_table(("action", "exact reward", "intervention"), [rows], right=(0, 1))
    say()
    if problem.context:
        _print_rule(env, top)
    else:
        say(f"gamma*: {_difficulty(env)}")
    return 0


def _print_rule(env: CausalBanditEnv, top: int) -> None:
    problem, rule, rows = env.problem, env.best_rule, []
    say(f"Those rewards are averages over {len(rule):,} contexts. The best rule pays {env.best_reward:.6f}:")
    for states, arm in itertools.islice(rule.items(), top):
        context = dict(zip(problem.context, states, strict=True))
        reward = f"{env.expected_reward(arm, context):.6f}"
        rows.append((described(context), arm, reward, described(problem.interventions[arm], "(observe)")))
    print_table(("context", "action", "exact reward", "intervention"), [rows], right=(1, 2))
    if len(rule) > top:
        say(f"These are the first {top:,} contexts; --top shows more.")


def _difficulty(env: CausalBanditEnv) -> str:
    if env._has_numbers:
        return "not defined, since some nodes are numeric"
    try:
        indexed_of(env.problem).arms.require_listed("It")
        if work_exceeds(env, _MOST_WORK):
            return "skipped, since it would take long; causal_gym.gamma_star(env) computes it"
        solution = gamma_star(env)
    except CausalGymError as error:
        return f"not computed. {error}"
    return f"{solution.value:.2f} (certified at least {solution.lower_bound:.2f})"


def _print_graph(graph: Graph) -> None:
    def names(nodes: tuple[int, ...]) -> str:
        return ", ".join(str(graph.nodes[node]) for node in nodes)

    rows = zip(
        graph.nodes,
        ("(a number)" if isinstance(own, Levels) else ", ".join(map(str, own)) for own in graph.states),
        map(names, graph.parents),
        strict=True,
    )
    print_table(("node", "states", "parents"), [rows])
    say()
    n_edges = sum(map(len, graph.parents))
    say(f"{len(graph.nodes):,} nodes, {n_edges:,} edges, C = {sum(graph.n_rows):,} table rows")
    say(f"Roots: {names(graph.roots)}")
    say(f"Sinks: {names(graph.sinks)}")


def agents(arguments: Namespace) -> int:
    """`causal-gym agents`."""
    rows = []
    for name, point in sorted(installed_agents().items()):
        try:
            agent = load_installed(point)
        except Exception as error:  # One broken package must not hide the others.
            rows.append((name, f"cannot be imported: {error}", ""))
        else:
            summary = (introspection.getdoc(agent) or "").partition("\n")[0]
            rows.append((name, summary, getattr(agent, "assumes", "not stated")))
    print_table(("agent", "what it does", "assumes"), [rows])
    return 0
