"""An adaptive agent that pulls whatever best settles which arm is best."""

import math

import numpy as np

from agents.assumptions import requiring_inference
from agents.design import Design
from agents.experimenter import Experimenter
from agents.posterior import Prior
from causal_gym import Problem
from causal_gym.arrays import TIE_TOLERANCE, Floats, Ints, kernel
from causal_gym.errors import whole_number
from causal_gym.inference.engine import rewards_plan
from causal_gym.inference.gradients import gradient_plan, reward_gradients
from causal_gym.inference.reach import check_all_rows
from causal_gym.interventions.sequence import Intervention
from causal_gym.limits import MAX_BATCH

_ROUNDS, _DRAWS = 14, 8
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
        layout = self._layout
        with requiring_inference(self):
            check_all_rows(layout)
            work_a_draw = (
                rewards_plan(layout).work + 2 * gradient_plan(layout).work + 50 * layout.graph.n_entries
            )
            self._design = Design(layout, self._model.estimate(self._model.working_parameters()))
        # Where inference is costly there are fewer rounds and draws, so that an episode stays cheap.
        thrift = min(1, math.sqrt(_WORK / (_ROUNDS * _DRAWS * work_a_draw)))
        self._pulls_a_round = math.ceil(problem.horizon / max(_FEWEST_ROUNDS, round(_ROUNDS * thrift)))
        self._draws = max(_FEWEST_DRAWS, round(_DRAWS * thrift))
        self._arms_a_round = min(
            max(self._draws * work_a_draw // (2 * self._design.work), _FEWEST_ARMS), _MOST_ARMS
        )
        self._weights = np.zeros(len(self._model.known_rows))

    def suggest(self) -> Intervention:
        """The intervention to try next."""
        return self.suggest_batch(1)[0]

    def suggest_batch(self, size: int) -> list[Intervention]:
        """The next `size` interventions, chosen to complement each other. Some may repeat."""
        size = whole_number("size", size, 1, MAX_BATCH)
        self._weights = np.zeros_like(self._weights)
        return [self.problem.interventions[arm] for arm in self._choose(size, _ARMS_A_BATCH, _BATCH_DRAWS)]

    def _plan(self) -> list[int]:
        return self._choose(min(self._pulls_a_round, MAX_BATCH), self._arms_a_round, self._draws)

    def _choose(self, n_pulls: int, n_arms: int, n_draws: int) -> list[int]:
        model, layout = self._model, self._layout
        refitted = model.refit_if_due(self._n_observed)
        parameters = model.working_parameters()
        mean = model.estimate(parameters)
        if refitted:
            self._design = Design(layout, mean)

        # Arms that share a slice of the plan have the same reward under any tables.
        plan, draws = rewards_plan(layout), model.draw(parameters, n_draws, self._rng)
        arm_of_slice = layout.cached(
            "arm of slice", lambda: np.unique(plan.slice_of_arm, return_index=True)[1]
        )
        rewards = plan.slices(np.concatenate([mean[None], draws]))[..., 0]
        leader = int(rewards[0].argmax())
        rivals = _rivals(np.ascontiguousarray(rewards[1:].T), leader)

        # The slope halfway to a draw is closest to the gap's whole change on the way there.
        halfway, pairs = (mean + draws) / 2, arm_of_slice[np.concatenate([np.full(n_draws, leader), rivals])]
        gradients = reward_gradients(layout, np.concatenate([halfway, halfway]), pairs)
        precisions = np.where(model.known_rows, np.inf, layout.graph.row_sums(parameters) + 1)
        slopes, gaps = gradients[:n_draws] - gradients[n_draws:], rewards[0, leader] - rewards[0, rivals]
        self._weights = _MEMORY * self._weights + _row_weights(
            slopes, gaps, mean, layout.graph.row_widths, precisions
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
