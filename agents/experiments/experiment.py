"""An experiment has trials, a posterior over them, and a policy that chooses the next ones."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Protocol, cast

import numpy as np

from causal_gym._support.arrays import TIE_TOLERANCE, Floats
from causal_gym._support.limits import MAX_DRAWS
from causal_gym._support.progress import Progress
from causal_gym.inference.queries import check_memory
from causal_gym.problem import indexed_of
from causal_gym.trials.log import NO_ARM, TrialLog
from causal_gym.trials.records import LEFT_FREE, MISSING

from ..models.assumptions import refusal
from ..models.means import systematic_sample
from ..posterior import AnyPosterior, Model, Posterior, fit
from ..posterior.averaged.rewards import AveragedPosterior
from ..posterior.batches import batches_of
from ..posterior.scale import RewardScale
from . import reports
from .own_trials import Outcomes, OwnTrials
from .race import Race
from .stopping_rule import StoppingRule, StoppingSettings

if TYPE_CHECKING:
    import pandas as pd

_MISSES_EXPECTED = 100  # among the draws that test a chance of delta, which they then give to a tenth
_TRIALS_BETWEEN_SEARCHES = 15
_TRIALS_TO_RULE_OUT = 5  # about the fewest that an arm needs for it, even if it never pays


class Policy(Protocol):
    """Chooses pulls from a posterior."""

    def round_size(self, n_trials: int, growth: float = math.inf) -> int:
        """The length of an episode's next round, if the trials may grow by at most this share."""

    def choose(self, posterior: AnyPosterior, size: int, *, is_batch: bool, context: int = 0) -> list[int]:
        """The actions of an episode's round, or of a batch that is planned by itself, in one context."""


def context_shares(posterior: AnyPosterior, n_contexts: int) -> Floats:
    """The estimated chance of each context. All share one imagined trial, so that none is ruled out."""
    counts = posterior.pulls.reshape(n_contexts, -1).sum(axis=1) + 1 / n_contexts
    return np.asarray(counts / counts.sum())


class Experiment:
    """One experiment. Asking it for anything but pulls changes nothing that it does later.

    Args:
        rng: The generator for pulls. `seed` decides the posterior's draws.
        stopping: With these, a stop rests on the arms' own trials, and pulls aim at one.
        n_contexts: If there are several, the model's arms are `Pairs`, and a choice has an arm for each.
    """

    _n_contexts = 1
    _round: tuple[AnyPosterior, int] | None = None  # which all contexts share, and the trials at its end

    def __init__(
        self,
        name: str,
        model: Model,
        rng: np.random.Generator,
        seed: int,
        stopping: StoppingSettings | None = None,
        design_effect: float = 1.0,
        n_contexts: int = 1,
    ) -> None:
        self.name, self.model, self.trials = name, model, TrialLog(model.problem)
        self._rng, self._seed, self._design_effect = rng, seed, design_effect
        self._n_contexts = n_contexts
        self.policy = cast("Policy", None)
        self._aim = stopping and StoppingRule(0.05, 0.1, settings=stopping)  # until another is asked about
        if stopping and model.candidates.actions is not None:
            raise refusal(name, "must try every arm if trust is 'trials', and these are too many to list.")
        self._latest: tuple[int, AnyPosterior] | None = None
        self._searched: Posterior | None = None

    @property
    def _scale(self) -> RewardScale:
        scale = self.model.candidates.scale
        return RewardScale(self.model.problem, self.trials.counting()[0]) if scale.is_numeric else scale

    @property
    def posterior(self) -> AnyPosterior:
        """What is believed now, after a whole check of the graph."""
        if self._latest is None or self._latest[0] != self.trials.version:
            self._latest = (
                self.trials.version,
                fit(self.model, self.trials, self._seed, design_effect=self._design_effect),
            )
        return self._latest[1]

    def quick_posterior(self) -> AnyPosterior:
        """The same with fewer draws and checks, which is enough for choosing an episode's next pulls."""
        earlier, settings = self._searched, self.model.settings
        if (
            earlier
            and len(self.trials) >= settings.search_growth * earlier.n_trials + _TRIALS_BETWEEN_SEARCHES
        ):
            earlier = None
        posterior = fit(self.model, self.trials, self._seed, quick=True, earlier=earlier)
        self._searched = (earlier or posterior) if isinstance(posterior, Posterior) else None
        return posterior

    def next_round(self) -> list[int]:
        """The next pulls of an episode."""
        posterior, n_trials, problem = self.quick_posterior(), len(self.trials), self.model.problem
        if self._aim and problem.horizon >= _TRIALS_TO_RULE_OUT * len(problem.interventions):
            size = self.policy.round_size(n_trials, self._aim.settings.round_growth)
            if pulls := self._racing_pulls(posterior, size):
                return pulls
        return self.policy.choose(posterior, self.policy.round_size(n_trials), is_batch=False)

    def next_round_in(self, context: int) -> list[int]:
        """The pulls that one context is expected to need in what is left of the round."""
        n_trials = len(self.trials)
        if self._round is None or n_trials >= self._round[1]:
            self._round = self.quick_posterior(), n_trials + self.policy.round_size(n_trials)
        posterior, end = self._round
        size = math.ceil((end - n_trials) * context_shares(posterior, self._n_contexts)[context])
        return self.policy.choose(posterior, size, is_batch=False, context=context)

    def next_batch(self, size: int, context: int = 0) -> list[int]:
        """The arms for `size` trials that run together, in one context."""
        posterior = self.posterior
        if self._aim and (shares := self._race(posterior, self._aim).shares(size, posterior.pending)).any():
            return list(self._rng.permutation(systematic_sample(shares, size, self._rng)).tolist())
        return self.policy.choose(posterior, size, is_batch=True, context=context)

    def _racing_pulls(self, posterior: AnyPosterior, size: int) -> list[int]:
        pulls = self._race(posterior, self._aim).pulls(size, posterior.pending) if self._aim else []
        return [pulls[index] for index in self._rng.permutation(len(pulls))]

    def _race(self, posterior: AnyPosterior | None, rule: StoppingRule, causes: Sequence[int] = ()) -> Race:
        """Without a posterior, the own means stand in for its estimates. `causes` decided the arms."""
        (trials, arms), scale = self.trials.counting(), self._scale
        indexed = indexed_of(scale.problem)
        seen = (arms != NO_ARM) & (trials.states[:, indexed.rewards.nodes] != MISSING).all(axis=1)
        payoffs, counts = scale.payoffs(trials[seen], arms[seen]), trials.weights[seen] * 1.0
        batches = np.zeros(len(counts), np.int64)
        if len(counts) and not self.trials.is_episode:
            batches = batches_of(indexed.graph, trials, causes)[0][seen]
        own = OwnTrials(
            len(indexed.arms), Outcomes(arms[seen], payoffs, counts, batches, is_numeric=scale.is_numeric)
        )
        if posterior is None:
            return Race(own, own.means, scale.costs, 0, rule)
        return Race(own, posterior.mean + posterior.costs, posterior.costs, 0, rule)

    def _report_rng(self) -> np.random.Generator:
        return np.random.default_rng([self._seed, len(self.trials)])

    def recommend(self, favourite: int) -> int:
        """The action that looks best, given the model's favourite among the candidates."""
        if self._aim:
            return replace(self._race(self.posterior, self._aim), favourite=favourite).leader
        return self.posterior.candidates.actions_of([favourite])[0]

    def is_confident(self, recommend: Callable[[], list[int]], epsilon: float, delta: float) -> bool:
        """Whether to stop on a recommendation. If that rests on the own trials, later pulls aim at it."""
        if not self._aim:
            return self.chance_of_missing(recommend(), epsilon, delta, roughly=True) <= delta
        self._aim = replace(self._aim, epsilon=epsilon / self._scale.span, delta=delta)
        race, enough = self._race(None, self._aim), self._aim.settings.enough_trials
        # The model takes time, and is asked for its choice only if some arm could pass.
        could_pass = not all(race.rivals(race.best_by_trials(fewest)).any() for fewest in (1, enough))
        if not could_pass or race.rivals(choice := recommend()[0]).any():
            return False
        other = self.posterior.if_allocated
        return not (other and self._race(None, self._aim, other.trials.causes).rivals(choice).any())

    def chance_of_missing(
        self, choices: list[int], epsilon: float, delta: float, *, roughly: bool = False
    ) -> float:
        """The posterior chance that the regret of `choices` is over `epsilon`, from draws that suit `delta`.

        There is a choice for each context. With `roughly`, the draws end once it is plainly above that.
        """
        self._require_listed("the chance of a wrong answer")
        draws = min(max(math.ceil(_MISSES_EXPECTED / delta), 1000), MAX_DRAWS)
        margin, rng = epsilon / self._scale.span + TIE_TOLERANCE, self._report_rng()
        misses = done = 0
        while done < draws and not (roughly and misses > delta * done + 3 * math.sqrt(delta * done)):
            for rewards in self.posterior.reward_draws(min(max(done, 32), draws - done), rng):
                misses += int((self._regrets(rewards, choices) > margin).sum())
                done += len(rewards)
        return misses / done

    def expected_regret(self, choices: list[int], draws: int) -> float:
        """The expected simple regret of stopping now."""
        self._require_listed("the expected regret")
        batches = self._shown_draws(draws, self._report_rng())
        return float(self._scale.span * sum(self._regrets(own, choices).sum() for own in batches) / draws)

    def _regrets(self, rewards: Floats, choices: list[int]) -> Floats:
        """The simple regret of an arm for each context, under each draw."""
        rewards = rewards.reshape(len(rewards), self._n_contexts, -1)
        gaps = rewards.max(axis=2) - rewards[:, np.arange(self._n_contexts), choices]
        return np.asarray(gaps @ context_shares(self.posterior, self._n_contexts))

    def report(self, level: float, draws: int) -> tuple["pd.DataFrame", list[reports.Caution]]:
        """A row for each arm, and what its reader must know."""
        posterior, rng = self.posterior, self._report_rng()
        check_memory(
            indexed_of(self.model.problem), 24 * draws * len(posterior.costs), f"a report from {draws} draws"
        )
        rewards = np.concatenate(list(self._shown_draws(draws, rng)))
        return reports.arm_table(posterior, rewards, level, self._n_contexts), reports.cautions(
            posterior, rewards, rng
        )

    def edges(self, context: Sequence[object] = ()) -> "pd.DataFrame":
        """The edges that the trials support, with their chances. Pairs only pretend to set the `context`."""
        if not isinstance(posterior := self.posterior, AveragedPosterior):
            raise refusal(
                self.name,
                "keeps to the declared graph, so it has no chances of edges. It has them if the graph is "
                "unknown.",
            )
        nodes, is_set = self.model.problem.nodes, (self.trials.entries().treatments != LEFT_FREE).any(axis=0)
        is_set &= np.array([node not in context for node in nodes])
        return reports.edge_table(nodes, posterior.structure.edge_chances, is_set)

    def _shown_draws(self, count: int, rng: np.random.Generator) -> Iterator[Floats]:
        with Progress("Drawing from the posterior", count) as progress:
            for rewards in self.posterior.reward_draws(count, rng):
                progress.advance(len(rewards))
                yield rewards

    def _require_listed(self, what: str) -> None:
        if self.model.candidates.actions is not None:
            reason = (
                f"cannot give {what} for arms that are too many to list: a shortlist would understate it."
            )
            raise refusal(self.name, reason)
