"""Sets that are given by a rule. Small ones are forced to be so, and compared with their lists."""

import pickle
from contextlib import contextmanager
from unittest import mock

import gymnasium
import numpy as np
import pandas as pd
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env
from hypothesis import given, settings

import agents
from causal_gym import (
    CausalBanditEnv,
    CausalBanditVectorEnv,
    CausalGymError,
    Inference,
    InferenceTooLargeError,
    NetworkError,
    PerNodeActions,
    UnsupportedProblemError,
    all_interventions,
    binary_instance,
    budgeted_interventions,
    gamma_star,
    interventions_up_to,
    policy_interventions,
    run_episode,
)
from causal_gym.benchmark import ProblemSpec, compare
from causal_gym.cli import main
from causal_gym.interventions.rule import Rule
from causal_gym.search.best_arm import _Proof
from causal_gym.search.climbing import Goal

from support import NETWORKS
from support.gates import best_chance, gate_chances, gate_tree
from support.networks import read
from support.toy import binary_toy, random_diagram, random_toy, seeds
from support.writers import diagram_xdsl


@contextmanager
def unlisted():
    with mock.patch("causal_gym.interventions.builders.MAX_ARMS", -1):
        yield


def both(build):
    with unlisted():
        ruled = build()
    return build(), ruled


def random_pair(seed):
    """One problem, listed and not: any builder, with or without costs, payoffs and a hidden node."""
    rng = np.random.default_rng(seed)
    kind, size, flag = int(rng.integers(4)), int(rng.integers(1, 4)), bool(rng.integers(2))
    toy = random_toy(rng, 7, *((2, 2) if kind >= 2 else (1, 3)))
    toy.states = {node: list(range(len(states))) for node, states in toy.states.items()}
    target, *others = ["N6", "N5"][:: rng.choice([1, -1])] + [f"N{index}" for index in range(5)]
    hidden, *others = rng.permutation(others).tolist()
    nodes, model = others[: rng.integers(3, 6)], toy.model()
    builders = [
        lambda: interventions_up_to(model, nodes, size, include_observation=flag),
        lambda: all_interventions(model, nodes, partial=flag),
        lambda: budgeted_interventions(model, nodes, size, exact=flag),
        lambda: policy_interventions(model, {node: toy.parents[node][:1] for node in nodes}),
    ]
    options = {
        "payoff": dict(zip(toy.states[target], rng.normal(size=3), strict=False)),
        "hidden": [hidden] * (kind < 3 and flag),
    }
    if rng.random() < 0.5:
        options["costs"] = {
            node: {0: rng.normal() / 9} if kind < 3 and rng.random() < 0.5 else rng.normal() / 9
            for node in nodes
        }
    return both(lambda: CausalBanditEnv(model, target, interventions=builders[kind](), **options))


@settings(max_examples=60)
@given(seed=seeds)
def test_a_rule_gives_the_arms_rewards_and_draws_of_its_list(seed):
    listed, ruled = random_pair(seed)
    arms, rule = listed.problem.interventions, ruled.problem.interventions
    assert isinstance(rule, Rule) != isinstance(arms, Rule)
    assert [list(arm.items()) for arm in rule] == [list(arm.items()) for arm in arms]
    assert ruled.best_reward == pytest.approx(listed.expected_rewards.max(), abs=1e-12)
    assert ruled.problem.reward_range == pytest.approx(listed.problem.reward_range)
    listed.reset(seed=1), ruled.reset(seed=1)
    for action in np.random.default_rng(seed).integers(len(arms), size=6).tolist():
        assert rule.index(arms[action]) == action
        assert ruled.expected_reward(action) == pytest.approx(listed.expected_rewards[action], abs=1e-12)
        (ours, paid, *_), (theirs, due, *_) = ruled.step(action), listed.step(action)
        assert (ours.tolist(), paid) == (theirs.tolist(), pytest.approx(due))
    assert (ruled.sample(action, 5) == listed.sample(action, 5)).all()


@settings(max_examples=60)
@given(seed=seeds)
def test_each_order_of_proof_finds_the_best_by_itself(seed):
    listed, ruled = random_pair(seed)
    goal, rng = Goal.reward(ruled._simulator.indexed, ruled._simulator.tables), np.random.default_rng(seed)
    for options in (_Proof(goal, rng, 2**24).backwards(None), _Proof(goal, rng, 2**24).by_smallest_factors()):
        assert listed.expected_rewards[goal.arms.rule.action_of(options)] == pytest.approx(
            listed.best_reward, abs=1e-12
        )
    start = goal.random_options(1, rng)[0]
    options, value = goal.climb(start, rng)
    assert value == pytest.approx(listed.expected_rewards[goal.arms.rule.action_of(options)], abs=1e-12)
    assert goal.values(start[None])[0] <= value + 1e-12
    assert goal.arms.rule.action_of(goal.neighbour(options, rng)) >= 0


@settings(max_examples=25)
@given(seed=seeds)
def test_the_search_finds_the_arms_that_best_show_each_row(seed):
    listed, ruled = (env.problem for env in random_pair(seed))
    ours, theirs = (agents.toolkit.Reach(None, problem) for problem in (ruled, listed))
    graph, rng = listed._indexed.graph, np.random.default_rng(seed)
    tables = rng.random(graph.n_entries) * (rng.random(graph.n_entries) < 0.8)
    tables[graph.row_entries] += 0.1
    tables = graph.normalised(tables)
    assert (ours.reachable(tables) == theirs.reachable(tables)).all()
    node = int(rng.integers(len(graph.nodes)))
    if (chances := theirs.chances(tables, node)).any():
        arms, peaks = ours.best_arms(tables, node, rows := np.arange(chances.shape[1]), rng)
        np.testing.assert_allclose([peaks, chances[arms, rows]], [chances.max(axis=0)] * 2, atol=1e-12)


@settings(max_examples=15)
@given(seed=seeds)
def test_a_diagrams_policies_need_no_list(seed):
    text = diagram_xdsl(*random_diagram(np.random.default_rng(seed)))
    listed, ruled = both(lambda: CausalBanditEnv(read(text)))
    assert ruled.best_reward == pytest.approx(listed.best_reward)
    goal = Goal.reward(ruled._simulator.indexed, ruled._simulator.tables)
    options = _Proof(goal, np.random.default_rng(0), 2**20).by_smallest_factors()
    assert goal.values(options[None])[0] == pytest.approx(listed.best_reward)


@pytest.mark.parametrize("seed", range(4))
def test_hulls_and_bounds_lose_nothing_among_many_thousands_of_arms(seed):
    remote = [
        "FIO2",
        "SAO2",
        "PVSAT",
        "SHUNT",
        "VENTALV",
        "VENTLUNG",
        "INTUBATION",
        "ARTCO2",
        "HYPOVOLEMIA",
        "LVFAILURE",
        "CATECHOL",
    ]
    costs = {node: 0.0005 * seed * place for place, node in enumerate(remote)}
    for build in (
        lambda: binary_instance("alarm", "BP", budget=4 + seed, exact=seed > 1, instance_seed=seed),
        lambda: CausalBanditEnv(
            "alarm", "BP", "LOW", interventions_up_to("alarm", remote, 4), instance_seed=seed, costs=costs
        ),
    ):
        listed, ruled = both(build)
        goal, rng = Goal.reward(ruled._simulator.indexed, ruled._simulator.tables), np.random.default_rng(0)
        found = [_Proof(goal, rng, 2**25).backwards(None), _Proof(goal, rng, 2**25).by_smallest_factors()]
        np.testing.assert_allclose(goal.values(np.array(found)), listed.best_reward, rtol=0, atol=1e-12)


@pytest.mark.parametrize("seed", range(3))
def test_the_best_of_billions_is_that_of_a_dynamic_programme(seed):
    env = gate_tree(gates := gate_chances(64, seed), 8)
    assert len(env.problem.interventions) == env.action_space.n == 4_426_165_368
    assert env.best_reward == pytest.approx(best_chance(gates, 8), abs=1e-12)


@pytest.mark.parametrize("name", ["PlugInAgent", "PropagatingInferenceAgent", "ValueOfInformationAgent"])
def test_agents_with_a_model_learn_among_millions(name):
    env = gate_tree(gate_chances(32, 0), 8, horizon=1000, costs={"V40": {1: 0.2}})
    agent = getattr(agents, name)(env.problem, seed=0)
    at_random = env.best_reward - np.mean([env.expected_reward(arm) for arm in range(0, 10**7, 10**5)])
    assert run_episode(env, agent, 0).simple_regret < at_random / 4


def test_real_experiments_report_a_shortlist_and_claim_nothing_of_the_rest():
    env = gate_tree(gate_chances(32, 1), 8, horizon=60)
    agent, twin = (agents.ValueOfInformationAgent(env.problem, seed=0) for _ in range(2))
    history = run_episode(env, agent, 0, history=True).history
    twin.record_frame(history, forced=list(env.problem.interventions[0]))
    with pytest.warns(match="prior|shortlist"):
        report, again = agent.report(draws=50), twin.report(draws=50)
    pd.testing.assert_frame_equal(report, again)
    assert report["mean"].idxmax() == agent.recommend()
    assert report["intervention"].tolist() == [env.problem.interventions[action] for action in report.index]
    assert (report["trials"] == history["action"].value_counts().reindex(report.index, fill_value=0)).all()
    assert report[["p_best", "expected_regret"]].isna().all(axis=None)
    assert all(arm in env.problem.interventions for arm in pickle.loads(pickle.dumps(agent)).suggest_batch(5))
    for call in (agent.expected_regret, lambda: agent.is_confident(0.1, 0.1)):
        with pytest.raises(UnsupportedProblemError, match="a shortlist would understate"):
            call()


def test_whatever_needs_every_arm_says_so():
    env = gate_tree(gate_chances(64, 0), 8)
    problem, tables = env.problem, env._simulator.tables
    calls = [
        lambda: env.expected_rewards,
        lambda: problem.costs,
        lambda: problem.interventions[1:],
        lambda: np.array(problem.interventions),
        lambda: gamma_star(env),
        lambda: Inference(problem).rewards(tables),
        lambda: Inference(problem).parent_probabilities(tables, "V1"),
        lambda: [{}] + problem.interventions,  # noqa: RUF005 - unpacking would never end
        lambda: agents.PropagatingInferenceAgent(problem, allocation="minimax"),
    ]
    take_them = {"PlugInAgent", "PropagatingInferenceAgent", "TrainedAgent", "ValueOfInformationAgent"}
    for name in set(agents.__all__) - take_them:
        calls += [lambda name=name: getattr(agents, name)(problem)] * name.endswith("Agent")
    for call in calls:
        with pytest.raises(CausalGymError, match="too many to list"):
            call()


def test_an_unproved_best_is_refused_but_single_arms_are_scored():
    env = gate_tree(gate_chances(64, 0), 8, memory_limit=2**17)
    with pytest.raises(InferenceTooLargeError, match="could not be proved"):
        run_episode(env, agents.PlugInAgent(env.problem))
    assert env.expected_reward(7) == pytest.approx(gate_tree(gate_chances(64, 0), 8).expected_reward(7))


def test_a_rule_may_not_set_the_target_or_reach_an_undefined_row():
    toy = binary_toy(A=([], 0.5), Y=(["A"], [0.1, 0.9])).model()
    with unlisted(), pytest.raises(CausalGymError, match="set the target"):
        CausalBanditEnv(toy, interventions=all_interventions(toy, ["A", "Y"]))
    path = NETWORKS / "farm_unreached_nan_row.bif"
    nodes = [node for node in CausalBanditEnv(path, "Crop", "yes", [{}]).problem.nodes if node != "Crop"]
    with unlisted(), pytest.raises(NetworkError, match="is undefined, and arm"):
        CausalBanditEnv(path, "Crop", "yes", all_interventions(path, nodes))


def test_sweeps_vectors_and_specs_keep_actions_past_what_a_float_holds(capsys):
    options = {"target": "BP", "target_state": "NORMAL", "interventions": "all"}
    runs = compare(ProblemSpec("alarm", options), ["plug-in", "uniform"], [30], runs=2, out="out")
    assert runs["status"].tolist() == ["ok", "ok", "not applicable", "not applicable"]
    assert not main(["inspect", "alarm", "--target", "BP=NORMAL", "--interventions", "all"])
    assert "proved best" in capsys.readouterr().out

    env = gate_tree(gate_chances(64, 0), 32, horizon=20)
    runs = compare(env, ["plug-in"], [20], runs=2, out="wide", jobs=2)
    seed, action = (int(runs[name][0]) for name in ("seed", "recommendation"))
    assert action == run_episode(env, agents.PlugInAgent(env.problem, seed=seed), seed).recommendation > 2**53
    envs = CausalBanditVectorEnv(env, 2)
    envs.reset(seed=3), env.reset(seed=4)
    assert (envs.step(np.array([5, action]))[0][1] == env.step(action)[0]).all()

    with unlisted():
        arms = policy_interventions("asia", ["bronc", "lung"])
    spec = gymnasium.make(
        "causal_gym/CausalBandit-v0", network="asia", target="dysp", interventions=arms
    ).spec
    assert gymnasium.make(EnvSpec.from_json(spec.to_json())).unwrapped.problem.interventions == arms


@settings(max_examples=30)
@given(seed=seeds)
def test_a_vector_of_nodes_stands_for_a_nearest_arm(seed):
    listed, ruled = map(PerNodeActions, random_pair(seed))
    assert (listed.action_space, listed.nodes) == (ruled.action_space, ruled.nodes)
    vectors = np.array([listed.reverse_action(arm) for arm in range(listed.unwrapped.action_space.n)])
    listed.action_space.seed(seed), ruled.reset(seed=0)
    for vector in (vectors[-1], *(listed.action_space.sample() for _ in range(5))):
        distances, arm = (vectors != vector).sum(axis=1), ruled.step(vector)[-1]["action"]
        assert distances[arm] == distances[listed.action(vector)] == distances.min()
        assert (ruled.reverse_action(arm) == vectors[arm]).all()


def test_the_wrapper_passes_gymnasiums_checker_and_names_a_bad_component():
    env = PerNodeActions(gymnasium.make("causal_gym/Alarm-v0"))
    with pytest.warns(match="different from the unwrapped"):
        check_env(env, skip_render_check=True)
    with pytest.raises(CausalGymError, match=f"component for '{env.nodes[0]}'"):
        env.step([9] * len(env.nodes))


def test_extreme_prices_and_chances_do_not_round_the_best_away():
    gates = gate_chances(32, 0)
    barred = [
        gate_tree(gates, 8, costs={"V40": {1: price}, "V41": {0: price, 1: 0.03}}).best_reward
        for price in (2, 1e15)
    ]
    assert barred[0] == pytest.approx(barred[1], abs=1e-12)
    gates[1] = gates[1] * 1e-14
    assert gate_tree(gates, 8).best_reward == pytest.approx(best_chance(gates, 8), rel=1e-9, abs=0)
    env = CausalBanditEnv(
        "asia", "dysp", "no", [{}, {"smoke": "no"}, {"bronc": "no"}], 1, costs={"bronc": 1e15}
    )
    assert env._gaps([0])[0] == pytest.approx(env.expected_reward(1) - env.expected_reward(0)) != 0


@pytest.mark.parametrize("name", ["PlugInAgent", "PropagatingInferenceAgent", "ValueOfInformationAgent"])
def test_agents_take_rules_that_cut_the_confounding_or_pay_all_alike(name):
    causes = {f"X{index}": ([], 0.5) for index in range(1, 22)}
    model = binary_toy(
        H=([], 0.5), X0=(["H"], [0.2, 0.7]), Y=(["H", "X0"], [[0.1, 0.5], [0.4, 0.8]]), **causes
    ).model()
    arms, kind = all_interventions(model, ["X0", *causes], partial=False), getattr(agents, name)
    alike = {"payoff": {0: 1000, 1: 1000}, "costs": {node: 0.1 * place for place, node in enumerate(causes)}}
    for options in ({"hidden": ["H"]}, alike):
        env = CausalBanditEnv(model, "Y", interventions=arms, horizon=150, **options)
        assert run_episode(env, kind(env.problem, seed=0), 0).simple_regret == 0
    with pytest.raises(UnsupportedProblemError, match="when the arms are too many to list"):
        kind(CausalBanditEnv(model, "Y", 1, all_interventions(model, ["X0", *causes]), hidden=["H"]).problem)


def test_the_best_arm_sets_nothing_that_it_could_do_without():
    nodes = ["asia", "tub", "smoke", "lung", "bronc", "either"]
    with unlisted():
        env = CausalBanditEnv("asia", "dysp", "no", interventions_up_to("asia", nodes, 5))
    assert env.problem.interventions[env.best_action] == {"bronc": "no", "either": "no"}


def test_a_sweep_shows_a_refusal_to_stop_as_not_applicable():
    with unlisted():
        problem = ProblemSpec("asia", {"target": "dysp", "target_state": "no", "interventions": "up-to:2"})
        runs = compare(problem, ["value-of-information"], [10], runs=2, epsilon=0.05, delta=0.1)
    assert runs["status"].tolist() == ["not applicable"] * 2
