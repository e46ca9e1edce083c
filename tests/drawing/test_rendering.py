import itertools

import gymnasium
import numpy as np
import pytest

from causal_gym import CausalBanditEnv, CausalGymError
from causal_gym.drawing.positions import layers_of
from causal_gym.formats import read_network

from support.toy import binary_toy

MODEL = binary_toy(**{"$X^$\x1b": ([], 0.5), "Y": (["$X^$\x1b"], [0, 1])}).model()


def test_text_shows_the_arm_the_states_and_the_target():
    env = CausalBanditEnv(MODEL, horizon=9, render_mode="ansi")
    env.reset(seed=0)
    assert env.render().count("= ?") == 2
    env.step(2)[0][:] = 0  # What the caller does to an observation must not show.
    assert env.render().splitlines() == [
        "Step 1 of 9, goal Y = 1: action 2, reward 1",
        "    do $X^$\\x1b = 1",
        "target Y        = 1",
    ]


def test_the_picture_marks_interventions_and_rewards():
    def has(frame, colour):
        return (frame == colour).all(axis=-1).sum() > 1000

    env = CausalBanditEnv(MODEL, render_mode="rgb_array")
    env.reset(seed=0)
    frames = [env.render(), *(env.step(action) and env.render() for action in (1, 2))]
    assert {(frame.shape, frame.dtype) for frame in frames} == {(frames[0].shape, np.dtype(np.uint8))}
    assert [has(frame, (0xFF, 0xC2, 0x66)) for frame in frames] == [False, True, True]
    assert [has(frame, (0x9A, 0xDB, 0xB0)) for frame in frames] == [False, False, True]


@pytest.mark.parametrize("name", ["alarm", "water", "hailfinder"])
def test_edges_point_down_and_nodes_do_not_overlap(name):
    layers = layers_of(read_network(name).graph)
    assert all(lower[1] == upper[1] + 1 for edge in layers.edges for upper, lower in itertools.pairwise(edge))
    assert all(a[1] != b[1] or abs(a[0] - b[0]) > 0.999 for a, b in itertools.combinations(layers.nodes, 2))


def test_a_hidden_cause_is_a_line_and_no_box():
    def picture(**options):
        return gymnasium.make(
            "causal_gym/InstrumentalVariable-v0", render_mode="rgb_array", **options
        ).unwrapped.render()

    def has_red(frame):
        return ((frame[..., 0] > 150) & (frame[..., 1] < 80)).any()

    assert has_red(picture())
    assert not has_red(picture(hidden=[]))


def test_gymnasiums_list_mode_and_a_bad_mode():
    env = gymnasium.make("causal_gym/Alarm-v0", render_mode="ansi_list")
    env.reset(seed=0)
    env.step(0)
    assert [frame[:6] for frame in env.render()] == ["Step 0", "Step 1"]
    with pytest.raises(CausalGymError, match="'ansi', 'rgb_array'"):
        CausalBanditEnv(MODEL, render_mode="rgb")


def test_the_vector_env_renders_each_copy():
    ours, theirs = (
        gymnasium.make_vec("causal_gym/Alarm-v0", 2, mode, render_mode="ansi") for mode in (None, "sync")
    )
    for envs in (ours, theirs):
        envs.reset(seed=0)
        envs.step(np.array([3, 99]))
    assert ours.render() == theirs.render()
