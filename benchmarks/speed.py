"""Our speed against peers, as ratios measured side by side on one thread. Exits with 1 on a miss."""

from timing import duration, machine, side_by_side  # isort: skip

import gzip
import logging
import subprocess
import sys
import tempfile
from pathlib import Path

import gymnasium
import numpy as np
import pyagrum

from agents import PropagatingInferenceAgent
from causal_gym import load_network, run_episode
from causal_gym.formats.repository import packaged_file
from causal_gym.networks.network import Network
from causal_gym.networks.pgmpy_models import to_pgmpy

from tables import print_table

logging.getLogger("pgmpy").setLevel(logging.ERROR)
rows = []


def measure(work, peer_name, needed, ours, peer, our_count=1, peer_count=1):
    our_time, peer_time = np.divide(side_by_side(ours, peer), (our_count, peer_count))
    ratio = peer_time / our_time
    verdict = "" if needed is None else f"{needed:,}" + " MISS" * bool(ratio < needed)
    rows.append(
        [work, duration(our_time), peer_name, duration(peer_time), f"{ratio:,.{int(ratio < 100)}f}", verdict]
    )


def steps(env, count):
    env.reset(seed=0)
    for _ in range(count):
        if env.step(1)[2]:
            env.reset()


def cart_pole_steps(env, count):
    """Alternate pushes keep the pole up for dozens of steps, so that resets take little of the time."""
    env.reset(seed=0)
    for step in range(count):
        if env.step(step & 1)[2]:
            env.state, env.steps_beyond_terminated = np.zeros(4), None


def load_in_agrum(text):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "network.bif").write_text(text)
        return pyagrum.loadBN(str(Path(folder, "network.bif")))


def agrum_copy(env):
    """The environment's network with its true tables."""
    model, copy = to_pgmpy(Network(env._simulator.indexed.graph, env._simulator.tables)), pyagrum.BayesNet()
    for node in model.nodes:
        copy.add(node, 2)
    for cpd in model.cpds:
        for parent in cpd.variables[1:]:
            copy.addArc(parent, cpd.variable)
        copy.cpt(cpd.variable).fillWith(
            np.transpose(cpd.values, [cpd.variables.index(n) for n in copy.cpt(cpd.variable).names[::-1]])
            .ravel()
            .tolist()
        )
    return copy


def agrum_rewards(network, arms):
    """Arms set only roots, so evidence equals intervention."""
    engine, rewards = pyagrum.LazyPropagation(network), []
    engine.setNumberOfThreads(1)
    engine.setTargets({"BP"})
    for arm in arms:
        engine.setEvidence(arm)
        rewards.append(engine.posterior("BP")[1])
    return rewards


def run(*command):
    return lambda: subprocess.run(command, check=True, capture_output=True)


def binary_alarm(**options):
    return gymnasium.make("causal_gym/BinaryAlarm-v0", budget=8, **options).unwrapped


def sampling(simulate):
    env = gymnasium.make("causal_gym/Alarm-v0", horizon=50_000).unwrapped
    cart_pole = gymnasium.make("CartPole-v1").unwrapped
    network = load_in_agrum(gzip.decompress(packaged_file("alarm").read_bytes()).decode())
    generator = pyagrum.BNDatabaseGenerator(network)
    for name, needed, peer, count in (
        ("CartPole-v1's `step`", 3, lambda: cart_pole_steps(cart_pole, 20_000), 20_000),
        ("one pyAgrum draw", None, lambda: [generator.drawSamples(1) for _ in range(2000)], 2000),
        ("pgmpy `simulate(1)`", None, simulate, 1),
    ):
        measure("`step` on Alarm", name, needed, lambda: steps(env, 50_000), peer, 50_000, count)
    envs = gymnasium.make_vec("causal_gym/Alarm-v0", 1024, horizon=550)
    envs.reset(seed=0)
    envs.action_space.seed(0)
    actions = [envs.action_space.sample() for _ in range(550)]

    def vector_episode():
        envs.reset()
        for batch in actions:
            envs.step(batch)

    for name, ours, count in (
        ("`sample`, a draw", lambda: env.sample(1, 500_000), 500_000),
        ("1,024 copies, a draw", vector_episode, 1024 * 550),
    ):
        measure(
            name,
            "pyAgrum `BNDatabaseGenerator`",
            30,
            ours,
            lambda: generator.drawSamples(30_000),
            count,
            30_000,
        )


def inference(simulate):
    env = binary_alarm(horizon=1044)
    network, arms = agrum_copy(env), list(env.problem.interventions)
    np.testing.assert_allclose(agrum_rewards(network, arms), env.expected_rewards, atol=1e-9)

    def new_tables():
        for seed in range(200):
            _ = env.copy_with(instance_seed=seed).expected_rewards

    def episode(env):
        run_episode(env, PropagatingInferenceAgent(env.problem, seed=0), seed=0)

    def peer():
        agrum_rewards(network, arms)

    name = "pyAgrum `LazyPropagation`, arm by arm"
    measure(
        "building the 3,796-arm Alarm and its rewards",
        name,
        50,
        lambda: binary_alarm().expected_rewards,
        peer,
    )
    measure("those rewards for new tables", name, 10_000, new_tables, peer, 200)
    measure(
        "a propagating-inference episode there, T = 1,044",
        "pgmpy `simulate(1)`",
        4,
        lambda: episode(env),
        simulate,
    )
    measure(
        "the same with building and planning",
        "pgmpy `simulate(1)`",
        None,
        lambda: episode(binary_alarm(horizon=1044)),
        simulate,
    )


def start_up():
    pgmpy = run(sys.executable, "-c", "import pgmpy.models")
    measure(
        "`import causal_gym`",
        "`import pgmpy.models`",
        3,
        run(sys.executable, "-c", "import causal_gym"),
        pgmpy,
    )
    measure(
        "`causal-gym --help`",
        "`import pgmpy.models`",
        3,
        run(Path(sys.executable).with_name("causal-gym"), "--help"),
        pgmpy,
    )


model = load_network("alarm")
for section in (sampling, inference):
    section(lambda: model.simulate(1, do={"HYPOVOLEMIA": "TRUE"}, show_progress=False))
start_up()
print_table(machine(), ["Work", "Ours", "Peer", "Its time", "Times as fast", "Target"], rows)
sys.exit(any("MISS" in row[-1] for row in rows))
