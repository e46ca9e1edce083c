"""Which arm is best for whom, and whether the trials support treating the groups differently.

A *group* is one context. To treat the groups differently pays only if no arm is best in all of them, which is
a qualitative interaction (Gail and Simon 1985). That is shown once each arm has been ruled out in some
group. An arm that is best everywhere can be ruled out in any of G groups, so each gets the risk delta / G.
This extends the range test of Piantadosi and Gail (1993) to many arms and to repeated looks.
"""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from causal_gym import CausalGymError
from causal_gym._support.arrays import Floats, Ints
from causal_gym.errors import listing
from causal_gym.networks.graph import Node, State
from causal_gym.trials.records import MISSING

from ..experiments.own_trials import OwnTrials
from ..experiments.race import Race
from ..models.pairs import Pairs
from . import comparisons
from .analysis import Analysis
from .balance import chance_of_association

if TYPE_CHECKING:
    import pandas as pd

_MOST_GROUPS = 1000
_UNEQUAL = 0.001  # the p-value from which the groups' shares differ between the arms


@dataclass(frozen=True, eq=False)
class Group:
    """One context that some finished trial has.

    Attributes:
        race: Its own trials, with its share of the risk. The race's favourite is the model's.
        report: A row for each arm, in the order of the actions.
    """

    context: dict[Node, State]
    race: Race
    report: "pd.DataFrame"


class Groups:
    """The trials of an analysis, group by group.

    Attributes:
        n_blank: The finished trials whose context has a blank, and that belong to no group.
        may_be_effect: Whether the groups' shares differ between the arms, as they would if the arm decided
            the group. No conclusion is drawn then.
        unbeaten: The arms that were tried, and that no group's trials rule out as its best.
        enough_for_all: An arm that the trials show to be within epsilon of the best in every group, if any.
        gain: By the model, what its favourites pay beyond the one arm that is chosen for everyone.
    """

    def __init__(self, analysis: Analysis) -> None:
        self.analysis, sample, outcomes = analysis, analysis.sample, analysis.outcomes
        pairs = Pairs(analysis.question.problem(analysis.problem.interventions, analysis.study.context))
        contexts, n_arms = pairs.contexts, pairs.n_arms
        if contexts.count > _MOST_GROUPS:
            raise CausalGymError(
                f"The states of {listing(contexts.names)} make {contexts.count:,} groups, and the limit is "
                f"{_MOST_GROUPS:,}. Name fewer columns as the context, or join some of their values."
            )
        pairs.require_unset(sample.trials)
        is_shown = (sample.trials.states[:, list(contexts.nodes)] != MISSING).all(axis=1)
        numbers = np.where(is_shown, contexts.numbers_in(sample.trials.states), -1)
        self.n_blank = int(sample.trials.weights[~is_shown & sample.finished].sum())
        of_outcomes = numbers[analysis.own_trials]
        self.may_be_effect = bool(len(of_outcomes)) and (
            chance_of_association(outcomes.arms, of_outcomes + 1, outcomes) < _UNEQUAL
        )

        experiment = analysis.experiment_on(pairs.problem, pairs.of_trials(sample.trials), contexts.count)
        table, _ = analysis.model_report(experiment)
        table, scale = pairs.by_context(table), analysis.scale
        means = (scale.unshown(table["mean"].to_numpy())).reshape(contexts.count, n_arms)
        seen = np.unique(of_outcomes[of_outcomes >= 0]).tolist()
        rule = replace(analysis.race.rule, delta=analysis.race.rule.delta / max(len(seen), 1))
        self.groups: list[Group] = []
        for number in seen:
            own = OwnTrials(n_arms, outcomes[of_outcomes == number])
            favourite = _favourite(means[number], analysis.decision.choice)
            race = Race(own, means[number] + scale.costs, scale.costs, favourite, rule)
            rows = table.iloc[number * n_arms : (number + 1) * n_arms]
            report = comparisons.beside_own_trials(
                rows, race, scale, analysis.problem, analysis.lifts(numbers == number)
            )
            self.groups.append(Group(rows["context"].iloc[0], race, report))

        races = [group.race for group in self.groups]
        self.unbeaten = _unbeaten(races, analysis.race.ranking()) if races else []
        self.enough_for_all = next(
            (
                arm
                for arm in dict.fromkeys(own.best_by_trials() for own in races)
                if not any(own.rivals(arm).any() for own in races)
            ),
            None,
        )
        sizes = np.bincount(numbers[is_shown], sample.trials.weights[is_shown], contexts.count)[seen]
        gains = means[seen].max(axis=1) - means[seen, analysis.decision.choice]
        self.gain = float(scale.span * gains @ sizes / max(sizes.sum(), 1))

    @property
    def differ(self) -> bool:
        """Whether the arms' own trials show that no arm is best in every group."""
        return len(self.groups) > 1 and not self.unbeaten and not self.may_be_effect

    def report(self) -> "pd.DataFrame":
        """A row for each group and arm, with the model's favourite first in each group."""
        import pandas as pd

        parts = []
        for group in self.groups:
            race = group.race
            is_other = np.arange(len(race.costs)) != race.favourite
            parts.append(group.report.iloc[np.lexsort((race.costs - race.estimates, is_other))])
        return pd.concat(parts) if parts else self.analysis.report.iloc[:0].assign(context=None)


def _favourite(means: Floats, choice: int) -> int:
    """The model's best arm. The choice for everyone wins a tie."""
    return choice if means[choice] >= means.max() - 1e-9 else int(means.argmax())


def _unbeaten(races: list[Race], ranking: Ints) -> list[int]:
    is_open = sum(race.own.counts for race in races) > 0
    for race in races:
        strict = replace(race, rule=replace(race.rule, epsilon=0))
        for best in {race.best_by_trials(), race.best_by_trials(race.rule.settings.enough_trials)}:
            is_open &= strict.rivals(best) | (np.arange(len(race.costs)) == best)
    return [arm for arm in ranking.tolist() if np.asarray(is_open)[arm]]
