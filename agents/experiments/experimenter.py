"""The interface for real experiments: outcomes by name, beliefs, and saved evidence."""

import math
import os
import warnings
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from causal_gym import CausalGymError, CausalGymWarning, Problem
from causal_gym._support.arrays import TIE_TOLERANCE, Floats, Ints
from causal_gym._support.limits import MAX_BATCH, MAX_DRAWS
from causal_gym._support.progress import Progress
from causal_gym.errors import checked_confidence, whole_number
from causal_gym.inference.queries import check_memory
from causal_gym.interventions.sequence import Intervention
from causal_gym.networks.graph import Node, State
from causal_gym.problem import indexed_of, rescaled

from ..toolkit.assumptions import refusal, requiring_inference
from ..toolkit.base import PlanningAgent, random_argmax
from ..toolkit.counts import TableCounts
from ..toolkit.posterior import Prior, is_learned
from . import reports
from .beliefs import Beliefs, GraphBeliefs
from .faults import Fault
from .log import NO_ARM, TrialLog
from .own_trials import Outcomes, OwnTrials
from .race import ENOUGH_TRIALS, Race, dealt
from .repair import inference_work
from .repeats import Repeats, unrecorded
from .saving import EvidenceFiles
from .scope import Scope
from .sheets.rows import Rows
from .sheets.sheet import Source
from .stopping_rule import StoppingRule, Trust, trusts_trials
from .tallies import Tallies
from .trials import MISSING, Trials, checked_trial, implied_states, with_implied

if TYPE_CHECKING:
    import pandas as pd

_FEWEST_DRAWS, _MOST_DRAWS = 8, 32  # in the sample of one round's beliefs
_WORK = 4_000_000  # multiply-adds for that sample
_WORK_AN_ENTRY = 50  # for drawing it
_CAREFUL = 4  # times as many draws, outside an episode
_MISSES_EXPECTED = 100  # among the draws that test a chance of delta, which they then give to a tenth
_SEARCH_GROWTH = 1.5  # of the trials, between searches for faults within an episode
_SPACING_IF_TRIALS = 0.02  # That test is quick, so it can be asked more often.
_TRIALS_TO_RULE_OUT = 5  # about the fewest that an arm needs for it, even if it never pays
_REPEATED = (
    "These rows repeat trials that were recorded before, which now count twice. "
    "Record a grown sheet on a new agent, with id_column= from the start if it will grow again."
)


class Experimenter(PlanningAgent):
    """A Bayesian agent that keeps its trials, and so can take them from anywhere, check and save them."""

    assumes = TableCounts.assumes_if_confounded
    confidence_spacing = 0.1
    _trusts_trials, _design_effect = False, 1.0
    _aim = StoppingRule(epsilon=0.05, delta=0.1)  # until `is_confident` is asked about another

    def __init__(
        self, problem: Problem, *, seed: int | None = None, prior: Prior = "learned", trust: Trust = "graph"
    ) -> None:
        super().__init__(problem, seed=seed)
        self._learned, self._trusts_trials = is_learned(prior), trusts_trials(trust)
        if self._trusts_trials:
            self.confidence_spacing = _SPACING_IF_TRIALS
        self._scope = Scope.of(problem)
        if self._trusts_trials and self._scope.actions is not None:
            raise refusal(self, "must try every arm if trust is 'trials', and these are too many to list.")
        self._units = self._scope.units
        self._checker = TableCounts(self, rescaled(problem, with_costs=False), confounded=True)
        indexed = self._checker.districts.wide if self._checker.districts else indexed_of(self._units.problem)
        with requiring_inference(self):
            work = inference_work(indexed) + len(indexed.arms)
        work += _WORK_AN_ENTRY * indexed.graph.n_entries
        self._n_draws = min(max(_WORK // work, _FEWEST_DRAWS), _MOST_DRAWS)
        self._log, self._files = TrialLog(problem), EvidenceFiles(problem)
        self._repeats = Repeats(indexed_of(problem).graph)
        self._latest: Beliefs | None = None
        self._faults: list[Fault] = []
        self._next_search = 0.0

    def _learn(self, action: int, observation: Ints, reward: float) -> None:
        self._checker.add(action, observation)
        self._log.add_step(action, np.asarray(observation).tolist())
        self._latest = None

    def _beliefs(self) -> Beliefs:
        """What is believed now, after a whole check of the graph."""
        if self._latest is None:
            tallies = self._tallies()
            self._latest = self._believe(tallies, tallies.faults(everywhere=True), _CAREFUL * self._n_draws)
        return self._latest

    def _working_beliefs(self) -> Beliefs:
        """The same with fewer draws and checks, which is enough for choosing an episode's next pulls."""
        tallies = self._tallies()
        if self._learned and self.n_trials >= self._next_search:
            self._faults = tallies.faults(everywhere=False)
            self._next_search = _SEARCH_GROWTH * self.n_trials + 20
        return self._believe(tallies, self._faults, self._n_draws)

    def _tallies(self) -> Tallies:
        seed, scope = [self._report_seed, self.n_trials], self._scope
        tallies = Tallies(scope, self._log, seed, learned=self._learned)
        if scope.actions is None:
            return tallies
        posterior = GraphBeliefs(scope.repairs.declared, tallies, learned=self._learned).tables
        scope = Scope.searched(self.problem, self._log, posterior, np.random.default_rng([*seed, 3]))
        return Tallies(scope, self._log, seed, learned=self._learned)

    def _believe(self, tallies: Tallies, faults: list[Fault], n_draws: int) -> Beliefs:
        seed = [self._report_seed, self.n_trials]
        return Beliefs(
            tallies, faults, seed, n_draws, learned=self._learned, design_effect=self._design_effect
        )

    def _scores(self) -> Floats:
        return self._beliefs().mean

    def recommend(self) -> int:
        """The action with the highest posterior mean. Asking changes nothing that the agent does later.

        With `trust="trials"`, arms with 30 trials or more are ranked by their own means.
        """
        if self._trusts_trials:
            return self._race(self._beliefs()).leader
        return self._beliefs().scope.actions_of([super().recommend()])[0]

    def _spread(self, weights: Floats, count: int) -> list[int]:
        """`count` arms in proportion to their weights."""
        return dealt(weights, count, self._rng)

    def _own_trials(self) -> OwnTrials:
        trials, arms = self._log.counting()
        rewards = indexed_of(self._units.problem).rewards
        seen = (arms != NO_ARM) & (trials.states[:, rewards.nodes] != MISSING).all(axis=1)
        payoffs, counts = (
            rewards.paid(trials.states[seen], arms[seen]),
            trials.weights[seen].astype(np.float64),
        )
        return OwnTrials(self._n_arms, Outcomes(arms[seen], payoffs, counts, np.zeros(len(counts), np.int64)))

    def _race(self, beliefs: Beliefs) -> Race:
        favourite = random_argmax(beliefs.mean, self._report_rng())
        return Race(self._own_trials(), beliefs.mean + beliefs.costs, beliefs.costs, favourite)

    def _racing(self, beliefs: Beliefs, size: int, budget: float = math.inf) -> list[int]:
        """With `trust="trials"`, the pulls that bring a stop nearest, if `budget` trials allow one."""
        if not self._trusts_trials or budget < _TRIALS_TO_RULE_OUT * self._n_arms:
            return []
        pulls: list[int] = self._rng.permutation(
            self._race(beliefs).pulls(self._aim, size, beliefs.pending)
        ).tolist()
        return pulls

    def _require_listed(self, what: str) -> None:
        if self._scope.actions is not None:
            raise refusal(
                self,
                f"cannot give {what} for arms that are too many to list: a shortlist would understate it.",
            )

    def suggest(self) -> Intervention:
        """The intervention to try next."""
        return self.suggest_batch(1)[0]

    def suggest_batch(self, size: int) -> list[Intervention]:
        """The next `size` interventions, chosen to complement each other. Some may repeat."""
        arms = self._suggest(whole_number("size", size, 1, MAX_BATCH))
        return [self.problem.interventions[arm] for arm in arms]

    def _suggest(self, size: int) -> list[int]:
        """The arms for `size` experiments that run together."""
        return [self.act() for _ in range(size)]

    def record(self, intervention: Mapping[Node, Any] | int, outcome: Mapping[Node, State]) -> None:
        """Learn from one experiment, in any order, whether or not it was suggested or is even an arm.

        Args:
            intervention: What was set, or an arm's index. `{}` is pure observation.
            outcome: The state of every node. Forced nodes and utilities may be left out, and NaN stands for
                a missing one.

        Raises:
            CausalGymError: The record names an unknown node or state, lacks a node, or contradicts its
                intervention. Nothing is changed.
        """
        self._add(checked_trial(self.problem, intervention, outcome))

    def record_frame(
        self,
        trials: Source,
        column: Any = "intervention",
        *,
        forced: Iterable[Node] | None = None,
        id_column: Any = None,
    ) -> None:
        """Learn from every row of a DataFrame or a sheet or, if any is faulty, from none.

        Blank cells are integrated out. A row with an intervention and no outcome yet is pending.

        Args:
            trials: A DataFrame, or the path of a CSV, TSV or Excel file, with a column of states for each
                node. Other columns are ignored.
            column: The column that says what was set: a dict, an arm's index, or the nodes that were
                forced, as a list or as text such as `"Ad A; Ad B=none"`. `None` means that every row is
                pure observation.
            forced: In place of `column`, the nodes that every row forced to its own states.
            id_column: A column that names each row. A row that was recorded before is not counted again, and
                its blank cells may have been filled in since.

        Warns:
            CausalGymWarning: Rows without ids repeat earlier ones, or the reading of a sheet needs a check.
        """
        graph = indexed_of(self.problem).graph
        rows = Rows(
            trials,
            graph.nodes,
            self.problem.states,
            column,
            forced,
            id_column,
            arms=self.problem.interventions,
            optional=[graph.nodes[node] for node in implied_states(self.problem)],
        )
        new = with_implied(self.problem, rows.trials(graph))
        if id_column is not None:
            new = unrecorded(graph, self._log, new, rows.mistakes)
        # Warnings come first, so that nothing is recorded if they are raised as errors.
        for doubt in rows.doubts:
            warnings.warn(doubt, CausalGymWarning, stacklevel=2)
        if self._repeats.note(new, named=id_column is not None):
            warnings.warn(_REPEATED, CausalGymWarning, stacklevel=2)
        self._add(new)

    def _add(self, trials: Trials) -> None:
        if len(trials):
            self._log.add(trials)
            self._latest = None
            self._n_observed = len(self._log)
            self._queue.clear()

    def check_graph(self) -> "pd.DataFrame":
        """What the trials contradict, strongest first. It is empty if they contradict nothing.

        `finding` says it in words. `kind` is `"dependence"` or `"intervention"` if `node` depends on the
        state of `other` or on its being set, `"arm"` if the own trials of `action` stray from the graph, or
        `"known table"`. `evidence` is an e-value of at least 40: a right graph gives one as large as E in
        about one experiment in E at most, however often it is checked.
        """
        return reports.findings(self._beliefs())

    def report(self, level: float = 0.9, *, draws: int = 4000) -> "pd.DataFrame":
        """What is believed of each arm, as a row for each action.

        The columns are `intervention`, the posterior `mean`, the `low` and `high` ends of the central
        credible interval, `p_best`, the `expected_regret` of choosing that arm now, and the number of the
        arm's own `trials` with their `observed` mean reward. The interval, `p_best` and `expected_regret`
        come from `draws` draws. Arms that tie share their chance of being best. If the arms are too many to
        list, the rows are a shortlist, with NaN for those two comparisons.

        Warns:
            CausalGymWarning: The trials contradict the graph, cells are missing, or the prior decides
                some estimates.
        """
        if not (isinstance(level, float) and 0 < level < 1):
            raise CausalGymError(f"level must lie between 0 and 1, such as 0.9, not {level!r}.")
        draws = whole_number("draws", draws, 1, MAX_DRAWS)
        beliefs, rng = self._beliefs(), self._report_rng()
        check_memory(
            indexed_of(self.problem), 24 * draws * len(beliefs.costs), f"a report from {draws} draws"
        )
        rewards = np.concatenate(list(self._shown_draws(draws, rng)))
        for caution in reports.cautions(beliefs, rewards, rng):
            warnings.warn(caution, CausalGymWarning, stacklevel=2)
        return reports.arm_table(beliefs, rewards, level)

    def _shown_draws(self, count: int, rng: np.random.Generator) -> Iterator[Floats]:
        with Progress("Drawing from the posterior", count) as progress:
            for rewards in self._beliefs().reward_draws(count, rng):
                progress.advance(len(rewards))
                yield rewards

    def expected_regret(self, *, draws: int = 4000) -> float:
        """The expected simple regret of stopping now and taking `recommend()`."""
        self._require_listed("the expected regret")
        draws, choice = whole_number("draws", draws, 1, MAX_DRAWS), self.recommend()
        batches = self._shown_draws(draws, self._report_rng())
        total = sum((rewards.max(axis=1) - rewards[:, choice]).sum() for rewards in batches)
        return float(self._units.span * total / draws)

    def is_confident(self, epsilon: float, delta: float) -> bool:
        """Whether the chance that `recommend()` is more than `epsilon` below the best is at most `delta`.

        With `trust="graph"` that is the posterior's chance, which rests on the graph and the prior. With
        `trust="trials"` the arms' own trials must rule out every rival, and later pulls aim at that.
        """
        epsilon, delta = checked_confidence(epsilon, delta)
        if self._trusts_trials:
            self._aim, own = StoppingRule(epsilon / self._units.span, delta), self._own_trials()
            race = Race(own, own.means, self._units.costs, 0)
            # The model takes time, and is asked for its choice only if some arm could pass.
            if all(
                race.rivals(self._aim, race.best_by_trials(fewest)).any() for fewest in (1, ENOUGH_TRIALS)
            ):
                return False
            return not race.rivals(self._aim, self.recommend()).any()
        return self._chance_of_missing(self.recommend(), epsilon, delta, roughly=True) <= delta

    def _chance_of_missing(
        self, choice: int, epsilon: float, delta: float, *, roughly: bool = False
    ) -> float:
        """The chance that an arm beats `choice` by over `epsilon`, from draws that suit `delta`.

        With `roughly`, the draws end once it is plainly above that.
        """
        self._require_listed("the chance of a wrong answer")
        draws = min(max(math.ceil(_MISSES_EXPECTED / delta), 1000), MAX_DRAWS)
        margin, rng = epsilon / self._units.span + TIE_TOLERANCE, self._report_rng()
        misses = done = 0
        while done < draws and not (roughly and misses > delta * done + 3 * math.sqrt(delta * done)):
            for rewards in self._beliefs().reward_draws(min(max(done, 32), draws - done), rng):
                misses += int((rewards.max(axis=1) - rewards[:, choice] > margin).sum())
                done += len(rewards)
        return misses / done

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write every trial to a JSON file. A crash leaves the earlier file whole.

        If the agent has loaded or saved this file before, trials that others have added since stay in
        it. Any other file with trials, or one that cannot be read, is replaced only with `overwrite`.
        """
        self._files.save(Path(path), self._log.entries(), self._log.pending, overwrite=overwrite)

    def __getstate__(self) -> dict[str, Any]:
        self._files.mark(len(self._log.entries()))  # so that a copy and its original do not both add them
        return vars(self)

    @classmethod
    def load(cls, path: str | os.PathLike[str], problem: Problem, **options: Any) -> Self:
        """A new agent for `problem`, built with `options`, that has recorded the trials of a saved file."""
        agent = cls(problem, **options)
        agent._add(agent._files.load(Path(path)))
        agent._repeats.note((entries := agent._log.entries())[~entries.named])
        return agent
