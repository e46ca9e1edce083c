"""Redraw the README's plot, from four problems of the standard suite."""

from pathlib import Path

from causal_gym.benchmark import ProblemSpec, compare, summarise
from causal_gym.benchmark.paper import paper_problem
from causal_gym.benchmark.plot import draw

problems = [
    ProblemSpec("Alarm-v0", name="alarm, two roots"),
    ProblemSpec("hepar2", {"target": "bleeding", "target_state": "absent"}, "hepar2"),
    *(paper_problem(graph, 4, (1, 3, 9)) for graph in ("alarm", "water")),
]
agents = ["uniform", "successive-rejects", "propagating-inference", "value-of-information"]
summary = summarise(compare(problems, agents, [100, 300, 1000], runs=60, jobs=2))
(Path(__file__).parents[1] / "docs" / "images" / "regret.png").write_bytes(
    draw(summary, "simple_regret")["png"]
)
