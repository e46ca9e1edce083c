"""Small networks as plain dicts, solved by enumerating every joint state."""

from dataclasses import dataclass

import numpy as np
from hypothesis import strategies as st
from pgmpy.factors.discrete import TabularCPD
from pgmpy.models import DiscreteBayesianNetwork

from causal_gym import Soft

seeds = st.integers(0, 2**32)


@dataclass
class Toy:
    states: dict
    parents: dict
    tables: dict

    def model(self):
        model = DiscreteBayesianNetwork()
        model.add_nodes_from(self.states)
        model.add_edges_from((parent, node) for node in self.states for parent in self.parents[node])
        for node, names in self.states.items():
            parents = self.parents[node]
            cpd = TabularCPD(
                node,
                len(names),
                np.reshape(self.tables[node], (-1, len(names))).T,
                parents or None,
                [len(self.states[parent]) for parent in parents] or None,
                {member: list(self.states[member]) for member in (node, *parents)},
            )
            model.add_cpds(cpd)
        return model

    def joint(self, arm):
        """P(every node | do(arm)), with an axis a node. An array in the arm is a new table."""
        joint = np.ones([len(names) for names in self.states.values()])
        at = dict(zip(self.states, np.indices(joint.shape), strict=True))
        for node, names in self.states.items():
            setting = arm.get(node, np.asarray(self.tables[node]))
            if isinstance(setting, np.ndarray):
                table = np.broadcast_to(setting, np.shape(self.tables[node]))
                joint *= table[tuple(at[member] for member in (*self.parents[node], node))]
            else:
                joint *= np.array([name == setting for name in names])[at[node]]
        return joint

    def marginal(self, arm, nodes):
        joint = self.joint(arm)
        return np.einsum(joint, range(joint.ndim), [list(self.states).index(node) for node in nodes])

    def reward(self, arm, target, state):
        return self.marginal(arm, [target])[self.states[target].index(state)]

    def reach(self, arms, node):
        """beta, indexed [arm, row]."""
        return np.array([self.marginal(arm, self.parents[node]).ravel() * (node not in arm) for arm in arms])


def binary_toy(**families):
    """Nodes given as name=(parents, P(1 | parents))."""
    ones = {node: np.array(chances, dtype=float) for node, (_, chances) in families.items()}
    return Toy(
        {node: [0, 1] for node in families},
        {node: list(parents) for node, (parents, _) in families.items()},
        {node: np.stack([1 - chance, chance], axis=-1) for node, chance in ones.items()},
    )


def random_toy(rng, n_nodes=None, least_states=1, most_states=3, zeros=True):
    nodes = [f"N{index}" for index in range(n_nodes or rng.integers(2, 7))]
    states = {node: [f"s{k}" for k in range(rng.integers(least_states, most_states + 1))] for node in nodes}
    parents, tables = {}, {}
    for index, node in enumerate(nodes):
        parents[node] = [nodes[other] for other in rng.permutation(index) if rng.random() < 0.6][:3]
        weights = rng.random([len(states[member]) for member in (*parents[node], node)]) + 0.01
        if zeros:
            weights[(weights < 0.25) & (weights < weights.max(axis=-1, keepdims=True))] = 0
        tables[node] = weights / weights.sum(axis=-1, keepdims=True)
    return Toy(states, parents, tables)


def random_diagram(rng):
    """Two decisions, and utilities that are given as (parents, values, weight)."""
    toy = random_toy(rng, 5, least_states=2, most_states=2, zeros=False)
    decisions = sorted(rng.choice(list(toy.states), 2, replace=False).tolist())
    for node in decisions:
        toy.parents[node] = toy.parents[node][:2]
        toy.tables[node] = np.ones([2] * (len(toy.parents[node]) + 1))
    scopes = [rng.choice(list(toy.states), rng.integers(1, 4), replace=False).tolist() for _ in range(3)]
    utilities = {
        f"U{n}": (own, rng.normal(0, 50, [2] * len(own)), rng.normal()) for n, own in enumerate(scopes)
    }
    return toy, decisions, utilities


def random_arms(rng, toy, target, soft=False):
    """Distinct arms of one of three kinds: any nodes, a node that all arms set, or single nodes."""
    nodes, kind = [node for node in toy.states if node != target], rng.integers(3)
    always, arms = rng.choice(nodes), {}
    for _ in range(rng.integers(1, 9)):
        chosen = [node for node in nodes if rng.random() < 0.35 or (kind == 1 and node == always)]
        arm = {}
        for node in chosen[:1] if kind == 2 else chosen:
            arm[node] = str(rng.choice(toy.states[node]))
            if soft and len(toy.states[node]) > 1 and rng.random() < 0.5:
                rows = toy.tables[node].shape[:-1] if rng.random() < 0.5 else ()
                arm[node] = rng.dirichlet(np.ones(len(toy.states[node])), rows)
        arms[repr(arm)] = arm
    return list(arms.values())


def as_interventions(arms):
    return [{node: Soft(x) if isinstance(x, np.ndarray) else x for node, x in arm.items()} for arm in arms]


def assert_frequencies(counts, probabilities):
    """Each count is within five standard errors, or impossible and zero."""
    counts, total = np.asarray(counts), np.sum(counts)
    assert not counts[probabilities == 0].any()
    errors = np.sqrt(total * probabilities * np.abs(1 - probabilities))
    assert (np.abs(counts - total * probabilities) <= 5 * errors + 1).all()
