"""Agents for causal bandits. Each is built as `Agent(problem, seed=...)` and learns through reset/step."""

from agents.propagating_inference import PropagatingInferenceAgent
from agents.successive_rejects import SuccessiveRejectsAgent
from agents.uniform import UniformAgent

__all__ = ["PropagatingInferenceAgent", "SuccessiveRejectsAgent", "UniformAgent"]
