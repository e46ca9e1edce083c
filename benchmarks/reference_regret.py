"""Mean simple regret on the paper's graphs at budget 4, against an independent implementation's.

Exits with 1 if propagating inference is off by more than 15 % and more than two standard errors.
"""

import sys

from causal_gym.benchmark import compare, summarise
from causal_gym.benchmark.paper import paper_problem

from tables import print_table, with_margin

# At T = C, 3C and 9C, over 2,000 draws of the tables, with standard errors of 2 to 10 %.
REFERENCE = {
    "propagating-inference": {
        "tree": (0.0127, 0.0041, 0.0016),
        "alarm": (0.0072, 0.0023, 0.0007),
        "water": (0.0185, 0.0057, 0.0019),
    },
    "successive-rejects": {
        "tree": (0.037, 0.037, 0.036),
        "alarm": (0.059, 0.058, 0.027),
        "water": (0.076, 0.052, 0.034),
    },
}

rows, misses = [], 0
for agent, by_graph in REFERENCE.items():
    for graph, references in by_graph.items():
        cells = summarise(compare(paper_problem(graph, 4, (1, 3, 9)), [agent], runs=2000, jobs=2))
        rows.append([agent, graph])
        for cell, reference in zip(cells.to_dict("records"), references, strict=True):
            two_errors = (cell["simple_regret_high"] - cell["simple_regret"]) * 2 / 1.96
            close = abs(cell["simple_regret"] - reference) <= max(0.15 * reference, two_errors)
            misses += not close and agent == "propagating-inference"
            rows[-1].append(f"{with_margin(cell)} ({reference}{'' if close else ', MISS'})")
print_table("Ours (reference)", ["Agent", "Graph", "T = C", "3C", "9C"], rows)
sys.exit(bool(misses))
