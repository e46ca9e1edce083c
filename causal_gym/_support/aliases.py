"""Other names for modules: the top-level `agents`, and the paths that modules had in an earlier release."""

import importlib
import importlib.util
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

AGENTS = "causal_gym.agents"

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
    for old, new in (map(_full_name, pair) for pair in MOVED.items()):
        if old.startswith(f"{package}.") and old.startswith(f"{AGENTS}.") == (package == AGENTS):
            sys.modules[old] = module = importlib.import_module(new)
            parent, _, name = old.rpartition(".")
            setattr(sys.modules[parent], name, module)


def _full_name(module: str) -> str:
    return f"causal_gym.{module}" if module.partition(".")[0] == "agents" else module


def short_name(module: Any) -> Any:
    """The name by which results folders know a module, which for our agents' lacks the `causal_gym.`."""
    return module.removeprefix("causal_gym.") if f"{module}.".startswith(f"{AGENTS}.") else module


def alias_agents() -> None:
    """Make `agents`, and each module in it, another name for that of `causal_gym.agents`."""
    sys.modules["agents"] = importlib.import_module(AGENTS)
    if _AgentsAliases not in sys.meta_path:
        sys.meta_path.insert(0, _AgentsAliases)


class _AgentsAliases:
    """Finds and loads those aliases, so that no file runs twice."""

    @classmethod
    def find_spec(cls, name: str, *_: Any, **__: Any) -> ModuleSpec | None:
        is_ours = (
            name.startswith("agents.") and getattr(sys.modules.get("agents"), "__name__", None) == AGENTS
        )
        loader: Any = cls
        return ModuleSpec(name, loader) if is_ours and importlib.util.find_spec(_full_name(name)) else None

    @staticmethod
    def create_module(_: ModuleSpec) -> None:
        return None

    @staticmethod
    def exec_module(module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(_full_name(module.__name__))
