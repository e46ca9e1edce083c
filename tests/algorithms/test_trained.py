"""`TrainedAgent` with policies written here. tests/rl tries those of the RL libraries."""

import pickle

import gymnasium
import numpy as np
import pytest
from gymnasium.wrappers import FlattenObservation, FrameStackObservation

from agents import TrainedAgent
from causal_gym import (
    Agent,
    CausalBanditEnv,
    CausalGymError,
    LastExperiment,
    PerNodeActions,
    interventions_up_to,
    run_episode,
)
from causal_gym.benchmark import AgentSpec, ProblemSpec, compare

from support.loop import go_on, play


class Recurrent:
    """Each action depends on every entry of every observation so far."""

    def __init__(self, env):
        self.observation_space, self.action_space = env.observation_space, env.action_space

    def predict(self, observation, state=None, episode_start=None, deterministic=False):
        assert observation in self.observation_space
        assert episode_start.tolist() == [state is None]
        entries = np.ravel(observation)
        state = (31 * (state or 1) + int(100 * entries @ np.arange(1, len(entries) + 1))) % 10_007
        sizes = getattr(self.action_space, "nvec", None)
        return np.array(
            state % self.action_space.n if sizes is None else (state // np.cumsum(sizes)) % sizes
        ), state


class Scripted:
    def __init__(self, *actions):
        self.actions = actions

    def predict(self, observation, state, episode_start, deterministic):
        return np.array(self.actions[state or 0]), (state or 0) + 1


def asia(horizon=30):
    return CausalBanditEnv("asia", "dysp", "no", horizon=horizon)


WRAPPERS = {
    "none": None,
    "flat": FlattenObservation,
    "last": LastExperiment,
    "stacked": lambda env: FrameStackObservation(LastExperiment(env), 3),
    "by node, inside": lambda env: LastExperiment(PerNodeActions(env)),
    "by node, outside": lambda env: PerNodeActions(LastExperiment(env)),
}


@pytest.mark.parametrize("name", WRAPPERS)
def test_it_plays_as_the_policy_does_in_its_own_wrapped_environment(name):
    wrapper, env = WRAPPERS[name], asia()
    wrapped = wrapper(asia()) if wrapper else asia()
    model, expected, state = Recurrent(wrapped), [], None
    observation, _ = wrapped.reset(seed=0)
    for step in range(30):
        action, state = model.predict(observation, state, np.array([step == 0]))
        observation, *_, info = wrapped.step(action[()])
        expected.append(int(info.get("action", action)))
    agent = TrainedAgent(env.problem, model=model, wrapper=wrapper)
    assert isinstance(agent, Agent)
    assert play(env, agent) == expected
    assert len(set(expected)) > 5


def test_asking_twice_or_pickling_changes_nothing():
    env, model = asia(), Recurrent(LastExperiment(asia()))
    expected = play(env, TrainedAgent(env.problem, model=model, wrapper=LastExperiment))
    agent, actions = TrainedAgent(env.problem, model=model, wrapper=LastExperiment), []
    env.reset(seed=0)
    for _ in range(30):
        agent.recommend(), agent.act()
        agent = pickle.loads(pickle.dumps(agent))
        actions += go_on(env, agent, 1)
    assert actions == expected


@pytest.mark.parametrize(("actions", "best"), [((4, 2, 4, 1), 4), ((3, 1, 1, 3), 3), ((0, 1, 2, 5), 5)])
def test_it_recommends_the_most_pulled_arm_and_the_latest_of_a_tie(actions, best):
    env = asia(4)
    agent = TrainedAgent(env.problem, model=Scripted(*actions))
    assert agent.recommend() == actions[0]
    result, gaps = run_episode(env, agent, seed=0), env.best_reward - env.expected_rewards
    assert result.recommendation == best
    assert result.cumulative_regret == pytest.approx(gaps[list(actions)].sum())


def test_it_acts_node_by_node_among_arms_that_are_too_many_to_list():
    nodes = [node for node in CausalBanditEnv("alarm", "BP", "NORMAL").problem.nodes if node != "BP"]
    env = CausalBanditEnv("alarm", "BP", "NORMAL", interventions_up_to("alarm", nodes, 6), horizon=1)
    model = Scripted([1] * 6 + [0] * 30)
    (action,) = play(env, TrainedAgent(env.problem, model=model, wrapper=WRAPPERS["by node, inside"]))
    assert env.problem.interventions[action] == {node: env.problem.states[node][0] for node in nodes[:6]}


def test_its_wrappers_cannot_reach_the_truth():
    def peeking(env):
        return env.unwrapped.expected_rewards

    with pytest.raises(AttributeError, match="expected_rewards"):
        TrainedAgent(asia().problem, model=Scripted(0), wrapper=peeking)


class Shifted(gymnasium.Wrapper):
    def step(self, action):
        return self.env.step(action + 1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "policy.zip"}, "trained object with a predict method"),
        ({"model": Scripted}, "trained object with a predict method"),
        ({"model": Scripted(0), "wrapper": "LastExperiment"}, "must be a class or a function"),
        ({"model": Scripted(0), "wrapper": lambda env: None}, "must wrap the environment that it is given"),
        ({"model": Scripted(0), "wrapper": lambda env: asia()}, "must wrap the environment that it is given"),
        ({"model": Scripted(99)}, "The policy's action"),
        ({"model": Scripted(0), "wrapper": Shifted}, "must be a gymnasium.ActionWrapper"),
        ({"model": Recurrent(LastExperiment(asia()))}, "observation space .* wrapper="),
        ({"model": Recurrent(PerNodeActions(asia()))}, "action space .* wrapper="),
    ],
)
def test_a_mix_up_is_refused(options, message):
    env = asia()
    with pytest.raises(CausalGymError, match=message):
        run_episode(env, TrainedAgent(env.problem, **options))


def test_an_environment_that_is_wrapped_as_well_is_refused():
    agent = TrainedAgent(asia().problem, model=Scripted(0), wrapper=LastExperiment)
    with pytest.raises(CausalGymError, match="without that wrapper"):
        run_episode(LastExperiment(asia()), agent)


def test_workers_give_the_same_runs():
    options = {"model": Recurrent(LastExperiment(asia())), "wrapper": LastExperiment}
    problem = ProblemSpec("asia", {"target": "dysp", "target_state": "no"})
    here, there = (
        compare(problem, [AgentSpec(TrainedAgent, options, name="policy")], [20], runs=4, jobs=jobs)
        for jobs in (1, 2)
    )
    assert here["cumulative_regret"].nunique() == 4
    assert here["cumulative_regret"].tolist() == there["cumulative_regret"].tolist()
