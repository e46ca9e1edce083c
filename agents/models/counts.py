"""Observations tallied by table entry, for the agents that learn the tables."""

from typing import Any

import numpy as np

from causal_gym import CausalGymError, Inference, Problem
from causal_gym._support.arrays import Floats, Ints
from causal_gym.indexed.packed import count_draw, impossible_node, packed_of, words_of_one
from causal_gym.indexed.problem import IndexedProblem
from causal_gym.inference.engine import reward_queries
from causal_gym.inference.gradients import gradient_circuits
from causal_gym.networks.graph import Node
from causal_gym.problem import indexed_of
from causal_gym.search.best_arm import good_options
from causal_gym.search.climbing import Goal
from causal_gym.trials.numbers import checked_values

from .assumptions import (
    refusal,
    require_graph,
    require_no_confounding,
    require_storable_tables,
    requiring_inference,
)
from .districts import DistrictInference, districts_of
from .given import GivenRows
from .means import ArmMeans

_LEAST_SPREAD = 0.02  # so that an arm's own trials win in the end


def checked_observation(observation: Ints, n_nodes: int) -> Ints:
    """An observation as contiguous 64-bit integers, or an error.

    Args:
        observation: What the environment's `step` returned as its observation.
        n_nodes: The number of nodes that it must have.
    """
    states = np.asarray(observation)
    if states.shape != (n_nodes,) or states.dtype.kind not in "iu":
        raise CausalGymError(
            f"An observation is {n_nodes} integers, a state index for each node, "
            f"not an array of shape {states.shape} and type {states.dtype}."
        )
    return np.ascontiguousarray(states, dtype=np.int64)


def checked_outcome(indexed: IndexedProblem, arm: int, observation: Any) -> Any:
    """An observation that the arm can have given, as an array, or an error."""
    if indexed.graph.numeric:
        return np.array(checked_values(indexed, arm, observation))
    states = checked_observation(observation, len(indexed.graph.nodes))
    if (fault := impossible_node(packed_of(indexed).words, arm, states)) >= 0:
        raise _impossible(indexed.graph.nodes[fault], states[fault], arm)
    return states


def _impossible(node: Node, state: int, arm: int) -> CausalGymError:
    return CausalGymError(
        f"The observation gives {node!r} the state index {state}, which is out of range or contradicts "
        f"action {arm}."
    )


class TableCounts(GivenRows):
    """How often each state followed each row, among the nodes that an arm left alone.

    Building one refuses a problem whose tables cannot be learned this way. With `confounded`, hidden
    causes are allowed for, and `graph` then has a node for each table that this takes.

    Args:
        agent: The agent, or its name. Errors name it.
        problem: The problem whose tables are learned.
        confounded: Allow for hidden causes, in place of refusing them.

    Attributes:
        inference: The arms' rewards under any tables, on a scale from 0 to 1.
        is_listed: Whether the arms are few enough for that. Otherwise there is only `search`.
        counts: A count for each entry of the flat tables.
        known_rows: The rows that the problem gives. Estimates use those as they are.
    """

    assumes = "no hidden cause joins two of the target and its free ancestors; tables that fit in memory"
    assumes_if_confounded = "hidden causes are declared; tables that fit in memory"

    def __init__(self, agent: object, problem: Problem, *, confounded: bool = False) -> None:
        require_graph(agent, problem)
        if numeric := indexed_of(problem).graph.numeric:
            raise refusal(
                agent,
                f"learns tables of discrete nodes, but {problem.nodes[min(numeric)]!r} is numeric. Try "
                "plug-in, causal-thompson or value-of-information.",
            )
        confounded &= indexed_of(problem).is_listed  # Districts differ from arm to arm.
        indexed = indexed_of(problem).rescaled()
        self.districts = districts_of(problem) if confounded else None
        self._indexed, self.is_listed = indexed, indexed.is_listed
        if not confounded:
            require_no_confounding(agent, problem)
        if self.districts:
            graph, self.nodes = self.districts.graph, self.districts.nodes
            super().__init__(graph, {name: own for name, own in problem.known.items() if name in graph})
            self.inference: Inference = DistrictInference(self.districts)
            self._arms, self._own = indexed.arms, ArmMeans(len(indexed.arms))
        else:
            require_storable_tables(agent, problem)
            with requiring_inference(agent):
                reward_queries(indexed if self.is_listed else indexed.observing())
                if not self.is_listed:
                    gradient_circuits(indexed.observing())
            super().__init__(indexed.graph, problem.known)
            self.inference, self.nodes = Inference(indexed), indexed.rewarding_nodes()
        self.counts = np.zeros(self.graph.n_entries)
        self._words, self._names = packed_of(indexed).words, problem.nodes

    def add(self, arm: int, observation: Ints, into: Floats | None = None) -> None:
        """Count one experiment, in `counts` or else `into`. A faulty one changes nothing.

        Args:
            arm: The index of the arm that was pulled.
            observation: What the environment's `step` returned as its observation.
            into: Another vector of counts to add to, in place of `counts`.
        """
        states = checked_observation(observation, len(self._names))
        counts = self.counts if into is None else into
        words, number = (self._words, arm) if self.is_listed else words_of_one(self._indexed, arm)
        fault = (
            impossible_node(words, number, states)
            if self.districts
            else count_draw(words, number, states, counts)
        )
        if fault >= 0:
            raise _impossible(self._names[fault], states[fault], arm)
        if self.districts:
            free = np.ones((1, len(states)), dtype=np.bool_)
            free[0, list(self._arms.treatments(arm))] = False
            self.districts.count(states[None], free, np.array([arm]), counts)
            self._own.add(arm, min(max(float(self.districts.problem.rewards.paid(states, arm)), 0), 1))

    def search(self, tables: Floats, rng: np.random.Generator) -> int:
        """The best of unlisted arms under flat tables, or a good one where that is not quickly proved.

        Args:
            tables: Flat tables: every node's table, one after another, in one vector.
            rng: The NumPy generator to draw with.
        """
        goal = Goal.reward(self._indexed, tables)
        return goal.arms.rule.action_of(good_options(goal, rng))

    def flat_prior(self) -> Floats:
        """One for each entry. A sparse row that a district adds gets one in all, shared like its siblings.

        Those are the rows that agree with it on the node's own parents.
        """
        prior = np.ones(self.graph.n_entries)
        for node, n_own in self.districts.added.items() if self.districts else ():
            entries, width = self.graph.entries_of(node), self.graph.n_states[node]
            counts = self.counts[entries].reshape(n_own, -1, width)
            overall = (counts.sum(axis=(0, 1)) + 1 / width) / (counts.sum() + 1)
            pooled = counts.sum(axis=1, keepdims=True) + overall
            prior[entries].reshape(counts.shape)[:] = pooled / pooled.sum(axis=2, keepdims=True)
        return prior

    def shrunk_to_own_means(self, rewards: Floats, rng: np.random.Generator | None = None) -> Floats:
        """The model's rewards, moved towards the arms' own means as far as districts are too large to learn.

        That shows as a spread of the own means around them, beyond their noise (Fay and Herriot 1979). With
        `rng`, both are draws.

        Args:
            rewards: Each arm's reward by the model.
            rng: Give a generator to get a draw in place of a mean.
        """
        if not (self.districts and self.districts.added):
            return rewards
        pulls, totals = self._own.pulls, self._own.totals
        if np.count_nonzero(tried := pulls > 0) < 2:
            return rewards
        smoothed = (totals + 1) / (pulls + 2)
        noise = smoothed * (1 - smoothed) / np.maximum(pulls, 1)
        errors = totals / np.maximum(pulls, 1) - rewards
        shift = np.average(errors, weights=pulls)
        spread = max(float(np.average((errors - shift) ** 2 - noise, weights=pulls)), _LEAST_SPREAD**2)
        shares = tried * spread / (spread + noise)
        leaned: Floats = rewards + shift + shares * (errors - shift)
        return leaned if rng is None else rng.normal(leaned, np.sqrt((1 - shares) * spread))

    leaning = shrunk_to_own_means  # its first name
