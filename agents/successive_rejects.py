"""Successive rejects (Audibert, Bubeck and Munos 2010)."""

import numpy as np

from .toolkit import EliminationAgent


class SuccessiveRejectsAgent(EliminationAgent):
    """In phase k, brings each survivor to n_k pulls and then drops the lowest mean.

    With K arms, n_k = ceil((T - K) / (L (K + 1 - k))) and L = 1/2 + sum_{i=2..K} 1/i. The last two
    arms share the pulls that rounding leaves. The schedule is undefined for T <= K; then T random
    arms get one pull each, with a warning if some get none.

    Args:
        problem: What the agent may know.
        seed: Seeds the agent's own generator.
    """

    @staticmethod
    def _schedule(n_arms: int, horizon: int) -> list[tuple[int, int]]:
        if horizon <= n_arms or n_arms == 1:
            return [(min(n_arms, horizon), horizon)]
        survivors = np.arange(n_arms, 1, -1)
        log_bar = 0.5 + (1 / survivors).sum()
        # The margin stops a whole number from being rounded up because of its last bit.
        per_arm = np.ceil((horizon - n_arms) / (log_bar * survivors) * (1 - 1e-12)).astype(np.int64)
        pulls = survivors * np.diff(per_arm, prepend=0)
        pulls[-1] += horizon - pulls.sum()
        # A phase without pulls only drops an arm, which the next phase with pulls does for it.
        return list(zip(survivors[pulls > 0].tolist(), pulls[pulls > 0].tolist(), strict=True))
