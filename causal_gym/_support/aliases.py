"""Other names for modules: the top-level `agents`, and the paths that modules had in an earlier release."""

import importlib
import importlib.util
import sys
from collections.abc import Callable
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any, cast

AGENTS = "causal_gym.agents"

# The old package, the new one, and the modules that moved. A colon gives a module's new name.
_MOVES = (
    ("causal_gym", "causal_gym._support", "arrays files seeding text"),
    ("causal_gym", "causal_gym.networks", "graph hidden known network pgmpy_models"),
    ("causal_gym", "causal_gym.drawing", "layering:positions rendering:frames"),
    ("causal_gym", "causal_gym.indexed", "layout:problem program:packed"),
    ("causal_gym", "causal_gym.simulation", "sampling simulator"),
    ("causal_gym", "causal_gym.search", "where_to_intervene"),
    ("causal_gym.interventions", "causal_gym.search", "where_to_intervene"),
    ("causal_gym.inference", "causal_gym", "allocation difficulty"),
    ("causal_gym.inference", "causal_gym.inference", "plans:queries"),
    ("causal_gym.inference", "causal_gym.indexed", "indexed_problem:problem rewards packed diagrams"),
    ("causal_gym.inference", "causal_gym.search", "best_arm contenders unlisted:climbing"),
    ("causal_gym.inference", "causal_gym.simulation", "sampling simulator undefined"),
    (
        "causal_gym.benchmark",
        "causal_gym.benchmark.planning",
        "plan problems registry identity paper sweep_file",
    ),
    ("causal_gym.benchmark", "causal_gym.benchmark.running", "worker cluster store"),
    ("causal_gym.benchmark", "causal_gym.benchmark.analysis", "results statistics intervals plot report"),
    ("agents", "agents", "truncation:propagating_inference"),
    ("agents", "agents.toolkit", "base elimination experimenter"),
    ("agents", "agents.models", "assumptions counts design means prior:learned_prior reach target_rows"),
    ("agents", "agents.experiments", "evidence:evidence_file"),
    ("agents", "causal_gym.trials", "trials:records"),
    ("agents.toolkit", "agents.models", "assumptions counts design districts given means reach target_rows"),
    ("agents.toolkit", "agents.models", "posterior:dirichlet prior:learned_prior"),
    ("agents.toolkit", "agents.posterior", "structures:tables"),
    ("agents.toolkit.structures", "agents.posterior.tables", "additive kinds network"),
    ("agents.toolkit.structures", "agents.experiments", "grouped:retired scatter:retired table:retired"),
    ("agents.experiments", "agents.toolkit", "experimenter"),
    ("agents.experiments", "causal_gym.trials", "log trials:records"),
    (
        "agents.experiments",
        "agents.experiments",
        "beliefs:retired faults:retired gaps:retired repair:retired",
    ),
    (
        "agents.experiments",
        "agents.experiments",
        "scope:retired strays:retired tallies:retired units:retired",
    ),
)
MOVED = {
    f"{old}.{name.partition(':')[0]}": f"{new}.{name.rpartition(':')[2]}"
    for old, new, names in _MOVES
    for name in names.split()
}


def old_modules_of(package: str) -> Callable[[str], ModuleType]:
    """A package's `__getattr__`, which loads its moved modules, and our agents, on first use."""

    def module(name: str) -> ModuleType:
        if (path := f"{package}.{name}") != AGENTS and short_name(path) not in MOVED:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return importlib.import_module(path)

    return module


def _full_name(module: str) -> str:
    return f"causal_gym.{module}" if module.partition(".")[0] == "agents" else module


def short_name(module: Any) -> Any:
    """The name by which results folders know a module, which for our agents' lacks the `causal_gym.`."""
    return module.removeprefix("causal_gym.") if f"{module}.".startswith(f"{AGENTS}.") else module


def alias_agents() -> None:
    """Make `agents`, and each module in it, another name for that of `causal_gym.agents`."""
    sys.modules["agents"] = importlib.import_module(AGENTS)


class _Aliases:
    """Finds and loads a module under another name, so that no file runs twice."""

    @classmethod
    def find_spec(cls, name: str, *_: Any, **__: Any) -> ModuleSpec | None:
        is_agents = name.partition(".")[0] == "agents"
        if is_agents and getattr(sys.modules.get("agents"), "__name__", None) != AGENTS:
            return None  # That may be the user's own.
        target, loader = _full_name(MOVED.get(short_name(name), name)), cast("Any", cls)
        is_alias = target != name and importlib.util.find_spec(target)
        return ModuleSpec(name, loader, loader_state=target) if is_alias else None

    @staticmethod
    def create_module(_: ModuleSpec) -> None:
        return None

    @staticmethod
    def exec_module(module: Any) -> None:
        sys.modules[module.__name__] = importlib.import_module(module.__spec__.loader_state)


sys.meta_path.insert(0, _Aliases)
