"""The parts that our agents are made of, for writing your own. docs/writing-agents.md shows how."""

from causal_gym._support.arrays import TIE_TOLERANCE, Bools, Floats, Ints
from causal_gym._support.compiling import kernel
from causal_gym.inference.allocation import solve_allocation

from ..experiments.beliefs import Beliefs
from ..experiments.experimenter import Experimenter
from .assumptions import (
    refusal,
    require_no_confounding,
    require_plannable_horizon,
)
from .base import BaseAgent, PlanningAgent, random_argmax
from .counts import TableCounts, checked_observation
from .design import Design
from .elimination import EliminationAgent
from .means import ArmMeans
from .posterior import Prior, TablePosterior
from .reach import Reach
from .stopping import StoppingAgent, bernoulli_kl
from .target_rows import TargetRows

__all__ = [
    "TIE_TOLERANCE",
    "ArmMeans",
    "BaseAgent",
    "Beliefs",
    "Bools",
    "Design",
    "EliminationAgent",
    "Experimenter",
    "Floats",
    "Ints",
    "PlanningAgent",
    "Prior",
    "Reach",
    "StoppingAgent",
    "TableCounts",
    "TablePosterior",
    "TargetRows",
    "bernoulli_kl",
    "checked_observation",
    "kernel",
    "random_argmax",
    "refusal",
    "require_no_confounding",
    "require_plannable_horizon",
    "solve_allocation",
]
