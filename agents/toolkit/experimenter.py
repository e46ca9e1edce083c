"""An experiment behind the interface of an agent: outcomes by name, reports, and saved evidence."""

import os
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from causal_gym import CausalGymError, CausalGymWarning, Problem
from causal_gym._support.arrays import Floats, Ints
from causal_gym._support.limits import MAX_BATCH, MAX_DRAWS
from causal_gym.errors import checked_confidence, whole_number
from causal_gym.interventions.sequence import Intervention
from causal_gym.networks.graph import Node, State
from causal_gym.problem import indexed_of
from causal_gym.sheets.accounts import Fate, account_of, fates_of
from causal_gym.sheets.rows import Rows
from causal_gym.sheets.sheet import Source
from causal_gym.trials.log import TrialLog
from causal_gym.trials.records import Trials, checked_trial, implied_states, with_implied

from ..experiments import wording
from ..experiments.experiment import Experiment
from ..experiments.repeats import Repeats, unrecorded
from ..experiments.reports import Caution, NoContext, Unchecked
from ..experiments.retired import Retired
from ..experiments.rounds import Rounds
from ..experiments.saving import EvidenceFiles
from ..experiments.stopping_rule import StoppingSettings, Trust, trusts_trials
from ..models.assumptions import refusal
from ..models.counts import TableCounts, checked_outcome
from ..models.dirichlet import Prior, is_learned
from ..posterior import AnyPosterior, Model, Posterior, PosteriorSettings
from ..posterior.rewards import posterior_of
from .base import PlanningAgent

if TYPE_CHECKING:
    import pandas as pd

_SPACING_IF_TRIALS = 0.02  # That test is quick, so it can be asked more often.
_RENAMED = {"scope": "candidates", "tallies": "trials", "strays": "effects"}
_REPEATED = (
    "These rows repeat trials that were recorded before, which now count twice. "
    "Record a grown sheet on a new agent, with id_column= from the start if it will grow again."
)


class Beliefs(Posterior):
    """A `Posterior` under the names that it first had.

    Args:
        tallies: The `trials` of another posterior.
        faults: The faults of the graph that are to be mended.
        seed: Whole numbers that decide its draws. The last is the number of trials.
        n_draws: The number of draws in its `sample`.
        learned: Whether to mend those faults at all.
    """

    def __init__(
        self, tallies: Any, faults: list[Any], seed: list[int], n_draws: int, *, learned: bool
    ) -> None:
        vars(self).update(vars(posterior_of(tallies, faults if learned else [], seed, n_draws)))

    @classmethod
    def _of(cls, posterior: AnyPosterior) -> Any:
        if not isinstance(posterior, Posterior):  # No release had such a one under other names.
            return posterior
        object.__setattr__(beliefs := cls.__new__(cls), "__dict__", vars(posterior))
        return beliefs

    def __getattr__(self, name: str) -> Any:
        return object.__getattribute__(self, _RENAMED.get(name, name))


class Experimenter(PlanningAgent):
    """A Bayesian agent that keeps its trials, and so can take them from anywhere, check and save them.

    Args:
        problem: What the agent may know.
        seed: Seeds the agent's own generator.
        prior: `"learned"` weighs several kinds of table, and `"flat"` gives each row a flat prior.
        trust: Whether `is_confident` rests on the `"graph"` or on the arms' own `"trials"`.
        posterior: The tuned numbers of the posterior, as an instance of their class or a dict of some fields.
        stopping: Those of the test on the arms' own trials, in the same forms.
        average_graphs: Average over graphs, with the declared one as a strong prior.
    """

    assumes = TableCounts.assumes_if_confounded
    confidence_spacing = 0.1
    _as_recorded: TrialLog | None = None

    def __init__(
        self,
        problem: Problem,
        *,
        seed: int | None = None,
        prior: Prior = "learned",
        trust: Trust = "graph",
        posterior: PosteriorSettings | Mapping[str, Any] = PosteriorSettings(),
        stopping: StoppingSettings | Mapping[str, Any] = StoppingSettings(),
        average_graphs: bool = False,
    ) -> None:
        super().__init__(problem, seed=seed)
        posterior, stopping = PosteriorSettings.of(posterior), StoppingSettings.of(stopping)
        if trusts_trials(trust) and problem.context:
            raise refusal(self, "cannot stop on the arms' own trials in each context. Use trust='graph'.")
        if trusts_trials(trust):
            self.confidence_spacing = _SPACING_IF_TRIALS
        self._start(
            posterior if is_learned(prior) else replace(posterior, prior=prior),
            stopping if trusts_trials(trust) else None,
            average_graphs=average_graphs,
        )
        self._files, self._repeats = EvidenceFiles(problem), Repeats(indexed_of(problem).graph)

    def _start(
        self, settings: PosteriorSettings, stopping: StoppingSettings | None, *, average_graphs: bool = False
    ) -> None:
        name, self._rounds = type(self).__name__, Rounds(self.problem)
        model, n_contexts = (
            Model(name, self._pair_problem, settings, average_graphs=average_graphs),
            indexed_of(self.problem).contexts.count,
        )
        self._experiment = Experiment(
            name, model, self._rng, self._report_seed, stopping, n_contexts=n_contexts
        )
        self._as_recorded = TrialLog(self.problem) if self._context_pairs else None

    @property
    def _recorded_trials(self) -> TrialLog:
        """The trials in the problem's own terms. With a context, the experiment has them as pairs."""
        return self._experiment.trials if self._as_recorded is None else self._as_recorded

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({key: own for key, own in state.items() if not isinstance(own, Retired)})
        if "_experiment" not in state:  # as fce1022 pickled it
            self._start(PosteriorSettings("learned" if state["_learned"] else "flat"), None)
            self._experiment.trials = vars(self).pop("_log")

    def _learn(self, action: int, observation: Ints, reward: float) -> None:
        if self._experiment.model.numeric or self._experiment.model.averaged:
            states = checked_outcome(indexed_of(self._pair_problem), action, observation).tolist()
        else:
            self._experiment.model.counts.add(action, observation)  # which refuses an impossible one
            states = np.asarray(observation).tolist()
        self._experiment.trials.add_step(action, states)
        if self._context_pairs:
            self._recorded_trials.add_step(
                action % self._n_arms, observation[self._context_pairs.order.argsort()].tolist()
            )

    def _beliefs(self) -> Any:
        """What is believed now, after a whole check of the graph."""
        return Beliefs._of(self._experiment.posterior)

    def _working_beliefs(self) -> Any:
        """The same with fewer draws and checks, which is enough for choosing an episode's next pulls."""
        return Beliefs._of(self._experiment.quick_posterior())

    def _scores(self) -> Floats:
        return self._experiment.posterior.mean

    def recommend(self, context: Any = None) -> int:
        """The action with the highest posterior mean. Asking changes nothing that the agent does later.

        With `trust="trials"`, arms with 30 trials or more are ranked by their own means.

        Args:
            context: If the problem has one, `observation["context"]` or a dict such as `{"Age": "Senior"}`.
        """
        return self._experiment.recommend(super().recommend(context))

    def _recommended_rule(self) -> list[int]:
        """The recommendation in each context."""
        if not self._context_pairs:
            return [self.recommend()]
        return [self.recommend(context) for context in self._context_pairs.contexts.state_indices()]

    def suggest(self, context: Any = None) -> Intervention:
        """The intervention to try next.

        Args:
            context: If the problem has one, `observation["context"]` or a dict such as `{"Age": "Senior"}`.
        """
        return (self.suggest_batch(1) if context is None else self.suggest_batch(1, context))[0]

    def suggest_batch(self, size: int, context: Any = None) -> list[Intervention]:
        """The next `size` interventions, chosen to complement each other. Some may repeat.

        They are a batch: the agent knows them again when they are recorded, and compares arms within it.
        If the problem has a context, they are for the one that is given.

        Args:
            size: The number of experiments that will run together.
            context: If the problem has one, `observation["context"]` or a dict such as `{"Age": "Senior"}`.
        """
        size, number = whole_number("size", size, 1, MAX_BATCH), self._pairs_in(context).start // self._n_arms
        arms = self._experiment.next_batch(size, number) if self._context_pairs else self._suggest(size)
        self._rounds.suggested(arms, self._recorded_trials)
        return [self.problem.interventions[arm] for arm in arms]

    def _suggest(self, size: int) -> list[int]:
        """The arms for `size` experiments that run together."""
        return [self.act() for _ in range(size)]

    def record(self, intervention: Mapping[Node, Any] | int, outcome: Mapping[Node, State] | None) -> None:
        """Learn from one experiment, in any order, whether or not it was suggested or is even an arm.

        Args:
            intervention: What was set, or an arm's index. `{}` is pure observation.
            outcome: The state or value of every node. Forced nodes and utilities may be left out, and NaN
                stands for a missing one. `None` says that the trial failed, and will never have an outcome.

        Raises:
            CausalGymError: The record names an unknown node or state, lacks a node, or contradicts its
                intervention. Nothing is changed.
        """
        trial = checked_trial(self.problem, intervention, outcome)
        self._add(trial)

    def record_frame(
        self,
        trials: Source,
        column: Any = "intervention",
        *,
        forced: Iterable[Node] | None = None,
        id_column: Any = None,
        batch: Any = None,
    ) -> dict[str, int]:
        """Learn from every row of a DataFrame or a sheet or, if any is faulty, from none.

        Blank cells are integrated out. A row with an intervention and no outcome yet is pending, unless a
        column called status says that it failed.

        Args:
            trials: A DataFrame, or the path of any file that `advise` reads, with a column of states for
                each node. Other columns are ignored.
            column: The column that says what was set: a dict, an arm's index, or the nodes that were
                forced, as a list or as text such as `"Ad A; Ad B=none"`. `None` means that every row is
                pure observation.
            forced: In place of `column`, the nodes that every row forced to its own states.
            id_column: A column that names each row. A row that was recorded before is not counted again, and
                its blank cells may have been filled in since.
            batch: The column of the periods, such as weeks, within which the arms' chances were fixed.
                `"none"` says that they never changed. Rows that answer the agent's suggestions need neither.

        Returns:
            How many rows were `used`, `pending`, `repeated` and so on. Every row but the header counts once.

        Warns:
            CausalGymWarning: Rows without ids repeat earlier ones, or the reading of a sheet needs a check.
        """
        graph = indexed_of(self.problem).graph
        if batch is not None and batch == self.problem.target:
            raise CausalGymError(f"{batch!r} is the target, so it cannot also say how the trials were run.")
        rows = Rows(
            trials,
            graph.nodes,
            dict(zip(graph.nodes, graph.states, strict=True)),
            column,
            forced,
            id_column,
            arms=self.problem.interventions,
            batch=batch,
            optional=[graph.nodes[node] for node in implied_states(self.problem)],
        )
        new = with_implied(self.problem, rows.trials(graph))
        if self._context_pairs:  # `_add` would refuse only after the rows had been noted as seen.
            self._context_pairs.require_unset(new)
        if id_column is not None:
            new = unrecorded(graph, self._recorded_trials, new, rows.mistakes)
        # Warnings come first, so that nothing is recorded if they are raised as errors.
        for doubt in rows.doubts:
            warnings.warn(doubt, CausalGymWarning, stacklevel=2)
        if self._repeats.note(new, named=id_column is not None):
            warnings.warn(_REPEATED, CausalGymWarning, stacklevel=2)
        fates = fates_of(self._recorded_trials.status_of(new)) + rows.sheet.skipped
        fates[Fate.REPEATED] = len(rows.sheet.labels) - len(new)
        self._add(new)
        return account_of(fates)

    def _add(self, trials: Trials) -> None:
        if self._context_pairs:
            self._context_pairs.require_unset(trials)
        if len(trials := self._rounds.named(trials, self._recorded_trials)):
            self._recorded_trials.add(trials)
            self._n_observed = len(self._recorded_trials)
            self._queue.clear()
            if self._context_pairs:
                self._experiment.trials.add(self._context_pairs.of_trials(trials))
                self._context_queues.clear()
                self._context_scores = None

    def check_graph(self) -> "pd.DataFrame":
        """What the trials contradict, strongest first. It is empty if they contradict nothing.

        `finding` says it in words. `kind` is `"dependence"` or `"intervention"` if `node` depends on the
        state of `other` or on its being set, `"arm"` if the own trials of `action` do not fit the graph, or
        `"known table"`. `evidence` is an e-value of at least 40: a right graph gives one as large as E in
        about one experiment in E at most, however often it is checked.
        """
        posterior = self._experiment.posterior
        self._warn([Unchecked(posterior.n_unchecked)] if posterior.n_unchecked else [])
        table = wording.findings_table(posterior)
        return table.assign(action=table["action"] % self._n_arms) if self._context_pairs else table

    def edges(self) -> "pd.DataFrame":
        """The edges that the trials support, if the graph is unknown or `average_graphs` is set.

        Each row has a `cause`, an `effect`, the posterior `chance` of that edge, and the chance of an edge
        between the two `either_way`. Edges with a chance under 1 % are left out. The chances assume that no
        cause is hidden: a hidden one shows as an edge between its effects.

        `tested` says whether some trial set either node. If none did, the direction rests only on which
        graph is simpler, and can be wrong however large its chance.
        """
        return self._experiment.edges(self.problem.context)

    def report(self, level: float = 0.9, *, draws: int = 4000) -> "pd.DataFrame":
        """What is believed of each arm, as a row for each action.

        The columns are `intervention`, the posterior `mean`, the `low` and `high` ends of the central
        credible interval, `p_best`, the `expected_regret` of choosing that arm now, and the number of the
        arm's own `trials` with their `observed` mean reward. The interval, `p_best` and `expected_regret`
        come from `draws` draws. Arms that tie share their chance of being best. If the arms are too many to
        list, the rows are a shortlist, with NaN for those two comparisons.

        With a context there is a row for each `context` and action, and arms are compared within a context.

        Args:
            level: The chance that each interval is to hold the arm's reward.
            draws: The number of draws from the posterior. More are steadier, and slower.

        Warns:
            CausalGymWarning: The trials contradict the graph, cells are missing, or the prior decides
                some estimates.
        """
        if not (isinstance(level, float) and 0 < level < 1):
            raise CausalGymError(f"level must lie between 0 and 1, such as 0.9, not {level!r}.")
        table, cautions = self._experiment.report(level, whole_number("draws", draws, 1, MAX_DRAWS))
        n_unused = len(self._recorded_trials) - len(self._experiment.trials)
        self._warn([*cautions, *[NoContext(n_unused)] * bool(n_unused)])
        return self._context_pairs.by_context(table) if self._context_pairs else table

    def _warn(self, cautions: list[Caution]) -> None:
        problem = self._experiment.posterior.candidates.problem
        for caution in cautions:
            warnings.warn(wording.of_caution(problem, caution), CausalGymWarning, stacklevel=3)

    def expected_regret(self, *, draws: int = 4000) -> float:
        """The expected simple regret of stopping now and taking `recommend()`.

        Args:
            draws: The number of draws from the posterior. More are steadier, and slower.
        """
        return self._experiment.expected_regret(
            self._recommended_rule(), whole_number("draws", draws, 1, MAX_DRAWS)
        )

    def is_confident(self, epsilon: float, delta: float) -> bool:
        """Whether the chance that `recommend()` is more than `epsilon` below the best is at most `delta`.

        With `trust="graph"` that is the posterior's chance, which rests on the graph and the prior. With
        `trust="trials"` the arms' own trials must rule out every rival, and later pulls aim at that.
        With a context it is about the whole rule, whose regret is an average over the contexts.

        Args:
            epsilon: How far below the best an arm may be, and still be a right answer.
            delta: The risk of a wrong answer that is accepted.
        """
        return self._experiment.is_confident(self._recommended_rule, *checked_confidence(epsilon, delta))

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write every trial to a JSON file. A crash leaves the earlier file whole.

        If the agent has loaded or saved this file before, trials that others have added since stay in
        it. Any other file with trials, or one that cannot be read, is replaced only with `overwrite`.

        Args:
            path: The file to write.
            overwrite: Replace the file, even if trials in it would be lost.
        """
        self._files.save(
            Path(path),
            self._recorded_trials.entries(),
            self._recorded_trials.unfinished,
            self._rounds.awaited,
            overwrite=overwrite,
        )

    def __getstate__(self) -> dict[str, Any]:
        self._files.mark(
            len(self._recorded_trials.entries())
        )  # so that a copy and its original do not both add them
        return vars(self)

    @classmethod
    def load(cls, path: str | os.PathLike[str], problem: Problem, **options: Any) -> Self:
        """A new agent that has recorded the trials of a saved file.

        Args:
            path: A file that `save` wrote.
            problem: The problem. It needs the file's nodes and states, and may have other arms or another
                target.
            options: The other keywords of the agent, such as `seed`.
        """
        agent = cls(problem, **options)
        stored = agent._files.load(Path(path))
        agent._add(Trials.joined([stored.trials, stored.unfinished]))
        agent._rounds = Rounds(problem, stored.awaited)
        agent._repeats.note((entries := agent._recorded_trials.entries())[~entries.named])
        return agent
