import networkx as nx
import numpy as np

from .toy import binary_toy, random_arms, random_toy

SHOP = "causal_gym/ContextualShop-v0"


def treatment_toy():
    """The drug helps the young, from 0.5 to 0.9, and harms the old, from 0.6 to 0.2."""
    return binary_toy(
        Old=((), 0.25), Drug=(["Old"], [0.5, 0.5]), Well=(["Old", "Drug"], [[0.5, 0.9], [0.6, 0.2]])
    )


def random_case(rng, **options):
    """A network, its target, a context anywhere in it, and arms that cannot affect that."""
    toy = random_toy(rng, rng.integers(4, 8), **options)
    *others, target = toy.states
    context = rng.permutation(others[:-1])[: rng.integers(1, 3)].tolist()
    graph = nx.DiGraph(toy.parents).reverse()
    earlier = set(context).union(*(nx.ancestors(graph, node) for node in context))
    arms = [
        {node: own for node, own in arm.items() if node not in earlier}
        for arm in random_arms(rng, toy, target, soft=True)
    ]
    return toy, target, context, list({repr(arm): arm for arm in arms}.values())


def brute_force(toy, target, context, arms):
    """The chance of each context, and that of the target's first state, indexed [context, arm]."""
    joints = np.array([toy.marginal(arm, [*context, target]) for arm in arms])
    joints = joints.reshape(len(arms), -1, joints.shape[-1])
    chances = joints[0].sum(axis=1)
    return chances, joints[:, :, 0].T / np.where(chances > 0, chances, np.nan)[:, None]
