"""Cumulative regret on the email instance, against the figures read off the plot of Lu et al. (2020)."""

from causal_gym.benchmark import AgentSpec, compare, summarise

from tables import print_table, with_margin

PUBLISHED = {"ucb": 650, "thompson": 465, "causal-ucb": 305, "causal-thompson": 45}

cells = summarise(
    compare("Email-v0", [*PUBLISHED, AgentSpec("causal-ucb", {"exploration": 4})], [5000], runs=100, jobs=2)
).to_dict("records")
rows = [
    [cell["agent"], with_margin(cell, "cumulative_regret", 0), PUBLISHED.get(cell["agent"], "")]
    for cell in cells
]
print_table("T = 5,000", ["Agent", "Ours", "Published"], rows)
