"""Agents for causal bandits. Each is built as `Agent(problem, seed=...)` and learns through reset/step."""

from causal_gym._support import aliases as _aliases

# The modules are those of `causal_gym.agents`, which runs this file again under its own name.
if __name__ == "agents":
    _aliases.alias_agents()
else:
    from .advice.api import advise
    from .advice.fitting import fit_network
    from .causal_thompson import CausalThompsonAgent
    from .causal_ucb import CausalUCBAgent
    from .hac_ucb import HACUCBAgent
    from .importance_sampling import ImportanceSamplingAgent
    from .linsem_thompson import LinSEMThompsonAgent
    from .parallel_bandit import ParallelBanditAgent
    from .plug_in import PlugInAgent
    from .propagating_inference import PropagatingInferenceAgent
    from .random_subset import RandomSubsetAgent
    from .separating_sets import SeparatingSetsAgent
    from .sequential_halving import SequentialHalvingAgent
    from .successive_rejects import SuccessiveRejectsAgent
    from .thompson import ThompsonAgent
    from .toolkit import PosteriorSettings, StoppingSettings
    from .toolkit.trained import TrainedAgent
    from .top_two import TopTwoAgent
    from .track_and_stop import TrackAndStopAgent
    from .ucb import UCBAgent
    from .ugape import UGapEAgent
    from .uniform import UniformAgent
    from .value_of_information import PullSettings, ValueOfInformationAgent

    globals()["__getattr__"] = _aliases.old_modules_of(__name__)

__all__ = [
    "CausalThompsonAgent",
    "CausalUCBAgent",
    "HACUCBAgent",
    "ImportanceSamplingAgent",
    "LinSEMThompsonAgent",
    "ParallelBanditAgent",
    "PlugInAgent",
    "PosteriorSettings",
    "PropagatingInferenceAgent",
    "PullSettings",
    "RandomSubsetAgent",
    "SeparatingSetsAgent",
    "SequentialHalvingAgent",
    "StoppingSettings",
    "SuccessiveRejectsAgent",
    "ThompsonAgent",
    "TopTwoAgent",
    "TrackAndStopAgent",
    "TrainedAgent",
    "UCBAgent",
    "UGapEAgent",
    "UniformAgent",
    "ValueOfInformationAgent",
    "advise",
    "fit_network",
]
