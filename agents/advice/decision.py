"""Whether to stop, and if not, what stands in the way. Nothing here is in words yet."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from causal_gym._support.arrays import Floats

from ..experiments.own_trials import Outcomes, OwnTrials
from ..experiments.race import Race
from .balance import Sign, Suspect

FINALISTS = 5  # in a confirming run, besides the control
# Arms are too many if more than the first are in the race, and need over the second times the trials so far.
MOST_RIVALS, _MOST_GROWTH = 20, 10


@dataclass(frozen=True)
class Settled:
    """The choice's own trials rule out every rival."""

    choice: int


@dataclass(frozen=True, eq=False)
class Open:
    """Some `rivals`, the best first, are still in the race.

    Attributes:
        needed: The further trials of each arm that would end it, or None if no number would.
    """

    choice: int
    rivals: list[int]
    needed: Floats | None


@dataclass(frozen=True, eq=False)
class TooMany:
    """The rivals are too many to rule out, so a run among the `finalists` is offered.

    Attributes:
        needed: As in `Open`, and `needed_in_run` the same for the finalists alone.
        confirmed: The arms of the last confirming run, if the choice has ruled out the others of them.
    """

    choice: int
    n_rivals: int
    needed: Floats | None
    finalists: list[int]
    needed_in_run: Floats | None
    confirmed: list[int]


@dataclass(frozen=True, eq=False)
class Doubted:
    """The pooled means would stop on one arm, but not once the `suspects` are allowed for.

    Attributes:
        within: The leader when the first of them is allowed for.
    """

    choice: int
    pooled: int
    within: int
    suspects: list[Suspect]


@dataclass(frozen=True)
class Modelled:
    """The posterior's `chance` that another arm beats the choice by more than epsilon.

    Attributes:
        exposures: The trials in which the choice's rarest setting held, forced or not.
        is_filled: Whether the draws of the missing cells have settled.
        overtaken_by: An arm that is ahead of the choice within batches, which the model pools.
    """

    choice: int
    chance: float
    exposures: int
    is_filled: bool
    overtaken_by: int | None
    stop: bool


Decision: TypeAlias = Settled | Open | TooMany | Doubted | Modelled


def decide(race: Race, outcomes: Outcomes, suspects: Sequence[Suspect], last_run: list[int]) -> Decision:
    """The decision by the arms' own trials. `last_run` are the arms of the latest suggested batch."""
    for choice in dict.fromkeys([race.best_by_trials(), race.leader]):
        if not race.rivals(choice).any():
            return _doubted(race, choice, outcomes, suspects) or Settled(choice)
    lacking, ranking = race.lacking(), race.ranking().tolist()
    rivals, needed = [arm for arm in ranking if lacking[arm]], _needed(race, lacking)
    is_near = needed is not None and needed.sum() <= _MOST_GROWTH * race.own.counts.sum()
    # A confirming run goes on until it is settled, although the model may by then favour untried arms too.
    run = last_run if race.leader in last_run and 1 < len(last_run) <= FINALISTS + 1 else []
    if len(rivals) <= MOST_RIVALS or (is_near and not run):
        return Open(race.leader, rivals, needed)
    left = [arm for arm in rivals if arm in run]
    finalists = [race.leader, *(left or rivals[: FINALISTS - 1])]
    in_run = _needed(race, np.where(np.isin(np.arange(len(lacking)), finalists), lacking, 0))
    return TooMany(race.leader, len(rivals), needed, finalists, in_run, [] if left else run)


def ahead_within_batches(
    race: Race, choice: int, outcomes: Outcomes, suspects: Sequence[Suspect]
) -> int | None:
    """An arm that is clearly ahead of the choice within the batches, or within some suspect column."""
    versions = [own.allowed_for(outcomes) for own in suspects if own.sign in (Sign.TIME, Sign.CAUSE)]
    for version in [outcomes] * (len(np.unique(outcomes.batches)) > 1) + versions:
        within = replace(race, own=OwnTrials(len(race.costs), version, race.own.bounds))
        if within.leader != choice and within.is_ahead(within.leader, choice):
            return within.leader
    return None


def _needed(race: Race, lacking: Floats) -> Floats | None:
    return race.trials_for(lacking) if np.isfinite(lacking).all() else None


def _doubted(race: Race, pooled: int, outcomes: Outcomes, suspects: Sequence[Suspect]) -> Doubted | None:
    found = []
    for suspect in suspects:
        own = OwnTrials(len(race.costs), suspect.allowed_for(outcomes), race.own.bounds)
        within = replace(race, own=own, favourite=pooled)
        is_reversed = within.leader != pooled and within.is_ahead(within.leader, pooled)
        if is_reversed or (suspect.sign is not Sign.STEP and within.rivals(pooled).any()):
            found.append((suspect, within.leader))
    if not found:
        return None
    found.sort(key=lambda own: list(Sign).index(own[0].sign))
    first, leader = found[0]
    # Only a column that surely came before the arm is better compared within than pooled.
    choice = leader if first.sign in (Sign.TIME, Sign.CAUSE) else pooled
    return Doubted(choice, pooled, leader, [suspect for suspect, _ in found])
