"""The leaderboard in docs/agents.md, from a folder that `causal-gym sweep standard` wrote.

    python benchmarks/leaderboard.py results/standard

It also redraws the README's plot.
"""

import sys
from pathlib import Path

import numpy as np

from causal_gym.benchmark import load_results, summarise
from causal_gym.benchmark.plot import draw

from tables import print_table, with_margin

HEADLINE = ["alarm, two roots", "hepar2", "binary alarm, budget 4", "binary water, budget 4"]

runs = load_results(sys.argv[1])
simple, cumulative = (
    summarise(runs, metric).query("runs > 0") for metric in ("simple_regret", "cumulative_regret")
)
is_random = simple["problem"].str.startswith("binary")

rows = []
for agent in simple.groupby("agent")["simple_regret"].mean().sort_values().index:
    own = simple["agent"] == agent
    row = [f"`{agent}`"]
    for part in (own & ~is_random, own & is_random):
        cells = simple[part]
        row += (
            [f"{cells['simple_regret'].mean():.4f}", f"{(~cells['behind']).sum()} / {len(cells)}"]
            if len(cells)
            else ["", ""]
        )
    row.append(f"{(~cumulative[own]['behind']).sum()} / {own.sum()}")
    rows.append([*row, f"{1000 * np.median(simple[own]['seconds']):.0f}"])
headers = [
    "Agent",
    "Real: simple regret",
    "Top",
    "Random: simple regret",
    "Top",
    "Top in cumulative regret",
    "Median ms a run",
]
print_table("Means over the cells", headers, rows)

for cell in simple.query("agent == 'value-of-information' and behind").to_dict("records"):
    print(
        f"{cell['problem']}, T = {cell['horizon']}: {with_margin(cell, 'difference')} behind {cell['leader']}"
    )

shown = simple[
    simple["agent"].isin(["value-of-information", "propagating-inference", "successive-rejects", "uniform"])
]
headline = shown.set_index("problem").loc[HEADLINE].reset_index()
(Path(__file__).parents[1] / "docs" / "images" / "regret.png").write_bytes(
    draw(headline, "simple_regret")["png"]
)
