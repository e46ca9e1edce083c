"""A race between arms (Maron and Moore 1993): who leads, who is still in it, and what would end it.

The model's estimates stand in for arms that have few trials of their own. They choose the leader and plan the
next trials, and never rule an arm out.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from causal_gym._support.arrays import TIE_TOLERANCE, Bools, Floats, Ints

from .own_trials import Comparison, Moments, OwnTrials
from .stopping_rule import StoppingRule

LEVEL = 0.9  # of the intervals that are shown
_MOST_CHOICES = 1000  # in one such plan
_LEAD_CHANGES = 8  # Comparisons within batches need not be transitive, so the search for a leader is cut off.
_MOST_GROWTH, _HALVINGS = 1e15, 14  # for the search for the size that would settle a pair
_LEAST_GROWTH, _LEAST_INFORMATION = 0.1, 2.0  # that a pair which is still open is taken to need


@dataclass(frozen=True, eq=False)
class Race:
    """The arms' own trials, beside the model's estimates of their payoffs.

    Attributes:
        costs: Each arm's cost, in the units of the payoffs.
        favourite: The arm that the model prefers.
    """

    own: OwnTrials
    estimates: Floats
    costs: Floats
    favourite: int
    rule: StoppingRule

    @property
    def well_tried(self) -> Bools:
        """The arms that are ranked by their own means, and not by the model."""
        return self.own.counts >= self.rule.settings.enough_trials

    def best_by_trials(self, fewest: float = 1) -> int:
        """The best arm of those with `fewest` trials. The favourite wins a tie, and stands in for none."""
        eligible = self.own.counts >= fewest
        if not eligible.any():
            return self.favourite
        means = np.where(eligible, self.own.means - self.costs, -np.inf)
        best = self.favourite if means[self.favourite] >= means.max() - TIE_TOLERANCE else int(means.argmax())
        for _ in range(_LEAD_CHANGES):
            gains = (
                np.nan_to_num(self.own.against(best).difference - self.costs + self.costs[best]) * eligible
            )
            if gains.max() <= TIE_TOLERANCE:
                break
            best = int(gains.argmax())
        return best

    @cached_property
    def leader(self) -> int:
        """The best well-tried arm, or the favourite while its trials are few and do not speak against it."""
        best, favourite = self.best_by_trials(self.rule.settings.enough_trials), self.favourite
        if best == favourite or self.well_tried[favourite]:
            return best
        return best if self.is_ahead(best, favourite) else favourite

    def is_ahead(self, arm: int, other: int) -> bool:
        """Whether the interval of one arm's lead over another, after costs, lies above zero."""
        return bool(self.own.against(other).interval(LEVEL)[0][arm] > self.costs[arm] - self.costs[other])

    def rivals(self, leader: int) -> Bools:
        """The other arms that the trials have yet to rule out."""
        rivals = ~self.rule.rules_out(self.own.against(leader), self.costs - self.costs[leader])
        rivals[leader] = False
        return rivals

    @cached_property
    def _pairs(self) -> Comparison:
        return self.own.against(self.leader)

    @cached_property
    def _expected(self) -> Comparison:
        """The leader's comparisons as further trials are expected to show them. It keeps its lead."""
        pairs, (least, most) = self._pairs, self.own.bounds
        is_tried = self.well_tried & self.well_tried[self.leader] & (pairs.information > 0)
        known = pairs.others.size > 1
        widest = pairs.others.variance[known].max() if pairs.is_numeric and known.any() else np.inf
        first, second = (
            Moments(
                np.maximum(own.size, 1),
                np.where(is_tried, own.mean, guess),
                np.where(is_tried, own.variance, np.clip((guess - least) * (most - guess), 0, widest)),
            )
            for own, guess in ((pairs.reference, self.estimates[self.leader]), (pairs.others, self.estimates))
        )
        level = first.mean + self.costs - self.costs[self.leader]
        return replace(pairs, reference=first, others=second._replace(mean=np.minimum(second.mean, level)))

    def ranking(self) -> Ints:
        """The arms from best to worst, with the leader first."""
        gains = self._expected.difference - self.costs
        keys = (
            -self.own.means,
            -(self.estimates - self.costs).round(12),
            -gains.round(12),
            np.arange(len(gains)) != self.leader,
        )
        return np.lexsort(keys)

    def lacking(self) -> Floats:
        """The further information that each arm needs beside the leader, or infinity if none would do."""
        expected, savings = self._expected, self.costs - self.costs[self.leader]
        sequential = replace(self.rule, final=False)
        low, high = np.zeros(len(savings)), np.full(len(savings), np.log(_MOST_GROWTH))
        for _ in range(_HALVINGS):
            growth = np.exp(middle := (low + high) / 2)
            first, second = (
                own._replace(size=own.size * growth) for own in (expected.reference, expected.others)
            )
            grown = replace(expected, reference=first, others=second, freedom=(expected.freedom + 1) * growth)
            settled = sequential.rules_out(grown, savings)
            low, high = np.where(settled, low, middle), np.where(settled, middle, high)
        # After the only look, more trials are a new experiment.
        held = self._pairs.information * (not self.rule.final)
        more = np.maximum(
            np.exp(high) * expected.information - held, _LEAST_GROWTH * held + _LEAST_INFORMATION
        )
        more[high >= np.log(_MOST_GROWTH)] = np.inf
        return np.where(self.rivals(self.leader), more * expected.design_effect, 0.0)

    def trials_for(self, information: Floats) -> Floats:
        """The fewest trials of each arm, in one new batch, that add this information to each pair.

        With n trials of the leader, a rival that needs J gets 1 / (1 / J - 1 / n).
        """
        trials, rivals = np.zeros(len(information)), np.flatnonzero(information)
        if len(rivals):
            needs = information[rivals]
            of_leader = needs.max() * (1 + np.geomspace(1, np.sqrt(len(needs)), 30))
            of_rivals = 1 / (1 / needs - 1 / of_leader[:, None])
            best = (of_leader + of_rivals.sum(axis=1)).argmin()
            trials[rivals], trials[self.leader] = of_rivals[best], of_leader[best]
        return trials

    def shares(self, size: int, pending: Floats) -> Floats:
        """Weights for the arms of the next `size` trials. They are zeros if the race is over.

        Rivals are brought up to the same information, and none beyond what it needs. So one that looks close
        by chance cannot take every trial.
        """
        lacking = self.lacking()
        if not lacking.any():
            return lacking
        awaited = pending * pending[self.leader] / np.maximum(pending + pending[self.leader], 1)
        if (lacking > awaited).any():
            lacking = np.maximum(lacking - awaited, 0)
        held = self._pairs.information * self._pairs.design_effect + awaited
        level = held[lacking > 0].max() + size / (2 * np.count_nonzero(lacking))
        return self.trials_for(np.clip(level - held, 0, lacking))

    def pulls(self, size: int, pending: Floats) -> list[int]:
        """The next pulls of an episode, whose trials are all one batch. There are none if the race is over.

        Each goes to the rival that is hardest to rule out, or to the leader while its count is below the root
        of the sum of the others' squared counts (You, Qin, Wang and Yang 2023).
        """
        own, worth = self.own, self.rule.settings.model_worth
        means = (own.counts * own.means + worth * self.estimates) / (own.counts + worth) - self.costs
        leader = int(means.argmax())
        if not len(rivals := np.flatnonzero(self.rivals(leader))):
            return []
        squared_gaps = (means[leader] - means[rivals] + self.rule.epsilon + TIE_TOLERANCE) ** 2
        counts, step, pulls = own.counts + pending + 1e-9, -(-size // _MOST_CHOICES), list[int]()
        while len(pulls) < size:
            arm = int(rivals[(squared_gaps / (1 / counts[leader] + 1 / counts[rivals])).argmin()])
            arm = leader if 2 * counts[leader] ** 2 < counts @ counts else arm
            counts[arm] += step
            pulls += [arm] * step
        return pulls[:size]
