"""The grid of experiments in Yabe et al., section 5."""

from collections.abc import Sequence
from typing import Any

from causal_gym.benchmark.planning.plan import Plan, make_plan
from causal_gym.benchmark.planning.problems import ProblemSpec
from causal_gym.benchmark.planning.registry import AgentSpec
from causal_gym.errors import CausalGymError, suggest

# Each graph's id and its C as the paper prints it. The tree's leaves out the roots' 16 rows.
PAPER_GRAPHS = {
    "tree": ("causal_gym/BinaryTree-v0", 60),
    "alarm": ("causal_gym/BinaryAlarm-v0", 116),
    "water": ("causal_gym/BinaryWater-v0", 248),
}


def paper_problem(graph: str, budget: int, multiples: Sequence[int], **options: object) -> ProblemSpec:
    """One of the paper's instances, at horizons that are multiples of its C."""
    if graph not in PAPER_GRAPHS:
        raise CausalGymError(f"The paper has no graph {graph!r}. {suggest(graph, PAPER_GRAPHS)}")
    env_id, n_rows = PAPER_GRAPHS[graph]
    horizons = [multiple * n_rows for multiple in multiples]
    return ProblemSpec(env_id, {"budget": budget, **options}, f"binary {graph}, budget {budget}", horizons)


def paper_plan(
    graphs: Sequence[str],
    budgets: Sequence[int],
    multiples: Sequence[int],
    agents: Sequence[AgentSpec],
    runs: int | None,
    seed: int,
    *,
    single_draw: bool = False,
    **settings: Any,
) -> Plan:
    """The grid with new tables for each run or, with `single_draw`, one draw and ten runs."""
    options = {"instance_seed": seed} if single_draw else {}
    problems = [paper_problem(graph, budget, multiples, **options) for graph in graphs for budget in budgets]
    return make_plan(
        problems, agents, None, (10 if single_draw else 200) if runs is None else runs, seed, **settings
    )
