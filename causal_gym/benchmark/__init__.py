"""Comparing agents: plan, run, store, summarise and plot.

The names are imported on first use, so that workers and `--help` load neither pandas nor matplotlib.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from causal_gym.benchmark.analysis.figures import plot_curves, plot_regret
    from causal_gym.benchmark.analysis.results import load_results
    from causal_gym.benchmark.analysis.statistics import paired_differences, summarise, summarise_overall
    from causal_gym.benchmark.api import compare, run_sweep
    from causal_gym.benchmark.planning.problems import ProblemSpec
    from causal_gym.benchmark.planning.registry import AgentSpec

__all__ = [
    "AgentSpec",
    "ProblemSpec",
    "compare",
    "load_results",
    "paired_differences",
    "plot_curves",
    "plot_regret",
    "run_sweep",
    "summarise",
    "summarise_overall",
]

_MODULES = {
    "AgentSpec": "planning.registry",
    "ProblemSpec": "planning.problems",
    "compare": "api",
    "load_results": "analysis.results",
    "paired_differences": "analysis.statistics",
    "run_sweep": "api",
    "summarise": "analysis.statistics",
    "summarise_overall": "analysis.statistics",
    "plot_curves": "analysis.figures",
    "plot_regret": "analysis.figures",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)
