import numpy as np
import pytest

from agents.toolkit import RewardModel
from causal_gym import CausalBanditEnv, CausalGymError, UnsupportedProblemError, all_interventions

from support.numeric import clinic
from support.toy import binary_toy

PULLS_AN_ARM = 400
DOSES = [{}, {"Dose": 0}, {"Dose": 5}]
ENVIRONMENTS = {
    "discrete": lambda **told: CausalBanditEnv("asia", "dysp", "no", costs={"bronc": 0.3}, **told),
    "numeric": lambda **told: CausalBanditEnv(clinic(), "Y", None, DOSES, costs={"Dose": 2}, **told),
}


@pytest.mark.parametrize(("graph", "average"), [("true", False), ("true", True), ("unknown", False)])
@pytest.mark.parametrize("kind", ENVIRONMENTS)
def test_means_and_draws_are_near_the_exact_rewards(kind, graph, average):
    env, rng = ENVIRONMENTS[kind](graph=graph), np.random.default_rng(0)
    model, target = RewardModel("Mine", env.problem, rng, average_graphs=average), env.problem.target
    env.reset(seed=0)
    spreads = []
    for arm in range(env.action_space.n):
        draws = env.sample(arm, PULLS_AN_ARM)
        spreads.append(draws[:, env.problem.nodes.index(target)].std())
        for draw in draws:
            model.add(arm, draw)
    # A price of 0.3 makes the discrete rewards run from -0.3 to 1.
    low, span = (-0.3, 1.3) if kind == "discrete" else (0, 1)
    tolerance = 4 * float(max(spreads)) / PULLS_AN_ARM**0.5
    draws = model.draw_rewards(50, rng)
    assert draws.shape == (50, env.action_space.n)
    assert (draws.std(axis=0) > 0).all()
    for estimate in (model.mean_rewards(), draws.mean(axis=0)):
        assert low + span * estimate == pytest.approx(env.expected_rewards, abs=tolerance)


@pytest.mark.parametrize("kind", ENVIRONMENTS)
def test_a_faulty_observation_changes_nothing(kind):
    model = RewardModel("Mine", ENVIRONMENTS[kind]().problem, np.random.default_rng(0))
    before = model.mean_rewards()
    with pytest.raises(CausalGymError, match="observation"):
        model.add(0, [0])
    assert (model.mean_rewards() == before).all()


def test_arms_that_are_too_many_to_list_are_refused():
    causes = [f"X{number}" for number in range(15)]
    toy = binary_toy(**dict.fromkeys(causes, ((), 0.5)), Y=(["X0"], [0.2, 0.8]))
    arms = all_interventions(dict.fromkeys(causes, (0, 1)), causes)
    with pytest.raises(UnsupportedProblemError, match="Mine weighs every arm"):
        RewardModel("Mine", CausalBanditEnv(toy.model(), "Y", 1, arms).problem, np.random.default_rng(0))
