"""The leaderboard in docs/agents.md, from a folder that `causal-gym sweep standard` wrote.

python benchmarks/leaderboard.py results/standard
"""

import sys

from causal_gym.benchmark import load_results, summarise

from tables import print_table

if len(sys.argv) != 2:
    sys.exit(__doc__)
cells = summarise(load_results(sys.argv[1])).query("runs > 0")
cells = cells[~cells["problem"].str.endswith("confounded")]
is_random = cells["problem"].str.startswith("binary").rename("random")
regrets = cells.groupby(["agent", is_random])["simple_regret"].mean().unstack()
seconds = cells.groupby("agent")["seconds"].median()
rows = [
    [f"`{agent}`", f"{real:.4f}", f"{random:.4f}", f"{1000 * seconds[agent]:.0f}"]
    for agent, (real, random) in regrets.sort_values(False).iterrows()
]
print_table(
    "Mean simple regret over the cells", ["Agent", "Real tables", "Random tables", "Median ms a run"], rows
)
