"""A small advertising experiment, whose exact rewards can be worked on paper."""

import numpy as np
import pandas as pd

from agents import ValueOfInformationAgent
from causal_gym import Problem

GRAPH = "Ad -> Trust -> Buy; Season -> Buy"
STATES = {
    "Ad": ["none", "reviews"],
    "Trust": ["high", "low"],
    "Season": ["été", "hiver"],
    "Buy": ["no", "yes"],
}
ARMS = [{"Ad": "none"}, {"Ad": "reviews"}, {"Trust": "high"}, {"Trust": "low"}]
# Trust is high with chance 0.3 or 0.7. Buy has 0.2, plus 0.5 for trust, plus 0.1 in the half that is summer.
REWARDS = np.array([0.4, 0.6, 0.75, 0.25])


def campaign(n_rows, seed=0, forced=("Ad", "Ad", "Trust", ""), direct=0.0):
    """`direct` is an effect of reviews on buying that the graph lacks."""
    rng = np.random.default_rng(seed)
    how = rng.choice(forced, n_rows)
    reviews, summer = rng.random((2, n_rows)) < 0.5
    high = rng.random(n_rows) < np.where(how == "Trust", 0.5, 0.3 + 0.4 * reviews)
    bought = rng.random(n_rows) < 0.2 + 0.5 * high + 0.1 * summer + direct * reviews
    second = {"Ad": reviews, "Trust": ~high, "Season": ~summer, "Buy": bought}
    columns = {node: np.array(STATES[node], dtype=object)[own.astype(int)] for node, own in second.items()}
    return pd.DataFrame(columns | {"intervention": how.astype(object)})


def agent_for(trials=None, states=STATES, arms=ARMS, graph=GRAPH, **options):
    problem = Problem(graph, states, target="Buy", target_state=states["Buy"][1], interventions=arms)
    agent = ValueOfInformationAgent(problem, seed=0)
    if trials is not None:
        agent.record_frame(trials, **options)
    return agent


def recorded(agent):
    """The trials that count, as an array."""
    return agent._experiment.trials.counting()[0].columns
