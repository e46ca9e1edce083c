"""Top two sampling, EB-TC-epsilon (Jourdan, Degenne and Kaufmann 2023)."""

import math
from functools import cached_property

from .toolkit import Floats, Ints, StoppingAgent, kernel


class TopTwoAgent(StoppingAgent):
    """Shares its pulls between the empirical leader and the arm that is hardest to rule out.

    The challenger b of the leader a minimises (m_a - m_b + epsilon) / sqrt(1 / N_a + 1 / N_b). Within each
    such pair, the challenger's share of the pulls tracks N_a / (N_a + N_b).

    Args:
        problem: What the agent may know.
        seed: Seeds the agent's own generator.
        epsilon: With `delta`, the tolerance that its pulls aim at. By default that is what `is_confident` was
            last asked, and before then 5 % of the range of the rewards.
        delta: The risk that its pulls aim at. It follows `is_confident` likewise, and is 0.1 at first.
        threshold: `"published"` is the threshold of the papers' experiments. `"proved"` is larger, and stops
            later.
    """

    @cached_property
    def _owed(self) -> dict[tuple[int, int], float]:
        """For each pair, the challenger's summed shares less its pulls."""
        return {}

    def act(self) -> int:
        """The action to try next."""
        if (untried := self._untried()) is not None:
            return untried
        pulls = self._tally.pulls
        pair = leader, challenger = _top_two(pulls, self._tally.totals, self._order, self._epsilon)
        owed = self._owed.get(pair, 0.0) + pulls[leader] / (pulls[leader] + pulls[challenger])
        self._owed[pair] = owed - (owed >= 0)
        return challenger if owed >= 0 else leader


@kernel
def _top_two(pulls: Floats, totals: Floats, order: Ints, epsilon: float) -> tuple[int, int]:
    leader = order[0]
    for arm in order:
        if totals[arm] * pulls[leader] > totals[leader] * pulls[arm]:
            leader = arm
    challenger, least, best = leader, math.inf, totals[leader] / pulls[leader]
    for arm in order:
        cost = (best - totals[arm] / pulls[arm] + epsilon) ** 2 / (1 / pulls[leader] + 1 / pulls[arm])
        if arm != leader and cost < least:
            challenger, least = arm, cost
    return leader, challenger
