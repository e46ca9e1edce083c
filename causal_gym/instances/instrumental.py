"""The instrumental-variable bandit of Lee and Bareinboim (2018)."""

from typing import Any

import numpy as np

from causal_gym._support.arrays import Floats
from causal_gym.env import CausalBanditEnv
from causal_gym.errors import CausalGymError, suggest
from causal_gym.indexed.rewards import all_prices, price_lists
from causal_gym.instances.factories import entry_point, unless_paid
from causal_gym.interventions.builders import all_interventions
from causal_gym.networks.network import Network
from causal_gym.search.where_to_intervene import (
    minimal_interventions,
    possibly_optimal_interventions,
    require_safe_pruning,
)


@entry_point
def instrumental_variable(*, interventions: Any = "all", **options: Any) -> CausalBanditEnv:
    """`InstrumentalVariable-v0`: Z -> X -> Y, where X and Y share the hidden cause U.

    X is Z xor U and Y is 1 xor X xor U, each flipped by noise. The best arm is do(Z=0), although Z is
    not a parent of Y.

    Args:
        interventions: `"all"` (9 arms), `"minimal"` (5), `"possibly-optimal"` (4), or a list.
        options: `horizon` and the other keywords of `CausalBanditEnv`.
    """
    network = Network.from_families(
        {
            "U": ((0, 1), (), [0.49, 0.51]),
            "Z": ((0, 1), (), [0.4, 0.6]),
            "X": ((0, 1), ("U", "Z"), _noisy_xor(flip=0.11)),
            "Y": ((0, 1), ("U", "X"), _noisy_xor(flip=1 - 0.15)),
        },
        latents=("U",),
    )
    if isinstance(interventions, str):
        named = {
            "all": all_interventions(network, ["Z", "X"]),
            "minimal": minimal_interventions(network),
            "possibly-optimal": possibly_optimal_interventions(network),
        }
        if interventions not in named:
            raise CausalGymError(
                f"This instance has no set {interventions!r}. {suggest(interventions, named)}"
            )
        require_safe_pruning(interventions, all_prices(price_lists(network.graph, options.get("costs"))))
        interventions = named[interventions]
    return CausalBanditEnv(network, "Y", unless_paid(1, options), interventions, **options)


def _noisy_xor(flip: float) -> Floats:
    return np.where(np.indices((2, 2, 2)).sum(axis=0) % 2, flip, 1 - flip)
