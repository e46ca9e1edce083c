import numpy as np
import pytest
from hypothesis import given, settings

from causal_gym import CausalBanditEnv, load_network
from causal_gym.indexed.packed import draw_one, uniform

from support import NETWORKS
from support.toy import Toy, as_interventions, assert_frequencies, random_arms, random_toy, seeds


def assert_draws_follow(toy, arm, nodes, draws):
    expected = toy.marginal(arm, nodes)
    counts = np.bincount(np.ravel_multi_index(draws.T, expected.shape), minlength=expected.size)
    assert_frequencies(counts, expected.ravel())


@pytest.mark.parametrize("path", sorted(NETWORKS.glob("do_*")), ids=lambda path: path.stem)
def test_steps_and_samples_follow_the_exact_joint(path):
    model = load_network(path)
    cpds = {cpd.variable: cpd for cpd in model.cpds}
    toy = Toy(
        {node: cpd.state_names[node] for node, cpd in cpds.items()},
        {node: cpd.variables[1:] for node, cpd in cpds.items()},
        {node: np.moveaxis(cpd.values, 0, -1) for node, cpd in cpds.items()},
    )
    env = CausalBanditEnv(path, "Y", toy.states["Y"][1], horizon=20_000)
    nodes = env.problem.nodes
    for action, arm in enumerate(env.problem.interventions):
        env.reset(seed=action)
        steps = [env.step(action) for _ in range(20_000)]
        draws = np.array([step[0] for step in steps])
        assert [step[1] for step in steps] == (draws[:, nodes.index("Y")] == 1).tolist()
        assert_draws_follow(toy, arm, nodes, draws)
        assert_draws_follow(toy, arm, nodes, env.sample(action, 100_000))


@settings(max_examples=30)
@given(seed=seeds)
def test_hard_and_soft_arms_on_random_networks(seed):
    rng = np.random.default_rng(seed)
    toy = random_toy(rng, n_nodes=4)
    arms = random_arms(rng, toy, "N3", soft=True)
    env = CausalBanditEnv(toy.model(), "N3", "s0", as_interventions(arms), horizon=5000)
    for action, arm in enumerate(arms[:3]):
        env.reset(seed=seed)
        assert_draws_follow(toy, arm, env.problem.nodes, env.sample(action, 100_000))
        assert_draws_follow(toy, arm, ["N3"], np.array([env.step(action)[0][-1:] for _ in range(5000)]))


def test_real_alarm_pays_its_exact_rewards():
    env = CausalBanditEnv("alarm", "BP", "NORMAL")
    env.reset(seed=0)
    for action, reward in enumerate(env.expected_rewards):
        paid = env.sample(action, 20_000)[:, env.problem.nodes.index("BP")] == 1
        assert_frequencies(np.bincount(paid), np.array([1 - reward, reward]))


def test_the_generator_is_splitmix64():
    published = [0xE220A8397B1DCDAF, 0x6E789E6AA1B965F4, 0x06C45D188009454F]  # from the seed 0
    assert [uniform(counter) for counter in (1, 2, 3)] == [(word >> 11) / 2**53 for word in published]


def test_successive_draws_and_neighbouring_seeds_are_independent():
    env = CausalBanditEnv(Toy({"Y": list(range(4))}, {"Y": []}, {"Y": np.full(4, 0.25)}).model(), "Y", 0)
    draws = []
    for seed in range(4000):
        env.reset(seed=seed)
        draws.append([env.step(0)[0][0] for _ in range(2)])
    assert_frequencies(np.bincount(np.reshape(draws, (-1, 4)) @ [64, 16, 4, 1]), np.full(256, 1 / 256))
    long = env.sample(0, 2**17).reshape(2, -1)  # two calls of the kernel
    assert_frequencies(np.bincount(4 * long[0] + long[1]), np.full(16, 1 / 16))


def test_extreme_uniforms_never_draw_an_impossible_state():
    toy = Toy({"Y": list(range(12))}, {"Y": []}, {"Y": np.array([0, *[0.1] * 10, 0])})
    sampler, out = CausalBanditEnv(toy.model(), "Y", 1)._simulator.sampler, np.empty(1, dtype=np.int64)
    assert sampler.thresholds[10] == 1  # Ten tenths add up to less.
    assert uniform(0) == 0
    draw_one(sampler.words, sampler.thresholds, 0, 0, out)
    assert out[0] == 1
