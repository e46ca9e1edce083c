"""Agents for causal bandits. Each is built as `Agent(problem, seed=...)` and learns through reset/step."""

from agents.importance_sampling import ImportanceSamplingAgent
from agents.parallel_bandit import ParallelBanditAgent
from agents.plug_in import PlugInAgent
from agents.propagating_inference import PropagatingInferenceAgent
from agents.sequential_halving import SequentialHalvingAgent
from agents.successive_rejects import SuccessiveRejectsAgent
from agents.uniform import UniformAgent

__all__ = [
    "ImportanceSamplingAgent",
    "ParallelBanditAgent",
    "PlugInAgent",
    "PropagatingInferenceAgent",
    "SequentialHalvingAgent",
    "SuccessiveRejectsAgent",
    "UniformAgent",
]
