import itertools

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from gymnasium.vector import AutoresetMode, SyncVectorEnv
from hypothesis import given

import agents
from causal_gym import (
    CausalBanditEnv,
    CausalGymError,
    LastExperiment,
    Problem,
    UnsupportedProblemError,
    all_interventions,
    gamma_star,
    policy_interventions,
    run_episode,
)

from support.contexts import SHOP, brute_force, random_case, treatment_toy
from support.numeric import clinic
from support.toy import as_interventions, assert_frequencies, seeds


def treatment_env(**options):
    arms = [{"Drug": 0}, {"Drug": 1}]
    return CausalBanditEnv(treatment_toy().model(), "Well", 1, arms, **{"context": ["Old"], **options})


@given(seeds)
def test_rewards_in_each_context_equal_brute_force(seed):
    toy, target, context, arms = random_case(np.random.default_rng(seed))
    env = CausalBanditEnv(toy.model(), target, "s0", as_interventions(arms), context=context)
    chances, rewards = brute_force(toy, target, context, arms)
    for indices, own in zip(np.ndindex(*(len(toy.states[node]) for node in context)), rewards, strict=True):
        np.testing.assert_allclose([env.expected_reward(arm, indices) for arm in range(len(arms))], own)
    assert env.best_reward == pytest.approx(chances[chances > 0] @ rewards[chances > 0].max(axis=1))
    assert len(env.best_rule) == np.count_nonzero(chances)


def test_the_best_rule_pays_what_the_best_policy_does():
    model, env = treatment_toy().model(), treatment_env(costs={"Drug": {1: 0.05}})
    policies = CausalBanditEnv(
        model, "Well", 1, policy_interventions(model, ["Drug"]), costs={"Drug": {1: 0.05}}
    )
    assert env.best_reward == pytest.approx(policies.best_reward) == pytest.approx(0.75 * 0.85 + 0.25 * 0.6)
    assert env.best_rule == {(0,): 1, (1,): 0}
    assert env.expected_rewards == pytest.approx([0.525, 0.675])


def test_both_regrets_are_those_worked_on_paper():
    class AlwaysTreat:
        def act(self, context):
            return 1

        recommend = act

        def observe(self, action, observation, reward):
            assert set(observation) == {"outcome", "context"}

    result = run_episode(treatment_env(horizon=200), AlwaysTreat(), seed=0, history=True)
    assert result.recommendation == {(0,): 1, (1,): 1}
    assert result.simple_regret == pytest.approx(0.25 * 0.4)
    assert result.history["regret"].to_numpy() == pytest.approx(0.4 * result.history["Old"].to_numpy())
    assert result.cumulative_regret == pytest.approx(0.4 * result.history["Old"].sum())


@pytest.mark.parametrize("options", [{}, {"resample_tables": True}, {"hidden": ["SocioEcon"]}])
def test_the_context_shown_is_the_next_outcomes_and_draws_are_as_without_it(options):
    arms, context = [{}, {"Cushioning": "Good"}, {"DrivQuality": "Poor"}], ["RiskAversion", "Age", "OtherCar"]
    env, plain = (
        CausalBanditEnv("insurance", "MedCost", "Thousand", arms, context=own, **options)
        for own in (context, None)
    )
    observation, _ = env.reset(seed=3)
    assert observation["outcome"].tolist() == plain.reset(seed=3)[0].tolist()
    for action in [0, 1, 2] * 30:
        shown, observation = observation["context"], env.step(action)[0]
        assert (
            observation["outcome"][[env.problem.nodes.index(own) for own in context]].tolist()
            == shown.tolist()
        )
        assert observation["outcome"].tolist() == plain.step(action)[0].tolist()


def test_contexts_come_at_their_true_rates():
    envs = gymnasium.make_vec(SHOP, 20_000)
    contexts = envs.reset(seed=0)[0]["context"]
    counts = np.bincount(contexts @ [3, 1], minlength=9)
    assert_frequencies(counts, np.outer([0.45, 0.35, 0.2], [0.5, 0.15, 0.35]).ravel())


def test_a_numeric_target_has_exact_rewards_in_a_discrete_context():
    env = CausalBanditEnv(clinic(), "Y", interventions=[{}, {"Dose": 0}, {"Level": 2.5}], context=["Kind"])
    env.reset(seed=0)
    place, target = (env.problem.nodes.index(own) for own in (*env.problem.context, env.problem.target))
    for arm, state in itertools.product(range(env.action_space.n), range(2)):
        draws = env.sample(arm, 40_000)
        values = draws[draws[:, place] == state, target]
        assert abs(values.mean() - env.expected_reward(arm, [state])) < 4 * values.std() / len(values) ** 0.5
    shown = env.reset(seed=1)[0]["context"]
    for arm in [0, 1] * 20:
        observation = env.step(arm)[0]
        assert observation["outcome"][place] == shown[0]
        shown = observation["context"]


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("wrap", [lambda env: env, LastExperiment])
def test_the_vector_environment_equals_gymnasiums(mode, wrap):
    options = {"horizon": 4, "resample_tables": True}
    ours = wrap(gymnasium.make_vec(SHOP, 3, autoreset_mode=mode, **options))
    theirs = SyncVectorEnv([lambda: wrap(gymnasium.make(SHOP, **options))] * 3, autoreset_mode=mode)
    assert data_equivalence(ours.reset(seed=5), theirs.reset(seed=5))
    for actions in np.random.default_rng(0).integers(
        9, size=(4 if mode is AutoresetMode.DISABLED else 14, 3)
    ):
        assert data_equivalence(ours.step(actions), theirs.step(actions))


def test_last_experiment_shows_the_next_context():
    env, bare = LastExperiment(treatment_env()), treatment_env()
    check_env(bare, skip_render_check=True)
    assert env.reset(seed=1)[0][-4:-2].tolist() == np.eye(2)[bare.reset(seed=1)[0]["context"][0]].tolist()
    for _ in range(20):
        assert env.step(1)[0][-4:-2].tolist() == np.eye(2)[bare.step(1)[0]["context"][0]].tolist()


def test_the_default_arms_leave_the_context_and_its_causes_alone():
    arms = CausalBanditEnv("asia", "dysp", "no", context=["lung"]).problem.interventions
    assert {node for arm in arms for node in arm} == {"asia", "tub", "either", "bronc"}


@pytest.mark.parametrize(
    ("context", "options", "reason"),
    [
        (["bronc"], {}, "intervention 1 sets it"),
        (["xray"], {"interventions": [{"tub": "no"}]}, "sets 'tub', which is one of its causes"),
        (["dysp"], {}, "it is the target"),
        (["smoke"], {"hidden": ["smoke"]}, "it is hidden"),
        (["smoke", "smoke"], {}, "twice"),
        (["smok"], {}, "Did you mean 'smoke'"),
        (["xray"], {"target": "either"}, "is an effect of 'either', the target"),
    ],
)
def test_a_node_that_cannot_be_a_context_is_refused_with_the_reason(context, options, reason):
    options = {"target": "dysp", "interventions": [{}, {"bronc": "no"}]} | options
    with pytest.raises(CausalGymError, match=reason):
        CausalBanditEnv("asia", target_state="no", context=context, **options)


def test_other_refusals():
    with pytest.raises(CausalGymError, match="it is numeric"):
        CausalBanditEnv("ecoli70", "lacY", interventions=[{}], context=["asnA"])
    with pytest.raises(CausalGymError, match="not defined with a context"):
        gamma_star(treatment_env())
    names = [f"X{n}" for n in range(40)]
    graph, states = (
        "; ".join(f"{own} -> Z{own}" for own in names),
        dict.fromkeys([*names, *(f"Z{own}" for own in names)], (0, 1)),
    )
    with pytest.raises(CausalGymError, match="contexts and 1 arms"):
        Problem(graph, states, target="ZX0", interventions=[{}], context=names)
    arms = all_interventions(Problem(graph, states, target="ZX0"), names[1:30])
    with pytest.raises(CausalGymError, match="too many to list"):
        Problem(graph, states, target="ZX0", interventions=arms, context=["X0"])


def test_an_agent_that_takes_no_context_or_was_built_without_one_is_refused():
    class Plain:
        def act(self):
            return 0

    with pytest.raises(UnsupportedProblemError, match="Plain cannot use the context 'Old'"):
        run_episode(treatment_env(), Plain())
    with pytest.raises(CausalGymError, match="was built for"):
        run_episode(treatment_env(), agents.UniformAgent(treatment_env(context=None).problem))
