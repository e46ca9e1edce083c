"""Payoffs, costs, policies, influence diagrams and undefined rows."""

import itertools
import json
import warnings
from decimal import Decimal
from pathlib import Path

import gymnasium
import numpy as np
import pandas as pd
import pytest
from gymnasium.envs.registration import EnvSpec
from hypothesis import given, settings

from agents import PlugInAgent, ValueOfInformationAgent
from causal_gym import (
    CausalBanditEnv,
    CausalBanditVectorEnv,
    CausalGymError,
    NetworkError,
    Policy,
    Problem,
    load_network,
    minimal_interventions,
    policy_interventions,
    possibly_optimal_interventions,
    run_episode,
)
from causal_gym.benchmark import ProblemSpec, run_sweep
from causal_gym.benchmark.planning.problems import build_problem
from causal_gym.cli import main

from support import NETWORKS
from support.loop import play, standard_error
from support.networks import read
from support.toy import Toy, as_interventions, random_arms, random_diagram, random_toy, seeds
from support.writers import diagram_net, diagram_netica, diagram_xdsl

SHOP = Toy(
    {"Segment": ["new", "loyal"], "Offer": ["none", "gift"], "Basket": ["empty", "small", "large"]},
    {"Segment": [], "Offer": ["Segment"], "Basket": ["Segment", "Offer"]},
    {
        "Segment": np.array([0.5, 0.5]),
        "Offer": np.full((2, 2), 0.5),
        "Basket": np.array([[[0.9, 0.1, 0], [0.4, 0.5, 0.1]], [[0.2, 0.4, 0.4], [0.2, 0.4, 0.4]]]),
    },
).model()
PRICES = {"payoff": {"small": 10, "large": 50}, "costs": {"Offer": {"gift": 3}}}
# Without a gift the segments bring 1 and 24. With one they bring 10 and 24, less 3.
PROFITS = [12.5, 11, 15.5, 14]


def shop(horizon=100):
    return CausalBanditEnv(
        SHOP, interventions=policy_interventions(SHOP, {"Offer": ["Segment"]}), horizon=horizon, **PRICES
    )


@settings(max_examples=40)
@given(seed=seeds)
def test_exact_rewards_equal_brute_force(seed):
    rng = np.random.default_rng(seed)
    toy = random_toy(rng, 5)
    arms = random_arms(rng, toy, "N4", soft=True)
    prices = {node: rng.normal(0, 100, len(toy.states[node])) for node in ("N4", "N0", "N2")}
    by_state = {node: dict(zip(toy.states[node], own, strict=True)) for node, own in prices.items()}
    costs = {"N0": by_state["N0"], "N1": 7, "N2": by_state["N2"]}
    env = CausalBanditEnv(toy.model(), "N4", None, as_interventions(arms), payoff=by_state["N4"], costs=costs)
    for action, arm in enumerate(arms):
        paid = {node: toy.marginal(arm, [node]) @ own for node, own in prices.items()}
        expected = paid["N4"] - sum(paid[node] for node in ("N0", "N2") if node in arm) - 7 * ("N1" in arm)
        assert env.expected_reward(action) == pytest.approx(expected, abs=1e-9)


def test_policies_pay_for_what_they_choose_in_steps_and_in_vectors():
    env = shop(4000)
    np.testing.assert_allclose(env.expected_rewards, PROFITS)
    assert (env.problem.reward_range, env.best_reward) == ((-6, 50), pytest.approx(15.5))
    assert str(env.problem.interventions[2]["Offer"]) == "(Segment: new -> gift, loyal -> none)"
    copies = CausalBanditVectorEnv(env, 4)
    env.reset(seed=2), copies.reset(seed=0)
    paid = np.array([copies.step(np.arange(4))[1] for _ in range(4000)])
    assert [env.step(2)[1] for _ in range(4000)] == paid[:, 2].tolist()
    assert set(paid[:, 2]) == {-3, 0, 7, 10, 47, 50}
    assert (np.abs(paid.mean(axis=0) - PROFITS) < 4 * paid.std(axis=0) / np.sqrt(4000)).all()


def test_regret_and_reports_are_in_the_users_units():
    env, covered = shop(300), []
    for seed in range(30):
        result = run_episode(env, agent := ValueOfInformationAgent(env.problem, seed=seed), seed)
        assert result.simple_regret == pytest.approx(15.5 - PROFITS[result.recommendation])
        report = agent.report(draws=500)
        covered.append((report["low"].le(PROFITS) & report["high"].ge(PROFITS)).mean())
    assert np.mean(covered) > 0.9 - 3 * standard_error(covered)
    assert report["expected_regret"][agent.recommend()] == pytest.approx(agent.expected_regret(draws=500))
    assert agent.is_confident(5, 0.01)
    agent = ValueOfInformationAgent(env.problem)
    for basket in ("empty", "large"):
        agent.record(3, {"Segment": "new", "Basket": basket})
        agent.record(2, {"Segment": "new", "Offer": "gift", "Basket": basket})
    with pytest.warns(match="The prior"):
        np.testing.assert_allclose(agent.report()["observed"], [np.nan, np.nan, 22, 22])


def test_flags_files_and_python_give_the_same_problem(capsys):
    Path("arms.json").write_text(
        json.dumps([{"Airbag": {"VehicleYear": {"Current": "True", "Older": "False"}}}, {}])
    )
    Path("sweep.toml").write_text(
        'horizons = [20]\nagents = ["uniform"]\n[[problems]]\nsource = "insurance"\ntarget = "MedCost"\n'
        'interventions = "arms.json"\npayoff = {TenThou = -10, Million = -1000}\n'
        "costs = {Airbag = {True = 1.5}}"
    )
    command = (
        "compare insurance --target MedCost --interventions arms.json --agents uniform --horizons 20 --out "
    )
    flags = " --payoff TenThou=-10,Million=-1000 --costs Airbag:True=1.5"
    assert main(f"{command}flags{flags}".split()) == 0
    runs = run_sweep("sweep.toml")
    arms = [{"Airbag": Policy({"VehicleYear": {"Current": "True", "Older": "False"}})}, {}]
    options = {"payoff": {"TenThou": -10, "Million": -1000}, "costs": {"Airbag": {"True": 1.5}}}
    env = gymnasium.make(
        "causal_gym/CausalBandit-v0", network="insurance", target="MedCost", interventions=arms, **options
    )
    rewards = gymnasium.make(EnvSpec.from_json(env.spec.to_json())).unwrapped.expected_rewards
    assert set(runs["simple_regret"]) == {0, np.ptp(rewards)}
    assert pd.read_csv("flags/summary.csv")["simple_regret"][0] == pytest.approx(runs["simple_regret"].mean())
    assert main(f"{command}flags{flags.replace('1.5', '1.25')}".split()) == 2
    assert "holds a different experiment" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"target_state": "large"}, "not both"),
        ({"payoff": {"larg": 1}}, "Did you mean 'large'"),
        ({"payoff": {"large": np.nan}}, "must be a finite number"),
        ({"payoff": [0, 1, 2]}, "must map states"),
        ({"costs": {"Offer": "3"}}, "The cost of 'Offer' must be"),
        ({"costs": {"Ofer": 3}}, "no node 'Ofer'"),
        (
            {"interventions": [{"Offer": Policy({"Segment": {"new": "gift"}})}]},
            "no choice for 'Segment' = 'loyal'",
        ),
        ({"interventions": [{"Segment": Policy({"Offer": {"none": "new"}})}]}, "only for its parents"),
    ],
)
def test_faulty_prices_and_policies_are_refused(options, message):
    with pytest.raises(CausalGymError, match=message):
        Problem("Segment -> Offer -> Basket <- Segment", SHOP.states, **PRICES | options)


@pytest.mark.parametrize("writer", [diagram_xdsl, diagram_net, diagram_netica])
@settings(max_examples=10)
@given(seed=seeds)
def test_a_diagrams_policies_pay_what_brute_force_says(writer, seed):
    toy, decisions, utilities = diagram = random_diagram(np.random.default_rng(seed))
    shapes = [toy.tables[node].shape for node in decisions]
    rules = [
        [np.eye(2)[list(own)].reshape(shape) for own in itertools.product((0, 1), repeat=np.prod(shape) // 2)]
        for shape in shapes
    ]
    expected = []
    for tables in itertools.product(*rules):
        joint, names = toy.joint(dict(zip(decisions, tables, strict=True))), list(toy.states)
        expected.append(
            sum(
                w * np.einsum(joint, range(5), u, list(map(names.index, own)), [])
                for own, u, w in utilities.values()
            )
        )
    env = CausalBanditEnv(read(writer(*diagram)))
    np.testing.assert_allclose(np.sort(env.expected_rewards), np.sort(expected), atol=1e-9)
    assert set(env.problem.known) == set(utilities)


@pytest.mark.parametrize("seed", range(5))
def test_the_best_policy_is_pyagrums(seed):
    import pyagrum

    diagram = pyagrum.fastID("A{x|y|z}->B->*D1->C->*D2->E->$U1; A->C; D1->D2; B->D2; D1->$U2<-A; A->E")
    rng = np.random.default_rng(seed)
    for name in "ABCE":
        diagram.cpt(name).fillWith(rng.random(diagram.cpt(name).domainSize()).tolist()).normalizeAsCPT()
    for name in ("U1", "U2"):
        diagram.utility(name).fillWith(rng.normal(0, 50, diagram.utility(name).domainSize()).tolist())
    solver = pyagrum.ShaferShenoyLIMIDInference(diagram)
    solver.makeInference()
    diagram.saveBIFXML("diagram.xml")  # with six digits
    assert CausalBanditEnv("diagram.xml").best_reward == pytest.approx(solver.MEU()["mean"], abs=2e-3)


@pytest.mark.parametrize("name", ["farm_decision.xdsl", "farm_decision.net"])
def test_the_farm(name):
    env = CausalBanditEnv(NETWORKS / name, horizon=200)
    assert (env.problem.interventions, env.expected_rewards.tolist()) == (
        [{"Spray": "on"}, {"Spray": "off"}],
        [90, 40],
    )
    assert run_episode(env, PlugInAgent(env.problem, seed=0), 0).simple_regret == 0
    assert CausalBanditEnv(NETWORKS / name, "Crop").expected_rewards.tolist() == [0.9, 0.4]
    assert CausalBanditEnv(NETWORKS / name, instance_seed=1).problem.known["Income"].tolist() == [
        [0, 1],
        [1, 0],
    ]
    with pytest.raises(CausalGymError, match=r"Arm 1 \(pure observation\) leaves the decision 'Spray' open"):
        CausalBanditEnv(NETWORKS / name, interventions=[{"Crop": "no"}, {}])
    with pytest.raises(NetworkError, match="Pass the file to CausalBanditEnv"):
        load_network(NETWORKS / name)


def test_many_utilities_stay_cheap_and_can_be_learned():
    rng = np.random.default_rng(0)
    fields = {f"F{index}": rng.dirichlet([1, 1], 3) for index in range(40)}
    toy = Toy(
        {"D": ["a", "b", "c"]} | dict.fromkeys(fields, ("x", "y")),
        {"D": []} | dict.fromkeys(fields, ("D",)),
        fields,
    )
    utilities = {f"U{name}": ([name], rng.normal(size=2), 1.0) for name in fields}
    env = CausalBanditEnv(read(diagram_xdsl(toy, ["D"], utilities)), horizon=600)
    np.testing.assert_allclose(
        env.expected_rewards, sum(fields[own[0]] @ u for own, u, _ in utilities.values())
    )
    play(env, agent := ValueOfInformationAgent(env.problem, seed=0))
    report = agent.report(0.999)
    assert (report["low"].lt(env.expected_rewards) & report["high"].gt(env.expected_rewards)).all()
    assert agent.recommend() == env.expected_rewards.argmax()


def test_too_many_policies_are_refused_and_the_users_own_are_not():
    seen = {f"S{index}": ["x", "y"] for index in range(6)}
    toy = Toy(
        seen | {"D": ["a", "b"]},
        dict.fromkeys(seen, ()) | {"D": list(seen)},
        dict.fromkeys(seen, np.full(2, 0.5)),
    )
    network = read(diagram_net(toy, ["D"], {"U": (["S0", "D"], np.eye(2), 1)}))
    with pytest.raises(
        CausalGymError, match=r"too many policies.*2 choices in each of 64 situations.*interventions="
    ):
        CausalBanditEnv(network)
    env = CausalBanditEnv(network, interventions=policy_interventions(network, {"D": ["S0"]}))
    assert env.expected_rewards.tolist() == [0.5, 1, 0, 0.5]


@pytest.mark.parametrize(
    ("name", "options", "reward"),
    [
        ("farm.dsc", {}, 0.65),
        ("farm.dne", {}, 0.65),
        ("farm_utility_only.xdsl", {}, 65),
        ("farm_utility_only.xdsl", {"target": "Crop"}, 0.65),
        ("farm_rounding_negative.net", {}, 0.7),
        ("farm_unreached_nan_row.bif", {}, 0.9),
        ("farm_unreached_zero_row.net", {}, 0.9),
    ],
)
def test_observation_on_the_farm(name, options, reward):
    assert CausalBanditEnv(NETWORKS / name, interventions=[{}], **options).best_reward == pytest.approx(
        reward
    )


@pytest.mark.parametrize("name", ["farm_unreached_nan_row.bif", "farm_unreached_zero_row.net"])
def test_an_undefined_row_that_an_arm_reaches_is_named_or_filled(name):
    with pytest.raises(
        NetworkError, match=r"line 5: the row \(Spray=off\) of 'Crop'.*arm 2 \(Spray=off\).*fill_undefined"
    ):
        CausalBanditEnv(NETWORKS / name)
    with pytest.raises(NetworkError, match="is undefined"):
        load_network(NETWORKS / name)
    assert CausalBanditEnv(NETWORKS / name, fill_undefined=True).expected_rewards.tolist() == [0.9, 0.9, 0.5]
    model = load_network(NETWORKS / name, fill_undefined=True)
    model.get_cpds("Crop").values[:, 1] = np.nan
    with pytest.raises(NetworkError, match=r"In the model, the row \(Spray=off\).*arm 2"):
        CausalBanditEnv(model)


@pytest.mark.parametrize("name", ["InstrumentalVariable", "Email", "BinaryTree", "BinaryAlarm", "Parallel"])
def test_every_id_takes_a_payoff(name):
    plain, paid = (
        gymnasium.make(f"causal_gym/{name}-v0", **own).unwrapped for own in ({}, {"payoff": {1: 5}})
    )
    np.testing.assert_allclose(paid.expected_rewards, 5 * plain.expected_rewards)


def test_prices_may_be_decimals_and_series():
    env = CausalBanditEnv(
        SHOP, None, None, [{"Offer": "gift"}], payoff={"large": Decimal("9.5")}, costs=pd.Series({"Offer": 2})
    )
    assert env.best_reward == pytest.approx(0.25 * 9.5 - 2)


def test_pruning_that_costs_would_spoil_is_refused(capsys):
    costly, paid = (
        CausalBanditEnv("asia", "dysp", "no", costs={"bronc": price}).problem for price in (2, -2)
    )
    assert {} in minimal_interventions(costly)
    for builder, problem in ((possibly_optimal_interventions, costly), (minimal_interventions, paid)):
        with pytest.raises(CausalGymError, match="may lack the best arm"):
            builder(problem)
    assert main(
        [
            "inspect",
            "asia",
            "--target",
            "dysp=no",
            "--costs",
            "bronc=2",
            "--interventions",
            "possibly-optimal",
        ]
    )
    assert "ignore costs" in capsys.readouterr().err


def test_a_diagram_is_pruned_for_its_utility():
    spec = ProblemSpec(NETWORKS / "farm_utility_only.xdsl", {"interventions": "possibly-optimal"})
    assert build_problem(spec).env.best_reward == pytest.approx(CausalBanditEnv(spec.source).best_reward)


def test_policies_do_not_see_hidden_parents():
    options = {"target": "dysp", "hidden": ["tub"], "interventions": "policies", "nodes": ["either"]}
    arms = build_problem(ProblemSpec("asia", options)).env.problem.interventions
    assert arms == policy_interventions("asia", {"either": ["lung"]})


def test_real_trials_need_not_give_the_utilities():
    env = CausalBanditEnv(NETWORKS / "farm_decision.xdsl")
    problem, _ = env.problem, env.reset(seed=0)
    rows = pd.DataFrame(
        [
            [own[state] for own, state in zip(problem.states.values(), draw, strict=True)]
            for draw in env.sample(1, 30)
        ],
        columns=problem.nodes,
    )
    whole, short = (ValueOfInformationAgent(problem, seed=0) for _ in range(2))
    whole.record_frame(rows.assign(intervention=1))
    rows = rows.drop(columns=list(problem.payoffs))
    short.record_frame(rows[1:].assign(intervention=1))
    short.record(1, rows.iloc[0])
    with warnings.catch_warnings(action="ignore"):
        pd.testing.assert_frame_equal(short.report(), whole.report())
