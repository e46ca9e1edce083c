"""Run an advertising experiment with no simulator: suggest, record, report, save, and decide when to stop."""

import tempfile
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd

from agents import ValueOfInformationAgent
from causal_gym import Problem, all_interventions

from advertising import STATES, advertising_model

WORLD, RNG = advertising_model(), np.random.default_rng(0)


def show_to_a_customer(campaign):
    """This stands in for the real world. The agent sees only what it returns."""
    outcome = dict(campaign)
    for node, states in STATES.items():
        if node not in outcome:
            cpd = WORLD.get_cpds(node)
            chances = cpd.values[:, *(STATES[parent].index(outcome[parent]) for parent in cpd.variables[1:])]
            outcome[node] = states[RNG.choice(len(states), p=chances)]
    return outcome


# 1. Say what causes what, and what can be set. There are no tables.
graph = nx.DiGraph([("Ad A", "Trust"), ("Trust", "Risk"), ("Ad B", "Benefit")])
graph.add_edges_from((cause, "Purchase") for cause in ("Trust", "Risk", "Benefit"))
campaigns = all_interventions(STATES, ["Ad A", "Ad B"], partial=False)
problem = Problem(graph, STATES, target="Purchase", target_state="yes", interventions=campaigns)
agent = ValueOfInformationAgent(problem, seed=0)

# 2. Start from past records, in which nothing was forced.
past = pd.DataFrame([show_to_a_customer({}) for _ in range(60)]).assign(intervention="")
agent.record_frame(past)

with tempfile.TemporaryDirectory() as folder:
    evidence = Path(folder, "evidence.json")
    # 3. Run batches until stopping is expected to cost less than 0.001 in the chance of a purchase.
    while (regret := agent.expected_regret()) > 0.001 and agent.n_trials < 2000:
        print(f"{agent.n_trials:4} trials: stopping now is expected to cost {regret:.4f}")
        results = [(campaign, show_to_a_customer(campaign)) for campaign in agent.suggest_batch(40)]
        for campaign, outcome in reversed(results):  # Outcomes may come back in any order.
            agent.record(campaign, outcome)
        # 4. The evidence outlives the process.
        agent.save(evidence)
        agent = ValueOfInformationAgent.load(evidence, problem, seed=agent.n_trials)

print(f"Stop after {agent.n_trials} trials, and run {problem.interventions[agent.recommend()]}.")
print(agent.report().sort_values("mean", ascending=False).round(3).to_string())
