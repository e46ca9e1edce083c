"""What every installed agent must do."""

import pickle
from importlib.metadata import entry_points

import numpy as np
import pytest

import agents
from causal_gym import Agent, CausalBanditEnv, CausalGymError, UnsupportedProblemError, run_episode

from support.loop import go_on, play
from support.toy import assert_frequencies, binary_toy

pytestmark = pytest.mark.filterwarnings("ignore:.*random subset")
OURS = {
    point.name: point.load() for point in entry_points(group="causal_gym.agents") if point.module == "agents"
}


@pytest.fixture(params=sorted(OURS.keys() - {"linsem-thompson"}))  # tests/numeric holds that to the same
def agent_class(request):
    return OURS[request.param]


def two_causes(horizon, payoffs=((0.1, 0.2), (0.8, 0.9))):
    """A problem within every agent's assumptions."""
    toy = binary_toy(A=([], 0.4), B=([], 0.5), Y=(["A", "B"], payoffs))
    return CausalBanditEnv(toy.model(), horizon=horizon, known=["A", "B"])


def test_every_agent_class_has_an_entry_point():
    needs_a_model = {"TrainedAgent"}
    assert {cls.__name__ for cls in OURS.values()} | needs_a_model == {
        name for name in agents.__all__ if name.endswith("Agent")
    }


@pytest.mark.parametrize("horizon", [1, 2, 3, 4, 5, 6, 7, 11, 50])
def test_it_spends_any_horizon(agent_class, horizon):
    env = two_causes(horizon)
    agent = agent_class(env.problem, seed=0)
    assert isinstance(agent, Agent)
    actions = play(env, agent)
    assert all(
        type(action) is int and 0 <= action < 5 for action in [*actions, agent.recommend(), agent.act()]
    )


def test_it_finds_a_clearly_best_arm(agent_class):
    env = two_causes(1500)
    for seed in range(3):
        assert run_episode(env, agent_class(env.problem, seed=seed), seed=seed).simple_regret == 0


def test_asking_for_a_recommendation_changes_nothing(agent_class):
    env = two_causes(60)
    expected = play(env, agent_class(env.problem, seed=1))
    agent, actions = agent_class(env.problem, seed=1), []
    env.reset(seed=0)
    for _ in range(60):
        assert agent.recommend() == agent.recommend()
        actions += go_on(env, agent, 1)
    assert actions == expected


@pytest.mark.parametrize("pause", [0, 9, 31, 50])
def test_it_pickles_mid_run(agent_class, pause):
    env = two_causes(60)
    agent = agent_class(env.problem, seed=0)
    play(env, agent, steps=pause)
    env_copy, agent_copy = pickle.loads(pickle.dumps((env, agent)))
    assert go_on(env, agent, 60 - pause) == go_on(env_copy, agent_copy, 60 - pause)
    assert agent.recommend() == agent_copy.recommend()


def test_ties_are_broken_at_random(agent_class):
    toy = binary_toy(A=([], 0.5), B=([], 0.5), Y=(["A", "B"], np.full((2, 2), 0.5)))
    env = CausalBanditEnv(toy.model(), horizon=9, known=["A", "B"])
    picks = [
        run_episode(env, agent_class(env.problem, seed=seed), seed=seed).recommendation for seed in range(400)
    ]
    assert_frequencies(np.bincount(picks, minlength=5)[1:], np.full(4, 0.25))


def test_it_refuses_bad_input(agent_class):
    env = two_causes(10)
    with pytest.raises(CausalGymError, match="Expected a Problem"):
        agent_class(env)
    with pytest.raises(CausalGymError, match="not -1"):
        agent_class(env.problem).observe(-1, np.zeros(3, dtype=int), 0.0)


def priced(scale, shift, cost):
    toy = binary_toy(A=([], 0.4), B=([], 0.5), Y=(["A", "B"], 0.5))
    toy.states["Y"], toy.tables["Y"] = (
        [0, 1, 2],
        np.array([[[6, 3, 1], [5, 4, 1]], [[2, 3, 5], [1, 3, 6]]]) / 10,
    )
    payoff = {state: scale * value + shift for state, value in enumerate((-2, 1, 7))}
    return CausalBanditEnv(
        toy.model(), horizon=400, known=["A", "B"], payoff=payoff, costs={"A": scale * cost}
    )


@pytest.mark.parametrize("cost", [0, 6])
def test_the_units_of_the_rewards_change_no_choice_and_costs_count(agent_class, cost):
    takes_no_costs = agents.ParallelBanditAgent, agents.HACUCBAgent, agents.RandomSubsetAgent
    if (cost and agent_class in takes_no_costs) or agent_class is agents.SeparatingSetsAgent:
        with pytest.raises(UnsupportedProblemError, match="no costs"):
            agent_class(priced(1, 0, cost).problem)
        return
    runs = []
    for scale, shift in ((1, 0), (1e-7, 0), (333.3, -1e5)):
        env = priced(scale, shift, cost)
        agent = agent_class(env.problem, seed=0)
        runs.append([*play(env, agent), agent.recommend()])
    assert runs[0] == runs[1] == runs[2]
    assert (env.problem.interventions[runs[0][-1]] == {"A": 1}) == (not cost)
