"""The truth of a causal bandit, which only environments hold."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from causal_gym._support.arrays import Bools, Floats, Ints
from causal_gym.errors import InferenceTooLargeError
from causal_gym.indexed.problem import IndexedProblem
from causal_gym.inference.contexts import ContextRewards, context_rewards
from causal_gym.inference.engine import Inference
from causal_gym.networks.network import random_tables
from causal_gym.search.best_arm import best_options
from causal_gym.search.climbing import Goal
from causal_gym.simulation.numeric import NumericSampler
from causal_gym.simulation.sampling import Sampler

_ARMS_AT_ONCE = 10_000


@dataclass(frozen=True, eq=False)
class Simulator:
    """The whole graph with its true tables.

    Attributes:
        known_rows: The rows that the learner is given.
        observed: The nodes in an observation, or None for all.
        utility_rows: The rows that say what pays, and are never redrawn.
    """

    indexed: IndexedProblem
    tables: Floats
    known_rows: Bools
    observed: Ints | None
    utility_rows: Bools | bool = False

    @cached_property
    def target(self) -> int:
        """The target's place, which each step needs."""
        return self.indexed.target

    @cached_property
    def sampler(self) -> Sampler | NumericSampler:
        """Draws from the true tables."""
        return (NumericSampler if self.indexed.graph.numeric else Sampler)(self.indexed, self.tables)

    @cached_property
    def expected_rewards(self) -> Floats:
        """The exact reward of each arm (mu)."""
        return np.clip(Inference(self.indexed).rewards(self.tables), *self.indexed.rewards.range)

    @cached_property
    def by_context(self) -> ContextRewards:
        """The chance of each context, and the exact reward of each arm there."""
        return context_rewards(self.indexed, self.tables)

    def contexts_in(self, draws: Any) -> Ints:
        """The state indices of the context's nodes in some draws."""
        return np.asarray(draws.take(self.indexed.context, axis=-1), dtype=np.int64)

    def rewards_of(self, actions: Ints) -> Floats:
        """The exact rewards of some arms."""
        if self.indexed.is_listed:
            return self.expected_rewards[actions]
        goal, (distinct, places) = (
            Goal.reward(self.indexed, self.tables),
            np.unique(actions, return_inverse=True),
        )
        parts = np.array_split(distinct, len(distinct) // _ARMS_AT_ONCE + 1)
        rewards = np.concatenate([goal.values(goal.arms.rule.options_of(part.tolist())) for part in parts])
        return np.asarray(np.clip(rewards[places], *self.indexed.rewards.range))

    @cached_property
    def _best(self) -> int | InferenceTooLargeError:
        if self.indexed.is_listed:
            return int(self.expected_rewards.argmax())
        goal = Goal.reward(self.indexed, self.tables)
        try:
            return goal.arms.rule.action_of(best_options(goal))
        except InferenceTooLargeError as refusal:  # It may have taken long, so it is remembered.
            return InferenceTooLargeError(*refusal.args)

    @property
    def best_action(self) -> int:
        """An arm with the highest exact reward."""
        if isinstance(self._best, InferenceTooLargeError):
            raise InferenceTooLargeError(*self._best.args)
        return self._best

    def visible(self, draws: Any) -> Any:
        """Draws without their hidden nodes."""
        if self.observed is None:
            return draws
        seen = draws.take(self.observed, axis=-1)
        return seen.astype(np.int64) if self._hides_all_numbers else seen

    @cached_property
    def _hides_all_numbers(self) -> bool:
        numeric = self.indexed.graph.numeric
        return bool(numeric) and numeric.isdisjoint(np.asarray(self.observed).tolist())

    def redrawn(self, rng: np.random.Generator, *, known_too: bool = False) -> "Simulator":
        """The same bandit with random tables. Known rows stay once agents have been told them."""
        graph = self.indexed.graph
        kept = np.repeat(self.utility_rows | (self.known_rows & (not known_too)), graph.row_widths)
        return replace(self, tables=np.where(kept, self.tables, random_tables(graph, rng)))
