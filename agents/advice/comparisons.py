"""The report's columns from the arms' own trials, and where those disagree with the model."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from causal_gym import Problem
from causal_gym._support.arrays import Bools, Floats, Ints
from causal_gym.networks.graph import Node, State
from causal_gym.problem import indexed_of
from causal_gym.sheets.sample import Sample

from ..experiments.own_trials import Outcomes, OwnTrials
from ..experiments.race import LEVEL, Race
from ..posterior.scale import RewardScale

if TYPE_CHECKING:
    import pandas as pd


_OTHER_END = {"low": "high", "high": "low", "observed_low": "observed_high", "observed_high": "observed_low"}


def outcomes_of(sample: Sample, trials: Ints, arms: Ints, payoffs: Floats) -> Outcomes:
    """The outcomes of some pairs of a trial and an arm."""
    clusters = None if sample.clusters is None else sample.clusters[trials]
    counts = sample.trials.weights[trials].astype(np.float64)
    return Outcomes(arms, payoffs, counts, sample.batches[trials], clusters, sample.study.is_numeric)


def beside_own_trials(
    modelled: "pd.DataFrame", race: Race, scale: RewardScale, problem: Problem, lifted: Mapping[str, Any]
) -> "pd.DataFrame":
    """The model's report, with the number, mean and interval of each arm's own trials, and the lifts."""
    own = race.own
    means = np.where(own.counts > 0, own.means, np.nan), *own.interval(LEVEL)
    titles = "observed", "observed_low", "observed_high"
    shown = {title: scale.shown(values - race.costs) for title, values in zip(titles, means, strict=True)}
    report = modelled.assign(trials=own.counts.round().astype(np.int64), **shown, **lifted)
    if not problem.minimise:
        return report
    # People think of a cost or a delay as a positive number.
    return report.assign(
        **{title: 0.0 - report[_OTHER_END.get(title, title)] for title in ("mean", "observed", *_OTHER_END)}
    )


def lifts(
    sample: Sample,
    problem: Problem,
    members: tuple[Ints, Ints],
    n_arms: int,
    control: Mapping[Node, State],
    among: Bools | bool = True,
) -> dict[str, Floats]:
    """Each arm's own mean payoff less the control's, with its interval.

    `members` pairs trials with arms, and `among` says which trials count.
    """
    indexed, theirs = indexed_of(problem), sample.matching(control)
    trials, arms = np.append(members[0], theirs), np.append(members[1], np.full(len(theirs), n_arms))
    trials, arms = (own[(sample.finished & among)[trials]] for own in (trials, arms))
    if indexed.rewards.is_numeric:
        payoffs = np.asarray(sample.trials.values)[trials, indexed.target]
        bounds = np.append(payoffs, [] if len(payoffs) and np.ptp(payoffs) else [0, payoffs[:1].sum() or 1])
    else:
        bounds = -indexed.payoff if problem.minimise else indexed.payoff
        payoffs = bounds[sample.trials.states[trials, indexed.target]]
    own = OwnTrials(n_arms + 1, outcomes_of(sample, trials, arms, payoffs), (bounds.min(), bounds.max()))
    pairs = own.against(n_arms)
    columns = np.array([pairs.difference, *pairs.interval(LEVEL)])[:, :n_arms]
    in_both = np.bincount(arms, np.isin(trials, theirs), n_arms + 1)
    is_control = (in_both == in_both[-1]) & (np.bincount(arms, minlength=n_arms + 1) == in_both[-1])
    columns[:, is_control[:-1] & (in_both[-1] > 0)] = 0
    return dict(zip(("lift", "lift_low", "lift_high"), columns, strict=True))


def disagreements(race: Race, report: "pd.DataFrame", scale: RewardScale) -> tuple[Bools, Bools]:
    """The arms whose own trials speak against the model's interval, and against its gap to the leader.

    The intervals from the trials are widened, so that all of them hold together at the report's level.
    """
    own = race.own
    level = 1 - (1 - LEVEL) / max(int(np.count_nonzero(own.counts)) - 1, 1)
    low, high = (scale.shown(end - race.costs) for end in own.interval(level))
    in_level = (low > report["high"].to_numpy()) | (high < report["low"].to_numpy())
    low, high = own.against(race.leader).interval(level)
    gaps = race.estimates - race.estimates[race.leader]
    # Where trials are few, the leader owes some of its own mean to luck, and the model is right to doubt it.
    is_tried = race.well_tried & race.well_tried[race.leader]
    return in_level, ((low > gaps) | (high < gaps)) & is_tried
