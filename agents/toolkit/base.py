"""What all our agents share: a generator, fair ties, and a queue for those that plan ahead."""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterable
from typing import ClassVar

import numpy as np

from causal_gym import CausalGymError, Problem
from causal_gym._support.arrays import Floats, Ints
from causal_gym._support.seeding import Stream, generator
from causal_gym.errors import action_index, amount
from causal_gym.indexed.rewards import GRID
from causal_gym.problem import indexed_of

from ..models.assumptions import refusal
from ..models.means import random_argmax


def _rescaled(reward: float, low: float, high: float) -> float:
    share = (reward - low) / (high - low)
    if not -1e-6 <= share <= 1 + 1e-6:
        raise CausalGymError(
            f"A reward of this problem must lie between {low:g} and {high:g}, not {reward!r}."
        )
    return min(max(round(share / GRID) * GRID, 0.0), 1.0)


class BaseAgent(ABC):
    """An agent that recommends the arm with the highest score.

    A subclass writes `act`, `_learn` and `_scores`, and may use `_n_arms` and the generator `_rng`.
    Rewards reach `_learn` on a scale from 0 to 1, as do those of the toolkit's models. If the target is
    numeric they have no bounds, and come as they are. `_is_unbounded` says so.

    Attributes:
        assumes: What the agent needs of a problem, as `causal-gym agents` prints it.
        searches_arms: Whether it takes arms that are too many to list. It then writes `recommend` too.
    """

    assumes: ClassVar[str] = "nothing"
    searches_arms: ClassVar[bool] = False
    _is_unbounded = False

    def __init__(self, problem: Problem, *, seed: int | None = None) -> None:
        self.problem = problem
        self._n_arms = len(indexed_of(problem).arms)
        if not (self.searches_arms or indexed_of(problem).is_listed):
            raise refusal(self, f"weighs every arm, and {amount(self._n_arms)} are too many to list.")
        self._rng = generator(seed, Stream.AGENT)
        self._report_seed = int(self._rng.integers(2**63))
        self._n_observed = 0
        self._is_unbounded = indexed_of(problem).rewards.is_numeric
        self._range = (
            None if indexed_of(problem).rewards.is_plain or self._is_unbounded else problem.reward_range
        )

    @property
    def n_trials(self) -> int:
        """The number of experiments learned from."""
        return self._n_observed

    @abstractmethod
    def act(self) -> int:
        """The action to try next."""

    def observe(self, action: int, observation: Ints, reward: float) -> None:
        """Learn from one experiment."""
        if type(action) is not int or not 0 <= action < self._n_arms:
            action = action_index(action, self._n_arms)
        self._learn(action, observation, reward if self._range is None else _rescaled(reward, *self._range))
        self._n_observed += 1

    def recommend(self) -> int:
        """The action that looks best so far. Asking changes nothing that the agent does later."""
        return random_argmax(self._scores(), self._report_rng())

    def _report_rng(self) -> np.random.Generator:
        return np.random.default_rng([self._report_seed, self._n_observed])

    @abstractmethod
    def _learn(self, action: int, observation: Ints, reward: float) -> None:
        """Learn from one experiment, whose action has been checked."""

    @abstractmethod
    def _scores(self) -> Floats:
        """A number for each arm; the highest is recommended. It must not use `_rng`."""


class PlanningAgent(BaseAgent):
    """An agent that plans several pulls at a time: a subclass writes `_plan` in place of `act`."""

    def __init__(self, problem: Problem, *, seed: int | None = None) -> None:
        super().__init__(problem, seed=seed)
        self._queue: deque[int] = deque()  # Unlike a generator, it pickles.

    def act(self) -> int:
        """The action to try next."""
        while not self._queue:
            self._queue.extend(self._plan())
        return self._queue.popleft()

    @abstractmethod
    def _plan(self) -> Iterable[int]:
        """The next pulls. If there are none it is called again."""
