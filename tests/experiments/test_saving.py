"""Every save that is accepted keeps every trial."""

import multiprocessing
import os
import pickle
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import networkx as nx
import numpy as np
import pytest

from agents import ValueOfInformationAgent
from causal_gym import CausalGymError, Problem, Soft

STATES = {"A": [0, 1], "B": [0, 1, 2], "M": ["no", "yes"], "Y": [0, 1]}
EDGES = [("A", "M"), ("B", "M"), ("M", "Y")]
PROBLEM = Problem(nx.DiGraph(EDGES), STATES)
FILE = Path("evidence.json")


def recorded(count, agent=None, outcome=1):
    agent = agent or ValueOfInformationAgent(PROBLEM)
    for _ in range(count):
        agent.record({"A": 1}, {"B": 2, "M": "yes", "Y": outcome})
    return agent


def loaded(problem=PROBLEM):
    return ValueOfInformationAgent.load(FILE, problem, seed=0)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda text: text[:-40],
        lambda text: text.replace('"version": 1', '"version": 99'),
        lambda text: "A,B,M,Y\n1,2,yes,1\n",
        lambda text: "[]",
        lambda text: text.replace('"Y"', '"Z"'),
        lambda text: text.replace('{"forced"', '{"note": "rain", "forced"'),
    ],
)
def test_a_file_that_cannot_be_read_whole_is_replaced_only_on_request(spoil):
    agent = recorded(3)
    agent.save(FILE)
    FILE.write_text(before := spoil(FILE.read_text()))
    with pytest.raises(CausalGymError, match="overwrite=True"):
        agent.save(FILE)
    assert FILE.read_text() == before
    agent.save(FILE, overwrite=True)
    assert loaded().n_trials == 3


def test_agents_that_loaded_one_file_add_their_own_trials_to_it():
    recorded(500).save(FILE)
    first, second = recorded(3, loaded()), recorded(5, loaded())
    for agent, total in ((first, 503), (second, 508), (first, 508), (second, 508)):
        agent.save(FILE)
        assert loaded().n_trials == total
    recorded(1, first).save(Path.cwd() / FILE)
    assert loaded().n_trials == 509


def test_agents_that_began_apart_do_not_take_each_others_trials_for_their_own():
    first, second = recorded(3), recorded(5)
    first.save(FILE)
    with pytest.raises(CausalGymError, match="trials that another agent saved"):
        second.save(FILE)
    with pytest.raises(CausalGymError, match="trials that another agent saved"):
        recorded(9, recorded(1, outcome=0)).save(FILE)


def test_a_script_that_runs_again_may_replace_its_file():
    FILE.touch()
    for count in (3, 3, 5):
        recorded(count).save(FILE)
        assert loaded().n_trials == count


def test_a_file_that_was_replaced_meanwhile():
    agent = recorded(4)
    agent.save(FILE)
    shutil.copy(FILE, "backup")
    recorded(2, agent).save(FILE)
    shutil.copy("backup", FILE)
    agent.save(FILE)
    assert loaded().n_trials == 6
    recorded(1, outcome=0).save(FILE, overwrite=True)
    with pytest.raises(CausalGymError, match="1 trials that this agent lacks"):
        agent.save(FILE)


def test_trials_that_reached_the_file_by_another_route_are_not_added_again():
    recorded(10).save(FILE)
    agent = recorded(3, loaded())
    agent.save("aside")
    os.replace("aside", FILE)
    agent.save(FILE)
    assert loaded().n_trials == 13
    checkpoint = pickle.dumps(recorded(2, agent))
    recorded(1, agent).save(FILE)
    recorded(4, pickle.loads(checkpoint)).save(FILE)
    assert loaded().n_trials == 20


def test_a_loaded_agent_replaces_a_copy_of_its_file_but_not_a_siblings_work():
    recorded(10).save(FILE)
    agent = recorded(3, loaded())
    shutil.copy(FILE, "out")
    agent.save("out")
    with pytest.raises(CausalGymError, match="another agent"):
        recorded(5, loaded()).save("out")
    assert ValueOfInformationAgent.load("out", PROBLEM).n_trials == 13


def save_often(agent, barrier):
    for _ in range(20):
        recorded(1, agent)
        barrier.wait(60)
        agent.save(FILE)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("has_flock", [True, False])
def test_processes_that_save_at_once(has_flock, monkeypatch):
    def unsupported(*_):
        return False

    if not has_flock:
        monkeypatch.setattr("causal_gym._support.files._lock_and_tidy", unsupported)
    recorded(50).save(FILE)
    context = multiprocessing.get_context("fork")
    barrier = context.Barrier(2)
    processes = [context.Process(target=save_often, args=(loaded(), barrier)) for _ in range(2)]
    for process in processes:
        process.start()
    for process in processes:
        process.join(100)
    assert ([process.exitcode for process in processes], loaded().n_trials) == ([0, 0], 90)
    assert len(os.listdir()) == 2 - has_flock


def test_threads_that_save_at_once():
    recorded(1).save(FILE)
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(lambda agent: agent.save(FILE), [recorded(1, loaded()) for _ in range(8)]))
    assert loaded().n_trials == 9


def test_the_order_of_edges_and_states_does_not_matter():
    agent, chances = recorded(2), np.array([[0, 0.2, 0.4], [0.6, 0.8, 1]])
    agent.record({"B": 0, "A": 1}, {"M": "no", "Y": 0})
    agent.record({"M": Soft(np.stack([1 - chances, chances], -1))}, {"A": 1, "B": 2, "M": "yes", "Y": 1})
    agent.save(FILE)
    before = FILE.read_text()
    other = Problem(nx.DiGraph(EDGES[::-1]), {node: states[::-1] for node, states in STATES.items()})
    loaded(other).save(FILE)
    assert FILE.read_text() != before
    loaded().save(FILE)
    assert sorted(FILE.read_text()) == sorted(before)
    assert "[1.0, 0.0, 0.8, 0.2, 0.6, 0.4," in FILE.read_text()
