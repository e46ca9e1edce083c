"""Causal Thompson sampling (Lu, Meisami, Tewari and Yan 2020), extended to unknown tables."""

from typing import Any

from causal_gym import Problem

from .toolkit import BaseAgent, Floats, Ints, Prior, RewardModel, TablePosterior, random_argmax

_GROWTH, _GROWTH_IF_AVERAGED = 0.05, 0.15  # of the trials, between fits
_MOST_DRAWS, _MOST_FLOATS = 1000, 2**24  # from one fit


class CausalThompsonAgent(BaseAgent):
    """Draws the unknown rows from their posteriors and pulls the best arm. It aims at cumulative regret.

    When only the target's table is unknown and the target is binary, this is the algorithm of Lu et al.
    A numeric node has a Bayesian linear regression, which is refitted whenever the trials have grown by 5 %.
    With a context it pulls the arm that is best there, and all contexts share the tables.

    Args:
        problem: What the agent may know.
        seed: Seeds the agent's own generator.
        prior: `"flat"`, as they have it, or `"learned"` from the data, which suits real tables.
        average_graphs: Draw the graph too, with the declared one as a strong prior. It always does so if the
            graph is unknown. That posterior is refitted whenever the trials have grown by 15 %.
    """

    assumes = TablePosterior.assumes_if_confounded
    takes_contexts = True
    _learner: RewardModel | None = None

    def __init__(
        self,
        problem: Problem,
        *,
        seed: int | None = None,
        prior: Prior = "flat",
        average_graphs: bool = False,
    ) -> None:
        super().__init__(problem, seed=seed)
        is_averaged = average_graphs or not problem.graph_is_known
        self._drawn, self._growth = list[Floats](), _GROWTH_IF_AVERAGED if is_averaged else _GROWTH
        if is_averaged or float in problem.states.values():
            self._learner = RewardModel(self, self._pair_problem, self._rng, average_graphs=average_graphs)
        else:
            self._model = TablePosterior(self, self._pair_problem, prior, confounded=True)

    def act(self, context: Any = None) -> int:
        """The action to try next.

        Args:
            context: If the problem has one, `observation["context"]` or a dict such as `{"Age": "Senior"}`.
        """
        span = self._pairs_in(context)
        if self._learner:
            if not self._drawn:
                count = min(
                    int(self.n_trials * self._growth), _MOST_FLOATS // len(self._pair_problem.interventions)
                )
                self._drawn = list(self._learner.draw_rewards(min(1 + count, _MOST_DRAWS), self._rng))
            return random_argmax(self._drawn.pop()[span], self._rng)
        self._model.refit_if_due(self.n_trials)
        (tables,) = self._model.draw(self._model.working_parameters(), 1, self._rng)
        rewards = self._model.shrunk_to_own_means(self._model.inference.rewards(tables), self._rng)
        return random_argmax(rewards[span], self._rng)

    def _learn(self, action: int, observation: Ints, reward: float) -> None:
        (self._learner or self._model).add(action, observation)

    def _scores(self) -> Floats:
        if self._learner:
            return self._learner.mean_rewards()
        return self._model.shrunk_to_own_means(self._model.mean_rewards())
