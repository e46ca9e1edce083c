"""Pulls that best settle which arm is best.

The expected regret of stopping grows with the variance of each gap between the leader and a rival, at the
rate of that gap's density at zero. By the delta method that variance is the sum over rows of weight /
precision. So the pulls greedily minimise

    sum over rows of weight(row) / (precision(row) + the times that the pulls are expected to show the row)

which is a c-optimal Bayesian design (Chaloner and Verdinelli 1995). Other pulls insure against a wrong prior
or graph.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from causal_gym import Problem

from .toolkit import (
    TIE_TOLERANCE,
    AnyPosterior,
    Design,
    Experimenter,
    Floats,
    Ints,
    Posterior,
    PosteriorSettings,
    Prior,
    Settings,
    StoppingSettings,
    kernel,
    systematic_sample,
)

_LONGEST_ROUND = 100_000
_DENSITY_FLOOR = 1e-3  # keeps the rivals in play when every gap is many deviations wide
_MOST_CONTEXTS = 4  # up to which each context brings its own number of linearised draws
_MOST_RIVALS, _MOST_CHOICES = 8, 32  # in a round where some nodes are numeric


@dataclass(frozen=True)
class PullSettings(Settings):
    """How value of information shares out its pulls.

    Attributes:
        rounds: A round is at most the horizon over this. Shorter rounds adapt sooner, and take more time.
        growth: A round is also at most this share of the trials so far.
        shortest_round: The fewest pulls in a round, whatever those two say.
        uninsured_trials: The first trials, which are spread widely in any case, and so get no insurance.
        least_insurance_share: The share of a round that is *insurance*: pulls of the least tried arms, and of
            the best by their own trials. More finds a wrong graph sooner, and wastes pulls on a right one.
        most_insurance_share: What that share rises to, as the arms gather trials. If the graph is unknown,
            the least tried arms also get this share until the first success.
        insured_from: The trials of each arm at which it has risen fully.
        thompson_draws: The draws in a round that pick the best by their own trials. More spread those pulls.
        rare_states_share: The share for arms that force a rare state. More finds a rare cause sooner, and
            wastes pulls where none exists.
        rarity_share: A state is rare if it held in less than this share of the trials.
        rare_deviations: A rare state is given up once it is this many standard errors below the leader.
        direct_share: The share of the rest for the leader and its rivals themselves. More leans less on the
            graph, and learns less about other arms.
        direct_if_flat_share: That share if the tables look uniformly random, or if no graph is given.
        direct_if_misfit_share: That share if some arms' own trials do not fit the graph.
        linearised_draws: The draws whose gaps the design looks at. More are steadier, and slower.
        arms_a_round: The most arms that the design picks for a round. More follow the optimum more closely,
            and take longer.
        arms_a_batch: The same for a suggested batch.
        memory_share: The weight that earlier rounds' designs keep. More is steadier, and follows a new leader
            later.
        factorial_rounds: The parts into which a round is split where the posterior averages over graphs, but
            every node other than the target is always forced. That posterior is quick to fit.
        first_tries_share: If the graph is unknown, an episode first tries every arm once, if that takes at
            most this share of the horizon. It finds an arm that no graph explains.
    """

    rounds: int = 12
    growth: float = 0.6
    shortest_round: int = 8
    uninsured_trials: int = 20
    least_insurance_share: float = 0.06
    most_insurance_share: float = 0.5
    insured_from: int = 35
    thompson_draws: int = 12
    rare_states_share: float = 0.2
    rarity_share: float = 0.15
    rare_deviations: float = 3.0
    direct_share: float = 0.8
    direct_if_flat_share: float = 0.35
    direct_if_misfit_share: float = 0.9
    linearised_draws: int = 16
    arms_a_round: int = 10
    arms_a_batch: int = 64
    memory_share: float = 0.3
    factorial_rounds: int = 4
    first_tries_share: float = 0.5


class ValueOfInformationAgent(Experimenter):
    """Pulls the arms that most reduce the doubt between the leading arm and its rivals.

    Its posterior averages over several kinds of table, mends the graph where the trials contradict it,
    and lets an arm's own trials overrule it. In each round it draws tables, and shares the pulls among

    1. arms that force a state which has seldom held, as insurance against the prior;
    2. the arms with the fewest trials, or the best ones of their own, as insurance against the graph;
    3. the leader and the arms that might beat it;
    4. the arms, of any reward, whose rows shown (beta) most reduce the variance of the gaps between those.

    Where some nodes are numeric, those have linear regressions. The graph is then checked but not mended, and
    the fourth share goes to the arms whose rewards are most correlated with the gaps.

    If the arms are too many to list, each round weighs a shortlist that a search finds.

    With a context, all contexts share the posterior. The leader and its rivals are those of the context at
    hand, but the fourth share looks at the gaps in every context.

    It can also run real experiments: see `suggest`, `record`, `report`, `check_graph` and `save`.

    Args:
        problem: What the agent may know.
        seed: Seeds the agent's own generator.
        prior: `"learned"` as above, or `"flat"` for independent flat priors on the declared graph's rows.
        trust: What `is_confident` rests on. `"graph"` is the posterior, which stops early, and is too sure if
            the graph is wrong. `"trials"` is a test on the arms' own trials, which needs every arm tried. The
            pulls then go to the leader and to the arms that it has yet to rule out.
        posterior: The tuned numbers of the posterior, as an instance of their class or a dict of some fields.
        stopping: The tuned numbers of the test on the arms' own trials, in the same forms.
        pulls: The tuned numbers of the choice of pulls, in the same forms.
        average_graphs: Average over graphs, with the declared one as a strong prior, in place of mending it.
            It always does so if the graph is unknown, and then has `edges`.
    """

    searches_arms = takes_contexts = True

    def __init__(
        self,
        problem: Problem,
        *,
        seed: int | None = None,
        prior: Prior = "learned",
        trust: Literal["trials", "graph"] = "graph",
        posterior: PosteriorSettings | Mapping[str, Any] = PosteriorSettings(),
        stopping: StoppingSettings | Mapping[str, Any] = StoppingSettings(),
        pulls: PullSettings | Mapping[str, Any] = PullSettings(),
        average_graphs: bool = False,
    ) -> None:
        super().__init__(
            problem,
            seed=seed,
            prior=prior,
            trust=trust,
            posterior=posterior,
            stopping=stopping,
            average_graphs=average_graphs,
        )
        self._take_policy(PullSettings.of(pulls))

    def _take_policy(self, settings: PullSettings) -> None:
        n_contexts = len(self._pair_problem.interventions) // self._n_arms
        self._experiment.policy = policy = ValueOfInformation(
            type(self).__name__, self._pair_problem, settings, self._rng, n_contexts
        )
        policy.start_design(self._experiment.quick_posterior())

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if "_experiment" not in state:  # as fce1022 pickled it
            self._take_policy(PullSettings())

    def _plan(self) -> list[int]:
        return self._experiment.next_round()

    def _plan_in_context(self, context: int) -> list[int]:
        return self._experiment.next_round_in(context)

    def _suggest(self, size: int) -> list[int]:
        return self._experiment.next_batch(size)


class ValueOfInformation:
    """The policy of that agent, which only chooses pulls from a posterior. `name` is for its refusals.

    With several contexts, the problem's arms are those of the first context, then of the second, and so on.
    """

    _n_contexts, _weighed, _is_factorial = 1, -1, False

    def __init__(
        self,
        name: str,
        problem: Problem,
        settings: PullSettings,
        rng: np.random.Generator,
        n_contexts: int = 1,
    ) -> None:
        self._n_contexts = n_contexts
        self._name, self._problem, self._settings, self._rng = name, problem, settings, rng

    def start_design(self, posterior: AnyPosterior) -> None:
        """Work out afresh which rows each arm shows."""
        if not isinstance(posterior, Posterior):
            self._is_factorial = posterior.is_factorial
            return
        self._design = Design(self._name, posterior.graph.problem, posterior.graph.tables.mean)
        self._weights = np.zeros(len(posterior.graph.tables.precisions))
        self._next_design, self._weighed = 2 * posterior.n_trials + 7, -1

    def round_size(self, n_trials: int, growth: float = math.inf) -> int:
        """The length of an episode's next round, if the trials may grow by at most this share."""
        settings = self._settings
        size = min(self._problem.horizon / settings.rounds, min(growth, settings.growth) * n_trials)
        size = max(min(size, _LONGEST_ROUND), settings.shortest_round)
        return math.ceil(size / settings.factorial_rounds if self._is_factorial else size)

    def choose(self, posterior: AnyPosterior, size: int, *, is_batch: bool, context: int = 0) -> list[int]:
        """The actions of an episode's round, or of a batch that is planned by itself, in one context."""
        width = len(posterior.mean) // self._n_contexts
        span = slice(context * width, (context + 1) * width)
        mean, pending = posterior.mean[span], posterior.pending[span]
        settings, n_pulls, n_trials = self._settings, size, posterior.n_trials
        untried = np.flatnonzero(posterior.pulls[span] + pending == 0)
        is_cheap = len(posterior.mean) <= settings.first_tries_share * self._problem.horizon
        if len(untried) and is_cheap and not (is_batch or self._problem.graph_is_known):
            return list(self._rng.permutation(untried).tolist())
        # With no graph and no success yet, the design only chases unseen states, so half go to untried arms.
        is_blind = not (self._problem.graph_is_known or posterior.wins.any())
        n_blind = self._rounded(size * settings.most_insurance_share) if is_blind else 0
        n_pulls -= n_blind
        n_arms = settings.arms_a_batch if is_batch else settings.arms_a_round
        if is_batch:
            self.start_design(posterior)
        # Arms that tie in the graph take turns, which tests the graph at no cost.
        nudges = self._rng.random(width) * TIE_TOLERANCE / 2
        leader = int((mean + nudges).argmax())
        rewards = posterior.planning_draws(self._rng)[:, span] + nudges
        noises = posterior.noises[span]
        chances = _contenders(mean, noises, rewards, leader, size)
        in_doubt = bool(chances.any())

        insurable = min(n_pulls, max(0, n_trials + n_pulls - settings.uninsured_trials))
        affordable = (
            min(1.0, n_trials / (len(self._problem.interventions) * settings.insured_from))
            if in_doubt
            else 1.0
        )
        least, most = settings.least_insurance_share, settings.most_insurance_share
        n_insured = self._rounded(insurable * (least + (most - least) * affordable))
        # The flat prior pools no rows, so it cannot have wronged a rare state.
        tabular = posterior if isinstance(posterior, Posterior) else None
        flat_chance = tabular.graph.tables.flat_chance if tabular else 1.0
        for_rare = settings.rare_states_share * (1 - flat_chance)
        n_rare = self._rounded(insurable * for_rare)
        pulls = self._least_exposed(tabular, span, leader, n_rare) if tabular else []
        n_left = n_pulls - len(pulls)
        n_insured = min(n_insured, n_left)
        direct = flat_chance * settings.direct_if_flat_share + (1 - flat_chance) * settings.direct_share
        direct = direct if posterior.trusts_graph else settings.direct_if_misfit_share
        n_direct = self._rounded((n_left - n_insured) * direct * in_doubt)

        pulls += systematic_sample(_less_pending(chances, pending, n_direct), n_direct, self._rng)
        n_designed = n_left - n_insured - n_direct
        if tabular:
            pulls += self._informative(tabular, span, n_designed, n_arms)
        elif in_doubt:
            pulls += _most_correlated(rewards, noises, chances, leader, pending, n_designed)
        pulls += self._promising(posterior, span, leader, self._rounded(n_insured / 2))
        planned = pending + np.bincount(pulls, minlength=width)
        pulls += self._fewest(posterior.pulls[span] + planned, size - len(pulls), pending)
        return posterior.candidates.actions_of(self._rng.permutation(pulls).tolist())

    def _rounded(self, count: float) -> int:
        """Up or down at random, so that even single suggestions keep to the shares."""
        return int(count + self._rng.random())

    def _least_exposed(self, posterior: Posterior, span: slice, leader: int, count: int) -> list[int]:
        """Arms that force a rare state, until its own trials rule it out. The prior may have wronged it."""
        mean, pending, seen = posterior.mean[span], posterior.pending[span], posterior.exposures[span] + 2
        rate = (posterior.exposure_wins[span] + 1) / seen
        possible = (
            rate + self._settings.rare_deviations * np.sqrt(rate * (1 - rate) / seen)
            > mean[leader] + posterior.costs[span]
        )
        exposures = posterior.exposures[span] + pending
        rare = np.flatnonzero(
            possible
            & (exposures < self._settings.rarity_share * (posterior.n_trials + posterior.pending.sum()))
        )
        if not len(rare):
            return []
        # Of the arms that force one state, the graph knows which is best.
        rare = rare[np.argsort(-mean[rare], kind="stable")]
        best = rare[np.unique(posterior.rarest_states[span][rare], return_index=True)[1]]
        return [int(best[index]) for index in self._fewest(exposures[best], count, pending[best])]

    def _promising(self, posterior: AnyPosterior, span: slice, leader: int, count: int) -> list[int]:
        """Thompson sampling on their own trials, among the arms that have some, apart from the leader."""
        pulls, costs = posterior.pulls[span], posterior.costs[span]
        awaited = posterior.pending[span] > pulls
        tried = np.setdiff1d(((pulls > 0) & ~awaited).nonzero()[0], leader, assume_unique=True)
        if not count or not len(tried):
            return []
        wins, losses = posterior.wins[span][tried], (pulls - posterior.wins[span])[tried]
        draws = self._rng.beta(wins + 1, losses + 1, (min(count, self._settings.thompson_draws), len(tried)))
        arms: list[int] = np.resize(tried[(draws - costs[tried]).argmax(axis=1)], count).tolist()
        return arms

    def _fewest(self, pulls: Floats, count: int, pending: Floats) -> list[int]:
        """The arms in turn, those with the fewest pulls first. Pending experiments have had their turns."""
        if not count:
            return []
        if pending.any() and pending.sum() + count > len(pulls):
            return systematic_sample(_less_pending(np.ones(len(pulls)), pending, count), count, self._rng)
        arms: list[int] = np.resize(np.argsort(pulls + self._rng.random(len(pulls))), count).tolist()
        return arms

    def _informative(self, posterior: Posterior, span: slice, n_pulls: int, n_arms: int) -> list[int]:
        """The design's pulls, or none if nothing that can be seen would part a leader from a rival."""
        if self._n_contexts == 1 or self._weighed != posterior.n_trials:
            self._weigh_rows(posterior)
        if not n_pulls or not self._weights.any():
            return []
        n_groups, precisions = min(n_pulls, n_arms), posterior.graph.tables.precisions
        sizes = np.diff(np.arange(n_groups + 1) * n_pulls // n_groups)
        chosen = self._design.choose(self._weights, precisions, sizes, self._rng, posterior.pending, span)
        return list(chosen.repeat(sizes).tolist())

    def _weigh_rows(self, posterior: Posterior) -> None:
        """Work out what the variance of each row costs, from the draws in which a leader loses most."""
        graph = posterior.graph
        if graph.problem is not self._design.problem:
            self.start_design(posterior)
        elif posterior.n_trials >= self._next_design:
            remembered = self._weights
            self.start_design(posterior)
            self._weights = remembered
        mean, (draws, rewards) = graph.tables.mean, posterior.sample
        expected, rewards = graph.mean - posterior.costs, rewards - posterior.costs
        by_context = rewards.reshape(len(rewards), self._n_contexts, -1)
        firsts = np.arange(self._n_contexts) * by_context.shape[2]
        leaders = firsts + expected.reshape(self._n_contexts, -1).argmax(axis=1)
        sizes = np.add.reduceat(posterior.pulls, firsts) + 1
        losses = ((rewards[:, leaders] - by_context.max(axis=2)) * sizes).ravel()
        count = self._settings.linearised_draws * min(self._n_contexts, _MOST_CONTEXTS)
        telling, contexts = np.divmod(np.argsort(losses, kind="stable")[:count], self._n_contexts)
        leaders = leaders[contexts]
        rivals = firsts[contexts] + _rivals(by_context[telling, contexts], rewards[telling, leaders])
        gaps = expected[leaders] - expected[rivals]
        variances = ((rewards[:, leaders] - rewards[:, rivals] - gaps) ** 2).mean(axis=0)

        # The slope halfway to a draw is closest to the gap's whole change on the way there.
        halfway = (mean + draws[telling]) / 2
        slopes = self._design.slopes(halfway, leaders)
        slopes -= self._design.slopes(halfway, rivals)
        widths, precisions = graph.model.graph.row_widths, graph.tables.precisions
        variances *= 1 - graph.tables.flat_chance
        self._weights = self._settings.memory_share * self._weights + _row_weights(
            slopes, gaps, variances, mean, widths, precisions
        )
        self._weighed = posterior.n_trials


def _contenders(mean: Floats, noises: Floats, rewards: Floats, leader: int, n_pulls: int) -> Floats:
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
    shifts = of_gaps / np.sqrt(of_gaps + noises / n_pulls) + TIE_TOLERANCE
    scores = np.maximum((mean - mean[leader]) / shifts, -8)
    gradients = shifts * (scores * ndtr(scores) + np.exp(-(scores**2) / 2) / math.sqrt(2 * math.pi))
    worth: Floats = (
        np.bincount(rewards.argmax(axis=1), gains, len(mean)) / gains.sum() + gradients / gradients.sum()
    )
    worth[leader] = 0
    for_leader = worth @ np.minimum(variances[leader] / variances, 1) / 2
    worth *= np.minimum(variances / variances[leader], 1)
    worth[leader] = for_leader
    worth *= (variances / (variances + noises)) ** 2  # One pull tells most of an arm that is little known.
    return worth


def _most_correlated(
    rewards: Floats, noises: Floats, rivals: Floats, leader: int, pending: Floats, count: int
) -> list[int]:
    """The arms whose rewards tell most of the gaps to the `rivals`, from draws indexed `[draw, arm]`.

    The draws are taken as normal, and each pull shrinks them as it would their covariance (Frazier, Powell
    and Dayanik 2009).
    """
    errors, pulls = (rewards - rewards.mean(axis=0)) / math.sqrt(len(rewards)), list[int]()
    others = np.argsort(-rivals * (np.arange(len(rivals)) != leader), kind="stable")[:_MOST_RIVALS]
    step, noises = -(-count // _MOST_CHOICES), noises + pending * rewards.var(axis=0)
    while len(pulls) < count:
        gaps, variances = errors[:, others] - errors[:, [leader]], (errors**2).sum(axis=0) + noises / step
        weights = rivals[others] / ((gaps**2).sum(axis=0) + 1e-300)
        arm = int((weights @ (gaps.T @ errors) ** 2 / variances).argmax())
        own = errors[:, arm].copy()
        errors -= np.outer(own, own @ errors) / (
            variances[arm] + math.sqrt(variances[arm] * noises[arm] / step)
        )
        pulls += [arm] * step
    return pulls[:count]


def _less_pending(shares: Floats, pending: Floats, count: int) -> Floats:
    """Weights for `count` pulls that, with the pending ones, bring the arms closest to their shares."""
    if not pending[shares > 0].any():
        return shares
    order = np.flatnonzero(shares)
    order = order[np.argsort(pending[order] / shares[order], kind="stable")]
    level = ((max(count, 1) + pending[order].cumsum()) / shares[order].cumsum()).min()
    weights: Floats = np.maximum(level * shares - pending, 0)
    return weights


def _rivals(rewards: Floats, leading: Floats) -> Ints:
    """For each draw, the best arm whose reward does not tie with the leader's."""
    apart = np.abs(rewards - leading[:, None]) > TIE_TOLERANCE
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
