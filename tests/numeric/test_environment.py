"""Networks with numeric nodes, against pgmpy, brute force and cases worked on paper."""

import itertools
import json
import os
import pickle
import warnings
from pathlib import Path
from unittest import mock

import gymnasium
import networkx as nx
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from pgmpy.factors.continuous import LinearGaussianCPD
from pgmpy.models import LinearGaussianBayesianNetwork
from scipy import stats

from agents import UniformAgent
from causal_gym import (
    CausalBanditEnv,
    CausalBanditVectorEnv,
    CausalGymError,
    CausalGymWarning,
    PerNodeActions,
    Policy,
    Soft,
    gamma_star,
    interventions_up_to,
    load_network,
    run_episode,
)
from causal_gym.cli import main
from causal_gym.formats import read_network, repository
from causal_gym.formats.in_spec import NetworkInSpec, network_from_plain

from support import r_writer
from support.numeric import (
    CLINIC,
    CLINIC_ARMS,
    CLINIC_REWARDS,
    clinic,
    clinic_env,
    linear_env,
    linear_model,
    numeric,
)

PUBLISHED = Path(os.environ.get("CAUSAL_GYM_PUBLISHED", "absent"))
TARGETS = {"ecoli70": "lacY", "arth150": "81", "magic-irri": "YLD", "magic-niab": "YLD"}


def joint_gaussian(name, arm):
    """By pgmpy's own reader and algebra: the order of the nodes, their means and their covariances."""
    model = LinearGaussianBayesianNetwork.load(str(repository.packaged_file(name)))
    for node, value in arm.items():
        model.remove_edges_from(list(model.in_edges(node)))
        model.cpds = [
            LinearGaussianCPD(node, [value], 0) if own.variable == node else own for own in model.cpds
        ]
    return list(nx.topological_sort(model)), *model.to_joint_gaussian()


@pytest.mark.parametrize("name", TARGETS)
def test_rewards_and_draws_are_those_of_pgmpys_joint_gaussian(name):
    with mock.patch("pgmpy.example_models.load_model", side_effect=AssertionError("no download")):
        env = CausalBanditEnv(name, TARGETS[name])
    for action in (0, env.best_action, env.action_space.n - 1):
        order, means, covariances = joint_gaussian(name, env.problem.interventions[action])
        assert env.expected_reward(action) == pytest.approx(means[order.index(TARGETS[name])], abs=1e-7)
    env.reset(seed=0)
    draws = env.sample(action, size := 40_000)[:, list(map(env.problem.nodes.index, order))].astype(float)
    variances, limit = covariances.diagonal(), stats.norm.isf(0.001 / covariances.size)
    assert (np.abs(draws.mean(axis=0) - means) <= limit * np.sqrt(variances / size) + 1e-6).all()
    errors = np.sqrt((np.outer(variances, variances) + covariances**2) / size)
    assert (np.abs(np.cov(draws.T) - covariances) <= limit * errors + 1e-7).all()


def test_default_arms_lie_one_deviation_from_the_mean():
    order, means, covariances = joint_gaussian("ecoli70", {})
    arms = list(CausalBanditEnv("ecoli70", "lacY").problem.interventions)
    mean, deviation = means[place := order.index("lacA")], covariances[place, place] ** 0.5
    assert [arm["lacA"] for arm in arms if "lacA" in arm] == pytest.approx(
        [mean - deviation, mean + deviation], abs=0.05
    )


def test_the_noise_is_normal_into_its_tails():
    env = CausalBanditEnv(linear_model(), "Y", interventions=[{}])
    env.reset(seed=0)
    noise = np.concatenate([env.sample(0, 10**6)[:, :2] - [0.5, -0.75] for _ in range(4)]).ravel()
    edges = np.r_[-np.inf, np.linspace(-4.2, 4.2, 169), np.inf]
    expected = np.diff(stats.norm.cdf(edges)) * len(noise)
    assert stats.chisquare(np.histogram(noise, edges)[0], expected).pvalue > 0.001


def test_soft_arms_change_the_weights():
    env = linear_env()
    rewards = {
        tuple(arm): own for arm, own in zip(env.problem.interventions, env.expected_rewards, strict=True)
    }
    assert [rewards[own] for own in ((), ("X3",), ("X1", "X4"), ("X4",))] == [
        0.46875,
        -0.53125,
        1.96875,
        2.53125,
    ]
    cpd = LinearGaussianCPD("X4", [0.5, -1, 0.25], 1, ["X2", "X1"])
    arms = [{"X4": Soft(cpd)}, {"X3": Soft([-0.25, -0.75, 0.5, 1])}]
    assert CausalBanditEnv(linear_model(), "Y", interventions=arms).expected_rewards.tolist() == [
        2.53125,
        -0.53125,
    ]


def test_a_conditional_network_pays_what_it_does_on_paper():
    env = clinic_env(minimise=True, costs={"Dose": 0.5, "Level": {2.5: 1}})
    assert env.expected_rewards == pytest.approx(-np.array(CLINIC_REWARDS) - [0, 0.5, 0, 0, 1, 0.5])
    env.reset(seed=0)
    for action, exact in enumerate(env.expected_rewards):
        rewards = [env.step(action)[1] for _ in range(160)]
        values = env.sample(action, 50_000)[:, env.problem.nodes.index("Y")].astype(float)
        assert abs(np.mean(rewards) - exact) < 4 * stats.sem(rewards)
        assert abs(values.mean() - CLINIC_REWARDS[action]) < 4 * stats.sem(values)


def test_a_discrete_target_beside_numeric_nodes():
    env = CausalBanditEnv(clinic(), "Kind", "b", [{}, {"Site": "north"}, {"Dose": 1}])
    env.reset(seed=0)
    assert env.expected_rewards.tolist() == [0.125, 0.5, 0.125]
    assert {env.step(1)[1] for _ in range(50)} == {0, 1}


def brute_force(nodes, target, arm):
    """Over every setting of the discrete nodes, from the R objects as the rdata package gives them."""
    states = {
        name: list(own["prob"].coords[own["prob"].dims[0]].values)
        for name, own in nodes.items()
        if "prob" in own
    }
    total = 0.0
    for codes in itertools.product(*(range(len(own)) for own in states.values())):
        setting, means, chance = dict(zip(states, codes, strict=True)), {}, 1.0
        for name in states:
            entry = np.asarray(nodes[name]["prob"])[
                tuple(setting[own] for own in (name, *nodes[name]["parents"]))
            ]
            chance *= states[name][setting[name]] == arm[name] if name in arm else entry

        def mean(name, setting=setting, means=means):
            if name not in means:
                parents, column = list(nodes[name]["parents"]), 0
                for own in reversed([own for own in parents if own in states]):
                    column = column * len(states[own]) + setting[own]
                terms = [1, *(mean(own) for own in parents if own not in states)]
                means[name] = arm.get(
                    name, np.asarray(nodes[name]["coefficients"]).reshape(len(terms), -1)[:, column] @ terms
                )
            return means[name]

        total += chance * mean(target)
    return total


@pytest.mark.skipif(not PUBLISHED.exists(), reason="CAUSAL_GYM_PUBLISHED names no folder")
@pytest.mark.parametrize(
    ("name", "target"),
    [
        ("healthinsurance", "charges"),
        ("parkinson", "Cluster_1"),
        ("lexical", "social_disp"),
        ("stocks", "ZOREN"),
    ],
)
def test_published_networks_agree_with_brute_force(name, target):
    import rdata

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        (nodes,) = rdata.read_rda(path := PUBLISHED / "r" / f"{name}.rda").values()
    env = CausalBanditEnv(path, target)
    assert env.expected_rewards == pytest.approx(
        [brute_force(nodes, target, arm) for arm in env.problem.interventions]
    )


def r_network(coefficients):
    """Y has the parents A, X and B, where A has two states and B three. Each is equally likely."""

    def numbers(values, **attributes):
        return r_writer.vector(14, len(values), np.array(values, ">f8").tobytes(), attributes)

    levels, none = {"A": r_writer.texts("ab"), "B": r_writer.texts("xyz")}, r_writer.texts([])
    nodes = {
        name: r_writer.named_list(
            {"parents": none, "prob": numbers([1 / size] * size, names=levels[name])}, "bn.fit.dnode"
        )
        for name, size in (("A", 2), ("B", 3))
    }
    nodes["X"] = r_writer.named_list(
        {"parents": none, "coefficients": numbers([10]), "sd": numbers([1])}, "bn.fit.gnode"
    )
    fields = {
        "parents": r_writer.texts("AXB"),
        "dlevels": r_writer.named_list(levels),
        "sd": numbers([1] * 6),
    }
    nodes["Y"] = r_writer.named_list(fields | {"coefficients": numbers(coefficients)}, "bn.fit.cgnode")
    Path("network.rds").write_bytes(r_writer.rds(r_writer.named_list(nodes, "bn.fit")))
    return "network.rds"


def test_the_columns_of_an_r_file_have_the_first_parent_fastest():
    arms = [{"A": first, "B": second} for second in "xyz" for first in "ab"]
    env = CausalBanditEnv(
        r_network([own for column in range(6) for own in (column, 2 * column)]), "Y", interventions=arms
    )
    assert env.expected_rewards.tolist() == [21 * column for column in range(6)]


def test_an_undefined_row_is_refused_only_where_an_arm_reaches_it():
    path = r_network([1, np.nan, np.nan, np.nan, *[1, 0] * 4])  # R has no weight for X in the first row.
    assert CausalBanditEnv(path, "Y", interventions=[{"A": "a"}]).best_reward == pytest.approx(1)
    with pytest.raises(CausalGymError, match=r"\(A=b, B=x\) of 'Y' is undefined"):
        CausalBanditEnv(path, "Y")
    assert CausalBanditEnv(path, "Y", fill_undefined=True).best_reward == pytest.approx(1)


@pytest.mark.filterwarnings("ignore:.*(infinity|alternative render)")
@pytest.mark.parametrize("options", [{}, {"resample_tables": True, "known": ["Dose"]}, {"hidden": ["Dose"]}])
def test_it_is_a_gymnasium_environment_alone_and_in_a_vector(options):
    arms = [arm for arm in CLINIC_ARMS if "Dose" not in arm]

    def make():
        return CausalBanditEnv(clinic(), "Y", interventions=arms, horizon=3, render_mode="ansi", **options)

    check_env(make(), skip_render_check=True)
    ours, theirs = CausalBanditVectorEnv(make(), 200), gymnasium.vector.SyncVectorEnv([make] * 200)
    np.testing.assert_equal(ours.reset(seed=1), theirs.reset(seed=1))
    for actions in np.random.default_rng(0).integers(len(arms), size=(6, 200)):
        np.testing.assert_equal(step := ours.step(actions), theirs.step(actions))
        assert step[0] in ours.observation_space
    assert ours.render() == theirs.render()


def test_rendering_history_wrappers_and_pickles():
    env = clinic_env(horizon=12, render_mode="rgb_array")
    result = run_episode(
        pickle.loads(pickle.dumps(env)), UniformAgent(env.problem, seed=0), seed=0, history=True
    )
    assert result.history["Y"].tolist() == result.history["reward"].tolist()
    assert set(result.history["Site"]) == {"north", "south"}
    assert result.cumulative_regret == pytest.approx(2 * (max(CLINIC_REWARDS) * 6 - sum(CLINIC_REWARDS)))
    wrapped = PerNodeActions(env)
    wrapped.reset(seed=0)
    assert wrapped.step(wrapped.reverse_action(4))[0][env.problem.nodes.index("Level")] == 2.5
    assert env.render().std() > 0


def test_a_network_survives_a_spec_and_pgmpy():
    network = read_network(clinic())
    again = network_from_plain(json.loads(json.dumps(NetworkInSpec(network)._plain)))
    assert again.digest() == network.digest()
    assert read_network(load_network("ecoli70")).digest() == read_network("bnlearn/ecoli70").digest()
    assert len(interventions_up_to(linear_model(), ["X1", "X2"], 2)) == 9


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: CausalBanditEnv("ecoli70", "lacY", "high"), "its value is the reward"),
        (lambda: CausalBanditEnv("ecoli70", "lacY", None, [{"asnA": "high"}]), "cannot be set to 'high'"),
        (lambda: CausalBanditEnv("ecoli70", "lacY", None, [{"asnA": np.nan}]), "cannot be set to nan"),
        (
            lambda: CausalBanditEnv("ecoli70", "lacY", None, [{"asnA": Soft({"lacZ": 1})}]),
            "no weight for 'lacZ'",
        ),
        (lambda: CausalBanditEnv("ecoli70", "lacY", None, [{"asnA": Soft({"sd": -1})}]), "at least zero"),
        (
            lambda: CausalBanditEnv(clinic(), "Y", None, [{"Level": Policy({"Kind": {"a": 1, "b": 2}})}]),
            "Use Soft",
        ),
        (lambda: CausalBanditEnv(clinic(Dose=numeric([], [1, 2], [0, 0]))), "needs 1 rows"),
        (lambda: CausalBanditEnv(clinic(Site=CLINIC["Site"] | {"parents": ["Dose"]})), "numeric parent"),
        (lambda: CausalBanditEnv(clinic(Dose={"parents": []})), "not pgmpy's JSON"),
        (lambda: gamma_star(clinic_env()), "not defined with numeric nodes"),
        (lambda: load_network(clinic()), "both discrete and numeric"),
        (lambda: load_network("ecoli"), "Did you mean 'ecoli70'"),
    ],
)
def test_what_cannot_work_is_refused_by_name(make, message):
    with pytest.raises(CausalGymError, match=message):
        make()


def test_values_that_32_bits_cannot_hold_bring_a_warning():
    with pytest.warns(CausalGymWarning, match="round much of it away"):
        CausalBanditEnv(clinic(Y=numeric([], [1], [1e8])), "Y")


def test_pgmpys_names_load_offline_or_through_its_loader(caplog):
    with mock.patch("pgmpy.example_models.load_model", return_value=linear_model()) as loader:
        sizes = [
            len(read_network(name).graph.nodes) for name in ("bnlearn/alarm", "magic_irri", "bnrep/stocks")
        ]
    assert (sizes, "downloads bnrep/stocks" in caplog.text) == ([37, 64, 5], True)
    loader.assert_called_once_with("bnrep/stocks")
    with mock.patch("pgmpy.example_models.load_model", side_effect=ValueError):
        for name, message in (
            ("healthcare", "pgmpy has no copy"),
            ("bnrep/stock", "Did you mean 'bnrep/stocks'"),
        ):
            with pytest.raises(CausalGymError, match=message):
                read_network(name)


def test_the_commands(capsys):
    assert main(["inspect", "ecoli70"]) == main(["inspect", "ecoli70", "--target", "lacY", "--minimise"]) == 0
    printed = capsys.readouterr().out
    assert ("(a number)" in printed, "Target: minus lacY" in printed) == (True, True)
    flags = ["--horizons", "40", "--runs", "3", "--agents", "uniform,plug-in,propagating-inference"]
    assert main(["compare", "ecoli70", "--target", "lacY", *flags, "--out", "results"]) == 0
    assert Path("results/regret.png").exists()
    assert "is numeric" in " ".join("".join(capsys.readouterr()).split())
