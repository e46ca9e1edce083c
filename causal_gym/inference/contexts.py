"""Exact rewards in each context: mu(arm, c) = E[reward, and C = c | arm] / P(c). No arm changes P(c)."""

from typing import NamedTuple

import numpy as np

from causal_gym._support.arrays import Floats
from causal_gym.indexed.problem import IndexedProblem
from causal_gym.inference.linear import JointChances, LinearInference
from causal_gym.inference.queries import plan_rewards


class ContextRewards(NamedTuple):
    """The chance of each context, and the rewards indexed `[context, arm]`, or NaN where it is zero."""

    chances: Floats
    rewards: Floats


def context_rewards(indexed: IndexedProblem, tables: Floats) -> ContextRewards:
    """Those under one set of flat tables."""
    context, rewards = indexed.context, indexed.rewards
    joint = indexed.cached("contexts", lambda: JointChances(indexed.observing(), context))
    chances = joint.of(tables[None])[0][0, 0]
    if indexed.graph.numeric:
        linear = indexed.cached("linear by context", lambda: LinearInference(indexed, context))
        totals = linear.payoffs(tables[None])[0]
    else:
        plans = indexed.cached(
            "rewards by context", lambda: [plan_rewards(indexed, term, context) for term in rewards.terms]
        )
        totals = np.zeros((len(indexed.arms), len(chances)))
        for term, plan in zip(rewards.terms, plans, strict=True):
            part = plan.slices(tables)[plan.slice_of_arm]
            totals += part if term.arms is None else part * term.arms[:, None]
    means = totals.T / np.where(chances > 0, chances, np.nan)[:, None]
    costs = 0 if rewards.listed_costs is None else rewards.listed_costs
    return ContextRewards(chances, np.clip(means - costs, *rewards.range))
