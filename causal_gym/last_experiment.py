"""Observations from which a policy can learn a bandit within one episode."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space, iterate
from numpy.typing import NDArray

from causal_gym._support.arrays import Ints, starts_of
from causal_gym.env import problem_of
from causal_gym.errors import CausalGymError
from causal_gym.interventions.arms import FREE
from causal_gym.problem import Problem, indexed_of, observation_space_of, outcome_in
from causal_gym.vector import ResetAwareWrapper

_ANY_NUMBER = np.finfo(np.float32).max  # Gymnasium's checker warns of infinite bounds.


class _Layout:
    """Where each part of an experiment lies in the flat vector."""

    def __init__(self, problem: Problem, observations: gymnasium.Space[Any]) -> None:
        self._arms, graph = indexed_of(problem).arms, indexed_of(problem).graph
        if observations != observation_space_of(indexed_of(problem)):
            raise CausalGymError(
                "Another wrapper has changed the observations already. Apply LastExperiment before it."
            )
        self._horizon = problem.horizon
        settings = [
            (node, code) for node, own in self._arms.codes_by_node().items() for code in own[own != FREE]
        ]
        self._place_of = {setting: place for place, setting in enumerate(settings)}
        self._is_numeric = graph.is_numeric
        self._starts = len(settings) + starts_of(np.where(self._is_numeric, 1, graph.n_states))
        self._context_starts = self._starts[-1] + starts_of(indexed_of(problem).contexts.sizes)
        self._observations, size = observations, self._context_starts[-1] + 2
        low, high = np.zeros(size, np.float32), np.ones(size, np.float32)
        unbounded = [*self._starts[:-1][self._is_numeric], -2]
        low[unbounded], high[unbounded] = -_ANY_NUMBER, _ANY_NUMBER
        self.space = spaces.Box(low, high, dtype=np.float32)

    def batched(self, observations: list[Any]) -> Any:
        """Single observations as a vector environment has them."""
        if not isinstance(self._observations, spaces.Dict):
            return np.array(observations)
        return {key: np.array([own[key] for own in observations]) for key in ("outcome", "context")}

    def at_start(self, observations: Any) -> NDArray[np.float32]:
        """The vectors of some episodes in which nothing has been tried."""
        vectors = np.zeros((len(outcome_in(observations)), *self.space.shape), np.float32)
        vectors[:, -1] = 1
        if len(self._context_starts) > 1:
            np.put_along_axis(vectors, self._context_starts[:-1] + observations["context"], 1, axis=1)
        return vectors

    def after(self, actions: Ints, observations: Any, rewards: Any, steps: Ints) -> NDArray[np.float32]:
        """A vector for each of several experiments. It is that of a start where `steps` is 0."""
        vectors, rows = self.at_start(observations), np.flatnonzero(steps)
        if not len(rows):
            return vectors
        distinct, which = np.unique(actions[rows], return_inverse=True)
        arms, listed = self._arms.among(distinct)
        settings = np.zeros((len(distinct), len(self._place_of)), np.float32)
        for own, arm in zip(settings, listed, strict=True):
            own[[self._place_of[setting] for setting in arms.treatments(arm).items()]] = 1
        vectors[rows, : len(self._place_of)] = settings[which]
        seen = outcome_in(observations)[rows]
        places = self._starts[:-1] + np.where(self._is_numeric, 0, seen).astype(np.int64)
        vectors[rows[:, None], places] = np.where(self._is_numeric, seen, 1)
        vectors[rows, -2] = rewards[rows]
        vectors[:, -1] = np.maximum(1 - steps / self._horizon, 0)
        return vectors


class LastExperiment(gymnasium.Wrapper[Any, Any, Any, Any], gymnasium.utils.RecordConstructorArgs):
    """Makes the observation one flat vector of 32-bit floats, which tells all about the last experiment.

    Its parts are in this order, and nodes are in the order of `problem.nodes`.

    1. What was set. There is an entry for each state, value or `Soft` table that some arm gives a node.
       It is 1 if the last arm did so, and otherwise 0.
    2. What was seen. A discrete node has an entry for each state, which is 1 for the state that it took.
       A numeric node has one entry, its value.
    3. The context of the next experiment, if the problem has one, with an entry for each state of its nodes.
    4. The reward.
    5. The share of the horizon's rounds that are left.

    After a reset the last entry is 1, and all others but the context's are 0. Given a vector environment,
    this returns a vector wrapper that does the same for each copy.

    Args:
        env: One environment, or a vector environment.

    >>> from causal_gym import CausalBanditEnv
    >>> env = LastExperiment(CausalBanditEnv("asia", "dysp", "no", [{}, {"bronc": "no"}], horizon=4))
    >>> env.reset(seed=0)[0].shape  # 1 setting, 8 nodes of 2 states, the reward and the share
    (19,)
    >>> env.step(1)[0][[0, -1]].tolist()
    [1.0, 0.75]
    """

    def __new__(cls, env: Any = None, *_: Any, **__: Any) -> Any:
        return _LastExperiments(env) if isinstance(env, VectorEnv) else super().__new__(cls)

    def __init__(self, env: gymnasium.Env[Any, Any] | VectorEnv[Any, Any, Any]) -> None:
        assert not isinstance(env, VectorEnv)
        gymnasium.utils.RecordConstructorArgs.__init__(self)
        self._layout, self._steps = _Layout(problem_of(env), env.observation_space), 0
        gymnasium.Wrapper.__init__(self, env)
        self.observation_space = self._layout.space

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """Start an episode.

        Args:
            seed: Decides the draws of this episode and of later ones. Without it, the earlier seed goes on.
            options: Passed to the wrapped environment.
        """
        observation, info = self.env.reset(seed=seed, options=options)
        self._steps = 0
        return self._layout.at_start(self._layout.batched([observation]))[0], info

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        """Run one experiment, and describe it.

        Args:
            action: An action of the wrapped environment.
        """
        observation, reward, terminated, truncated, info = self.env.step(action)
        self._steps += 1
        bandit: Any = self.unwrapped  # It knows the arm that was run, whatever inner wrappers did.
        arms, rewards, steps = (np.array([part]) for part in (bandit._last_action, reward, self._steps))
        vectors = self._layout.after(arms, self._layout.batched([observation]), rewards, steps)
        return vectors[0], reward, terminated, truncated, info


class _LastExperiments(ResetAwareWrapper):
    """Returns what a vector of environments that are each wrapped in `LastExperiment` would."""

    def __init__(self, envs: VectorEnv[Any, Any, Any]) -> None:
        super().__init__(envs)
        self._layout = _Layout(problem_of(envs), envs.single_observation_space)
        self.single_observation_space = self._layout.space
        self.observation_space = batch_space(self._layout.space, self.num_envs)
        self._steps = np.zeros(self.num_envs, dtype=np.int64)
        self._vectors = np.zeros((self.num_envs, *self._layout.space.shape), np.float32)

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        observations, info, mask = self._reset_copies(seed, options)
        self._steps[mask], self._vectors[mask] = 0, self._layout.at_start(observations)[mask]
        return self._vectors.copy(), info

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        arms, ended = self._arms_run(actions, info), terminated | truncated
        self._steps = np.where(self._ended, 0, self._steps + 1)
        if self.autoreset_mode is AutoresetMode.SAME_STEP and ended.any():
            arms = np.where(ended, self._arms_run(actions, info["final_info"]), arms)
            finals, shown = info["final_obs"].copy(), iterate(self.env.observation_space, observations)
            last = [finals[copy] if ended[copy] else own for copy, own in enumerate(shown)]
            vectors = self._layout.after(arms, self._layout.batched(last), rewards, self._steps)
            for copy in np.flatnonzero(ended):
                finals[copy] = vectors[copy].copy()
            self._steps[ended], vectors[ended] = 0, self._layout.at_start(observations)[ended]
            info = {**info, "final_obs": finals}
        else:
            vectors, self._ended = self._layout.after(arms, observations, rewards, self._steps), ended
        self._vectors = vectors
        return vectors.copy(), rewards, terminated, truncated, info

    def _arms_run(self, actions: Any, info: dict[str, Any]) -> Any:
        if "action" not in info and not isinstance(self.single_action_space, spaces.Discrete):
            raise CausalGymError("Another wrapper has changed the actions. Apply LastExperiment before it.")
        return np.asarray(info.get("action", actions))
