"""Thompson sampling with separating sets (de Kroon, Mooij and Belgrave 2022), which needs no graph.

A node's *regime* is how an arm treats it. A set S of nodes *separates* some regimes J from the reward if
they are independent given S. An arm's reward is then sum_s P(s | arm) P(reward | s), and the last factor can
be learned from all arms that differ from it only in J.
"""

import itertools
import math

import numpy as np

from causal_gym import CausalGymError, Problem

from .toolkit import BaseAgent, Floats, Ints, checked_observation, kernel, refusal

_LEVEL, _FIRST_TEST, _GROWTH = 0.05, 10, 1.25
_MOST_COUNTS = 2_000_000  # arms times the states of all sets


class SeparatingSetsAgent(BaseAgent):
    """Thompson sampling on the surest estimates that separating sets give. It aims at cumulative regret.

    Whenever the rounds have grown by a quarter, each regime is tested against the reward given each set (G^2,
    at the level 0.05). An arm's plain estimate is the Beta posterior of its own pulls. Each set that
    separates some regimes gives another. The one with the least variance is drawn from, and the largest draw
    is pulled.

    Args:
        problem: What the agent may know.
        seed: Seeds the agent's own generator.
        largest_set: The most nodes in a set. The paper tries every set, which only small problems allow.
    """

    assumes = "a few discrete nodes; a reward of 0 or 1"

    def __init__(self, problem: Problem, *, seed: int | None = None, largest_set: int | None = None) -> None:
        super().__init__(problem, seed=seed)
        payoffs = [pays for own in problem.payoffs.values() for pays in own.values()]
        if float in problem.states.values():
            raise refusal(self, "counts the states of nodes, but a node is numeric.")
        if set(payoffs) - {0, 1} or problem.reward_range != (0, 1):
            raise refusal(self, "needs a reward of 0 or 1 with no costs.")
        largest = len(problem.nodes) if largest_set is None else largest_set
        if isinstance(largest, bool) or not isinstance(largest, int | np.integer) or largest < 0:
            raise CausalGymError(f"largest_set must be a whole number of at least 0, not {largest_set!r}.")
        self._sizes = np.array([len(own) for own in problem.states.values()])
        others = [place for place, node in enumerate(problem.nodes) if node not in problem.payoffs]
        # The empty set comes twice. The first separates nothing, and so gives the plain estimates.
        strides, widths = [np.zeros(len(self._sizes), np.int64)], [1]
        n_counts = self._n_arms
        for size in range(1 + min(len(others), largest)):
            for nodes in map(list, itertools.combinations(others, size)):
                widths.append(math.prod(self._sizes[nodes].tolist()))
                if (n_counts := n_counts + widths[-1] * self._n_arms) > _MOST_COUNTS:
                    advice = f"Give largest_set={size - 1}." if size else "There are too many arms."
                    raise refusal(
                        self, f"counts the states of every set of nodes, and they are too many. {advice}"
                    )
                strides.append(np.zeros(len(self._sizes), np.int64))
                strides[-1][nodes] = self._sizes[nodes].cumprod() // self._sizes[nodes]
        self._strides, self._starts = np.array(strides), np.append(0, np.cumsum(widths))
        self._regimes = _regimes(problem)
        # The pulls and the wins with each state of each set: the arm's own, and those of its group.
        self._own, self._pooled = np.zeros((2, 2, self._n_arms, self._starts[-1]))
        self._groups = np.tile(np.arange(self._n_arms), (len(widths), 1))
        self._is_used, self._next_test = np.arange(len(widths)) == 0, float(_FIRST_TEST)
        self._variances = np.full((self._n_arms, len(widths)), np.inf)
        self._variances[:, 0] = 1 / 12

    def _surest(self) -> tuple[Ints, Ints, Ints]:
        """The arm and the state of every term of each arm's surest estimate, and each arm's first term."""
        sets = self._variances.argmin(axis=1)
        widths = self._starts[sets + 1] - self._starts[sets]
        firsts, arms = widths.cumsum() - widths, np.arange(self._n_arms).repeat(widths)
        return arms, np.arange(len(arms)) + (self._starts[sets] - firsts)[arms], firsts

    def act(self) -> int:
        """The action to try next."""
        arms, states, firsts = self._surest()
        pulls, wins = self._pooled[:, arms, states]
        shares = self._rng.standard_gamma(1 + self._own[0, arms, states])
        terms = shares * self._rng.beta(1 + wins, 1 + pulls - wins)
        return int((np.add.reduceat(terms, firsts) / np.add.reduceat(shares, firsts)).argmax())

    def _learn(self, action: int, observation: Ints, reward: float) -> None:
        seen = checked_observation(observation, len(self._sizes))
        if not ((seen >= 0) & (seen < self._sizes)).all() or reward not in (0, 1):
            raise CausalGymError(f"The observation {seen} or the reward {reward!r} is out of range.")
        states = self._starts[:-1] + self._strides @ seen
        self._own[:, action, states] += [[1], [reward]]
        sets, arms = np.nonzero(self._is_used[:, None] & (self._groups == self._groups[:, [action]]))
        self._pooled[:, arms, states[sets]] += [[1], [reward]]
        if self.n_trials + 1 >= self._next_test:
            self._next_test = (self.n_trials + 1) * _GROWTH
            self._test()
            sets, arms = np.nonzero(np.broadcast_to(self._is_used[:, None], self._groups.shape))
        _update_variances(self._own[0], self._pooled, self._starts, sets, arms, self._variances)

    def _test(self) -> None:
        separated = np.zeros((len(self._groups), len(self._regimes)), np.bool_)
        for place, regime in enumerate(self._regimes):
            separated[1:, place] = _chances_if_independent(self._own, regime, self._starts)[1:] > _LEVEL
        self._is_used[1:], self._variances[:] = separated[1:].any(axis=1), np.inf
        for kind in np.unique(separated[self._is_used], axis=0):
            groups = np.unique(self._regimes[~kind], axis=1, return_inverse=True)[1].ravel()
            is_alike = (separated == kind).all(axis=1)
            states = np.repeat(is_alike, np.diff(self._starts))
            self._groups[is_alike] = groups
            self._pooled[:, :, states] = _totals(self._own[:, :, states], groups)[:, groups]

    def _scores(self) -> Floats:
        arms, states, firsts = self._surest()
        (pulls, wins), shares = self._pooled[:, arms, states], 1 + self._own[0, arms, states]
        return np.add.reduceat(shares * (wins + 1) / (pulls + 2), firsts) / np.add.reduceat(shares, firsts)


def _regimes(problem: Problem) -> Ints:
    """A number for each arm's regime of each node that some arm sets, indexed `[node, arm]`."""
    arms, rows = list(problem.interventions), []
    for node in dict.fromkeys(node for arm in arms for node in arm):
        numbers: dict[object, int] = {}
        rows.append([numbers.setdefault((node in arm, arm.get(node)), len(numbers)) for arm in arms])
    return np.array(rows, np.int64).reshape(len(rows), len(arms))


def _totals(counts: Floats, groups: Ints) -> Floats:
    """Counts that are indexed `[kind, arm, state]`, summed over the arms of each group."""
    totals = np.zeros((len(counts), groups.max() + 1, counts.shape[2]))
    np.add.at(totals.swapaxes(0, 1), groups, counts.swapaxes(0, 1))
    return totals


def _chances_if_independent(counts: Floats, regime: Ints, starts: Ints) -> Floats:
    """For each set, the p-value of the G^2 test of a regime against the reward, given that set."""
    from scipy.special import chdtrc, xlogy

    pulls, wins = _totals(counts, regime)
    table = np.array([wins, pulls - wins])  # indexed [reward, regime, state]
    by_reward = table.sum(axis=1, keepdims=True)
    expected = by_reward * pulls / np.maximum(pulls.sum(axis=0), 1)
    statistics = 2 * xlogy(table, table / np.maximum(expected, 1e-300)).sum(axis=(0, 1))
    freedom = np.maximum(np.count_nonzero(pulls, axis=0) - 1, 0) * by_reward.all(axis=(0, 1))
    statistics, freedom = (np.add.reduceat(own, starts[:-1]) for own in (statistics, freedom))
    return np.where(freedom > 0, chdtrc(np.maximum(freedom, 1), np.maximum(statistics, 0)), 1.0)


@kernel
def _update_variances(
    own: Floats, pooled: Floats, starts: Ints, sets: Ints, arms: Ints, variances: Floats
) -> None:
    """Of sum_s p_s theta_s for some pairs of a set and an arm, with p Dirichlet and each theta Beta."""
    for pair in range(len(sets)):
        arm, total, mean, square, spread = arms[pair], 0.0, 0.0, 0.0, 0.0
        for state in range(starts[sets[pair]], starts[sets[pair] + 1]):
            share, size = 1 + own[arm, state], pooled[0, arm, state] + 2
            chance = (pooled[1, arm, state] + 1) / size
            total, mean, square = total + share, mean + share * chance, square + share * chance**2
            spread += share * (share + 1) * chance * (1 - chance) / (size + 1)
        variances[arm, sets[pair]] = (mean**2 + square + spread) / (total * (total + 1)) - (mean / total) ** 2
