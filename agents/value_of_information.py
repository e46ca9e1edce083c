"""An adaptive agent that pulls whatever best settles which arm is best."""

import math

import numpy as np

from agents.toolkit import TIE_TOLERANCE, Design, Experimenter, Floats, Ints, Prior, RewardSlopes, kernel
from causal_gym import Problem

_ROUNDS, _DRAWS = 14, 8
_LONGEST_ROUND = 1_000_000
_FEWEST_ARMS, _MOST_ARMS = 3, 12  # distinct arms in a round
_FEWEST_ROUNDS, _FEWEST_DRAWS = 8, 3
_WORK = 8_000_000  # multiply-adds an episode
_DENSITY_FLOOR = 1e-3  # keeps the rivals in play when every gap is many deviations wide
_BATCH_DRAWS = _ARMS_A_BATCH = 64  # A real experiment costs far more than planning it.
_MEMORY = 0.4  # Earlier rounds' weights still count, since each rests on few draws.


class ValueOfInformationAgent(Experimenter):
    """Pulls the arms that most reduce the doubt between the leading arm and its rivals.

    In each round it
    1. draws tables from Dirichlet posteriors, and takes each draw's best other arm as a rival;
    2. linearises each rival's gap to the leader in the entries of the tables, and weighs each row by
       the variance that it adds to the gaps that could still close;
    3. pulls the arms, of any reward, whose rows shown (beta) most reduce that variance.

    It can also run real experiments: see `suggest`, `record`, `report` and `save`.

    Args:
        problem: What the agent may know.
        seed: Seeds the agent's own generator.
        prior: `"learned"` from the data, or `"flat"`.
    """

    def __init__(self, problem: Problem, *, seed: int | None = None, prior: Prior = "learned") -> None:
        super().__init__(problem, seed=seed, prior=prior)
        self._slopes = RewardSlopes(self, problem)
        self._design = Design(self, problem, self._model.estimate(self._model.working_parameters()))
        work_a_draw = self._slopes.work + 50 * self._model.graph.n_entries
        # Where inference is costly there are fewer rounds and draws, so that an episode stays cheap.
        thrift = min(1, math.sqrt(_WORK / (_ROUNDS * _DRAWS * work_a_draw)))
        self._pulls_a_round = math.ceil(problem.horizon / max(_FEWEST_ROUNDS, round(_ROUNDS * thrift)))
        self._draws = max(_FEWEST_DRAWS, round(_DRAWS * thrift))
        self._arms_a_round = min(
            max(self._draws * work_a_draw // (2 * self._design.work), _FEWEST_ARMS), _MOST_ARMS
        )
        self._weights = np.zeros(len(self._model.known_rows))

    def _suggest(self, size: int) -> list[int]:
        self._weights = np.zeros_like(self._weights)
        return self._choose(size, _ARMS_A_BATCH, _BATCH_DRAWS)

    def _plan(self) -> list[int]:
        return self._choose(min(self._pulls_a_round, _LONGEST_ROUND), self._arms_a_round, self._draws)

    def _choose(self, n_pulls: int, n_arms: int, n_draws: int) -> list[int]:
        model = self._model
        refitted = model.refit_if_due(self.n_trials)
        parameters = model.working_parameters()
        mean = model.estimate(parameters)
        if refitted:
            self._design = Design(self, self.problem, mean)

        draws = model.draw(parameters, n_draws, self._rng)
        rewards = self._slopes.rewards(np.concatenate([mean[None], draws]))
        leader = int(rewards[0].argmax())
        rivals = _rivals(np.ascontiguousarray(rewards[1:].T), leader)

        # The slope halfway to a draw is closest to the gap's whole change on the way there.
        halfway, pairs = (
            (mean + draws) / 2,
            self._slopes.arms[np.concatenate([np.full(n_draws, leader), rivals])],
        )
        gradients = self._slopes.slopes(np.concatenate([halfway, halfway]), pairs)
        precisions = np.where(model.known_rows, np.inf, model.graph.row_sums(parameters) + 1)
        slopes, gaps = gradients[:n_draws] - gradients[n_draws:], rewards[0, leader] - rewards[0, rivals]
        self._weights = _MEMORY * self._weights + _row_weights(
            slopes, gaps, mean, model.graph.row_widths, precisions
        )

        n_groups = min(n_pulls, n_arms)
        sizes = np.diff(np.arange(n_groups + 1) * n_pulls // n_groups)
        pulls: list[int] = np.repeat(
            self._design.choose(self._weights, precisions, sizes, self._rng), sizes
        ).tolist()
        return pulls


@kernel
def _rivals(rewards: Floats, leader: int) -> Ints:
    """For each draw (column), the best row that does not tie with the leader."""
    rivals, best = np.full(rewards.shape[1], leader), np.full(rewards.shape[1], -1.0)
    for row in range(len(rewards)):
        for draw in range(len(rivals)):
            reward = rewards[row, draw]
            if reward > best[draw] and abs(reward - rewards[leader, draw]) > TIE_TOLERANCE:
                rivals[draw], best[draw] = row, reward
    return rivals


@kernel
def _row_weights(slopes: Floats, gaps: Floats, mean: Floats, widths: Ints, precisions: Floats) -> Floats:
    """What each row's variance costs, scaled so that the weighted variance is one.

    A gap's variance is the sum over rows of spread / precision, where the spread is the variance of
    its slope under the row's mean. Expected regret grows with that variance at the rate of the gap's
    normal density at zero.
    """
    weights, spreads = np.zeros(len(widths)), np.empty(len(widths))
    for pair in range(len(gaps)):
        first, variance = 0, 0.0
        for row, width in enumerate(widths):
            level = square = 0.0
            for entry in range(first, first + width):
                level += mean[entry] * slopes[pair, entry]
                square += mean[entry] * slopes[pair, entry] ** 2
            spreads[row] = max(square - level**2, 0.0)
            variance += spreads[row] / precisions[row]
            first += width
        if variance > TIE_TOLERANCE**2:
            weights += spreads * (
                (math.exp(-(gaps[pair] ** 2) / variance / 2) + _DENSITY_FLOOR) / math.sqrt(variance)
            )
    total = (weights / precisions).sum()
    return weights / total if total > 0 else weights
