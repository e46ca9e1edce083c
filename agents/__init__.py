"""Agents for causal bandits. Each is built as `Agent(problem, seed=...)` and learns through reset/step."""

from agents.causal_thompson import CausalThompsonAgent
from agents.causal_ucb import CausalUCBAgent
from agents.experiments.advice import advise
from agents.experiments.fitting import fit_network
from agents.importance_sampling import ImportanceSamplingAgent
from agents.parallel_bandit import ParallelBanditAgent
from agents.plug_in import PlugInAgent
from agents.propagating_inference import PropagatingInferenceAgent
from agents.sequential_halving import SequentialHalvingAgent
from agents.successive_rejects import SuccessiveRejectsAgent
from agents.thompson import ThompsonAgent
from agents.top_two import TopTwoAgent
from agents.track_and_stop import TrackAndStopAgent
from agents.ucb import UCBAgent
from agents.ugape import UGapEAgent
from agents.uniform import UniformAgent
from agents.value_of_information import ValueOfInformationAgent
from causal_gym._support.aliases import keep_old_paths as _keep_old_paths

__all__ = [
    "CausalThompsonAgent",
    "CausalUCBAgent",
    "ImportanceSamplingAgent",
    "ParallelBanditAgent",
    "PlugInAgent",
    "PropagatingInferenceAgent",
    "SequentialHalvingAgent",
    "SuccessiveRejectsAgent",
    "ThompsonAgent",
    "TopTwoAgent",
    "TrackAndStopAgent",
    "UCBAgent",
    "UGapEAgent",
    "UniformAgent",
    "ValueOfInformationAgent",
    "advise",
    "fit_network",
]

_keep_old_paths(__name__)
