"""Sequential halving (Karnin, Koren and Somekh 2013)."""

import bisect

from .toolkit import EliminationAgent


class SequentialHalvingAgent(EliminationAgent):
    """Shares the horizon equally among ceil(log2 K) rounds, and keeps the better half after each.

    Means use the pulls of all rounds so far, and what rounding leaves passes to later rounds. A round
    gives each arm at least one pull. A horizon too short for that (below about 2K) runs on a random
    subset of the arms, with a warning.

    Args:
        problem: What the agent may know.
        seed: Seeds the agent's own generator.
    """

    @staticmethod
    def _schedule(n_arms: int, horizon: int) -> list[tuple[int, int]]:
        entrants = bisect.bisect_right(
            range(1, n_arms + 1), horizon, key=lambda count: sum(_round_sizes(count))
        )
        *sizes, finalists = _round_sizes(entrants)
        phases, left = [], horizon
        for index, size in enumerate(sizes):
            pulls = size * max(1, left // (len(sizes) + 1 - index) // size)
            phases.append((size, pulls))
            left -= pulls
        return [*phases, (finalists, left)]


def _round_sizes(n_arms: int) -> list[int]:
    sizes = [n_arms]
    while sizes[-1] > 2:
        sizes.append((sizes[-1] + 1) // 2)
    return sizes
