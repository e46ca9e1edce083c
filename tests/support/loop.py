import numpy as np


def play(env, agent, seed=0, steps=None):
    """The reset/step loop. Returns the actions."""
    env.reset(seed=seed)
    return go_on(env, agent, env.unwrapped.problem.horizon if steps is None else steps)


def go_on(env, agent, steps):
    actions = []
    for _ in range(steps):
        actions.append(agent.act())
        observation, reward, *_ = env.step(actions[-1])
        agent.observe(actions[-1], observation, reward)
    return actions


def standard_error(values):
    return np.std(values, ddof=1) / np.sqrt(len(values))
