"""A policy that was trained elsewhere, as an agent."""

import copy
import sys
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces

from causal_gym import CausalGymError, Problem
from causal_gym._support.arrays import Ints
from causal_gym._support.seeding import Stream, generator
from causal_gym.errors import action_index
from causal_gym.problem import first_observation, indexed_of, observation_space_of, outcome_in


class _Echo(gymnasium.Env[Any, Any]):
    """An environment without tables, whose step returns the experiment that it was just told of."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.action_space = spaces.Discrete(len(problem.interventions))
        self.observation_space = observation_space_of(indexed_of(problem))
        self._last_action, self._steps = 0, 0
        self.context: Ints | None = None  # of the next experiment
        self._outcome: tuple[Any, float] = (None, 0.0)

    def checked(self, observation: Any) -> Any:
        space: Any = self.observation_space
        space, observation = space["outcome"] if self.problem.context else space, outcome_in(observation)
        if np.shape(observation) != space.shape:
            raise CausalGymError(
                f"An observation has an entry for each of the {len(self.problem.nodes)} nodes, not the "
                f"shape {np.shape(observation)}. The agent applies its wrapper itself, so run it in the "
                "environment without that wrapper."
            )
        return np.array(observation, dtype=space.dtype)

    def tell(self, action: int, outcome: Any, reward: float) -> None:
        self._last_action, self._outcome = action, (outcome, reward)

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        super().reset(seed=seed)
        return first_observation(self.observation_space, self.context), {}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        if action != self._last_action:
            raise CausalGymError(
                f"The policy's wrappers stand for arm {action}, but arm {self._last_action} was run. A "
                "wrapper that changes actions must be a gymnasium.ActionWrapper that does not draw at "
                "random, and the agent must then observe the arm that it chose."
            )
        self._steps += 1
        outcome, reward = self._outcome
        observation = outcome if self.context is None else {"outcome": outcome, "context": self.context}
        return observation, reward, False, self._steps >= self.problem.horizon, {}


class TrainedAgent:
    """Lets a trained policy choose the arms, and recommends the arm that it pulled most often.

    The policy's weights do not change. A recurrent policy starts each episode with an empty memory. Of arms
    that were pulled equally often, the latest is recommended, and before any pull it is the first choice.

    With a context, it recommends the arm that it pulled most often in that context. For a context that has
    not come up, it recommends what the policy would do if that came next.

    Args:
        problem: What the agent may know.
        model: Anything with Stable-Baselines3's `predict(observation, state, episode_start, deterministic)`.
        wrapper: What wrapped the environment in training, such as `LastExperiment`. For several wrappers,
            give a function that takes an environment and returns it wrapped.
        deterministic: Take the policy's likeliest action. Otherwise the action is drawn, as in training.
        seed: Seeds those draws, where the policy makes them with PyTorch's generator.
    """

    def __init__(
        self,
        problem: Problem,
        *,
        model: Any,
        wrapper: Callable[[gymnasium.Env[Any, Any]], gymnasium.Env[Any, Any]] | None = None,
        deterministic: bool = True,
        seed: int | None = None,
    ) -> None:
        if not callable(getattr(model, "predict", None)) or isinstance(model, type):
            raise CausalGymError(
                "The model must be a trained object with a predict method, such as PPO.load(path), not "
                f"{model!r}."
            )
        if wrapper is not None and not callable(wrapper):
            raise CausalGymError(
                f"The wrapper must be a class or a function, such as LastExperiment, not {wrapper!r}."
            )
        self.problem, self._model, self._deterministic = problem, model, bool(deterministic)
        self._rng, self._echo = generator(seed, Stream.AGENT), _Echo(problem)
        self._env = self._echo if wrapper is None else wrapper(self._echo)
        if getattr(self._env, "unwrapped", None) is not self._echo:
            raise CausalGymError(
                f"The wrapper must wrap the environment that it is given, not return {self._env}."
            )
        _check_spaces(model, self._env)
        self._action_wrappers = _action_wrappers_of(self._env)
        self._contexts, self._reset_seed = indexed_of(problem).contexts, int(self._rng.integers(2**63))
        self._last_step: Any = None  # the action of the last experiment, as the wrappers take it
        self._context = 0  # the number of the one that the policy was last shown
        self._observation = None if problem.context else self._env.reset(seed=self._reset_seed)[0]
        self._memory: Any = None
        self._choice: Any = None  # the policy's answer to the current observation, once it is asked
        self._pulls: defaultdict[int, Counter[int]] = defaultdict(Counter)  # in each context
        self._most_pulled: dict[int, int] = {}

    @property
    def n_trials(self) -> int:
        """The number of experiments observed."""
        return sum(own.total() for own in self._pulls.values())

    def act(self, context: Any = None) -> int:
        """The action to try next. Asking again before `observe` gives the same one.

        Args:
            context: If the problem has one, `observation["context"]` or a dict such as `{"Age": "Senior"}`.
        """
        action = self._chosen(self._contexts.number_of(context))
        for wrapper in self._action_wrappers:
            action = wrapper.action(action)
        return action_index(action, len(self.problem.interventions), "The policy's action")

    def observe(self, action: int, observation: Any, reward: float) -> None:
        """Show one experiment to the policy, through its wrappers.

        Args:
            action: The index of the arm.
            observation: What the environment's `step` returned as its observation.
            reward: The reward that came with it.
        """
        action = action_index(action, len(self.problem.interventions))
        outcome = self._echo.checked(observation)
        context = int(self._contexts.numbers_in(outcome[None])[0])
        chosen = self._chosen(context)  # A recurrent policy must see every observation.
        self._echo.tell(action, outcome, reward)
        self._last_step, self._choice = chosen if self._action_wrappers else action, None
        if not self._contexts.nodes:
            self._observation = self._env.step(self._last_step)[0]
        (pulls := self._pulls[context])[action] += 1
        if pulls[action] >= pulls[self._most_pulled.get(context, action)]:
            self._most_pulled[context] = action

    def recommend(self, context: Any = None) -> int:
        """The arm that was pulled most often.

        Args:
            context: If the problem has one, `observation["context"]` or a dict such as `{"Age": "Senior"}`.
        """
        if (number := self._contexts.number_of(context)) in self._most_pulled:
            return self._most_pulled[number]
        if not self._contexts.nodes or (self._choice is not None and number == self._context):
            return self.act(context)
        shared = self.problem, indexed_of(self.problem).arms, self._model, self._contexts, self._memory
        return copy.deepcopy(self, {id(own): own for own in shared}).act(context)

    def _show(self, context: int) -> None:
        """The next context is a part of the policy's observation, which can only be made once it is known."""
        self._context, self._echo.context = context, np.array(np.unravel_index(context, self._contexts.sizes))
        self._observation = (
            self._env.step(self._last_step) if self._most_pulled else self._env.reset(seed=self._reset_seed)
        )[0]

    def _chosen(self, context: int) -> Any:
        if self._choice is not None and context != self._context:
            raise CausalGymError(
                "The policy has chosen an arm for another context. Let it observe that experiment first."
            )
        if self._choice is None:
            if self._contexts.nodes:
                self._show(context)
            with nullcontext() if self._deterministic else _seeded_torch(int(self._rng.integers(2**63))):
                choice, self._memory = self._model.predict(
                    self._observation,
                    state=self._memory,
                    episode_start=np.array([not self._most_pulled]),
                    deterministic=self._deterministic,
                )
            self._choice = np.asarray(choice)[()]
        return self._choice


def _action_wrappers_of(env: gymnasium.Env[Any, Any]) -> list[gymnasium.ActionWrapper[Any, Any, Any]]:
    layers = [env]
    while isinstance(layers[-1], gymnasium.Wrapper):
        layers.append(layers[-1].env)
    return [layer for layer in layers if isinstance(layer, gymnasium.ActionWrapper)]


def _in_brief(space: gymnasium.Space[Any]) -> str:
    return f"a Box of the shape {space.shape}" if isinstance(space, spaces.Box) else str(space)


def _check_spaces(model: Any, env: Any) -> None:
    """A policy for another problem would otherwise get a plausible score."""
    for name in ("observation_space", "action_space"):
        trained, given = getattr(model, name, None), getattr(env, name)
        if isinstance(trained, gymnasium.Space) and trained != given:
            raise CausalGymError(
                f"The model's {name.replace('_', ' ')} is {_in_brief(trained)}, but here it is "
                f"{_in_brief(given)}. Use the same graph and arms as in training, and pass that "
                "environment's wrappers as wrapper=."
            )


@contextmanager
def _seeded_torch(seed: int) -> Iterator[None]:
    """`predict` takes no generator, so PyTorch's own is seeded for the call and then put back as it was."""
    if (torch := sys.modules.get("torch")) is None:
        yield
        return
    with torch.random.fork_rng():
        torch.manual_seed(seed)
        yield
