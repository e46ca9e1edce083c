"""The interface for real experiments: outcomes by name, beliefs, and saved evidence."""

import os
from abc import abstractmethod
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from agents.experiments.saving import EvidenceFiles
from agents.experiments.trials import Trial, checked_trial, counted_entries, trials_from_frame
from agents.toolkit.base import PlanningAgent
from agents.toolkit.posterior import Prior, TablePosterior
from causal_gym import CausalGymError, Problem
from causal_gym._support.arrays import TIE_TOLERANCE, Floats, Ints
from causal_gym._support.limits import MAX_BATCH, MAX_DRAWS
from causal_gym.errors import whole_number
from causal_gym.inference.queries import check_memory
from causal_gym.interventions.sequence import Intervention
from causal_gym.networks.graph import Node, State
from causal_gym.problem import indexed_of

if TYPE_CHECKING:
    import pandas as pd

_FLOATS_A_BATCH = 2**21


class Experimenter(PlanningAgent):
    """A Bayesian agent that keeps its trials, and so can take them from anywhere and save them."""

    assumes = TablePosterior.assumes

    def __init__(self, problem: Problem, *, seed: int | None = None, prior: Prior = "learned") -> None:
        super().__init__(problem, seed=seed)
        self._indexed = indexed_of(problem)
        self._model = TablePosterior(self, problem, prior)
        self._trials: list[Trial | tuple[int, list[int]]] = []  # Steps stay as indices, which is quicker.
        self._files = EvidenceFiles(problem)

    def _learn(self, action: int, observation: Ints, reward: float) -> None:
        self._model.add(action, observation)
        self._trials.append((action, np.asarray(observation).tolist()))

    def _scores(self) -> Floats:
        return self._model.mean_rewards()

    def suggest(self) -> Intervention:
        """The intervention to try next."""
        return self.suggest_batch(1)[0]

    def suggest_batch(self, size: int) -> list[Intervention]:
        """The next `size` interventions, chosen to complement each other. Some may repeat."""
        arms = self._suggest(whole_number("size", size, 1, MAX_BATCH))
        return [self.problem.interventions[arm] for arm in arms]

    @abstractmethod
    def _suggest(self, size: int) -> list[int]:
        """The arms for `size` experiments that run together."""

    def record(self, intervention: Mapping[Node, Any] | int, outcome: Mapping[Node, State]) -> None:
        """Learn from one experiment, in any order, whether or not it was suggested or is even an arm.

        Args:
            intervention: What was set, or an arm's index. `{}` is pure observation.
            outcome: The state of every node. Forced nodes may be left out.

        Raises:
            CausalGymError: The record names an unknown node or state, lacks a node, or contradicts its
                intervention. Nothing is changed.
        """
        self._add([checked_trial(self.problem, intervention, outcome)])

    def record_frame(self, trials: "pd.DataFrame", column: Any = "intervention") -> None:
        """Learn from every row of a DataFrame or, if one is faulty, from none.

        Args:
            trials: A column of states for each node. Other columns are ignored.
            column: The column that says what was set: a dict, an arm's index, or the nodes that were
                forced to the row's states, as a list or as text such as `"Ad A; Ad B"`. `None` means
                that every row is pure observation.
        """
        self._add(trials_from_frame(self.problem, trials, column))

    def _add(self, trials: list[Trial]) -> None:
        if trials:
            np.add.at(self._model.counts, counted_entries(self._indexed.graph, trials), 1)
            self._trials += trials
            self._n_observed += len(trials)
            self._queue.clear()

    def report(self, level: float = 0.9, *, draws: int = 4000) -> "pd.DataFrame":
        """What is believed of each arm, as a row for each action.

        The columns are `intervention`, the exact posterior `mean`, the `low` and `high` ends of the
        central credible interval, `p_best`, and the `expected_regret` of choosing that arm now. All
        but the mean come from `draws` sets of tables. Arms that tie share their chance of being best.
        """
        import pandas as pd

        if not (isinstance(level, float) and 0 < level < 1):
            raise CausalGymError(f"level must lie between 0 and 1, such as 0.9, not {level!r}.")
        check_memory(
            self._indexed,
            24 * whole_number("draws", draws, 1, MAX_DRAWS) * self._n_arms,
            f"a report from {draws} draws",
        )
        rewards = np.concatenate(list(self._reward_draws(draws)))
        best = rewards.max(axis=1, keepdims=True)
        tied = rewards >= best - TIE_TOLERANCE
        low, high = np.quantile(rewards, [(1 - level) / 2, (1 + level) / 2], axis=0)
        columns = {
            "intervention": list(self.problem.interventions),
            "mean": self._scores(),
            "low": low,
            "high": high,
            "p_best": (tied / tied.sum(axis=1, keepdims=True)).mean(axis=0),
            "expected_regret": (best - rewards).mean(axis=0),
        }
        return pd.DataFrame(columns).rename_axis("action")

    def expected_regret(self, *, draws: int = 4000) -> float:
        """The expected simple regret of stopping now and taking `recommend()`."""
        choice = self.recommend()
        batches = self._reward_draws(whole_number("draws", draws, 1, MAX_DRAWS))
        return float(sum((rewards.max(axis=1) - rewards[:, choice]).sum() for rewards in batches) / draws)

    def _reward_draws(self, count: int) -> Iterator[Floats]:
        model, rng = self._model, self._report_rng()
        parameters = model.parameters()
        batch = max(1, _FLOATS_A_BATCH // max(len(parameters), self._n_arms))
        for first in range(0, count, batch):
            yield model.inference.rewards(model.draw(parameters, min(batch, count - first), rng))

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write every trial to a JSON file. A crash leaves the earlier file whole.

        If the agent has loaded or saved this file before, trials that others have added since stay in
        it. Any other file with trials, or one that cannot be read, is replaced only with `overwrite`.
        """
        arms = self.problem.interventions
        trials = [
            trial if isinstance(trial, Trial) else Trial(arms[trial[0]], tuple(trial[1]))
            for trial in self._trials
        ]
        self._files.save(Path(path), trials, overwrite=overwrite)

    @classmethod
    def load(cls, path: str | os.PathLike[str], problem: Problem, **options: Any) -> Self:
        """A new agent for `problem`, built with `options`, that has recorded the trials of a saved file."""
        agent = cls(problem, **options)
        agent._add(agent._files.load(Path(path)))
        return agent
