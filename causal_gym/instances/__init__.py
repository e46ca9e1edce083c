"""Named problems, and their ids for `gymnasium.make` and `gymnasium.make_vec`."""

from collections.abc import Callable

import gymnasium

from causal_gym.env import CausalBanditEnv
from causal_gym.instances import contextual, email, instrumental, paper, parallel, random_graph, real
from causal_gym.instances.factories import vectorised
from causal_gym.replay import replay_env

ENTRY_POINTS: dict[str, Callable[..., CausalBanditEnv]] = {
    "causal_gym/CausalBandit-v0": CausalBanditEnv,
    "causal_gym/Alarm-v0": real.alarm,
    "causal_gym/Water-v0": real.water,
    "causal_gym/BinaryTree-v0": paper.binary_tree,
    "causal_gym/BinaryAlarm-v0": paper.binary_alarm,
    "causal_gym/BinaryWater-v0": paper.binary_water,
    "causal_gym/Parallel-v0": parallel.ParallelBanditEnv,
    "causal_gym/Email-v0": email.email,
    "causal_gym/InstrumentalVariable-v0": instrumental.instrumental_variable,
    "causal_gym/ContextualShop-v0": contextual.shop,
    "causal_gym/RandomGraph-v0": random_graph.random_graph,
    "causal_gym/Replay-v0": replay_env,
}


def register_environments() -> None:
    """Add the ids to Gymnasium's registry. Entry points are given by name, so that specs turn into JSON."""
    for env_id, factory in ENTRY_POINTS.items():
        vector_name = f"vector_{factory.__name__}"
        globals()[vector_name] = vectorised(factory)
        if env_id not in gymnasium.registry:
            entry_point = f"{factory.__module__}:{factory.__name__}"
            gymnasium.register(env_id, entry_point, vector_entry_point=f"{__name__}:{vector_name}")
