"""Small networks with numeric nodes, whose rewards can be worked on paper."""

import itertools
import json
from pathlib import Path

from pgmpy.factors.continuous import LinearGaussianCPD
from pgmpy.models import LinearGaussianBayesianNetwork

from causal_gym import CausalBanditEnv, Soft

# The example of Varici et al. Intervening negates a node's weights.
WEIGHTS = {
    "X1": {"intercept": 0.5},
    "X2": {"intercept": -0.75},
    "X3": {"intercept": 0.25, "X1": 0.75, "X2": -0.5},
    "X4": {"intercept": -0.5, "X1": -0.25, "X2": 1.0},
    "Y": {"intercept": 1.0, "X3": 0.5, "X4": 0.75},
}
NEGATED = {node: Soft({name: -own for name, own in row.items()} | {"sd": 1}) for node, row in WEIGHTS.items()}


def linear_model():
    model = LinearGaussianBayesianNetwork(
        [(own, node) for node, row in WEIGHTS.items() for own in list(row)[1:]]
    )
    model.add_cpds(
        *(LinearGaussianCPD(node, list(row.values()), 1, list(row)[1:]) for node, row in WEIGHTS.items())
    )
    return model


def linear_env(**options):
    sets = (own for size in range(5) for own in itertools.combinations(list(WEIGHTS)[:4], size))
    return CausalBanditEnv(
        linear_model(), "Y", interventions=[{node: NEGATED[node] for node in own} for own in sets], **options
    )


def numeric(parents, variance, *coefficients):
    titles = ["(Intercept)", *(own for own in parents if own in ("Dose", "Level"))]
    return {
        "parents": parents,
        "variance": variance,
        "coefficients": dict(zip(titles, coefficients, strict=True)),
    }


# E[Level] is 1 + 2 E[Dose] if Kind is a, and -Dose if it is b. E[Y] is Level times 1 or 3, by Site.
CLINIC = {
    "Site": {"parents": [], "states": ["north", "south"], "probabilities": [[0.25, 0.75]]},
    "Kind": {"parents": ["Site"], "states": ["a", "b"], "probabilities": [[0.5, 0.5], [1, 0]]},
    "Dose": numeric([], [4], [2]),
    "Level": numeric(["Kind", "Dose"], [1, 0.25], [1, 0], [2, -1]),
    "Y": numeric(["Level", "Site"], [1, 1], [0, 0], [1, 3]),
}
CLINIC_ARMS = [
    {},
    {"Dose": 0},
    {"Kind": "b"},
    {"Site": "north"},
    {"Level": 2.5},
    {"Kind": Soft([0.5, 0.5]), "Dose": 1},
]
CLINIC_REWARDS = [0.25 * 1.5 + 0.75 * 15, 0.25 * 0.5 + 0.75 * 3, -5, 1.5, 6.25, 2.5]


def clinic(**changes):
    """The path of a file with that network."""
    cpds = CLINIC | changes
    arcs = [[parent, node] for node, own in cpds.items() for parent in own["parents"]]
    Path("clinic.json").write_text(
        json.dumps({"version": 1, "nodes": list(cpds), "arcs": arcs, "cpds": cpds})
    )
    return "clinic.json"


def clinic_env(**options):
    return CausalBanditEnv(clinic(), "Y", interventions=CLINIC_ARMS, **options)
