"""Causal bandits on Bayesian networks, as Gymnasium environments with exact regret."""

from importlib.metadata import version as _version

from causal_gym import instances as _instances
from causal_gym._support.aliases import old_modules_of as _old_modules_of
from causal_gym.allocation import Allocation
from causal_gym.difficulty import gamma_star
from causal_gym.env import CausalBanditEnv
from causal_gym.episode import Agent, EpisodeResult, run_episode
from causal_gym.errors import (
    CausalGymError,
    CausalGymWarning,
    InferenceTooLargeError,
    NetworkError,
    UnsupportedProblemError,
)
from causal_gym.formats import load_network
from causal_gym.inference.engine import Inference
from causal_gym.instances.paper import binary_instance
from causal_gym.interventions.builders import (
    all_interventions,
    budgeted_interventions,
    interventions_up_to,
    single_node_interventions,
)
from causal_gym.interventions.policies import policy_interventions
from causal_gym.interventions.soft import Policy, Soft
from causal_gym.last_experiment import LastExperiment
from causal_gym.problem import Problem
from causal_gym.replay import replay_env
from causal_gym.search.where_to_intervene import minimal_interventions, possibly_optimal_interventions
from causal_gym.vector import CausalBanditVectorEnv
from causal_gym.wrappers import PerNodeActions

__version__ = _version("causal-bandit-gym")
__all__ = [
    "Agent",
    "Allocation",
    "CausalBanditEnv",
    "CausalBanditVectorEnv",
    "CausalGymError",
    "CausalGymWarning",
    "EpisodeResult",
    "Inference",
    "InferenceTooLargeError",
    "LastExperiment",
    "NetworkError",
    "PerNodeActions",
    "Policy",
    "Problem",
    "Soft",
    "UnsupportedProblemError",
    "all_interventions",
    "binary_instance",
    "budgeted_interventions",
    "gamma_star",
    "interventions_up_to",
    "load_network",
    "minimal_interventions",
    "policy_interventions",
    "possibly_optimal_interventions",
    "replay_env",
    "run_episode",
    "single_node_interventions",
]

_instances.register_environments()
globals()["__getattr__"] = _old_modules_of(
    __name__
)  # A plain definition would let any name pass a type check.
