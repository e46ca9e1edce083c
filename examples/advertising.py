"""Which advertising brings the most purchases? The graph is Figure 1 of Yabe et al.; the tables are ours."""

import numpy as np
from pgmpy.factors.discrete import TabularCPD
from pgmpy.models import DiscreteBayesianNetwork

from agents import PropagatingInferenceAgent
from causal_gym import CausalBanditEnv, all_interventions, run_episode

STATES = {
    "Ad A": ["none", "reviews", "guarantee"],
    "Ad B": ["none", "discount", "free delivery"],
    "Trust": ["low", "high"],
    "Risk": ["low", "high"],
    "Benefit": ["low", "high"],
    "Purchase": ["no", "yes"],
}


def table(node, parents, rows):
    """A table from one row for each configuration of the parents, the last parent fastest."""
    sizes = [len(STATES[parent]) for parent in parents]
    names = {member: STATES[member] for member in (node, *parents)}
    return TabularCPD(node, len(STATES[node]), np.transpose(rows), parents or None, sizes or None, names)


def advertising_model():
    purchase = [0.15, 0.45, 0.03, 0.15, 0.35, 0.80, 0.10, 0.40]
    tables = [
        table("Ad A", [], [[0.8, 0.1, 0.1]]),
        table("Ad B", [], [[0.8, 0.1, 0.1]]),
        table("Trust", ["Ad A"], [[0.7, 0.3], [0.25, 0.75], [0.45, 0.55]]),
        table("Risk", ["Trust"], [[0.3, 0.7], [0.8, 0.2]]),
        table("Benefit", ["Ad B"], [[0.75, 0.25], [0.45, 0.55], [0.25, 0.75]]),
        table("Purchase", ["Trust", "Risk", "Benefit"], [[1 - chance, chance] for chance in purchase]),
    ]
    model = DiscreteBayesianNetwork(
        [(parent, cpd.variable) for cpd in tables for parent in cpd.variables[1:]]
    )
    model.add_cpds(*tables)
    return model


if __name__ == "__main__":
    campaigns = all_interventions(STATES, ["Ad A", "Ad B"], partial=False)
    env = CausalBanditEnv(advertising_model(), interventions=campaigns, horizon=300)
    result = run_episode(env, PropagatingInferenceAgent(env.problem, seed=0), seed=0)
    for campaign, reward in zip(campaigns, env.expected_rewards, strict=True):
        print(f"{reward:.3f}  {campaign}")
    print(f"After {result.steps} customers the agent recommends {campaigns[result.recommendation]}.")
    print(f"Simple regret: {result.simple_regret:.3f}")
