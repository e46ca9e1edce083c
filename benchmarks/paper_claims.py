"""The measurements behind docs/paper.md. Name sections to run only those."""

import itertools
import math
import sys
import time

import gymnasium
import numpy as np

from causal_gym import gamma_star
from causal_gym.benchmark import AgentSpec, ProblemSpec, compare, paired_differences, summarise
from causal_gym.benchmark.planning.paper import PAPER_GRAPHS, paper_problem

from tables import print_table, with_margin

PROPAGATING, REJECTS = "propagating-inference", "successive-rejects"


def cells(problems, agents, runs, horizons=None):
    return summarise(compare(problems, agents, horizons, runs=runs, jobs=2)).to_dict("records")


def lattimore():
    published = {"parallel-bandit": (0.00, 0.04, 0.14, 0.26), REJECTS: (0.17,) * 4}
    problems = [ProblemSpec("Parallel-v0", {"m": m}) for m in (2, 10, 20, 48)]
    rows = []
    for agent, figures in published.items():
        measured = zip(cells(problems, [agent], 2000, [400]), figures, strict=True)
        rows.append([agent, *(f"{with_margin(cell, digits=3)} ({figure:.2f})" for cell, figure in measured)])
    print_table("Parallel bandit: ours (published)", ["Agent", "m = 2", "10", "20", "48"], rows)


def grid():
    rows = []
    for graph, budget in itertools.product(PAPER_GRAPHS, (2, 4, 8)):
        runs = compare(
            paper_problem(graph, budget, range(1, 10)), [PROPAGATING, REJECTS, "plug-in"], runs=200, jobs=2
        )
        means = runs.groupby(["agent", "horizon"])["simple_regret"].mean()
        pairs = paired_differences(runs).query(
            "metric == 'simple_regret' and agent == @PROPAGATING and significant"
        )
        row = [f"{graph}, {budget}"]
        row += [
            f"{means[agent].iloc[0]:.4f} → {means[agent].iloc[-1]:.4f}"
            for agent in (PROPAGATING, REJECTS, "plug-in")
        ]
        for other in (REJECTS, "plug-in"):
            differences = pairs[pairs["other"] == other]["difference"]
            row.append(f"{(differences < 0).sum()} / {(differences > 0).sum()}")
        rows.append(row)
    headers = ["Graph, budget", "Propagating inference", "Successive rejects", "Plug-in"]
    print_table("T = C → 9C", [*headers, "Ahead / behind rejects", "Ahead / behind plug-in"], rows)


def bound():
    rows = []
    for budget, multiple in [*((budget, 3) for budget in (1, 2, 4, 8)), *((4, m) for m in (1, 9, 27))]:
        env = gymnasium.make("causal_gym/BinaryTree-v0", budget=budget).unwrapped
        gamma = np.mean([gamma_star(env.copy_with(instance_seed=seed)).value for seed in range(10)])
        (cell,) = cells(paper_problem("tree", budget, [multiple]), [PROPAGATING], 1000)
        arms, horizon = len(env.problem.interventions), cell["horizon"]
        shape = math.sqrt(max(gamma, 31) * math.log(arms * horizon) / horizon)
        rows.append(
            [
                f"{arms:,}",
                horizon,
                f"{gamma:.0f}",
                with_margin(cell),
                f"{shape:.2f}",
                f"{cell['simple_regret'] / shape:.4f}",
            ]
        )
    print_table(
        "The tree beside the bound", ["Arms", "T", "gamma*", "Regret", "Bound's shape", "Ratio"], rows
    )


def ablation():
    variants = {
        "Section 5.2 (the default)": {},
        "Separate samples": {"share_samples": False},
        "Min-max eta": {"allocation": "minimax"},
        "Separate samples and min-max eta": {"share_samples": False, "allocation": "minimax"},
        "lambda = 1e-11": {"truncation": 1e-11},
        "lambda = C³/N": {"truncation": "paper"},
        "As written: all three": {"share_samples": False, "allocation": "minimax", "truncation": "paper"},
    }
    problems = [paper_problem(graph, 4, [3]) for graph in PAPER_GRAPHS]
    rows = [
        [name, *map(with_margin, cells(problems, [AgentSpec(PROPAGATING, options)], 1000))]
        for name, options in variants.items()
    ]
    print_table("Ablation at budget 4 and T = 3C", ["Variant", *PAPER_GRAPHS], rows)


def alarm_gap():
    rows = []
    for target, budget in itertools.product(("BP", "PRESS"), (4, 8)):
        runs = compare(
            paper_problem("alarm", budget, [1, 4], target=target), [REJECTS, PROPAGATING], runs=500, jobs=2
        )
        gaps = paired_differences(runs).query("metric == 'simple_regret'").to_dict("records")
        rows.append([target, budget, *(with_margin(gap, "difference", 3) for gap in gaps)])
    print_table(
        "Successive rejects less propagating inference on Alarm", ["Target", "Budget", "T = C", "4C"], rows
    )


def solver():
    env, start = gymnasium.make("causal_gym/BinaryTree-v0", budget=8), time.perf_counter()
    solution = gamma_star(env)
    print(
        f"\ngamma* of the 12,870-arm tree: {solution.value:.2f}, "
        f"gap {solution.gap:.2%}, {time.perf_counter() - start:.2f} s"
    )


SECTIONS = {section.__name__: section for section in (solver, lattimore, grid, bound, ablation, alarm_gap)}
for name in sys.argv[1:] or SECTIONS:
    SECTIONS[name]()
