"""What all our agents share: a generator, fair ties, and a queue for those that plan ahead."""

from abc import ABC, abstractmethod
from collections import defaultdict, deque
from collections.abc import Iterable
from typing import Any, ClassVar

import numpy as np

from causal_gym import CausalGymError, Problem
from causal_gym._support.arrays import Floats, Ints
from causal_gym._support.seeding import Stream, generator
from causal_gym.errors import action_index, amount, listing
from causal_gym.indexed.rewards import GRID
from causal_gym.problem import indexed_of

from ..models.assumptions import refusal
from ..models.means import random_argmax
from ..models.pairs import Pairs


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

    One that `takes_contexts` learns about pairs of a context and an arm. `_pair_problem` is an ordinary
    problem whose arms are those pairs, and `_learn` and `_scores` are in its terms. `_pairs_in(context)` is
    the slice of the pairs that belong to one context. Without a context, the pairs are the arms.

    Args:
        problem: What the agent may know.
        seed: Seeds the agent's own generator.

    Attributes:
        assumes: What the agent needs of a problem, as `causal-gym agents` prints it.
        searches_arms: Whether it takes arms that are too many to list. It then writes `recommend` too.
        takes_contexts: Whether it takes a problem with a context. It then writes `act(self, context=None)`.
    """

    assumes: ClassVar[str] = "nothing"
    searches_arms: ClassVar[bool] = False
    takes_contexts: ClassVar[bool] = False
    _is_unbounded = False
    _context_pairs: Pairs | None = None  # if the problem has a context
    _context_scores: tuple[int, Floats] | None = None

    def __init__(self, problem: Problem, *, seed: int | None = None) -> None:
        self.problem = problem
        self._n_arms = len(indexed_of(problem).arms)
        if not (self.searches_arms or indexed_of(problem).is_listed):
            raise refusal(self, f"weighs every arm, and {amount(self._n_arms)} are too many to list.")
        if problem.context and not self.takes_contexts:
            raise refusal(
                self,
                f"cannot use a context, and this problem has {listing(problem.context)} as one. Try "
                "causal-thompson or value-of-information.",
            )
        if problem.context:
            self._context_pairs = Pairs(problem)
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

    @property
    def _pair_problem(self) -> Problem:
        return self._context_pairs.problem if self._context_pairs else self.problem

    def _pairs_in(self, context: Any) -> slice:
        """The pairs of a context, which is checked."""
        if context is None and self._context_pairs is None:
            return slice(0, self._n_arms)
        first = indexed_of(self.problem).contexts.number_of(context) * self._n_arms
        return slice(first, first + self._n_arms)

    @abstractmethod
    def act(self) -> int:
        """The action to try next."""

    def observe(self, action: int, observation: Any, reward: float) -> None:
        """Learn from one experiment. If the problem has a context, that is read from the outcome.

        Args:
            action: The index of the arm.
            observation: What the environment's `step` returned as its observation.
            reward: The reward that came with it.
        """
        if type(action) is not int or not 0 <= action < self._n_arms:
            action = action_index(action, self._n_arms)
        if self._context_pairs:
            action, observation = self._context_pairs.of_step(action, observation)
        self._learn(action, observation, reward if self._range is None else _rescaled(reward, *self._range))
        self._n_observed += 1

    def recommend(self, context: Any = None) -> int:
        """The action that looks best so far. Asking changes nothing that the agent does later.

        Args:
            context: If the problem has one, `observation["context"]` or a dict such as `{"Age": "Senior"}`.
        """
        span = self._pairs_in(context)
        if self._context_pairs is None:
            return random_argmax(self._scores(), self._report_rng())
        if (
            self._context_scores is None or self._context_scores[0] != self._n_observed
        ):  # All contexts are asked in turn.
            self._context_scores = self._n_observed, self._scores()
        return random_argmax(self._context_scores[1][span], self._report_rng())

    def _report_rng(self) -> np.random.Generator:
        return np.random.default_rng([self._report_seed, self._n_observed])

    @abstractmethod
    def _learn(self, action: int, observation: Ints, reward: float) -> None:
        """Learn from one experiment, whose action has been checked."""

    @abstractmethod
    def _scores(self) -> Floats:
        """A number for each arm; the highest is recommended. It must not use `_rng`."""


class PlanningAgent(BaseAgent):
    """An agent that plans several pulls at a time: a subclass writes `_plan` in place of `act`.

    Args:
        problem: What the agent may know.
        seed: Seeds the agent's own generator.
    """

    def __init__(self, problem: Problem, *, seed: int | None = None) -> None:
        super().__init__(problem, seed=seed)
        self._queue: deque[int] = deque()  # Unlike a generator, it pickles.
        self._context_queues: defaultdict[int, deque[int]] = defaultdict(deque)  # one for each context

    def act(self, context: Any = None) -> int:
        """The action to try next.

        Args:
            context: If the problem has one, `observation["context"]` or a dict such as `{"Age": "Senior"}`.
        """
        if context is None and self._context_pairs is None:
            while not self._queue:
                self._queue.extend(self._plan())
            return self._queue.popleft()
        queue = self._context_queues[number := self._pairs_in(context).start // self._n_arms]
        while not queue:
            queue.extend(self._plan_in_context(number))
        return queue.popleft()

    def _plan_in_context(self, context: int) -> Iterable[int]:
        """The next pulls in the context with this number."""
        return self._plan()

    @abstractmethod
    def _plan(self) -> Iterable[int]:
        """The next pulls. If there are none it is called again."""
