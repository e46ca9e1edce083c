"""A policy that was trained elsewhere, as an agent."""

import sys
from collections import Counter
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
from causal_gym.problem import indexed_of, observation_space_of


class _Echo(gymnasium.Env[Any, Any]):
    """An environment without tables, whose step returns the experiment that it was just told of."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.action_space = spaces.Discrete(len(problem.interventions))
        self.observation_space = observation_space_of(indexed_of(problem).graph)
        self._last_action, self._steps = 0, 0
        self._outcome: tuple[Any, float] = (None, 0.0)

    def tell(self, action: int, observation: Ints, reward: float) -> None:
        if np.shape(observation) != self.observation_space.shape:
            raise CausalGymError(
                f"An observation has an entry for each of the {len(self.problem.nodes)} nodes, not the "
                f"shape {np.shape(observation)}. The agent applies its wrapper itself, so run it in the "
                "environment without that wrapper."
            )
        self._last_action = action
        self._outcome = np.array(observation, dtype=self.observation_space.dtype), reward

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        super().reset(seed=seed)
        return np.zeros(len(self.problem.nodes), dtype=self.observation_space.dtype), {}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        if action != self._last_action:
            raise CausalGymError(
                f"The policy's wrappers stand for arm {action}, but arm {self._last_action} was run. A "
                "wrapper that changes actions must be a gymnasium.ActionWrapper that does not draw at "
                "random, and the agent must then observe the arm that it chose."
            )
        self._steps += 1
        return *self._outcome, False, self._steps >= self.problem.horizon, {}


class TrainedAgent:
    """Lets a trained policy choose the arms, and recommends the arm that it pulled most often.

    The policy's weights do not change. A recurrent policy starts each episode with an empty memory. Of arms
    that were pulled equally often, the latest is recommended, and before any pull it is the first choice.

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
        self._observation = self._env.reset(seed=int(self._rng.integers(2**63)))[0]
        self._memory: Any = None
        self._choice: Any = None  # the policy's answer to the current observation, once it is asked
        self._pulls: Counter[int] = Counter()
        self._most_pulled: int | None = None

    @property
    def n_trials(self) -> int:
        """The number of experiments observed."""
        return self._pulls.total()

    def act(self) -> int:
        """The action to try next. Asking again before `observe` gives the same one."""
        action = self._chosen()
        for wrapper in self._action_wrappers:
            action = wrapper.action(action)
        return action_index(action, len(self.problem.interventions), "The policy's action")

    def observe(self, action: int, observation: Ints, reward: float) -> None:
        """Show one experiment to the policy, through its wrappers."""
        action = action_index(action, len(self.problem.interventions))
        chosen = self._chosen()  # A recurrent policy must see every observation.
        self._echo.tell(action, observation, reward)
        self._observation = self._env.step(chosen if self._action_wrappers else action)[0]
        self._choice = None
        self._pulls[action] += 1
        if self._most_pulled is None or self._pulls[action] >= self._pulls[self._most_pulled]:
            self._most_pulled = action

    def recommend(self) -> int:
        """The arm that was pulled most often."""
        return self.act() if self._most_pulled is None else self._most_pulled

    def _chosen(self) -> Any:
        if self._choice is None:
            with nullcontext() if self._deterministic else _seeded_torch(int(self._rng.integers(2**63))):
                choice, self._memory = self._model.predict(
                    self._observation,
                    state=self._memory,
                    episode_start=np.array([self._most_pulled is None]),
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
