"""One study weighed twice, by the model and by the arms' own trials, and the decision that follows."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from causal_gym import CausalGymError, Problem
from causal_gym._support.arrays import TIE_TOLERANCE, Bools, Floats
from causal_gym._support.seeding import Stream, generator
from causal_gym.interventions.sequence import Intervention
from causal_gym.networks.graph import Node, State
from causal_gym.sheets.question import DRAWS, MOST_DRAWN_REWARDS, Question
from causal_gym.sheets.sample import Sample
from causal_gym.trials.records import Status, Trials

from ..experiments.experiment import Experiment
from ..experiments.own_trials import OwnTrials
from ..experiments.race import LEVEL, Race
from ..experiments.reports import Caution, Unsettled, findings, graph_first
from ..experiments.stopping_rule import StoppingRule, Trust
from ..models.means import systematic_sample
from ..posterior import Model, PosteriorSettings
from ..posterior.scale import RewardScale
from ..value_of_information import PullSettings, ValueOfInformation
from . import comparisons
from .balance import suspects
from .decision import MOST_RIVALS, Decision, Doubted, Modelled, Settled, TooMany, ahead_within_batches, decide
from .next_trials import latest_batch, next_rows, writable

if TYPE_CHECKING:
    import pandas as pd

_NAME = "The model"  # in its refusals
_TOLERATED = 0.05  # by default, of the best arm's chance of success or of failure, whichever is less
_FEWEST_SHOWN = 10  # trials in which the leader's setting held. With fewer, certainty comes from the prior.

_MOSTLY = 0.9  # of the trials
_MOST_ENTRIES_DRAWN, _FEWEST_DRAWS = 4 * 10**8, 200  # A table with millions of rows gets fewer draws.


class Analysis:
    """The figures behind advice. The other arguments are those of `advise`.

    Attributes:
        members: Pairs of a trial and an arm whose own trial it is, and `outcomes` those that have finished.
        own_trials: The trial of each of those outcomes.
        account: What became of the sheet's rows.
        tied: The arms that the model finds best, the simplest first.
        cautions: What the model's report warns of, and `findings` what contradicts a graph that was given.
        far_in_level: The arms whose own trials speak against the model's interval for them.
        far_in_gap: The arms whose own trials speak against the model's gap between them and the leader.
    """

    def __init__(
        self,
        question: Question,
        arms: Sequence[Intervention],
        control: dict[Node, State] | None,
        *,
        epsilon: float | None,
        delta: float,
        trust: Trust,
        final: bool,
        seed: int | None,
    ) -> None:
        self.study, self.control, self.trust = question.study, control, trust
        self.question, self._seed = question, seed
        self.problem = problem = question.problem(arms)
        low, high = problem.reward_range
        if (epsilon or 0) >= high - low:
            raise CausalGymError(
                f"Rewards lie between {low:g} and {high:g}, so every arm is within epsilon of the best."
            )
        sample = Sample.of(self.study)
        self.sample, self.scale = sample, scale = sample, RewardScale(problem, sample.trials)
        self.members, self.account = sample.members(problem), sample.account(problem)
        trials, owners = (own[sample.paying(problem, self.members[0])] for own in self.members)
        payoffs = scale.payoffs(sample.trials[trials], owners)
        self.outcomes, self.own_trials = comparisons.outcomes_of(sample, trials, owners, payoffs), trials
        own = OwnTrials(len(arms), self.outcomes)
        if (
            self.study.roles.batch is not None
            and np.count_nonzero(own.counts) > 1
            and own.uncompared > _MOSTLY * own.counts.sum()
        ):
            raise CausalGymError(
                f"Almost every value of {self.study.roles.batch!r} has only one arm, so the arms cannot be "
                "compared within it. A batch is a longer period, such as a day or a week. If each value "
                "was given an arm as a whole, name the column with --cluster."
            )

        self._design_effect = own.design_effect()
        self.experiment = self.experiment_on(problem, sample.trials)
        self.posterior, self.n_trials = posterior, n_trials = (
            self.experiment.posterior,
            len(self.experiment.trials),
        )
        modelled, self.cautions = self.model_report(self.experiment)
        self.findings = graph_first(findings(posterior)) if self.study.has_graph else []
        tied = np.flatnonzero(posterior.mean >= posterior.mean.max() - TIE_TOLERANCE).tolist()
        self.tied: list[int] = sorted(
            tied, key=lambda arm: (len(arms[arm]), -posterior.pulls[arm], -posterior.seen_wins[arm])
        )
        self.race = Race(
            own, posterior.mean + scale.costs, scale.costs, self.tied[0], StoppingRule(0, delta, final)
        )
        self.suspects = list(suspects(sample, trials, self.outcomes))

        self.epsilon = self._usual_epsilon() if epsilon is None else epsilon
        self.race = race = replace(self.race, rule=StoppingRule(self.epsilon / scale.span, delta, final))
        self.decision = decision = self._decide()
        is_settled = isinstance(decision, Settled) or (isinstance(decision, Modelled) and decision.stop)
        self.stop = is_settled and n_trials > 0 and len(arms) > 1
        self.far_in_level, self.far_in_gap = comparisons.disagreements(race, modelled, scale)
        self.report = self._report(modelled)

    def experiment_on(self, problem: Problem, trials: Trials, n_contexts: int = 1) -> Experiment:
        """An experiment that has had these trials."""
        rng, model = generator(self._seed, Stream.AGENT), Model(_NAME, problem, PosteriorSettings())
        experiment = Experiment(
            _NAME,
            model,
            rng,
            int(rng.integers(2**63)),
            design_effect=self._design_effect,
            n_contexts=n_contexts,
        )
        experiment.policy = ValueOfInformation(_NAME, problem, PullSettings(), rng, n_contexts)
        experiment.trials.add(trials)
        return experiment

    def model_report(self, experiment: Experiment) -> tuple["pd.DataFrame", list[Caution]]:
        """Its report, from as many draws as the sizes of the tables and of the report allow."""
        n_rows = len(experiment.model.problem.interventions)
        affordable = min(_MOST_ENTRIES_DRAWN // self.study.graph.n_entries, MOST_DRAWN_REWARDS // n_rows)
        return experiment.report(LEVEL, min(max(affordable, _FEWEST_DRAWS), DRAWS))

    def lifts(self, among: Bools | bool = True) -> dict[str, Any]:
        """The report's columns of lifts, from some of the trials."""
        if self.control is None:
            return dict.fromkeys(("lift", "lift_low", "lift_high"), np.nan)
        n_arms = len(self.problem.interventions)
        return comparisons.lifts(self.sample, self.problem, self.members, n_arms, self.control, among)

    def count(self, status: Status) -> int:
        """The number of trials that are pending, or that failed."""
        unfinished = self.experiment.trials.unfinished
        return int(unfinished.weights[unfinished.status == status].sum())

    def _usual_epsilon(self) -> float:
        race = self.race
        share, count = race.estimates[race.favourite], race.own.counts[race.leader]
        if self.study.is_numeric:
            outcomes, share = self.outcomes, race.own.means[race.leader] if count else share
            spread = (
                np.sqrt(
                    np.average(
                        (outcomes.payoffs - race.own.means[outcomes.arms]) ** 2, weights=outcomes.counts
                    )
                )
                if len(outcomes.arms)
                else 0
            )
            mean = self.scale.shown(share) + self.problem.costs.min()
            return float(f"{_TOLERATED * min(abs(mean), spread * self.scale.span):.2g}")
        if self.trust == "trials" and race.well_tried[race.leader]:
            share = (race.own.means[race.leader] * count + 1) / (count + 2)
        return float(f"{_TOLERATED * min(share, 1 - share) * self.scale.span:.2g}")

    def _decide(self) -> Decision:
        if self.trust == "trials":
            trials, arms = self.members
            last_run = np.unique(arms[latest_batch(self.sample)[trials]]).tolist()
            return decide(self.race, self.outcomes, self.suspects, last_run)
        posterior, choice, delta = self.posterior, self.tied[0], self.race.rule.delta
        chance = self.experiment.chance_of_missing([choice], self.epsilon, delta)
        shown = int(posterior.exposures[choice])
        is_filled = not any(isinstance(own, Unsettled) for own in self.cautions)
        ahead = ahead_within_batches(self.race, choice, self.outcomes, self.suspects)
        stop = chance <= delta and shown >= _FEWEST_SHOWN and is_filled and ahead is None
        return Modelled(choice, chance, shown, is_filled, ahead, stop)

    def _report(self, modelled: "pd.DataFrame") -> "pd.DataFrame":
        race = self.race
        basis = np.where(
            race.own.counts > 0,
            "the columns from mean to expected_regret rest on the model, and those from trials to lift_high "
            "rest on the arm's own trials",
            "the columns from mean to expected_regret rest on the model, and the arm has no own trials",
        ).astype(object)
        basis[self.far_in_level | self.far_in_gap] += "; the two disagree"
        report = comparisons.beside_own_trials(modelled, race, self.scale, self.problem, self.lifts())
        report = report.assign(basis=basis)
        by_model = np.argsort(-(race.estimates - race.costs).round(12), kind="stable")
        order = race.ranking() if self.trust == "trials" else by_model
        return report.iloc[order[np.argsort(order != self.decision.choice, kind="stable")]]

    @property
    def hints_at_fault(self) -> bool:
        """Whether the model departs from a graph that was given."""
        return self.study.has_graph and bool(self.posterior.mended or not self.posterior.trusts_graph)

    @property
    def agrees(self) -> bool:
        """Whether there are trials, and nothing in them speaks against a graph that was given."""
        is_apart = (self.far_in_level | self.far_in_gap).any() or self.race.leader not in self.tied
        return (
            self.study.has_graph
            and self.n_trials > 0
            and not (self.findings or self.hints_at_fault or is_apart)
        )

    @property
    def digits(self) -> int:
        """The decimals that tell the leading arms apart."""
        best = self.report.iloc[0]
        width = np.nanmax(
            [best["high"] - best["low"], (best["observed_high"] - best["observed_low"]) / 10, 1e-12]
        )
        return min(max(2 - math.floor(math.log10(width) + 0.7), 0), 8)

    def next_rows(self, size: int) -> tuple[list[Any], list[list[Any]]]:
        """The sheet's header and the rows of the next `size` trials, in a random order."""
        # The seed is mixed with the sheet's length, or every batch would be shuffled alike.
        rng = np.random.default_rng(None if self._seed is None else [self._seed, len(self.sample.trials)])
        fitting = writable(self.study, self.problem.interventions)
        if not fitting.any():
            raise CausalGymError(
                "--forced says that all rows set the same nodes, but no arm sets just those. For the next "
                "trials, give the sheet a column called intervention instead."
            )
        shares = self._shares(size) * fitting
        if np.count_nonzero(shares) > 1:
            actions = self._paired(shares) if size == 1 else systematic_sample(shares, size, rng)
            actions = rng.permutation(actions or systematic_sample(shares, 1, rng)).tolist()
        else:
            kept, arms = np.flatnonzero(fitting).tolist(), self.problem.interventions
            problem = self.problem if fitting.all() else self.question.problem([arms[arm] for arm in kept])
            experiment = self.experiment_on(problem, self.sample.trials)
            actions = [kept[index] for index in experiment.next_batch(size)]
        return next_rows(self.sample, self.problem, actions, rng)

    def _paired(self, shares: Floats) -> list[int]:
        """A lone trial completes a pair: the leader follows a lone rival, and has no share after itself."""
        trials, arms = self.members
        last = np.unique(arms[latest_batch(self.sample)[trials]]).tolist()
        if last == [self.race.leader]:
            shares[self.race.leader] = 0
        elif len(last) == 1 and shares[self.race.leader]:
            return [self.race.leader]
        return []

    def _shares(self, size: int) -> Floats:
        """Weights for the next trials' arms, or zeros where the model is to choose."""
        decision, shares = self.decision, np.zeros(len(self.report))
        if isinstance(decision, TooMany) and self.n_trials:
            shares[decision.finalists] = 1
            shares[[arm == self.control for arm in self.problem.interventions]] = 1
        elif isinstance(decision, Doubted):
            shares[self.report.index[:MOST_RIVALS]] = 1
        elif not isinstance(decision, Modelled | TooMany):
            is_pending = ~self.sample.finished & (self.sample.trials.status != Status.FAILED)
            trials, arms = (own[is_pending[self.members[0]]] for own in self.members)
            pending = np.bincount(arms, self.sample.trials.weights[trials], len(shares))
            shares = self.race.shares(size, pending.astype(np.float64))
        return shares
