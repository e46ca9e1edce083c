"""Random effects: each arm's reward may differ from what the graph predicts, for whatever reason.

    with a chance s, an arm's reward is Beta(c m, c (1 - m)) around the graph's m, and otherwise it is m

This is a spike-and-slab prior (Mitchell and Beauchamp 1988) with a beta-binomial slab. The arms' own trials
weigh a grid of shares s and concentrations c against the graph being right. They have already shaped m, which
favours the graph.
"""

from collections.abc import Sequence

import numpy as np

from causal_gym._support.arrays import Bools, Floats

_SHARES = np.array([0.01, 0.15, 1.0])
_FLOOR = 0.1  # trials' worth on each side, so that an arm can pay where the graph says never
_WORTH_ALLOWING = 0.25  # the chance of that, below which the graph is taken as right


def _log_marginal(wins: Floats, losses: Floats, first: Floats, second: Floats) -> Floats:
    from scipy.special import betaln

    marginal: Floats = betaln(first + wins, second + losses) - betaln(first, second)
    return marginal


class RandomEffects:
    """The arms' own trials, weighed against rewards with a given mean and variance.

    `odds` are the prior odds that some arms have an effect.

    Attributes:
        log_factors: The log Bayes factor of an effect, indexed `[concentration, tried arm]`.
        log_bayes_factor: The same for all hypotheses and arms together.
        chances: Each hypothesis' posterior, indexed `[share, concentration]`, or zeros if they are slight.
    """

    def __init__(
        self,
        pulls: Floats,
        wins: Floats,
        mean: Floats,
        variance: Floats,
        odds: float,
        concentrations: Sequence[float],
    ) -> None:
        self._concentrations = np.array(concentrations)
        self._wins, self._losses, self.tried = wins, pulls - wins, np.flatnonzero(pulls)
        own = wins[self.tried], self._losses[self.tried]
        centre = np.clip(mean[self.tried], 1e-9, 1 - 1e-9)
        doubt = np.clip(variance[self.tried] / (centre * (1 - centre)), 1e-8, 0.99)
        strength = 1 / doubt - 1
        looser = 1 / (doubt + (1 - doubt) / (self._concentrations[:, None] + 1)) - 1
        self.log_factors = _log_marginal(*own, looser * centre + _FLOOR, looser * (1 - centre) + _FLOOR)
        self.log_factors -= _log_marginal(*own, strength * centre, strength * (1 - centre))
        with np.errstate(divide="ignore"):
            self._log_odds = np.log(_SHARES)[:, None, None] + self.log_factors
            self._log_mixed = np.logaddexp(np.log1p(-_SHARES)[:, None, None], self._log_odds)
        fits = self._log_mixed.sum(axis=-1)
        self._given_some = np.exp(fits - np.logaddexp.reduce(fits, axis=None))
        self.log_bayes_factor = float(np.logaddexp.reduce(fits, axis=None) - np.log(fits.size))
        chance = 0.5 + 0.5 * np.tanh((self.log_bayes_factor + np.log(odds)) / 2)
        self.chances: Floats = self._given_some * (chance if chance >= _WORTH_ALLOWING else 0.0)

    def own_mean(self, arm: int) -> float:
        """The mean of a tried arm's own trials."""
        return float(self._wins[arm] / (self._wins[arm] + self._losses[arm]))

    def typical_concentration(self) -> float:
        """The concentration that the trials suggest if all arms have an effect."""
        fits = self.log_factors.sum(axis=1)
        weights = np.exp(fits - fits.max())
        return float(1 / np.average(1 / (self._concentrations + 1), weights=weights) - 1)

    def _effect_chances(self, share: int, concentration: int) -> Floats:
        chances = np.full(len(self._wins), _SHARES[share])
        chances[self.tried] = np.exp(
            self._log_odds[share, concentration] - self._log_mixed[share, concentration]
        )
        return chances

    def parameters(self, rewards: Floats, concentration: float, arms: Bools | slice) -> tuple[Floats, Floats]:
        """The Beta posterior of these arms if they have effects around `rewards`."""
        centre = np.clip(rewards, 0, 1)
        return (
            concentration * centre + _FLOOR + self._wins[arms],
            concentration * (1 - centre) + _FLOOR + self._losses[arms],
        )

    def mean(self, rewards: Floats) -> Floats:
        """The arms' mean rewards, from the graph's."""
        mean: Floats = rewards * (1 - self.chances.sum())
        for share, level in zip(*self.chances.nonzero(), strict=True):
            first, second = self.parameters(rewards, self._concentrations[level], slice(None))
            shift = self._effect_chances(share, level) * (first / (first + second) - rewards)
            mean += self.chances[share, level] * (rewards + shift)
        return mean

    def draw(self, rewards: Floats, rng: np.random.Generator) -> Floats:
        """Draws of the arms' rewards from draws of the graph's, both indexed `[draw, arm]`."""
        if not self.chances.any():
            return rewards
        rewards, picks = rewards.copy(), self.chances.cumsum().searchsorted(rng.random(len(rewards)))
        for pick in np.unique(picks[picks < self.chances.size]).tolist():
            share, level = divmod(pick, len(self._concentrations))
            own = rewards[picks == pick]
            affected = rng.random(own.shape) < self._effect_chances(share, level)
            first, second = self.parameters(own, self._concentrations[level], slice(None))
            own[affected] = rng.beta(first[affected], second[affected])
            rewards[picks == pick] = own
        return rewards
