import math

import gymnasium
import numpy as np
import pytest

from agents import (
    ImportanceSamplingAgent,
    ParallelBanditAgent,
    PlugInAgent,
    PropagatingInferenceAgent,
    SuccessiveRejectsAgent,
)
from agents.parallel_bandit import imbalance
from causal_gym import CausalBanditEnv, Soft, UnsupportedProblemError, run_episode

from support.loop import play, standard_error
from support.toy import Toy, binary_toy

CAUSES = binary_toy(A=([], 0.4), B=([], 0.02), Y=(["A", "B"], [[0.2, 0.5], [0.4, 0.9]]))


def parallel(**options):
    return gymnasium.make("causal_gym/Parallel-v0", **options).unwrapped


@pytest.mark.parametrize(
    ("chances", "expected"),
    [([0.5] * 9, 2), ([0] * 7 + [0.5] * 9, 7), ([1] * 4, 4), ([0.2] * 9, 5), ([0.8] * 9, 5)],
)
def test_imbalance(chances, expected):
    assert imbalance(np.array(chances)) == expected


def test_the_second_half_goes_to_the_rare_arms():
    env = parallel(m=10)
    actions = play(env, ParallelBanditAgent(env.problem, seed=0))
    assert actions[:200] == [0] * 200
    assert sorted(actions[200:]) == np.repeat(range(2, 21, 2), 20).tolist()


@pytest.mark.parametrize(
    ("agent_class", "m", "published"), [(ParallelBanditAgent, 20, 0.14), (SuccessiveRejectsAgent, 2, 0.17)]
)
def test_regret_is_near_the_published_figure(agent_class, m, published):
    env = parallel(m=m)
    regrets = [
        run_episode(env, agent_class(env.problem, seed=seed), seed).simple_regret for seed in range(300)
    ]
    assert abs(np.mean(regrets) - published) <= 0.01 + 3 * standard_error(regrets)  # read off a plot to 0.01


@pytest.mark.parametrize(
    ("env", "reason"),
    [
        (CausalBanditEnv("asia", "dysp"), "independent causes, but 'tub'"),
        (CausalBanditEnv(CAUSES.model(), interventions=[{"A": 1}]), "pure observation"),
        (CausalBanditEnv(CAUSES.model(), interventions=[{}, {"A": 1, "B": 1}]), "one cause each"),
        (CausalBanditEnv(CAUSES.model(), interventions=[{}, {"A": Soft([0.5, 0.5])}]), "one cause each"),
        (
            CausalBanditEnv(
                Toy(
                    {"A": ["a", "b", "c"], "Y": [0, 1]},
                    {"A": [], "Y": ["A"]},
                    {"A": [1, 0, 0], "Y": [[1, 0]] * 3},
                ).model()
            ),
            "binary causes",
        ),
    ],
)
def test_the_parallel_agent_refuses_other_problems(env, reason):
    with pytest.raises(UnsupportedProblemError, match=reason):
        ParallelBanditAgent(env.problem)


@pytest.mark.parametrize("agent_class", [PropagatingInferenceAgent, PlugInAgent, ImportanceSamplingAgent])
def test_agents_with_tables_refuse_fifty_parents_and_run_on_four(agent_class):
    with pytest.raises(UnsupportedProblemError, match="'Y' has 50 parents"):
        agent_class(parallel(known_causes=True).problem)
    env = parallel(n=4, horizon=3000, known_causes=True)
    assert run_episode(env, agent_class(env.problem, seed=0), seed=0).simple_regret == 0


def test_importance_sampling_needs_only_the_tables_that_arms_leave_alone():
    with pytest.raises(UnsupportedProblemError, match="table of 'B' is not known"):
        ImportanceSamplingAgent(CausalBanditEnv(CAUSES.model(), known=["A"]).problem)
    env = CausalBanditEnv(CAUSES.model(), interventions=[{"B": 0}, {"B": 1}], known=["A"])
    assert run_episode(env, ImportanceSamplingAgent(env.problem, seed=0), seed=0).recommendation == 1


def test_importance_sampling_computes_the_published_estimator():
    horizon = 10  # short enough for the cut-off to bite
    env = CausalBanditEnv(CAUSES.model(), known=["A", "B"], horizon=horizon)
    agent = ImportanceSamplingAgent(env.problem, seed=0)
    reach = CAUSES.reach(env.problem.interventions, "Y")
    cover = agent._eta @ reach
    cutoff = math.sqrt((reach**2 / cover).sum(axis=1).max() * horizon / math.log(2 * horizon * 5))
    env.reset(seed=0)
    assert (reach / cover > cutoff).any()
    total = np.zeros(5)
    for _ in range(horizon):
        (a, b, _), reward, *_ = step = env.step(action := agent.act())
        agent.observe(action, step[0], reward)
        ratios = reach[:, 2 * a + b] / cover[2 * a + b]
        total += reward * ratios * (ratios <= cutoff)
    np.testing.assert_allclose(agent._scores(), total / horizon)


def test_importance_sampling_is_consistent_and_uses_known_rows():
    env = CausalBanditEnv(CAUSES.model(), known=["A", "B", ("Y", {"B": 1})], horizon=20_000)
    agent = ImportanceSamplingAgent(env.problem, seed=0)
    play(env, agent)
    np.testing.assert_allclose(agent._scores(), env.expected_rewards, atol=4 * math.sqrt(2 / 20_000))
