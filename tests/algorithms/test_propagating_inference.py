"""Algorithms 1 to 3 on a case small enough to work out on paper.

X -> Z -> Y, and the arms are 0: do(X=0) and 1: do(X=1). Both arms set X, so C = 4 rows and N = 3.
Outcomes are scripted, so that every estimate is exact:

    P(Z=1 | X) = 0.1, 0.8        P(Y=1 | Z) = 0.5, 0.1

The best arms of the rows (X=0), (X=1), (Z=0), (Z=1) are 0, 1, 0, 1, with beta 1, 1, 0.9, 0.8.
"""

import itertools
import math
from collections import Counter

import numpy as np
import pytest

from agents import PlugInAgent, PropagatingInferenceAgent, propagating_inference
from agents.toolkit import Reach
from causal_gym import CausalBanditEnv, CausalGymError, CausalGymWarning, Soft, all_interventions, run_episode

from support.loop import play
from support.toy import assert_frequencies, binary_toy

CHAIN = binary_toy(X=([], 0.5), Z=(["X"], [0.1, 0.8]), Y=(["Z"], [0.5, 0.1]))
HORIZON, PULLS_A_ROW = 1200, 100
# A hundred pulls of an arm give exactly the frequencies above.
OUTCOMES = {
    0: {(0, 1): 45, (0, 0): 45, (1, 1): 1, (1, 0): 9},
    1: {(0, 1): 10, (0, 0): 10, (1, 1): 8, (1, 0): 72},
}


def chain_env(horizon=HORIZON, **options):
    return CausalBanditEnv(CHAIN.model(), interventions=[{"X": 0}, {"X": 1}], horizon=horizon, **options)


def scripted(agent, steps):
    outcomes = {arm: itertools.cycle(Counter(counts).elements()) for arm, counts in OUTCOMES.items()}
    actions = []
    for _ in range(steps):
        actions.append(arm := agent.act())
        z, y = next(outcomes[arm])
        agent.observe(arm, np.array([arm, z, y]), y)
    return actions


def strength_for(scale):
    """The lambda at which S(lambda) = 12 lambda N^2 C log(T) / T is `scale`."""
    return scale * HORIZON / (12 * 3**2 * 4 * math.log(HORIZON))


@pytest.mark.parametrize("share_samples", [True, False])
def test_phases_one_and_two_pull_each_rows_best_arm(share_samples):
    actions = scripted(
        PropagatingInferenceAgent(chain_env().problem, seed=0, share_samples=share_samples), 800
    )
    assert actions == np.repeat([0, 1, 0, 1] * 2, PULLS_A_ROW).tolist()


def test_remainders_are_spread_evenly():
    for horizon in range(1, 40):
        pulls = PropagatingInferenceAgent(chain_env(horizon).problem, seed=horizon)._pulls
        assert pulls[:, 0].sum() == 0  # X's own row
        assert pulls.sum() == horizon - horizon // 3
        assert max(np.ptp(pulls[0, 1:]), np.ptp(pulls[1, 1:]), np.ptp(pulls.sum(axis=0)[1:])) <= 1


def test_eta_gives_one_over_c_to_each_row():
    env = chain_env(12_000, known=[("Z", {"X": 1})])  # Arm 0 is best for two rows of three.
    actions = play(env, PropagatingInferenceAgent(env.problem, seed=0))
    assert Counter(actions[:4000])[0] in (2666, 2667)
    assert_frequencies(np.bincount(actions[8000:]), np.array([2 / 3, 1 / 3]))


def test_minimax_eta_equalises_the_arms():
    """With Y known and Z's row (X=1) too, only arm 0 shows anything; with just Y known they are symmetric."""
    for known, share in ((["Y", ("Z", {"X": 1})], 1.0), (["Y"], 0.5)):
        env = chain_env(6000, known=known)
        actions = play(env, PropagatingInferenceAgent(env.problem, seed=0, allocation="minimax"))
        assert np.mean(np.equal(actions[4000:], 0)) == pytest.approx(
            share, abs=0.02 + 4 * 0.5 / math.sqrt(2000)
        )


def test_minimax_solves_the_papers_programme(monkeypatch):
    calls, solve = [], propagating_inference.solve_allocation
    monkeypatch.setattr(
        propagating_inference, "solve_allocation", lambda *given: calls.append(given) or solve(*given)
    )
    scripted(PropagatingInferenceAgent(chain_env().problem, seed=0, allocation="minimax"), HORIZON)
    ((reach, offsets),) = calls
    np.testing.assert_allclose(reach, [[1, 0, 0.9, 0.1], [0, 1, 0.2, 0.8]])
    np.testing.assert_allclose(offsets, np.array([1, 1, 0.9, 0.8]) / 4)


def test_h_holds_the_rows_that_no_arm_shows_often():
    """8e C^2 S = 0.85 parts beta = 0.8 from 0.9. Then 2e S = 0.013, and G is empty."""
    agent = PropagatingInferenceAgent(
        chain_env().problem, seed=0, truncation=strength_for(0.85 / (8 * math.e * 16))
    )
    scripted(agent, 800)
    sets = agent._truncation
    assert not sets.rare_entries.any()
    assert sets.rare_rows.tolist() == [False, False, False, False, True]
    assert np.flatnonzero(sets.dropped_entries).tolist() == [8, 9]
    np.testing.assert_allclose(agent._scores(), [0.9 * 0.5, 0.2 * 0.5])


def test_g_holds_the_rare_entries_and_feeds_later_betas():
    """2e S = 0.15 catches P(Z=1 | X=0) * 1 = 0.1 and P(Y=1 | Z=1) * 0.8 = 0.08, but not 0.2."""
    with pytest.warns(CausalGymWarning):  # H's threshold is 4 C^2 times G's.
        agent = PropagatingInferenceAgent(
            chain_env().problem, seed=0, truncation=strength_for(0.15 / (2 * math.e)), allocation="minimax"
        )
    scripted(agent, 401)
    assert np.flatnonzero(agent._truncation.rare_entries).tolist() == [3, 9]
    np.testing.assert_allclose(agent._reach[1], [[0.9, 0], [0.2, 0.8]])


def test_the_papers_lambda_truncates_everything():
    env = chain_env()
    with pytest.warns(CausalGymWarning, match="leaves out every row"):
        agent = PropagatingInferenceAgent(
            env.problem, share_samples=False, truncation="paper", allocation="minimax"
        )
    assert agent._truncation.entry_threshold == pytest.approx(2 * math.e * (4**3 / 3) / strength_for(1))
    assert len(play(env, agent)) == HORIZON
    assert not agent._scores().any()


def test_it_warns_when_the_data_show_that_every_row_is_truncated():
    env = chain_env(known=["Z"])  # C = 2, and beta is 0.9 and 0.8.
    agent = PropagatingInferenceAgent(
        env.problem, seed=0, truncation=2 * strength_for(0.95 / (8 * math.e * 4))
    )
    with pytest.warns(CausalGymWarning, match="leaves out every row"):
        scripted(agent, 401)


def test_separate_samples_keep_the_phases_apart():
    shared, separate = (
        PropagatingInferenceAgent(chain_env().problem, seed=0, share_samples=s) for s in (True, False)
    )
    scripted(shared, 800)
    scripted(separate, 800)
    assert (shared._model.counts[2:6].sum(), separate._model.counts[2:6].sum()) == (800, 400)
    assert separate._first_counts.tolist() == [0, 0, 90, 10, 20, 80, 45, 45, 72, 8]
    np.testing.assert_allclose(separate._scores(), [0.46, 0.18])


def test_a_fully_known_problem_is_solved_without_data():
    env = chain_env(5, known=["Z", "Y"])
    for agent_class in (PropagatingInferenceAgent, PlugInAgent):
        agent = agent_class(env.problem, seed=0)
        play(env, agent)
        np.testing.assert_allclose(agent._scores(), env.expected_rewards)


def test_tied_best_arms_are_equally_likely():
    toy = binary_toy(A=([], 0.5), B=([], 0.5), Z=(["A"], [0.5, 0.5]), Y=(["Z", "B"], np.full((2, 2), 0.5)))
    arms = all_interventions(toy.states, ["A", "B", "Z"])
    reach = Reach(None, CausalBanditEnv(toy.model(), interventions=arms).problem)
    rows = np.ones(3000, dtype=int)
    chosen, _ = reach.best_arms(np.full(16, 0.5), 2, rows, np.random.default_rng(0))
    best = np.array([arm.get("A") == 1 and "Z" not in arm for arm in arms])
    assert_frequencies(np.bincount(chosen, minlength=len(arms)), best / 3)


@pytest.mark.parametrize("agent_class", [PropagatingInferenceAgent, PlugInAgent])
def test_soft_arms_do_not_pollute_the_counts(agent_class):
    arms = [{}, {"Z": Soft([0.9, 0.1])}, {"Z": Soft([[0, 1], [1, 0]]), "X": Soft([0.2, 0.8])}]
    env = CausalBanditEnv(CHAIN.model(), interventions=arms, horizon=9000)
    agent = agent_class(env.problem, seed=0)
    assert run_episode(env, agent, seed=0).recommendation == 1
    np.testing.assert_allclose(agent._scores(), [0.32, 0.46, 0.42], atol=4 * 0.5 / math.sqrt(3000))


@pytest.mark.parametrize("observation", [[1, 0, 0], [0, 2, 0], [0, -1, 0], [0, 0], [0.0, 0.0, 0.0]])
def test_a_faulty_observation_changes_nothing(observation):
    agent = PropagatingInferenceAgent(chain_env().problem, seed=0)
    with pytest.raises(CausalGymError, match="observation"):
        agent.observe(0, np.array(observation), 0.0)
    assert not agent._model.counts.any()


@pytest.mark.parametrize(
    "options", [{"truncation": -1}, {"truncation": "on"}, {"allocation": "best"}, {"share_samples": "no"}]
)
def test_bad_options(options):
    with pytest.raises(CausalGymError, match=next(iter(options))):
        PropagatingInferenceAgent(chain_env().problem, **options)
