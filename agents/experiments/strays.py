"""Arms whose own trials stray from what the graph implies, for whatever reason.

Under each hypothesis, a share of the arms have a reward that is Beta around the graph's, with a given
concentration, and the others have the graph's. The trials weigh these against the graph being right. They
have already shaped the graph's estimates, which favours the graph.
"""

import numpy as np

from causal_gym._support.arrays import Bools, Floats

CONCENTRATIONS = np.array([2.0, 10.0, 60.0, 400.0, 3000.0])
_SHARES = np.array([0.01, 0.15, 1.0])
_FLOOR = 0.1  # trials' worth on each side, so that a stray can pay where the graph says never
_WORTH_ALLOWING = 0.25  # the chance of that, below which the graph is taken as right


def _log_marginal(wins: Floats, losses: Floats, first: Floats, second: Floats) -> Floats:
    from scipy.special import betaln

    marginal: Floats = betaln(first + wins, second + losses) - betaln(first, second)
    return marginal


class Strays:
    """The evidence of the arms' own trials against rewards with a given mean and variance.

    `odds` are the prior odds that some arms stray.

    Attributes:
        log_factors: The log Bayes factor of straying, indexed `[concentration, tried arm]`.
        log_evidence: The same for all hypotheses and arms together.
        chances: Each hypothesis' posterior, indexed `[share, concentration]`, or zeros if they are slight.
    """

    def __init__(self, pulls: Floats, wins: Floats, mean: Floats, variance: Floats, odds: float) -> None:
        self._wins, self._losses, self.tried = wins, pulls - wins, np.flatnonzero(pulls)
        own = wins[self.tried], self._losses[self.tried]
        centre = np.clip(mean[self.tried], 1e-9, 1 - 1e-9)
        doubt = np.clip(variance[self.tried] / (centre * (1 - centre)), 1e-8, 0.99)
        strength = 1 / doubt - 1
        looser = 1 / (doubt + (1 - doubt) / (CONCENTRATIONS[:, None] + 1)) - 1
        self.log_factors = _log_marginal(*own, looser * centre + _FLOOR, looser * (1 - centre) + _FLOOR)
        self.log_factors -= _log_marginal(*own, strength * centre, strength * (1 - centre))
        with np.errstate(divide="ignore"):
            self._log_odds = np.log(_SHARES)[:, None, None] + self.log_factors
            self._log_mixed = np.logaddexp(np.log1p(-_SHARES)[:, None, None], self._log_odds)
        fits = self._log_mixed.sum(axis=-1)
        self._given_some = np.exp(fits - np.logaddexp.reduce(fits, axis=None))
        self.log_evidence = float(np.logaddexp.reduce(fits, axis=None) - np.log(fits.size))
        chance = 0.5 + 0.5 * np.tanh((self.log_evidence + np.log(odds)) / 2)
        self.chances: Floats = self._given_some * (chance if chance >= _WORTH_ALLOWING else 0.0)

    def typical_concentration(self) -> float:
        """The concentration that the trials suggest if all arms stray."""
        fits = self.log_factors.sum(axis=1)
        weights = np.exp(fits - fits.max())
        return float(1 / np.average(1 / (CONCENTRATIONS + 1), weights=weights) - 1)

    def _stray_chances(self, share: int, concentration: int) -> Floats:
        chances = np.full(len(self._wins), _SHARES[share])
        chances[self.tried] = np.exp(
            self._log_odds[share, concentration] - self._log_mixed[share, concentration]
        )
        return chances

    def parameters(self, rewards: Floats, concentration: float, arms: Bools | slice) -> tuple[Floats, Floats]:
        """The Beta posterior of these arms if they stray from `rewards`."""
        centre = np.clip(rewards, 0, 1)
        return (
            concentration * centre + _FLOOR + self._wins[arms],
            concentration * (1 - centre) + _FLOOR + self._losses[arms],
        )

    def mean(self, rewards: Floats) -> Floats:
        """The arms' mean rewards, from the graph's."""
        mean: Floats = rewards * (1 - self.chances.sum())
        for share, level in zip(*self.chances.nonzero(), strict=True):
            first, second = self.parameters(rewards, CONCENTRATIONS[level], slice(None))
            shift = self._stray_chances(share, level) * (first / (first + second) - rewards)
            mean += self.chances[share, level] * (rewards + shift)
        return mean

    def draw(self, rewards: Floats, rng: np.random.Generator) -> Floats:
        """Draws of the arms' rewards from draws of the graph's, both indexed `[draw, arm]`."""
        if not self.chances.any():
            return rewards
        rewards, picks = rewards.copy(), self.chances.cumsum().searchsorted(rng.random(len(rewards)))
        for pick in np.unique(picks[picks < self.chances.size]).tolist():
            share, level = divmod(pick, len(CONCENTRATIONS))
            own = rewards[picks == pick]
            strays = rng.random(own.shape) < self._stray_chances(share, level)
            first, second = self.parameters(own, CONCENTRATIONS[level], slice(None))
            own[strays] = rng.beta(first[strays], second[strays])
            rewards[picks == pick] = own
        return rewards
