"""Many copies of an environment, stepped in one kernel call."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.spaces import Discrete
from gymnasium.vector import AutoresetMode, VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space, iterate

from causal_gym._support.arrays import Bools, Floats, Ints, read_only
from causal_gym._support.limits import MAX_COPIES, MAX_VALUES
from causal_gym._support.seeding import ASSIGNED, Stream, generator
from causal_gym.drawing.frames import Experiment, render
from causal_gym.env import CausalBanditEnv, StorableSpec, bandit_of, without_checkers
from causal_gym.errors import CausalGymError, CausalGymWarning, action_index, whole_number
from causal_gym.problem import Problem
from causal_gym.simulation.sampling import new_key


class CausalBanditVectorEnv(VectorEnv[Any, Any, Any]):
    """`num_envs` copies of a `CausalBanditEnv`. `gymnasium.make_vec` builds one for any of our ids.

    With the same seeds it returns exactly what `SyncVectorEnv` would: copy i is seeded with `seed + i`.

    Args:
        env: The environment to copy. Its wrappers are not copied, and bring a warning.
        num_envs: The number of copies.
        autoreset_mode: Any of Gymnasium's three.
    """

    spec: Any = StorableSpec()

    def __init__(
        self,
        env: CausalBanditEnv,
        num_envs: int,
        *,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
    ) -> None:
        outer, env = without_checkers(env), bandit_of(env)
        if outer is not env:
            message = (
                f"The copies lack {type(outer).__name__} and any other wrappers. To keep them, use "
                "gymnasium.vector.SyncVectorEnv."
            )
            warnings.warn(message, CausalGymWarning, stacklevel=2)
        truth, self._unnamed_network = env._simulator, getattr(env, "_unnamed_network", None)
        values_a_copy = 8 * len(truth.indexed.graph.nodes) + 2 * len(truth.tables) * env._resample_tables
        self.num_envs = count = whole_number(
            "num_envs", num_envs, 1, min(MAX_COPIES, MAX_VALUES // values_a_copy)
        )
        self._mode = AutoresetMode(autoreset_mode)
        self.metadata = {**env.metadata, "autoreset_mode": self._mode}
        self.render_mode = env.render_mode
        self.single_action_space = Discrete(len(env.problem.interventions))  # with a generator of its own
        self.single_observation_space = env.observation_space
        self.action_space = batch_space(env.action_space, count)
        self.observation_space = batch_space(env.observation_space, count)
        self._problem, self._resample = env.problem, env._resample_tables
        self._truth, self._length = truth, env.problem.horizon
        self._unrendered: list[list[Experiment | None]] | None = None  # only in the list modes
        self._truths = [truth] * count
        if self._resample:
            self._thresholds = np.tile(truth.sampler.thresholds, count)
            self._shifts = np.arange(count) * len(truth.sampler.thresholds)
        self._keys = np.zeros(count, dtype=np.int64)
        self._streams: list[dict[Stream, np.random.Generator]] = [{} for _ in range(count)]
        self._steps = np.full(count, -1)  # taken in each copy's episode, or -1 before its first reset
        self._actions = np.zeros(count, dtype=np.int64)

    def _truncate_after(self, steps: int) -> None:
        """Act as `TimeLimit` on each copy would."""
        self._length = min(self._length, steps)

    def _collect_frames(self) -> None:
        """Act as `RenderCollection` on each copy would."""
        self.render_mode = f"{self.render_mode}_list"
        self.metadata["render_modes"] = [*self.metadata["render_modes"], self.render_mode]
        self._unrendered = [[] for _ in range(self.num_envs)]

    @property
    def problem(self) -> Problem:
        """Everything that an agent may know. It is the same for every copy."""
        return self._problem

    @property
    def autoreset_mode(self) -> AutoresetMode:
        """When a copy starts its next episode. TorchRL reads this attribute."""
        return self._mode

    @property
    def expected_rewards(self) -> Floats:
        """The exact rewards under each copy's current tables, indexed `[copy, arm]`."""
        if self._resample:
            return read_only(np.array([truth.expected_rewards for truth in self._truths]))
        return np.broadcast_to(self._truth.expected_rewards, (self.num_envs, len(self.problem.interventions)))

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """Start new episodes in all copies, or in those of `options["reset_mask"]`.

        Args:
            seed: One number, of which copy i gets `seed + i`, or a list with a seed for each copy.
            options: Its `"reset_mask"` has a boolean for each copy, which says whether to reset it.
        """
        seeds = self._seeds(seed)
        mask = np.asarray((options or {}).get("reset_mask", np.ones(self.num_envs, dtype=np.bool_)))
        if mask.shape != (self.num_envs,) or mask.dtype != np.bool_:
            raise CausalGymError(f"reset_mask must be {self.num_envs} booleans, not {mask!r}.")
        if seed is None and (first := self._unseeded_start()) is not None:
            seeds = self._seeds(first)
        else:
            super().reset(seed=seeds[0])
        for index in np.flatnonzero(mask):
            if seeds[index] is not None or not self._streams[index]:
                streams = (Stream.EPISODE, Stream.TABLES) if self._resample else (Stream.EPISODE,)
                self._streams[index] = {stream: generator(seeds[index], stream) for stream in streams}
        self._restart(mask)
        return self._with_contexts(self._latest()[0]), {}

    def _unseeded_start(self) -> int | None:
        """The seed for a reset that was given none, or None if the copies go on with their streams."""
        if self._np_random_seed == ASSIGNED:
            return new_key(self.np_random)
        return None if any(self._streams) else self.np_random_seed

    def _seeds(self, seed: Any) -> list[int | None]:
        if seed is None:
            return [None] * self.num_envs
        if np.ndim(seed) == 0:
            return [whole_number("The seed", seed, 0) + index for index in range(self.num_envs)]
        if len(seed) != self.num_envs:
            raise CausalGymError(f"{self.num_envs} copies need as many seeds, not {len(seed)}.")
        return [None if one is None else whole_number("A seed", one, 0) for one in seed]

    def _restart(self, mask: Bools) -> None:
        self._steps[mask] = 0
        for index in np.flatnonzero(mask).tolist():
            if self._unrendered is not None:
                self._unrendered[index] = [None]
            self._keys[index] = new_key(self._streams[index][Stream.EPISODE])
            if self._resample:
                truth = self._truths[index] = self._truth.redrawn(self._streams[index][Stream.TABLES])
                self._thresholds.reshape(self.num_envs, -1)[index] = self._truth.sampler.thresholds_of(
                    truth.tables
                )

    def _draws(self, steps: Ints) -> Any:
        """Each copy's draw under its last action, at this step of its episode."""
        counters = self._keys + steps * len(self._truth.indexed.graph.nodes)
        own = (self._thresholds, self._shifts) if self._resample else None
        return self._truth.sampler.draws(self._actions, counters, own)

    def _latest(self) -> tuple[Ints, Floats]:
        """Each copy's last observation and reward. They follow from its key, step and action."""
        truth, draws = self._truth, self._draws(self._steps - 1)
        rewards = truth.indexed.rewards.paid(draws, self._actions)
        if (fresh := self._steps < 1).any():
            draws[fresh] = rewards[fresh] = 0
        return truth.visible(draws), rewards

    def _with_contexts(self, outcomes: Any) -> Any:
        """The observations, which have each copy's next context if the problem has one."""
        truth = self._truth
        if not truth.indexed.context:
            return outcomes
        return {"outcome": outcomes, "context": truth.contexts_in(self._draws(self._steps))}

    def step(self, actions: Any) -> tuple[Any, Floats, Bools, Bools, dict[str, Any]]:
        """Run one experiment in each copy.

        Args:
            actions: The index of an arm for each copy.
        """
        ended = self._steps == self._length
        if self._steps.min() < 0 or (self._mode is AutoresetMode.DISABLED and ended.any()):
            raise ResetNeeded("Some copy's episode has ended or has not started. Call reset() before step().")
        self._actions = self._checked(actions, ended)
        self._steps += 1
        if ended.any():
            self._restart(ended)
        observations, rewards = self._latest()
        if self._unrendered is not None:
            for unrendered, last in zip(self._unrendered, self._experiments(), strict=True):
                unrendered += [last] if last else []
        truncated = self._steps == self._length
        info: dict[str, Any] = {}
        if self._mode is AutoresetMode.SAME_STEP and truncated.any():
            finals = list(iterate(self.observation_space, self._with_contexts(observations.copy())))
            for index in np.flatnonzero(truncated).tolist():
                info = self._add_info(info, {"final_obs": finals[index], "final_info": {}}, index)
            observations[truncated] = 0
            self._restart(truncated)
        return (
            self._with_contexts(observations),
            rewards,
            np.zeros(self.num_envs, dtype=np.bool_),
            truncated,
            info,
        )

    def _checked(self, actions: Any, ignored: Bools) -> Any:
        """The actions as int64. Those of copies that are about to reset are ignored, as Gymnasium has it."""
        given, n_arms = np.asarray(actions), len(self.problem.interventions)
        if given.shape != (self.num_envs,) or given.dtype.kind not in "iu":
            raise CausalGymError(f"The actions must be {self.num_envs} integers, not {given!r}.")
        arms = np.where(ignored, 0, given.astype(np.int64))
        for extreme in (arms.min(), arms.max()):
            action_index(int(extreme), n_arms)
        return arms

    def _experiments(self) -> list[Experiment | None]:
        shown = zip(self._steps.tolist(), self._actions.tolist(), self._latest()[0], strict=True)
        return [Experiment(*last) if last[0] > 0 else None for last in shown]

    def render(self) -> tuple[Any, ...] | None:
        """A frame for each copy or, in a list mode, its frames since its reset or the last call."""
        if self.render_mode is None:
            return None
        mode = self.render_mode.removesuffix("_list")
        if self._unrendered is None:
            return tuple(render(self.problem, last, mode) for last in self._experiments())
        collected, self._unrendered = self._unrendered, [[] for _ in range(self.num_envs)]
        return tuple([render(self.problem, last, mode) for last in own] for own in collected)


class ResetAwareWrapper(VectorWrapper):
    """A vector wrapper that must know when each copy starts an episode. `_ended` marks those about to."""

    def __init__(self, envs: VectorEnv[Any, Any, Any]) -> None:
        super().__init__(envs)
        self.autoreset_mode = AutoresetMode(envs.metadata.get("autoreset_mode", AutoresetMode.NEXT_STEP))
        self._ended: Bools = np.zeros(self.num_envs, dtype=np.bool_)

    def _reset_copies(self, seed: Any, options: dict[str, Any] | None) -> tuple[Any, dict[str, Any], Bools]:
        """The observations and the info of a reset, and which copies it was for."""
        # Gymnasium's vector environments take the mask out of the options, so it is read first.
        mask = np.array((options or {}).get("reset_mask", np.ones(self.num_envs, dtype=np.bool_)))
        observations, info = self.env.reset(seed=seed, options=options)
        self._ended &= ~mask
        return observations, info, mask
