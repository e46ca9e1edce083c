"""A shop that sees two things about each visitor before it chooses an offer and a layout."""

from typing import Any

import numpy as np

from causal_gym.env import CausalBanditEnv
from causal_gym.instances.factories import entry_point, unless_paid
from causal_gym.interventions.builders import all_interventions
from causal_gym.networks.network import Network


@entry_point
def shop(*, context: Any = ("Visitor", "Device"), **options: Any) -> CausalBanditEnv:
    """`ContextualShop-v0`: 9 arms in 9 contexts. Each lever acts through a mediator, with one context node.

    The numbers are made up. The best offer depends on the visitor, and the best layout on the device.
    """

    def binary(chances: list[list[float]]) -> Any:
        return np.stack([np.subtract(1, chances), chances], axis=-1)

    interest = binary([[0.2, 0.75, 0.4], [0.35, 0.45, 0.8], [0.8, 0.5, 0.6]])
    ease = binary([[0.8, 0.45, 0.2], [0.5, 0.8, 0.45], [0.35, 0.55, 0.85]])
    network = Network.from_families(
        {
            "Visitor": (("new", "returning", "loyal"), (), [0.45, 0.35, 0.2]),
            "Device": (("phone", "tablet", "desktop"), (), [0.5, 0.15, 0.35]),
            "Offer": (("none", "discount", "shipping"), (), [1 / 3] * 3),
            "Layout": (("compact", "gallery", "detailed"), (), [1 / 3] * 3),
            "Interest": (("low", "high"), ("Visitor", "Offer"), interest),
            "Ease": (("low", "high"), ("Device", "Layout"), ease),
            "Buy": (("no", "yes"), ("Interest", "Ease"), binary([[0.05, 0.2], [0.3, 0.85]])),
        }
    )
    arms = all_interventions(network, ["Offer", "Layout"], partial=False)
    return CausalBanditEnv(network, "Buy", unless_paid("yes", options), arms, context=context, **options)
