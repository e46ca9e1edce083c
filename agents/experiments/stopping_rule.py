"""When two arms' own trials rule out that the rival beats the leader by more than a margin.

Let z be the leader's lead plus the margin, in standard errors. For an effect of scale s, let r be s squared
times the pair's information, and u = z sqrt(r / (1 + r)). The one-sided normal mixture (Robbins 1970; Howard
et al. 2021) is the e-value 2 exp(u^2 / 2) Phi(u) / sqrt(1 + r). It is averaged over several scales, and by
Ville's inequality it ever passes 1 / alpha with a chance of at most alpha. A wrong stop needs one of the K -
1 other arms to rule out the best one, so alpha is delta / (K - 1).

That holds for normal outcomes of known variance. An arm with no success yet seems to have no variance, so
each arm also gets imagined trials that speak against stopping. Those make the test slow where a few trials
show a wide gap. So a rival is also ruled out by an exact e-value: the product of the two arms' beta-binomial
martingales, at the means within the margin that make it least. docs/stopping.md measures the whole.

A numeric outcome has no valid test without an assumption. Ours is that no trial lies much further from
its arm's mean than some trial has so far.
"""

import math
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from causal_gym import CausalGymError
from causal_gym._support.arrays import Bools, Floats
from causal_gym._support.settings import Settings

from .own_trials import Comparison, Moments

Trust = Literal["trials", "graph"]

_FEWEST_NUMBERS = 10


def trusts_trials(trust: Trust) -> bool:
    """Whether a stop must rest on the arms' own trials, or an error."""
    if trust not in ("trials", "graph"):
        raise CausalGymError(f"trust must be 'trials' or 'graph', not {trust!r}.")
    return trust == "trials"


@dataclass(frozen=True)
class StoppingSettings(Settings):
    """How the arms' own trials rank arms and rule them out.

    Attributes:
        effect_scales: The sizes of gap that the test is quickest to find, in standard deviations of one
            trial. More of them cover more sizes, and cost a little power at each.
        contrary_trials: The imagined trials of each arm: the leader's pay least, and the rival's most. More
            are safer with rare outcomes, and delay a stop.
        enough_trials: The trials from which an arm is ranked by its own mean, and not by the model. Fewer
            escape a wrong model sooner, and crown lucky arms more often.
        model_worth: The trials that the model's estimate of an arm is worth when pulls are planned. More find
            the leader sooner if the graph is right, and later if it is wrong.
        round_growth: The share by which the trials grow in a round. Less wastes fewer pulls, and takes
            longer.
    """

    effect_scales: tuple[float, ...] = (0.01, 0.04, 0.16, 0.64)
    contrary_trials: float = 2.0
    enough_trials: int = 30
    model_worth: float = 2.0
    round_growth: float = 0.04


@dataclass(frozen=True)
class StoppingRule:
    """A test at level `delta` that no rival is more than `epsilon` better, in the units of the trials.

    With `final` this is the only look, at a size fixed beforehand, and the test is a plain z-test.
    """

    epsilon: float
    delta: float
    final: bool = False
    settings: StoppingSettings = field(default_factory=StoppingSettings)

    def rules_out(self, pairs: Comparison, savings: Floats) -> Bools:
        """The arms that the reference arm rules out. `savings` are how much less it costs than each."""
        from scipy.special import log_ndtr, ndtri, stdtr

        (least, most), margins = pairs.bounds, self.epsilon + savings
        alpha = self.delta / max(len(savings) - 1, 1)
        leader = self._with_contrary(pairs.reference, pairs.bounds_of(pairs.reference)[0])
        rival = self._with_contrary(pairs.others, pairs.bounds_of(pairs.others)[1])
        pooled = (leader.size * leader.variance + rival.size * rival.variance) / (leader.size + rival.size)
        of_gap = np.maximum(
            pooled * (1 / leader.size + 1 / rival.size),
            leader.variance / leader.size + rival.variance / rival.size,
        ).clip(1e-300)
        scores = (leader.mean - rival.mean + margins) / np.sqrt(of_gap)
        # Few clusters give a rough variance, so Student's score becomes the normal one of the same tail.
        scores = np.minimum(scores, -ndtri(stdtr(pairs.freedom, -scores))).clip(0, 1e6)
        if self.final:
            passed = scores > max(-ndtri(alpha), 0)
        else:
            ratios = np.multiply.outer(np.square(self.settings.effect_scales), pooled / of_gap)
            shrunk = scores * np.sqrt(ratios / (1 + ratios))
            logs = math.log(2 / len(ratios)) - np.log1p(ratios) / 2 + shrunk**2 / 2 + log_ndtr(shrunk)
            passed = np.logaddexp.reduce(logs, axis=0) > -math.log(alpha)
            if not pairs.is_numeric:
                passed |= (_exact_log_e_values(pairs, margins) > -math.log(alpha)) & ~pairs.is_clustered
        if pairs.is_numeric:  # The range of a few values says little of the next.
            return np.asarray(
                passed & (np.minimum(pairs.reference.size, pairs.others.size) >= _FEWEST_NUMBERS)
            )
        return np.asarray((passed & (pairs.information > 0)) | (margins >= most - least))

    def _with_contrary(self, arms: Moments, payoff: float) -> Moments:
        added = self.settings.contrary_trials
        size = arms.size + added
        shift = (payoff - arms.mean) / size
        variance = arms.size * (arms.variance / size + added * shift**2)
        return Moments(size, arms.mean + added * shift, variance)


def _exact_log_e_values(pairs: Comparison, margins: Floats) -> Floats:
    """With S successes in t trials, B(S + 1/2, t - S + 1/2) / (B(1/2, 1/2) m^S (1 - m)^(t - S)) has mean 1.

    By convexity its mean is at most 1 for any payoffs from 0 to 1 whose mean is m.
    """
    from scipy.special import betaln, xlogy

    least, width = pairs.bounds[0], pairs.bounds[1] - pairs.bounds[0]
    sizes = [np.maximum(arms.size, 1e-9) for arms in (pairs.reference, pairs.others)]
    means = [((arms.mean - least) / width).clip(0, 1) for arms in (pairs.reference, pairs.others)]
    gap = (margins / width).clip(-1 + 1e-9, 1 - 1e-9)
    leader = _likeliest_mean(means, sizes[1] / sizes[0], -gap)
    logs = np.zeros(len(gap))
    for size, mean, null in zip(sizes, means, (leader, leader + gap), strict=True):
        wins, losses, null = size * mean, size * (1 - mean), null.clip(1e-15, 1 - 1e-15)
        logs += (
            betaln(wins + 0.5, losses + 0.5) - math.log(math.pi) - xlogy(wins, null) - xlogy(losses, 1 - null)
        )
    return np.where(means[0] + gap > means[1], logs, -np.inf)


def _likeliest_mean(means: list[Floats], ratio: Floats, lead: Floats) -> Floats:
    """The first arm's mean if it is `lead` above the second's, which has `ratio` times its trials.

    It is the root of a cubic (Farrington and Manning 1990).
    """
    first, second = means
    square = -(1 + ratio + first + ratio * second + lead * (ratio + 2)) / (1 + ratio) / 3
    linear = (lead**2 + lead * (2 * first + ratio + 1) + first + ratio * second) / (1 + ratio)
    constant = -first * lead * (1 + lead) / (1 + ratio)
    radius = np.sqrt(np.maximum(square**2 - linear / 3, 1e-30))
    cosine = ((square**3 - square * linear / 2 + constant / 2) / radius**3).clip(-1, 1)
    root = 2 * radius * np.cos((np.pi + np.arccos(cosine)) / 3) - square
    return np.asarray(root.clip(np.maximum(lead, 0), np.minimum(1 + lead, 1)))
