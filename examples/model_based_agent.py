"""An agent that learns through the graph, made of the toolkit's parts. From this folder:

causal-gym compare alarm --target BP=NORMAL --agents plug-in,model_based_agent:RivalsAgent
"""

from agents.toolkit import PlanningAgent, TablePosterior, random_argmax


class RivalsAgent(PlanningAgent):
    """Each round, draws ten sets of tables from the posterior and pulls the two best arms of each."""

    assumes = TablePosterior.assumes

    def __init__(self, problem, *, seed=None):
        super().__init__(problem, seed=seed)
        self.model = TablePosterior(self, problem, "flat")  # This refuses problems that it would get wrong.

    def _plan(self):
        tables = self.model.draw(self.model.parameters(), 10, self._rng)
        for rewards in self.model.inference.rewards(tables):
            for _ in range(2):
                yield (best := random_argmax(rewards, self._rng))
                rewards[best] = -1

    def _learn(self, action, observation, reward):
        self.model.add(action, observation)

    def _scores(self):
        return self.model.mean_rewards()


if __name__ == "__main__":
    from causal_gym import CausalBanditEnv, run_episode

    env = CausalBanditEnv("alarm", "BP", "NORMAL")
    print("Simple regret:", run_episode(env, RivalsAgent(env.problem, seed=0), seed=0).simple_regret)
