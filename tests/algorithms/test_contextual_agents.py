import gymnasium
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings

import agents
from agents.models.counts import TableCounts
from agents.models.pairs import Pairs
from causal_gym import (
    CausalBanditEnv,
    CausalGymError,
    CausalGymWarning,
    LastExperiment,
    Problem,
    UnsupportedProblemError,
    run_episode,
)
from causal_gym.benchmark import ProblemSpec, compare, load_results

from support import DATA
from support.contexts import SHOP, brute_force, random_case, treatment_toy
from support.loop import standard_error
from support.numeric import clinic
from support.sweeps import assert_same_runs, causal_gym
from support.toy import as_interventions, binary_toy, seeds

APART = [agents.UniformAgent, agents.UCBAgent, agents.ThompsonAgent]
SHARING = [agents.PlugInAgent, agents.CausalThompsonAgent, agents.ValueOfInformationAgent]
OTHERS = [
    kind
    for name in agents.__all__
    if name.endswith("Agent")
    and (kind := getattr(agents, name)) not in (*APART, *SHARING, agents.TrainedAgent)
]


def shop(horizon, **options):
    return gymnasium.make(SHOP, horizon=horizon, **options).unwrapped


def treatment_problem():
    states = {"Old": ["no", "yes"], "Drug": ["no", "yes"], "Well": ["no", "yes"]}
    return Problem(
        "Old -> Well; Drug -> Well",
        states,
        target="Well",
        interventions=[{"Drug": "no"}, {"Drug": "yes"}],
        context=["Old"],
    )


@settings(max_examples=150)
@given(seeds)
def test_endless_trials_of_the_pairs_give_the_true_rewards_whatever_is_hidden(seed):
    rng = np.random.default_rng(seed)
    toy, target, context, arms = random_case(rng, least_states=2, most_states=2, zeros=False)
    arms = [{node: own for node, own in arm.items() if np.ndim(own) < 2} for arm in arms]
    arms = list({repr(arm): arm for arm in arms}.values())
    hidden = [
        node
        for node in toy.states
        if rng.random() < 0.6 and not any(node in own for own in (*arms, context, [target]))
    ]
    problem = CausalBanditEnv(
        toy.model(), target, "s0", as_interventions(arms), context=context, hidden=hidden
    ).problem
    pairs = Pairs(problem)
    model = TableCounts("test", pairs.problem, confounded=True)
    for action, arm in enumerate(arms):
        joint = toy.marginal(arm, problem.nodes)
        for states in np.argwhere(joint > 0):
            model.add(*pairs.of_step(action, states), into=(once := np.zeros(len(model.counts))))
            model.counts += joint[tuple(states)] * once
    rewards = model.inference.rewards(model.estimate(model.counts))
    np.testing.assert_allclose(rewards, brute_force(toy, target, context, arms)[1].ravel())


@pytest.mark.parametrize("kind", SHARING)
def test_a_context_that_is_only_a_symptom_of_a_hidden_cause_is_used(kind):
    toy = binary_toy(
        Ill=((), 0.4),
        Fever=(["Ill"], [0.1, 0.9]),
        Drug=((), 0.5),
        Well=(["Ill", "Drug"], [[0.8, 0.3], [0.1, 0.8]]),
    )
    env = CausalBanditEnv(
        toy.model(), "Well", 1, [{"Drug": 0}, {"Drug": 1}], 400, hidden=["Ill"], context=["Fever"]
    )
    assert run_episode(env, kind(env.problem, seed=0), 0).recommendation == {(0,): 0, (1,): 1}


@pytest.mark.parametrize("kind", APART + SHARING)
def test_each_agent_finds_the_rule_with_costs_and_with_numbers(kind):
    env = CausalBanditEnv(
        treatment_toy().model(),
        "Well",
        1,
        [{"Drug": 0}, {"Drug": 1}],
        600,
        context=["Old"],
        costs={"Drug": {1: 0.1}},
    )
    assert run_episode(env, kind(env.problem, seed=0), 0).recommendation == {(0,): 1, (1,): 0}
    env = CausalBanditEnv(clinic(), "Y", None, [{"Dose": -2}, {"Dose": 2}], 300, context=["Kind"])
    assert run_episode(env, kind(env.problem, seed=0), 0).recommendation == {("a",): 1, ("b",): 0}


@pytest.mark.parametrize("kind", APART)
def test_agents_without_a_model_learn_nothing_from_other_contexts(kind):
    fresh, taught = (kind(treatment_problem(), seed=1) for _ in range(2))
    for agent in (fresh, taught):
        for action, well in [(0, 1), (1, 0), (0, 0), (1, 0), (0, 1)]:
            agent.observe(action, np.array([0, action, well]), well)
    for _ in range(300):
        taught.observe(1, np.array([1, 1, 1]), 1.0)
    assert [fresh.act([0]) for _ in range(30)] == [taught.act({"Old": "no"}) for _ in range(30)]
    assert (taught.recommend([0]), taught.recommend([1])) == (0, 1)


@pytest.mark.parametrize("kind", OTHERS)
def test_the_others_refuse_by_name(kind):
    with pytest.raises(UnsupportedProblemError, match=f"{kind.__name__} cannot use a context"):
        kind(treatment_problem())


@pytest.mark.parametrize("kind", APART + SHARING)
def test_a_missing_or_faulty_context_is_refused_and_asking_changes_nothing(kind):
    env = shop(60)
    for context in (None, [0], [0, 3], [0.5, 1], {"Visitor": "new"}, "new"):
        with pytest.raises(CausalGymError, match="has the context 'Visitor', 'Device'"):
            kind(env.problem).act(context)
    with pytest.raises(CausalGymError, match="has no context"):
        kind(shop(60, context=None).problem).recommend([0, 0])
    with pytest.raises(CausalGymError, match="contradicts action 8"):
        kind(env.problem).observe(8, np.array([1, 1, 0, 0, 0, 0, 0]), 0.0)
    agent, (observation, _), actions = kind(env.problem, seed=2), env.reset(seed=2), []
    for _ in range(60):
        agent.recommend([2, 1])
        actions.append(agent.act(observation["context"]))
        observation, reward, *_ = env.step(actions[-1])
        agent.observe(actions[-1], observation, reward)
    assert actions == run_episode(env, kind(env.problem, seed=2), 2, history=True).history["action"].tolist()


def test_sharing_through_the_graph_halves_the_regrets():
    names = ["thompson", "causal-thompson", "uniform", "plug-in", "value-of-information"]
    runs = compare(ProblemSpec(SHOP, {"random_tables": True}), names, [500], runs=20)
    for metric, ours, apart in (
        ("cumulative_regret", "causal-thompson", "thompson"),
        ("simple_regret", "plug-in", "uniform"),
        ("simple_regret", "value-of-information", "uniform"),
    ):
        table = runs.pivot(index="run", columns="agent", values=metric)
        excess = table[ours] - table[apart] / 2
        assert excess.mean() < 2 * standard_error(excess)


def test_sweeps_store_rules_and_a_stored_folder_opens():
    command = "compare asia --target dysp=no --context smoke --agents thompson,ugape --horizons 30 --runs 2"
    assert causal_gym(*command.split(), "--out", "out", "--jobs", "2", "--curves").returncode == 0
    runs = load_results("out")
    assert runs["status"].tolist() == ["ok"] * 2 + ["not applicable"] * 2
    assert runs["recommendation"].isna().all()
    assert [len(rule) for rule in runs["rule"][:2]] == [2, 2]
    assert_same_runs(runs, load_results(DATA / "results_v3"))
    assert "The best rule pays 0.621243" in causal_gym("inspect", "ContextualShop-v0").stdout


def test_value_of_information_runs_a_real_experiment_by_context():
    agent, rng = agents.ValueOfInformationAgent(treatment_problem(), seed=0), np.random.default_rng(0)
    chances = {("no", "no"): 0.5, ("no", "yes"): 0.9, ("yes", "no"): 0.6, ("yes", "yes"): 0.2}
    assert not agent.is_confident(0.01, 0.05)
    for old in ["no", "yes"] * 3:
        for arm in agent.suggest_batch(60, {"Old": old}):
            agent.record(
                arm, {"Old": old, "Well": "yes" if rng.random() < chances[old, arm["Drug"]] else "no"}
            )
    report = agent.report()
    assert report["context"].tolist() == [{"Old": "no"}] * 2 + [{"Old": "yes"}] * 2
    assert report.index.tolist() == [0, 1, 0, 1]
    assert report["p_best"].round().tolist() == [0, 1, 1, 0]
    assert (abs(report["mean"] - list(chances.values())) < report["high"] - report["low"]).all()
    assert agent.is_confident(0.01, 0.05)
    agent.save("evidence.json")
    pd.testing.assert_frame_equal(type(agent).load("evidence.json", agent.problem, seed=0).report(), report)
    with pytest.raises(CausalGymError, match="A trial sets 'Old'"):
        agent.record({"Old": "no"}, {"Drug": "no", "Well": "no"})
    agent.record(0, {"Old": np.nan, "Well": "no"})
    with pytest.warns(CausalGymWarning, match="1 trial has a blank in the context"):
        agent.report()


@pytest.mark.parametrize("wrapper", [None, LastExperiment])
def test_a_trained_policy_sees_what_it_saw_in_training(wrapper):
    class Policy:
        def __init__(self):
            self.seen = []

        def predict(self, observation, state, episode_start, deterministic):
            self.seen.append(observation)
            return (observation[-8:-2].nonzero()[0] - [0, 3] if wrapper else observation["context"]) @ [
                3,
                1,
            ], None

    env, policy = shop(6), Policy()
    result = run_episode(
        env, agents.TrainedAgent(env.problem, model=policy, wrapper=wrapper), 4, history=True
    )
    assert list(result.recommendation.values()) == list(range(9))
    wrapped = wrapper(env) if wrapper else env
    expected = [wrapped.reset(seed=4)[0], *(wrapped.step(own)[0] for own in result.history["action"][:-1])]
    np.testing.assert_equal(policy.seen[:6], expected)
