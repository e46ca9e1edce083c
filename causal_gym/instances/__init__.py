"""Named problems, and their ids for `gymnasium.make`."""

import gymnasium

ENTRY_POINTS = {
    "causal_gym/CausalBandit-v0": "causal_gym.env:CausalBanditEnv",
    "causal_gym/Alarm-v0": "causal_gym.instances.real:alarm",
    "causal_gym/Water-v0": "causal_gym.instances.real:water",
    "causal_gym/BinaryTree-v0": "causal_gym.instances.paper:binary_tree",
    "causal_gym/BinaryAlarm-v0": "causal_gym.instances.paper:binary_alarm",
    "causal_gym/BinaryWater-v0": "causal_gym.instances.paper:binary_water",
    "causal_gym/Parallel-v0": "causal_gym.instances.parallel:ParallelBanditEnv",
}


def register_environments() -> None:
    """Add the ids to Gymnasium's registry."""
    for env_id, entry_point in ENTRY_POINTS.items():
        if env_id not in gymnasium.registry:
            gymnasium.register(env_id, entry_point)
