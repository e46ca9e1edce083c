"""One study weighed twice, by the model and by the arms' own trials, and the decision that follows."""

import math
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from causal_gym import CausalGymError, CausalGymWarning, Problem
from causal_gym._support.arrays import TIE_TOLERANCE, Floats
from causal_gym.interventions.sequence import Intervention
from causal_gym.networks.graph import Node, State
from causal_gym.problem import indexed_of

from ..value_of_information import ValueOfInformationAgent
from . import comparisons
from .balance import suspects
from .decision import (
    MOST_RIVALS,
    Decision,
    Doubted,
    Modelled,
    Settled,
    TooMany,
    ahead_within_batches,
    decide,
)
from .next_trials import latest_batch, next_rows, writable
from .own_trials import OwnTrials
from .question import DRAWS, Question
from .race import ENOUGH_TRIALS, LEVEL, Race, dealt
from .reports import CONTRADICTION
from .sample import Sample
from .stopping_rule import StoppingRule, Trust
from .units import Units
from .verdicts import Verdicts

if TYPE_CHECKING:
    import pandas as pd

_TOLERATED = 0.05  # by default, of the best arm's chance of success or of failure, whichever is less
_FEWEST_SHOWN = 10  # trials in which the leader's setting held. With fewer, certainty comes from the prior.

_MOSTLY = 0.9  # of the trials
_MOST_ENTRIES_DRAWN, _FEWEST_DRAWS = 4 * 10**8, 200  # A table with millions of rows gets fewer draws.


class Analysis:
    """The figures behind advice. The other arguments are those of `advise`.

    Attributes:
        members: Pairs of a trial and an arm whose own trial it is, and `outcomes` those that have finished.
        tied: The arms that the model finds best, the simplest first.
        cautions: What the model's report warns of, apart from the `findings` of its check of the graph.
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
        self._question, self._seed = question, seed
        self.problem = problem = question.problem(arms)
        low, high = problem.reward_range
        if (epsilon or 0) >= high - low:
            raise CausalGymError(
                f"Rewards lie between {low:g} and {high:g}, so every arm is within epsilon of the best."
            )
        self.sample, self.units = sample, units = Sample.of(self.study), Units(problem)
        self.members = sample.members(problem)
        trials, owners = (own[sample.paying(problem, self.members[0])] for own in self.members)
        payoffs = indexed_of(units.problem).rewards.paid(sample.trials.states[trials], owners)
        self.outcomes = sample.outcomes(trials, owners, payoffs)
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

        self.agent = agent = self._agent(problem, own.design_effect())
        modelled = self._consult_model()
        self.race = race = Race(own, agent._beliefs().mean + units.costs, units.costs, self.tied[0])
        self.suspects = list(suspects(sample, trials, self.outcomes))

        epsilon = self._usual_epsilon() if epsilon is None else epsilon
        self.rule = StoppingRule(epsilon / units.span, delta, final)
        self.n_pending = int(agent._log.pending.weights.sum())
        n_clusters = 0 if self.outcomes.clusters is None else len(np.unique(self.outcomes.clusters))
        size = float(own.counts.sum() / n_clusters) if n_clusters else None
        self.verdicts = Verdicts(problem, race, epsilon, delta, final, self.n_pending, size)
        self.decision = decision = self._decide(epsilon)
        self.stop = isinstance(decision, Settled) or (isinstance(decision, Modelled) and decision.stop)
        self.verdict = self.verdicts.of(decision)
        if not agent.n_trials or len(arms) == 1:
            self.stop, self.verdict = False, self.verdicts.of_too_little(agent.n_trials)
        self.far_in_level, self.far_in_gap = comparisons.disagreements(race, modelled, units)
        self.report = self._report(modelled)

    def _agent(self, problem: Problem, design_effect: float = 1.0) -> ValueOfInformationAgent:
        agent = ValueOfInformationAgent(problem, seed=self._seed)
        agent._design_effect = design_effect
        agent._add(self.sample.trials)
        return agent

    def _consult_model(self) -> "pd.DataFrame":
        affordable = _MOST_ENTRIES_DRAWN // self.study.graph.n_entries
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", CausalGymWarning)
            report = self.agent.report(LEVEL, draws=min(max(affordable, _FEWEST_DRAWS), DRAWS))
        cautions = [str(own.message) for own in caught if own.category is CausalGymWarning]
        self.cautions = [own for own in cautions if self.agent.n_trials and not own.startswith(CONTRADICTION)]
        self.findings = self.agent.check_graph()
        beliefs, arms = self.agent._beliefs(), self.problem.interventions
        tied = np.flatnonzero(beliefs.mean >= beliefs.mean.max() - TIE_TOLERANCE).tolist()
        self.tied: list[int] = sorted(
            tied, key=lambda arm: (len(arms[arm]), -beliefs.pulls[arm], -beliefs.seen_wins[arm])
        )
        return report

    def _usual_epsilon(self) -> float:
        race = self.race
        share, count = race.estimates[race.favourite], race.own.counts[race.leader]
        if self.trust == "trials" and count >= ENOUGH_TRIALS:
            share = (race.own.means[race.leader] * count + 1) / (count + 2)
        return float(f"{_TOLERATED * min(share, 1 - share) * self.units.span:.2g}")

    def _decide(self, epsilon: float) -> Decision:
        if self.trust == "trials":
            trials, arms = self.members
            last_run = np.unique(arms[latest_batch(self.sample)[trials]]).tolist()
            return decide(self.race, self.rule, self.outcomes, self.suspects, last_run)
        beliefs, choice, delta = self.agent._beliefs(), self.tied[0], self.rule.delta
        chance, shown = self.agent._chance_of_missing(choice, epsilon, delta), int(beliefs.exposures[choice])
        is_filled = beliefs.tallies.filling is None or beliefs.tallies.filling.settled
        ahead = ahead_within_batches(self.race, choice, self.outcomes, self.suspects)
        stop = chance <= delta and shown >= _FEWEST_SHOWN and is_filled and ahead is None
        return Modelled(choice, chance, shown, is_filled, ahead, stop)

    def _report(self, modelled: "pd.DataFrame") -> "pd.DataFrame":
        n_arms, race = len(modelled), self.race
        lifts: dict[str, Any] = dict.fromkeys(("lift", "lift_low", "lift_high"), np.nan)
        if self.control is not None:
            lifts = comparisons.lifts(self.sample, self.problem, self.members, n_arms, self.control)
        basis = np.where(
            race.own.counts > 0,
            "mean to expected_regret rest on the model, and trials to lift_high on the arm's own trials",
            "mean to expected_regret rest on the model, and the arm has no trials of its own",
        ).astype(object)
        basis[self.far_in_level | self.far_in_gap] += "; the two disagree"
        report = modelled.assign(**comparisons.observed(race, self.units), **lifts, basis=basis)
        by_model = np.argsort(-(race.estimates - race.costs).round(12), kind="stable")
        order = race.ranking() if self.trust == "trials" else by_model
        return report.iloc[order[np.argsort(order != self.decision.choice, kind="stable")]]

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
            actions = self._paired(shares) if size == 1 else dealt(shares, size, rng)
            actions = rng.permutation(actions or dealt(shares, 1, rng)).tolist()
        else:
            kept, arms = np.flatnonzero(fitting).tolist(), self.problem.interventions
            agent = self._agent(
                self.problem if fitting.all() else self._question.problem([arms[arm] for arm in kept])
            )
            actions = [kept[index] for index in agent._suggest(size)]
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
        if isinstance(decision, TooMany) and self.agent.n_trials:
            shares[decision.finalists] = 1
            shares[[arm == self.control for arm in self.problem.interventions]] = 1
        elif isinstance(decision, Doubted):
            shares[self.report.index[:MOST_RIVALS]] = 1
        elif not isinstance(decision, Modelled | TooMany):
            trials, arms = (own[~self.sample.finished[self.members[0]]] for own in self.members)
            pending = np.bincount(arms, self.sample.trials.weights[trials], len(shares))
            shares = self.race.shares(self.rule, size, pending.astype(np.float64))
        return shares
