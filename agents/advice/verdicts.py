"""A decision, and the doubts around it, in words."""

import math
import shlex
from collections.abc import Sequence
from typing import Any

import numpy as np

from causal_gym._support.arrays import Floats
from causal_gym._support.text import counted, described
from causal_gym.errors import listing
from causal_gym.trials.records import Status

from .analysis import Analysis
from .balance import Sign, Suspect
from .decision import Doubted, Modelled, Open, Settled, TooMany

_ARMS_NAMED = 4


class Verdicts:
    """Words the decision of one analysis."""

    def __init__(self, analysis: Analysis) -> None:
        self._analysis, self.problem, self.race = analysis, analysis.problem, analysis.race
        self.epsilon, self.delta, self.final = analysis.epsilon, self.race.rule.delta, self.race.rule.final

    def name(self, arm: int) -> str:
        """An arm in words."""
        return described(self.problem.interventions[arm])

    def verdict(self) -> str:
        """The decision and its reason, and what it assumes of a numeric target."""
        analysis = self._analysis
        if not (analysis.study.is_numeric and analysis.n_trials):
            return self._decision()
        values = np.asarray(analysis.sample.trials.values)[
            :, analysis.study.graph.index(analysis.study.target)
        ]
        if np.isnan(values).all():
            return self._decision()
        low, high = (
            np.format_float_positional(end, analysis.digits, trim="-")
            for end in (np.nanmin(values), np.nanmax(values))
        )
        return (
            f"{self._decision()} {self.problem.target} is a number with no known bounds, so this assumes "
            "that no arm has rare values that stray much further from its mean than any trial has so far. "
            f"The values so far run from {low} to {high}."
        )

    def _decision(self) -> str:
        if not self._analysis.n_trials:
            return "Go on: no trial has finished yet."
        if len(self.problem.interventions) == 1:
            return f"Go on: {self.name(0)} is the only arm so far, so there is nothing to compare it with."
        match decision := self._analysis.decision:
            case Settled():
                looks = (
                    "if this is the only look, at a size that was fixed beforehand"
                    if self.final
                    else "however often you have looked"
                )
                return (
                    f"Stop and choose {self.name(decision.choice)}: the arms' own trials rule out that "
                    f"another is better{self._by}. The risk of a wrong stop is at most "
                    f"{self._risk}, {looks}."
                )
            case Open():
                return self._open(decision)
            case TooMany():
                return self._too_many(decision)
            case Doubted():
                return self._doubted(decision)
            case Modelled():
                return self._modelled(decision)

    @property
    def _by(self) -> str:
        return f" by more than {np.format_float_positional(self.epsilon, trim='-')}" * bool(self.epsilon)

    @property
    def _risk(self) -> str:
        return f"{np.format_float_positional(100 * self.delta, 10, trim='-')} %"

    @property
    def _opening(self) -> str:
        return "Undecided" if self.final else "Go on"

    def _names(self, arms: Sequence[int], most: int = _ARMS_NAMED) -> str:
        return _joined(
            [*map(self.name, arms[:most]), *[counted(len(arms) - most, "other arm")] * (len(arms) > most)]
        )

    def _open(self, decision: Open) -> str:
        name, rivals = self.name(decision.choice), decision.rivals
        is_tried = self.race.well_tried[decision.choice]
        is_level = self.race.own.against(decision.choice).difference[rivals[0]] == 0
        lead = (
            f"{name} {'shares the lead' if is_level else 'leads'}"
            if is_tried
            else f"the model's best guess is {name}"
        )
        subject = self._names(rivals) if len(rivals) == 1 else "another arm"
        doubt = (
            f"{self._opening}: {lead}, but the arms' own trials have not ruled out that {subject} is "
            f"better{self._by}."
        )
        if decision.needed is None:
            return f"{doubt} The leading arms look equal, so set --epsilon to the smallest gain that matters."
        settling = (
            "This was the only look, so settling that would take a new experiment of"
            if self.final
            else "Settling that would take"
        )
        arms = [decision.choice, *rivals]
        parts = [f"{_roughly(decision.needed[arm])} of {self.name(arm)}" for arm in arms[:_ARMS_NAMED]]
        if rest := arms[_ARMS_NAMED:]:
            parts.append(f"{_roughly(decision.needed[rest].sum())} of {counted(len(rest), 'other arm')}")
        more = ""
        if (clusters := self._analysis.outcomes.clusters) is not None and len(clusters):
            size = self.race.own.counts.sum() / len(np.unique(clusters))
            more += f" That is about {_roughly(decision.needed.sum() / size)} new clusters."
        if n_pending := self._analysis.count(Status.PENDING):
            more += f" The {counted(n_pending, 'pending trial')} will count towards that."
        return (
            f"{doubt} {settling} about {_roughly(decision.needed.sum())}{' more' * (not self.final)} "
            f"trials, if the gaps are as they look: {_joined(parts)}.{more}"
        )

    def _too_many(self, decision: TooMany) -> str:
        name = self.name(decision.choice)
        is_tried = self.race.well_tried[decision.choice]
        guess = (
            f"The best guess, from its own trials, is {name}."
            if is_tried
            else f"The model's best guess is {name}."
        )
        if decision.confirmed:
            guess += f" The last run confirms it as the best of its {len(decision.confirmed)} arms."
        whole, run = (
            "" if own is None else f", which would take about {_roughly(own.sum())} trials"
            for own in (decision.needed, decision.needed_in_run)
        )
        return (
            f"{self._opening}: there are too many rivals to rule out all {decision.n_rivals:,} by their own "
            f"trials{whole}. {guess} With --next you get {'another' if decision.confirmed else 'a'} "
            f"confirming run among the {len(decision.finalists)} leading arms{run}. To stop without trying "
            "the others is an assumption that only you can make. With --trust graph, the model explores "
            "and decides."
        )

    def _doubted(self, decision: Doubted) -> str:
        suspect, *others = decision.suspects
        alike = f"Among rows with {'about ' * suspect.in_ranges}the same {suspect.title}"
        if suspect.sign in (Sign.REPEATS, Sign.GROUPS):
            effect = f"If rows with the same {suspect.title} belong together, that is not settled."
        elif decision.within != decision.pooled:
            effect = f"{alike}, {self.name(decision.within)} leads."
        else:
            effect = f"{alike}, that is not settled."
        more = f" The same doubt comes from {listing(own.title for own in others)}." * bool(others)
        return (
            f"{self._opening}: the pooled means favour {self.name(decision.pooled)}, but may mislead. "
            f"{_found(suspect)} {effect} {self._remedy(suspect)}{more}"
        )

    def _modelled(self, decision: Modelled) -> str:
        name, odds = self.name(decision.choice), f"the chance that another arm beats it{self._by} is"
        if decision.stop:
            return (
                f"Stop and choose {name}: {odds} {_percent(decision.chance)}. That chance is the model's, "
                "and assumes that the graph and the prior are right. The arms' own trials have not been "
                "asked."
            )
        if decision.overtaken_by is not None:
            return (
                f"Go on: the model favours {name}, but it pools trials that were run with different shares "
                f"of the arms. Compared within batches, {self.name(decision.overtaken_by)} is ahead. Leave "
                "out --trust graph."
            )
        if not decision.is_filled:
            return f"Go on: {name} leads, but too many cells are missing to be sure."
        if decision.chance <= self.delta:
            seen = f"only {counted(decision.exposures, 'trial')}" if decision.exposures else "no trial"
            return f"Go on: {name} leads, but has been seen in {seen}."
        return (
            f"Go on: {name} leads, but {odds} still {_percent(decision.chance)}, and should be at most "
            f"{self._risk}. That chance is the model's, and assumes that the graph and the prior "
            "are right."
        )

    def of_suspects(self, suspects: Sequence[Suspect]) -> list[str]:
        """A note for each sign that some column shows."""
        notes = []
        for sign in Sign:
            if alike := [own for own in suspects if own.sign is sign]:
                more = f" The same holds for {listing(own.title for own in alike[1:])}." * (len(alike) > 1)
                notes.append(f"{_found(alike[0])} {self._remedy(alike[0])}{more}")
        return notes

    def _remedy(self, suspect: Suspect) -> str:
        title = shlex.quote(str(suspect.title))
        if suspect.sign is Sign.REPEATS:
            return (
                f"If rows were copied, add --id {title}, so that each counts once. If each of them had "
                f"several trials, add --cluster {title}."
            )
        if suspect.sign is Sign.GROUPS:
            return f"If whole groups were randomised, and not rows, add --cluster {title}."
        batch = f"add --batch {title}"
        if suspect.in_ranges:
            batch = f"round it to a few {'periods' if suspect.sign is Sign.TIME else 'ranges'}, and {batch}"
        if suspect.sign is Sign.TIME:
            return f"To compare the arms within each period, {batch}."
        return (
            f"If it came first, {batch}. If it is an effect of the arm, say so in --graph, or "
            "add --batch none to say that every case had the same chances."
        )

    def of_missing(self, shares: Floats) -> str:
        """The note for arms that lack unequal shares of their outcomes. An arm with no rows has NaN."""
        most, least = int(np.nanargmax(shares)), int(np.nanargmin(shares))
        return (
            f"The outcome is missing in {100 * shares[most]:.3g} % of the trials of {self.name(most)}, but "
            f"in {100 * shares[least]:.3g} % of those of {self.name(least)}. The test leaves such trials "
            "out, and assumes that they are missing at random. If they are not, the verdict may be wrong."
        )


def _found(suspect: Suspect) -> str:
    title: Any = suspect.title
    if suspect.sign is Sign.REPEATS:
        return f"The column {title} looks like an id, but some of its values are in more than one row."
    if suspect.sign is Sign.GROUPS:
        return f"All rows with the same {title} had the same arm."
    if suspect.sign is Sign.TIME:
        return f"The arms' shares of the trials change with the column {title}."
    return f"The arms differ in the column {title}, so they may have been given to different kinds of cases."


def _joined(parts: Sequence[str]) -> str:
    """A list in words. An arm that sets several nodes has commas of its own."""
    mark = ";" if any(", " in part for part in parts) else ","
    return (
        f"{f'{mark} '.join(parts[:-1])}{mark * (len(parts) > 2)} and {parts[-1]}"
        if len(parts) > 1
        else parts[0]
    )


def _roughly(count: float) -> str:
    return f"{float(f'{math.ceil(count):.2g}'):,.0f}"


def _percent(chance: float) -> str:
    return f"{100 * chance:.2g} %".replace("1e+02", "100") if chance >= 0.001 else "under 0.1 %"
