"""From trials to a posterior over the arms' rewards: `fit(Model(...), trials, seed)`."""

from dataclasses import replace
from typing import TypeAlias

import numpy as np

from causal_gym.problem import Problem, indexed_of, rescaled
from causal_gym.trials.log import TrialLog

from ..models.assumptions import requiring_inference
from ..models.counts import TableCounts
from .averaged.rewards import AveragedModel, AveragedPosterior, is_numeric_factorial
from .candidates import Candidates
from .graphs.repair import inference_work
from .imputed_trials import ImputedTrials
from .numeric.rewards import NumericPosterior
from .numeric.tables import NumericModel
from .own_means import OwnMeansPosterior
from .rewards import GraphPosterior, Posterior, posterior_of
from .settings import PosteriorSettings

__all__ = ["AnyPosterior", "Model", "Posterior", "PosteriorSettings", "fit"]

AnyPosterior: TypeAlias = Posterior | OwnMeansPosterior

_FEWEST_DRAWS, _WORK, _WORK_AN_ENTRY = 8, 4_000_000, 50  # for one round's draws; work is in multiply-adds
_CAREFUL = 4  # times as many draws, outside an episode


class Model:
    """A problem and settings, with the plans of inference that all their posteriors share.

    Building one refuses, in the name of `agent`, a problem whose tables cannot be learned. With
    `average_graphs`, or if the graph is unknown, the posteriors average over graphs. That posterior also
    suits a factorial experiment on a number best, since it weighs interactions of every order.
    """

    numeric: NumericModel | None = None  # if some nodes are
    averaged: AveragedModel | None = None

    def __init__(
        self, agent: object, problem: Problem, settings: PosteriorSettings, *, average_graphs: bool = False
    ) -> None:
        self.problem, self.settings, self.candidates = problem, settings, Candidates.of(problem)
        if (
            average_graphs
            or not problem.graph_is_known
            or (settings.learned and is_numeric_factorial(problem))
        ):
            self.averaged = AveragedModel(agent, problem)
            return
        if indexed_of(problem).graph.numeric:
            self.numeric = NumericModel(agent, problem)
            return
        self.counts = counts = TableCounts(agent, rescaled(problem, with_costs=False), confounded=True)
        indexed = counts.districts.wide if counts.districts else indexed_of(self.candidates.scale.problem)
        with requiring_inference(agent):
            work = inference_work(indexed) + len(indexed.arms) + _WORK_AN_ENTRY * indexed.graph.n_entries
        self.n_draws = min(max(_WORK // work, _FEWEST_DRAWS), settings.most_draws)


def fit(
    model: Model,
    trials: TrialLog,
    seed: int,
    *,
    quick: bool = False,
    earlier: Posterior | None = None,
    design_effect: float = 1.0,
) -> AnyPosterior:
    """The posterior. It depends on its arguments alone, and not on the order of the trials.

    Args:
        quick: Take fewer draws, and check only the part of the graph that bears on the target.
        earlier: A posterior from fewer trials, whose faults of the graph and regressions are kept.
        design_effect: How many trials are worth one independent trial.
    """
    seeds, settings, candidates = [seed, len(trials)], model.settings, model.candidates
    if model.numeric:
        return NumericPosterior(
            model.numeric, candidates, trials, settings, seed, quick=quick, design_effect=design_effect
        )
    if model.averaged:
        return AveragedPosterior(
            model.averaged, candidates, trials, settings, seed, quick=quick, design_effect=design_effect
        )
    imputed = ImputedTrials(candidates, trials, settings, seeds)
    if candidates.actions is not None:
        tables = GraphPosterior(candidates.repairs.declared, imputed).tables
        rng = np.random.default_rng([*seeds, 3])
        candidates = Candidates.searched(model.problem, trials, tables, settings, rng)
        imputed = ImputedTrials(candidates, trials, settings, seeds)
    if earlier and earlier.trials.n_batches != imputed.n_batches:
        earlier = None

    def reading(imputed: ImputedTrials) -> Posterior:
        if earlier or (quick and not settings.learned):
            faults, n_unchecked = earlier.faults if earlier else [], 0
        else:
            faults, n_unchecked = imputed.faults(everywhere=not quick)
        n_draws = model.n_draws * (1 if quick else _CAREFUL)
        return posterior_of(imputed, faults, seeds, n_draws, design_effect, n_unchecked, earlier)

    posterior = reading(imputed)
    causes = sorted({fault.node for fault in posterior.bearing_faults if fault.may_be_allocation})
    if quick or not (causes and settings.learned):
        return posterior
    return replace(
        posterior, if_allocated=reading(ImputedTrials(candidates, trials, settings, seeds, causes))
    )
