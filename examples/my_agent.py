"""An agent of your own. From this folder:

causal-gym compare asia --target dysp=no --agents uniform,my_agent:MyAgent
"""

import numpy as np


class MyAgent:
    """Epsilon-greedy: usually pulls the best empirical mean, and sometimes any arm."""

    def __init__(self, problem, *, seed=None, epsilon=0.3):
        self.rng = np.random.default_rng(seed)
        self.epsilon = epsilon
        self.pulls = np.zeros(len(problem.interventions))
        self.wins = np.zeros(len(problem.interventions))

    def act(self):
        if self.rng.random() < self.epsilon:
            return int(self.rng.integers(len(self.pulls)))
        return self.recommend()

    def observe(self, action, observation, reward):
        self.pulls[action] += 1
        self.wins[action] += reward

    def recommend(self):
        means = (self.wins + 1) / (self.pulls + 2)
        return int(self.rng.choice(np.flatnonzero(means == means.max())))


if __name__ == "__main__":
    from causal_gym.benchmark import ProblemSpec, compare, summarise

    asia = ProblemSpec("asia", {"target": "dysp", "target_state": "no"})
    print(
        summarise(compare(asia, ["uniform", MyAgent], [100], runs=20))[["agent", "simple_regret", "winner"]]
    )
