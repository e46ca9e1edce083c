"""The arms that a posterior is about: all of them or, if they are too many to list, a shortlist."""

import copy

import numpy as np

from causal_gym import Problem
from causal_gym._support.arrays import Ints
from causal_gym.problem import indexed_of
from causal_gym.search.best_arm import good_options
from causal_gym.search.climbing import Goal
from causal_gym.trials.log import NO_ARM, TrialLog
from causal_gym.trials.records import Trials

from .batches import with_batch_node
from .graphs.repair import Repairs
from .scale import RewardScale
from .settings import PosteriorSettings
from .tables.network import FittedTables, PooledTables

# What a shortlist holds, besides the best arm under the posterior mean.
_MOST_TRIED = _MOST_PAID = 24  # These and their neighbours find good arms even if the graph is wrong.
_NEIGHBOURS = 32


class Candidates:
    """A problem with listed arms, and what a posterior over them needs.

    Attributes:
        actions: Its arms' actions in the agent's own problem, in order, or None if it is that.
    """

    def __init__(self, problem: Problem, actions: Ints | None = None) -> None:
        self.problem, self.actions, self.scale = problem, actions, RewardScale(problem)
        self.repairs = Repairs(self.scale.problem)

    @classmethod
    def of(cls, problem: Problem) -> "Candidates":
        """All of a problem's arms or, if they are unlisted, pure observation in their place."""
        if (indexed := indexed_of(problem)).is_listed:
            return cls(problem)
        # The arms cut any confounding, and a search needs the declared graph's own tables.
        observing = Problem._from_indexed(indexed.observing(), problem.horizon, dict(problem.known), {})
        return cls(observing, np.empty(0, dtype=np.int64))

    @classmethod
    def searched(
        cls,
        problem: Problem,
        log: TrialLog,
        posterior: FittedTables | PooledTables,
        settings: PosteriorSettings,
        rng: np.random.Generator,
    ) -> "Candidates":
        """A shortlist of unlisted arms, from a posterior over the declared graph's tables."""
        indexed = indexed_of(problem).rescaled()
        goal = Goal.reward(indexed, posterior.mean)
        rule, (trials, taken) = goal.arms.rule, log.counting()
        tried, kinds, pulls = np.unique(taken[taken != NO_ARM], return_inverse=True, return_counts=True)
        paid = np.bincount(
            kinds, indexed.observing().rewards.paid(trials.states[taken != NO_ARM], 0), len(tried)
        )
        most_tried = tried[np.lexsort((rng.random(len(tried)), -pulls))[:_MOST_TRIED]]
        most_paid = tried[np.lexsort((rng.random(len(tried)), -(paid + 1) / (pulls + 2)))[:_MOST_PAID]]

        leader = good_options(goal, rng, list(rule.options_of(most_tried[:2].tolist())))
        rivals = [
            Goal.reward(indexed, tables).climb(leader, rng)[0]
            for tables in posterior.draw(settings.shortlist_rivals, rng)
        ]
        centres = [leader, *rule.options_of([*most_tried[:2], *most_paid[:2]])]
        near = [goal.neighbour(centres[index % len(centres)], rng) for index in range(_NEIGHBOURS)]
        found = np.array(list(map(rule.action_of, [leader, *rivals, *near])), dtype=np.int64)
        actions = np.unique(
            np.concatenate(
                [found, most_tried, most_paid, rng.integers(len(rule), size=settings.shortlist_random)]
            )
        )
        listed, confounders = indexed_of(problem).shortlisted(actions), dict(problem.confounders)
        return cls(Problem._from_indexed(listed, problem.horizon, dict(problem.known), confounders), actions)

    def seeing(self, trials: Trials) -> "Candidates":
        """The same arms, with the scale that these trials give a numeric target."""
        seen = copy.copy(self)
        seen.scale = RewardScale(self.problem, trials)
        return seen

    def in_batches(self, n_batches: int) -> "Candidates":
        """The same arms, whose `repairs` start from the graph with the batch as a node."""
        batched = copy.copy(self)
        batched.repairs = Repairs(with_batch_node(self.scale.problem, n_batches))
        return batched

    def arms_of(self, actions: Ints) -> Ints:
        """Each action's number here, or `NO_ARM`."""
        if self.actions is None:
            return actions
        return np.where(np.isin(actions, self.actions), self.actions.searchsorted(actions), NO_ARM)

    def actions_of(self, arms: list[int]) -> list[int]:
        """The reverse."""
        actions: list[int] = arms if self.actions is None else self.actions[arms].tolist()
        return actions
