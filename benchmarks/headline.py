"""Redraw the README's plot, from four problems of the standard suite."""

from pathlib import Path

from causal_gym.benchmark import ProblemSpec, compare, plot_regret
from causal_gym.benchmark.planning.paper import paper_problem

problems = [
    ProblemSpec("Alarm-v0", name="alarm, two roots"),
    ProblemSpec("hepar2", {"target": "bleeding", "target_state": "absent"}, "hepar2"),
    *(paper_problem(graph, 4, (1, 3, 9)) for graph in ("alarm", "water")),
]
# The first three get the styles that they have in the plot of `make run`.
agents = ["uniform", "propagating-inference", "value-of-information", "successive-rejects"]
runs = compare(problems, agents, [100, 300, 1000], runs=60, jobs=2)
plot_regret(runs).savefig(Path(__file__).parents[1] / "docs" / "images" / "regret.png", dpi=130)
