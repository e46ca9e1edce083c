"""The paths that modules had in an earlier release, which still import."""

import importlib
import sys

MOVED = {
    "agents.assumptions": "agents.toolkit.assumptions",
    "agents.base": "agents.toolkit.base",
    "agents.counts": "agents.toolkit.counts",
    "agents.design": "agents.toolkit.design",
    "agents.elimination": "agents.toolkit.elimination",
    "agents.evidence": "agents.experiments.evidence",
    "agents.experimenter": "agents.experiments.experimenter",
    "agents.means": "agents.toolkit.means",
    "agents.posterior": "agents.toolkit.posterior",
    "agents.prior": "agents.toolkit.prior",
    "agents.reach": "agents.toolkit.reach",
    "agents.target_rows": "agents.toolkit.target_rows",
    "agents.trials": "agents.experiments.trials",
    "agents.truncation": "agents.propagating_inference",
    "causal_gym.allocation": "causal_gym.inference.allocation",
    "causal_gym.arrays": "causal_gym._support.arrays",
    "causal_gym.difficulty": "causal_gym.inference.difficulty",
    "causal_gym.files": "causal_gym._support.files",
    "causal_gym.graph": "causal_gym.networks.graph",
    "causal_gym.hidden": "causal_gym.networks.hidden",
    "causal_gym.inference.plans": "causal_gym.inference.queries",
    "causal_gym.known": "causal_gym.networks.known",
    "causal_gym.layering": "causal_gym.drawing.positions",
    "causal_gym.layout": "causal_gym.inference.indexed_problem",
    "causal_gym.network": "causal_gym.networks.network",
    "causal_gym.pgmpy_models": "causal_gym.networks.pgmpy_models",
    "causal_gym.program": "causal_gym.inference.packed",
    "causal_gym.rendering": "causal_gym.drawing.frames",
    "causal_gym.sampling": "causal_gym.inference.sampling",
    "causal_gym.seeding": "causal_gym._support.seeding",
    "causal_gym.simulator": "causal_gym.inference.simulator",
    "causal_gym.text": "causal_gym._support.text",
    "causal_gym.where_to_intervene": "causal_gym.interventions.where_to_intervene",
}


def keep_old_paths(package: str) -> None:
    """Make each old path in a package another name for the module that took its place."""
    for old, new in MOVED.items():
        if old.partition(".")[0] == package:
            sys.modules[old] = module = importlib.import_module(new)
            parent, _, name = old.rpartition(".")
            setattr(sys.modules[parent], name, module)
