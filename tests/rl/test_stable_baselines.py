"""These need PyTorch: make test-rl."""

import runpy
import warnings

import gymnasium
import pytest
from stable_baselines3.common.env_checker import check_env

from causal_gym.instances import ENTRY_POINTS

from support import REPLAY, ROOT


@pytest.mark.parametrize("env_id", ENTRY_POINTS)
def test_the_checker_has_no_complaint(env_id):
    options = (
        {"network": "asia", "target": "dysp"}
        if "CausalBandit" in env_id
        else REPLAY
        if "Replay" in env_id
        else {}
    )
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(gymnasium.make(env_id, render_mode="rgb_array", **options), skip_render_check=False)


def test_ppo_beats_a_random_policy():
    regrets = runpy.run_path(str(ROOT / "examples" / "train_ppo.py"))["main"]()
    assert regrets["PPO"] < regrets["random policy"] / 2


def test_ppo_learns_node_by_node_among_millions_of_arms():
    before, after = runpy.run_path(str(ROOT / "examples" / "train_ppo.py"))["node_by_node"]()
    assert after < before / 2


def test_ppo_learns_a_rule_that_beats_the_best_single_arm():
    rewards = runpy.run_path(str(ROOT / "examples" / "train_ppo.py"))["with_context"]()
    assert rewards["PPO's rule"] > (rewards["best single arm"] + rewards["best rule"]) / 2
