"""An action space for learners that cannot have one output for each arm."""

import zlib
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces
from gymnasium.vector import AutoresetMode, VectorActionWrapper, VectorEnv
from gymnasium.vector.utils import batch_space

from causal_gym._support.arrays import Ints
from causal_gym.env import problem_of
from causal_gym.errors import CausalGymError, action_index
from causal_gym.interventions.arms import FREE
from causal_gym.interventions.unlisted import UnlistedArms
from causal_gym.problem import Problem, indexed_of
from causal_gym.vector import ResetAwareWrapper

NO_ACTION = -1  # in `info["action"]` after a reset


class _Components:
    """Turns vectors with a component for each node into arms, and back."""

    def _find_components(self, problem: Problem, actions: gymnasium.Space[Any]) -> spaces.MultiDiscrete:
        if actions != spaces.Discrete(len(problem.interventions)):
            raise CausalGymError("Another wrapper has changed the action space already.")
        self._arms = arms = indexed_of(problem).arms
        self._codes = arms.codes_by_node()
        if not self._codes:
            raise CausalGymError("No arm sets any node, so an action has no components.")
        self.nodes = tuple(arms.graph.nodes[node] for node in self._codes)
        return spaces.MultiDiscrete(list(map(len, self._codes.values())))

    def _arm_of(self, action: Any) -> int:
        if np.shape(action) != (len(self.nodes),):
            raise CausalGymError(
                f"An action is {len(self.nodes)} integers, one for each node, not {action!r}."
            )
        arms, codes = self._arms, np.full(len(self._arms.graph.nodes), FREE)
        for name, (node, own), value in zip(self.nodes, self._codes.items(), action, strict=True):
            codes[node] = own[action_index(value, len(own), f"The component for {name!r}")]
        # If early nodes always won, a learner that starts by setting most nodes would never try the rest.
        rng = np.random.default_rng(zlib.crc32(codes.astype("<i4").tobytes()))
        if isinstance(arms, UnlistedArms):
            return _nearest_unlisted(arms, codes, rng)
        # An arm differs where the vector sets a node, unless it does the same, and where it alone sets one.
        wanted = codes[arms.nodes]
        changes = np.append(0, np.cumsum((wanted == FREE).astype(np.int64) - (wanted == arms.codes)))
        distances = np.diff(changes[arms.starts])
        return int(rng.choice(np.flatnonzero(distances == distances.min())))

    def reverse_action(self, action: int) -> Ints:
        """The vector of an arm.

        Args:
            action: The index of the arm.
        """
        arms, (arm,) = self._arms.among(np.array([action_index(action, len(self._arms))]))
        treatments = arms.treatments(arm)
        return np.array([own.searchsorted(treatments.get(node, FREE)) for node, own in self._codes.items()])


class PerNodeActions(
    _Components, gymnasium.ActionWrapper[Any, Any, Any], gymnasium.utils.RecordConstructorArgs
):
    """Makes an action `MultiDiscrete`, with a component for each node that some arm sets.

    Value 0 leaves the node alone, and the others set it to one of its states, in their order, or give it a
    `Soft` table. If every arm sets the node, there is no such value 0. A vector that is no arm, as when it is
    over a budget, stands for an arm that differs from it in the fewest components, picked by a hash of the
    vector. `action(vector)` gives that arm, as does `info["action"]`, which is -1 after a reset.

    Given a vector environment, this returns a vector wrapper that does the same for each copy.

    Args:
        env: One environment, or a vector environment.

    Attributes:
        nodes: The components' nodes, in the order of `problem.nodes`.
    """

    def __new__(cls, env: Any = None, *_: Any, **__: Any) -> Any:
        return _PerNodeVectorActions(env) if isinstance(env, VectorEnv) else super().__new__(cls)

    def __init__(self, env: gymnasium.Env[Any, Any] | VectorEnv[Any, Any, Any]) -> None:
        assert not isinstance(env, VectorEnv)
        gymnasium.utils.RecordConstructorArgs.__init__(self)
        gymnasium.ActionWrapper.__init__(self, env)
        self.action_space = self._find_components(problem_of(env), env.action_space)

    def action(self, action: Any) -> int:
        """The arm that a vector stands for.

        Args:
            action: A vector with a component for each of `nodes`.
        """
        return self._arm_of(action)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """Start an episode. Its info has the same keys as a step's, which recorders of datasets need.

        Args:
            seed: Decides the draws of this episode and of later ones. Without it, the earlier seed goes on.
            options: Passed to the wrapped environment.
        """
        observation, info = self.env.reset(seed=seed, options=options)
        return observation, {**info, "action": NO_ACTION}

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        """Run the arm that the vector stands for.

        Args:
            action: A vector with a component for each of `nodes`.
        """
        observation, reward, terminated, truncated, info = self.env.step(arm := self.action(action))
        return observation, reward, terminated, truncated, {**info, "action": arm}


class _PerNodeVectorActions(_Components, ResetAwareWrapper, VectorActionWrapper):
    """Returns what a vector of environments that are each wrapped in `PerNodeActions` would."""

    def __init__(self, envs: VectorEnv[Any, Any, Any]) -> None:
        super().__init__(envs)
        self.single_action_space = self._find_components(problem_of(envs), envs.single_action_space)
        self.action_space = batch_space(self.single_action_space, self.num_envs)

    def actions(self, actions: Any) -> Any:
        if np.shape(actions) != self.action_space.shape:
            raise CausalGymError(
                f"The actions must have the shape {self.action_space.shape}, not {np.shape(actions)}."
            )
        return np.array(list(map(self._arm_of, actions)), dtype=np.int64)

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        observations, info, mask = self._reset_copies(seed, options)
        return observations, {**info, "action": NO_ACTION * mask, "_action": mask}

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        observations, rewards, terminated, truncated, info = self.env.step(arms := self.actions(actions))
        ended, info = terminated | truncated, dict(info)
        if self.autoreset_mode is AutoresetMode.SAME_STEP and ended.any():
            info["final_info"] = {**info["final_info"], "action": arms * ended, "_action": ended}
        was_reset, self._ended = (
            ended if self.autoreset_mode is AutoresetMode.SAME_STEP else self._ended,
            ended.copy(),
        )
        info |= {"action": np.where(was_reset, NO_ACTION, arms), "_action": np.ones_like(ended)}
        return observations, rewards, terminated, truncated, info


def _nearest_unlisted(arms: UnlistedArms, codes: Ints, rng: np.random.Generator) -> int:
    matches = arms.option_codes == np.repeat(codes[arms.members], np.diff(arms.firsts))
    options, sizes = np.flatnonzero(matches) - arms.firsts[:-1], arms.rule.sizes
    chosen, unchosen = (rng.permutation(np.flatnonzero(own)) for own in (options, options == 0))
    options[chosen[sizes[-1] :]] = 0
    options[unchosen[: max(0, sizes.start - len(chosen))]] = 1
    return arms.rule.action_of(options)
