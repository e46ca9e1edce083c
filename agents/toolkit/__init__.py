"""The parts that our agents are made of, for writing your own. docs/writing-agents.md shows how."""

from causal_gym._support.arrays import TIE_TOLERANCE, Bools, Floats, Ints
from causal_gym._support.compiling import kernel
from causal_gym._support.settings import Settings
from causal_gym.allocation import solve_allocation

from ..experiments.stopping_rule import StoppingSettings
from ..models.assumptions import refusal, require_no_confounding, require_plannable_horizon
from ..models.counts import TableCounts, checked_observation
from ..models.design import Design
from ..models.dirichlet import Prior, TablePosterior
from ..models.means import ArmMeans, random_argmax, systematic_sample
from ..models.reach import Reach
from ..models.target_rows import TargetRows
from ..posterior import AnyPosterior, Posterior, PosteriorSettings
from .base import BaseAgent, PlanningAgent
from .elimination import EliminationAgent
from .experimenter import Beliefs, Experimenter
from .reward_model import RewardModel
from .stopping import StoppingAgent, bernoulli_kl

__all__ = [
    "TIE_TOLERANCE",
    "AnyPosterior",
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
    "Posterior",
    "PosteriorSettings",
    "Prior",
    "Reach",
    "RewardModel",
    "Settings",
    "StoppingAgent",
    "StoppingSettings",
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
    "systematic_sample",
]
