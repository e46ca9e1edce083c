"""Stable-Baselines3's and sb3-contrib's models as agents. These need PyTorch: make test-rl."""

import re
import runpy

import numpy as np
import pytest
import torch
from sb3_contrib import RecurrentPPO
from stable_baselines3 import DQN, PPO

from agents import TrainedAgent
from causal_gym import CausalBanditEnv, CausalGymError, LastExperiment, PerNodeActions
from causal_gym.benchmark import AgentSpec, compare

from support import ROOT
from support.loop import play, standard_error


def asia():
    return CausalBanditEnv("asia", "dysp", "no", horizon=20)


def by_node(env):
    return LastExperiment(PerNodeActions(env))


@pytest.mark.parametrize(
    ("kind", "policy", "wrapper"),
    [
        (PPO, "MlpPolicy", None),
        (PPO, "MlpPolicy", by_node),
        (DQN, "MlpPolicy", LastExperiment),
        (RecurrentPPO, "MlpLstmPolicy", LastExperiment),
    ],
)
def test_a_model_plays_as_it_does_in_its_own_vector_environment(kind, policy, wrapper):
    model = kind(policy, wrapper(asia()) if wrapper else asia(), seed=0)
    envs, state, expected = model.get_env(), None, []
    envs.seed(0)
    observations = envs.reset()
    for step in range(20):
        actions, state = model.predict(observations, state, np.array([step == 0]), deterministic=True)
        observations, *_, infos = envs.step(actions)
        expected.append(int(infos[0].get("action", actions[0])))
    assert play(asia(), TrainedAgent(asia().problem, model=model, wrapper=wrapper)) == expected
    assert len(set(expected)) > 1


def test_drawn_actions_follow_the_agents_seed_and_leave_pytorchs_alone():
    env, model = asia(), PPO("MlpPolicy", asia(), seed=0)
    before = torch.get_rng_state()
    first, again, other = (
        play(env, TrainedAgent(env.problem, model=model, deterministic=False, seed=seed))
        for seed in (1, 1, 2)
    )
    assert first == again != other
    assert torch.equal(torch.get_rng_state(), before)


def test_a_sweep_runs_on_workers_and_resumes_only_with_the_same_weights(tmp_path):
    def sweep(model, runs, **options):
        agent = AgentSpec(TrainedAgent, {"model": model, "wrapper": LastExperiment}, name="policy")
        return compare(asia(), [agent], [20], runs=runs, **options)["cumulative_regret"].tolist()

    model = RecurrentPPO("MlpLstmPolicy", LastExperiment(asia()), n_steps=32, batch_size=32, seed=0).learn(32)
    model.save(tmp_path / "policy.zip")
    sweep(model, 3, out=tmp_path / "results", jobs=2)
    loaded = RecurrentPPO.load(tmp_path / "policy.zip")
    assert sweep(loaded, 5, out=tmp_path / "results") == sweep(model, 5)
    with pytest.raises(CausalGymError, match="policy"):
        sweep(model.learn(32), 5, out=tmp_path / "results")


def test_the_manuals_example_runs():
    (code,) = re.findall(r"```py\n(.*?)```", (ROOT / "docs" / "rl.md").read_text(encoding="utf-8"), re.DOTALL)
    exec(code, names := {})
    assert names["runs"]["status"].tolist() == ["ok"] * 20


def test_a_briefly_trained_recurrent_policy_beats_the_uniform_agent_on_new_tables():
    runs = runpy.run_path(str(ROOT / "examples" / "train_recurrent.py"))["main"](80_000, 200, ["uniform"])
    regrets = runs.pivot(index="seed", columns="agent", values="cumulative_regret")
    gains = regrets["uniform"] - regrets["recurrent PPO"]
    assert gains.mean() > 3 * standard_error(gains)
