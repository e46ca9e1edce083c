"""An adaptive agent that pulls whatever best settles which arm is best."""

import math
from typing import Literal

import numpy as np

from causal_gym import Problem

from .toolkit import TIE_TOLERANCE, Beliefs, Design, Experimenter, Floats, Ints, Prior, kernel

# A round is at most a part of the horizon, and a share of the trials so far.
_ROUNDS, _GROWTH, _GROWTH_IF_RACING = 12, 0.6, 0.04
_SHORTEST_ROUND, _LONGEST_ROUND = 8, 100_000

# Pulls that do not trust the model, as shares of a round.
_UNINSURED = 20  # The first trials are spread widely in any case.
_LEAST_INSURANCE, _MOST_INSURANCE = 0.06, 0.5
_TRIALS_AN_ARM = 35  # from which the arms' own trials can check the graph, and get the most
_HUNCHES = 12  # draws a round from the arms' own trials
_FOR_RARE_STATES = 0.2
_RARE = 0.15  # of the trials
_DEVIATIONS = 3.0  # below the leader, at which a rare state is ruled out

# Pulls for the contenders themselves, as shares of the rest.
_DIRECT, _DIRECT_IF_STRAYING = 0.35, 0.9
_LEAST_NOISE = 0.01  # in the variance of a reward

# The design.
_LINEARISED = 16  # draws at most
_ARMS_A_ROUND, _ARMS_A_BATCH = 10, 64
_DENSITY_FLOOR = 1e-3  # keeps the rivals in play when every gap is many deviations wide
_MEMORY = 0.3  # Earlier rounds' weights still count, since each rests on few draws.


class ValueOfInformationAgent(Experimenter):
    """Pulls the arms that most reduce the doubt between the leading arm and its rivals.

    Its posterior averages over the structure of each table, mends the graph where the trials contradict it,
    and lets an arm's own trials overrule it. In each round it draws tables, and shares the pulls among

    1. arms that force a state which has seldom held, as insurance against the prior;
    2. the arms with the fewest trials, or the best ones of their own, as insurance against the graph;
    3. the leader and the arms that might beat it;
    4. the arms, of any reward, whose rows shown (beta) most reduce the variance of the gaps between those.

    If the arms are too many to list, each round weighs a shortlist that a search finds.

    It can also run real experiments: see `suggest`, `record`, `report`, `check_graph` and `save`.

    Args:
        problem: What the agent may know.
        seed: Seeds the agent's own generator.
        prior: `"learned"` as above, or `"flat"` for independent flat priors on the declared graph's rows.
        trust: What `is_confident` rests on. `"graph"` is the posterior, which stops early, and is too sure if
            the graph is wrong. `"trials"` is a test on the arms' own trials, which needs every arm tried. The
            pulls then go to the leader and to the arms that it has yet to rule out.
    """

    searches_arms = True

    def __init__(
        self,
        problem: Problem,
        *,
        seed: int | None = None,
        prior: Prior = "learned",
        trust: Literal["trials", "graph"] = "graph",
    ) -> None:
        super().__init__(problem, seed=seed, prior=prior, trust=trust)
        self._start_design(self._working_beliefs())

    def _start_design(self, beliefs: Beliefs) -> None:
        graph = beliefs.graph
        self._design = Design(self, graph.problem, graph.tables.mean)
        self._weights = np.zeros(len(graph.tables.precisions))
        self._next_design = 2 * self.n_trials + 7

    def _plan(self) -> list[int]:
        size = min(self.problem.horizon / _ROUNDS, _GROWTH * self.n_trials, _LONGEST_ROUND)
        beliefs, short = self._working_beliefs(), min(size, _GROWTH_IF_RACING * self.n_trials)
        return self._racing(
            beliefs, max(math.ceil(short), _SHORTEST_ROUND), self.problem.horizon
        ) or self._choose(beliefs, max(math.ceil(size), _SHORTEST_ROUND), _ARMS_A_ROUND)

    def _suggest(self, size: int) -> list[int]:
        self._start_design(beliefs := self._beliefs())
        return self._racing(beliefs, size) or self._choose(beliefs, size, _ARMS_A_BATCH)

    def _choose(self, beliefs: Beliefs, n_pulls: int, n_arms: int) -> list[int]:
        # Arms that tie in the graph take turns, which tests the graph at no cost.
        nudges = self._rng.random(len(beliefs.mean)) * TIE_TOLERANCE / 2
        leader = int((beliefs.mean + nudges).argmax())
        rewards = beliefs.with_own_trials(beliefs.sample[1], self._rng) + nudges
        chances = _contenders(beliefs.mean, beliefs.costs, rewards, leader, n_pulls)
        in_doubt = bool(chances.any())

        insurable = min(n_pulls, max(0, self.n_trials + n_pulls - _UNINSURED))
        affordable = min(1.0, self.n_trials / (self._n_arms * _TRIALS_AN_ARM)) if in_doubt else 1.0
        n_insured = self._rounded(
            insurable * (_LEAST_INSURANCE + (_MOST_INSURANCE - _LEAST_INSURANCE) * affordable)
        )
        # The flat prior pools no rows, so it cannot have wronged a rare state.
        for_rare = _FOR_RARE_STATES * (1 - beliefs.graph.tables.flat_chance)
        pulls = self._least_exposed(beliefs, leader, self._rounded(insurable * for_rare))
        n_left = n_pulls - len(pulls)
        n_insured = min(n_insured, n_left)
        direct = _DIRECT if beliefs.trusts_graph else _DIRECT_IF_STRAYING
        n_direct = self._rounded((n_left - n_insured) * direct * in_doubt)

        pulls += self._spread(_less_pending(chances, beliefs.pending, n_direct), n_direct)
        pulls += self._informative(beliefs, n_left - n_insured - n_direct, n_arms)
        pulls += self._promising(beliefs, leader, self._rounded(n_insured / 2))
        planned = beliefs.pending + np.bincount(pulls, minlength=len(beliefs.mean))
        pulls += self._fewest(beliefs.pulls + planned, n_pulls - len(pulls), beliefs.pending)
        return beliefs.scope.actions_of(self._rng.permutation(pulls).tolist())

    def _rounded(self, count: float) -> int:
        """Up or down at random, so that even single suggestions keep to the shares."""
        return int(count + self._rng.random())

    def _least_exposed(self, beliefs: Beliefs, leader: int, count: int) -> list[int]:
        """Arms that force a rare state, until its own trials rule it out. The prior may have wronged it."""
        seen = beliefs.exposures + 2
        rate = (beliefs.exposure_wins + 1) / seen
        possible = (
            rate + _DEVIATIONS * np.sqrt(rate * (1 - rate) / seen) > beliefs.mean[leader] + beliefs.costs
        )
        exposures = beliefs.exposures + beliefs.pending
        rare = np.flatnonzero(possible & (exposures < _RARE * (self.n_trials + beliefs.pending.sum())))
        if not len(rare):
            return []
        # Of the arms that force one state, the graph knows which is best.
        rare = rare[np.argsort(-beliefs.mean[rare], kind="stable")]
        best = rare[np.unique(beliefs.rarest_states[rare], return_index=True)[1]]
        return [int(best[index]) for index in self._fewest(exposures[best], count, beliefs.pending[best])]

    def _promising(self, beliefs: Beliefs, leader: int, count: int) -> list[int]:
        """Thompson sampling on their own trials, among the arms that have some, apart from the leader."""
        awaited = beliefs.pending > beliefs.pulls
        tried = np.setdiff1d(((beliefs.pulls > 0) & ~awaited).nonzero()[0], leader, assume_unique=True)
        if not count or not len(tried):
            return []
        wins, losses = beliefs.wins[tried], beliefs.pulls[tried] - beliefs.wins[tried]
        draws = self._rng.beta(wins + 1, losses + 1, (min(count, _HUNCHES), len(tried)))
        arms: list[int] = np.resize(tried[(draws - beliefs.costs[tried]).argmax(axis=1)], count).tolist()
        return arms

    def _fewest(self, pulls: Floats, count: int, pending: Floats) -> list[int]:
        """The arms in turn, those with the fewest pulls first. Pending experiments have had their turns."""
        if not count:
            return []
        if pending.any() and pending.sum() + count > len(pulls):
            return self._spread(_less_pending(np.ones(len(pulls)), pending, count), count)
        arms: list[int] = np.resize(np.argsort(pulls + self._rng.random(len(pulls))), count).tolist()
        return arms

    def _informative(self, beliefs: Beliefs, n_pulls: int, n_arms: int) -> list[int]:
        """The design's pulls, or none if nothing that can be seen would part the leader from a rival."""
        graph = beliefs.graph
        if graph.problem is not self._design.problem:
            self._start_design(beliefs)
        elif self.n_trials >= self._next_design:
            remembered = self._weights
            self._start_design(beliefs)
            self._weights = remembered
        mean, (draws, rewards) = graph.tables.mean, beliefs.sample
        expected, rewards = graph.mean - beliefs.costs, rewards - beliefs.costs
        leader = int(expected.argmax())
        telling = np.argsort(rewards[:, leader] - rewards.max(axis=1), kind="stable")[:_LINEARISED]
        rivals = _rivals(rewards[telling], leader)
        gaps = expected[leader] - expected[rivals]
        variances = ((rewards[:, [leader]] - rewards[:, rivals] - gaps) ** 2).mean(axis=0)

        # The slope halfway to a draw is closest to the gap's whole change on the way there.
        halfway = (mean + draws[telling]) / 2
        slopes = self._design.slopes(halfway, np.full(len(rivals), leader))
        slopes -= self._design.slopes(halfway, rivals)
        widths, precisions = graph.model.graph.row_widths, graph.tables.precisions
        variances *= 1 - graph.tables.flat_chance
        self._weights = _MEMORY * self._weights + _row_weights(
            slopes, gaps, variances, mean, widths, precisions
        )
        if not n_pulls or not self._weights.any():
            return []
        n_groups = min(n_pulls, n_arms)
        sizes = np.diff(np.arange(n_groups + 1) * n_pulls // n_groups)
        pulls: list[int] = (
            self._design.choose(self._weights, precisions, sizes, self._rng, beliefs.pending)
            .repeat(sizes)
            .tolist()
        )
        return pulls


def _contenders(mean: Floats, costs: Floats, rewards: Floats, leader: int, n_pulls: int) -> Floats:
    """What pulling each arm itself is worth, from draws indexed `[draw, arm]`. It is zero if no draw doubts.

    Half goes by how far each arm beats the leader in the draws, and half by the knowledge gradient (Frazier,
    Powell and Dayanik 2008), which is steadier. Of a pair, the surer arm gets less.
    """
    from scipy.special import ndtr

    gains = rewards.max(axis=1) - rewards[:, leader]
    if gains.max() <= TIE_TOLERANCE:
        return np.zeros(len(mean))
    variances = rewards.var(axis=0) + TIE_TOLERANCE**2
    of_gaps = (rewards - rewards[:, [leader]]).var(axis=0)
    shifts = (
        of_gaps / np.sqrt(of_gaps + ((mean + costs) * (1 - mean - costs) + _LEAST_NOISE) / n_pulls)
        + TIE_TOLERANCE
    )
    scores = np.maximum((mean - mean[leader]) / shifts, -8)
    gradients = shifts * (scores * ndtr(scores) + np.exp(-(scores**2) / 2) / math.sqrt(2 * math.pi))
    worth: Floats = (
        np.bincount(rewards.argmax(axis=1), gains, len(mean)) / gains.sum() + gradients / gradients.sum()
    )
    worth[leader] = 0
    for_leader = worth @ np.minimum(variances[leader] / variances, 1) / 2
    worth *= np.minimum(variances / variances[leader], 1)
    worth[leader] = for_leader
    return worth


def _less_pending(shares: Floats, pending: Floats, count: int) -> Floats:
    """Weights for `count` pulls that, with the pending ones, bring the arms closest to their shares."""
    if not pending[shares > 0].any():
        return shares
    order = np.flatnonzero(shares)
    order = order[np.argsort(pending[order] / shares[order], kind="stable")]
    level = ((max(count, 1) + pending[order].cumsum()) / shares[order].cumsum()).min()
    weights: Floats = np.maximum(level * shares - pending, 0)
    return weights


def _rivals(rewards: Floats, leader: int) -> Ints:
    """For each draw, the best arm that does not tie with the leader."""
    apart = np.abs(rewards - rewards[:, [leader]]) > TIE_TOLERANCE
    rivals: Ints = np.where(apart, rewards, -np.inf).argmax(axis=1)
    return rivals


@kernel
def _row_weights(
    slopes: Floats, gaps: Floats, variances: Floats, mean: Floats, widths: Ints, precisions: Floats
) -> Floats:
    """What each row's variance costs, scaled so that the weighted variance is one.

    With independent rows, a gap's variance is the sum over rows of spread / precision, where the spread is
    the variance of its slope under the row's mean. Rows that move together give it more, up to `variances`,
    which they share in proportion. Expected regret grows with it at the rate of the gap's density at zero.
    """
    weights, spreads = np.zeros(len(widths)), np.empty(len(widths))
    for pair in range(len(gaps)):
        first, apart = 0, 0.0
        for row, width in enumerate(widths):
            level = square = 0.0
            for entry in range(first, first + width):
                level += mean[entry] * slopes[pair, entry]
                square += mean[entry] * slopes[pair, entry] ** 2
            spreads[row] = max(square - level**2, 0.0)
            apart += spreads[row] / precisions[row]
            first += width
        if apart > TIE_TOLERANCE**2:
            variance = max(apart, variances[pair])
            density = (math.exp(-(gaps[pair] ** 2) / variance / 2) + _DENSITY_FLOOR) / math.sqrt(variance)
            for row in range(len(widths)):
                weights[row] += spreads[row] * density * variance / apart
    total = 0.0
    for row in range(len(widths)):
        total += weights[row] / precisions[row]
    for row in range(len(widths) if total > 0 else 0):
        weights[row] /= total
    return weights
