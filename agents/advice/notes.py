"""What a user should know before acting on a verdict."""

import math

import numpy as np

from causal_gym._support.text import counted, described
from causal_gym.errors import listing
from causal_gym.sheets.accounts import in_words
from causal_gym.sheets.rows import count_titles

from ..experiments.race import LEVEL
from ..experiments.reports import Contradicted
from ..experiments.wording import of_caution, of_finding
from .analysis import Analysis
from .balance import chance_of_association
from .comparisons import lifts, outcomes_of
from .next_trials import latest_batch, writable
from .verdicts import Verdicts

_UNEQUAL = 0.01  # the p-value from which shares of missing outcomes differ
_FEW_CLUSTERS = 10  # degrees of freedom
_MOST_MAIN_EFFECTS = 4


def account_note(analysis: Analysis) -> str:
    """What became of the sheet's rows."""
    return in_words(analysis.account, len(analysis.study.rows.sheet.hidden))


def notes_of(analysis: Analysis) -> list[str]:
    """The notes on the reading of the sheet, on how the trials were run, and on the model."""
    study = analysis.study
    notes = [account_note(analysis)] * (len(analysis.account) > 1 or len(study.rows.sheet.hidden) > 0)
    notes += [*study.remarks, *study.doubts, *analysis.sample.notes]
    if not analysis.n_trials:
        return notes
    notes += Verdicts(analysis).of_suspects(analysis.suspects)
    notes += [*_of_design(analysis), *_of_missing(analysis), *_of_control(analysis)]
    return [*notes, *_of_graph(analysis), *_of_disagreement(analysis), *_of_model(analysis)]


def number(analysis: Analysis, value: float, sign: str = "") -> str:
    """A reward, with enough digits to tell the leading arms apart."""
    return "" if math.isnan(value) else f"{value:{sign}.{analysis.digits}f}"


def finding_lines(analysis: Analysis) -> list[str]:
    """What contradicts the graph, each with its e-value."""
    odds = (math.exp(min(own.log_e_value, 20)) for own in analysis.findings)
    words = (f"{float(f'{own:.2g}'):,.0f}" if own < 1e6 else "over a million" for own in odds)
    return [
        f"{of_finding(analysis.problem, own)} (Evidence: {ratio} to 1.)"
        for own, ratio in zip(analysis.findings, words, strict=True)
    ]


def _of_graph(analysis: Analysis) -> list[str]:
    """The strongest finding against the graph, or else a hint of one, if a graph was given."""
    if found := finding_lines(analysis):
        more = f" That is the first of {len(found):,} findings, all of which --out writes into report.html."
        return [
            "The trials contradict the graph, and the model allows for that. "
            f"{found[0]}{more * (len(found) > 1)}"
        ]
    if not analysis.hints_at_fault:
        return []
    hint = "Some arms' own means stray from what the graph implies."
    if mended := analysis.posterior.mended:
        hint = of_finding(analysis.problem, max(mended, key=lambda fault: fault.log_e_value))
    return [f"The trials hint at this fault, which may yet be chance, and the model allows for it. {hint}"]


def _of_design(analysis: Analysis) -> list[str]:
    study, sample, race, notes = analysis.study, analysis.sample, analysis.race, []
    if (n_batches := len(np.unique(analysis.outcomes.batches))) > 1:
        titles = " and ".join(
            dict.fromkeys(str(study.rows.sheet.title(own)) or "batch" for own in sample.batch_places)
        )
        notes.append(
            f"The lifts and the test compare the arms within {n_batches:,} batches, by {titles}. "
            "The own means pool them, and so can mislead if the arms' shares changed. The model allows for "
            "differences between batches where it finds them."
        )
        if lone := round(race.own.uncompared):
            notes.append(
                f"{counted(lone, 'trial is', 'trials are')} in batches with only one arm, and so compared "
                "with nothing."
            )
    if study.is_numeric and (sizes := count_titles(study.rows.sheet)) and study.roles.count is None:
        notes.append(
            f"{study.target} is read as a measurement of one trial. If it counts successes among the trials "
            f"in {sizes[0]}, add --out-of {sizes[0]}."
        )
    if (clusters := analysis.outcomes.clusters) is not None:
        pairs = race.own.against(race.leader)
        notes.append(
            f"The trials are in {counted(len(np.unique(clusters)), 'cluster')}, by the column "
            f"{study.roles.cluster}. That makes the variance of a mean {race.own.design_effect():.1f} times "
            "as large, and all intervals allow for it."
            + " With so few clusters the intervals are wide, and only more clusters will narrow them."
            * bool(np.delete(pairs.freedom, race.leader).min(initial=np.inf) < _FEW_CLUSTERS)
        )
    if any(study.is_margin(nodes) for nodes in set(map(frozenset, analysis.problem.interventions))):
        notes.append(
            "An arm's own trials are all rows with its setting, whatever else they forced. So its own mean "
            "is an average over the other factors, as those were assigned."
        )
    if analysis.race.rule.final and latest_batch(sample).any() and n_batches > 1:
        notes.append(
            "Some rows were suggested by an earlier look at this sheet, so this is not the only look. The "
            "risk that a final look states does not hold then."
        )
    arms = analysis.problem.interventions
    if len(untriable := np.flatnonzero(~writable(study, arms))) and analysis.trust == "trials":
        notes.append(
            "Every row forces the same nodes, so this sheet cannot hold trials of "
            f"{counted(len(untriable), 'arm')}, such as {described(arms[untriable[0]])}, and cannot rule "
            "them out. Choose other arms, give the sheet a column called intervention, or add --trust "
            "graph."
        )
    return notes


def _of_missing(analysis: Analysis) -> list[str]:
    sample, (trials, arms), n_arms = analysis.sample, analysis.members, len(analysis.report)
    is_lost = ~sample.finished[trials]
    outcomes = outcomes_of(sample, trials, arms, is_lost.astype(np.float64))
    if not is_lost.any() or chance_of_association(arms, is_lost.astype(np.int64), outcomes) >= _UNEQUAL:
        return []
    # A batch that has yet to run says nothing of what goes missing.
    counts = outcomes.counts * np.isin(outcomes.batches, outcomes.batches[~is_lost])
    totals = np.bincount(arms, counts, n_arms)
    large = np.where(
        totals >= min(analysis.race.rule.settings.enough_trials, np.sort(totals)[-2]), totals, np.nan
    )
    return [Verdicts(analysis).of_missing(np.bincount(arms, counts * is_lost, n_arms) / large)]


def _of_control(analysis: Analysis) -> list[str]:
    study, sample, control = analysis.study, analysis.sample, analysis.control
    if control is None:
        return []
    if not sample.finished[sample.matching(control)].any():
        return [f"The control, {described(control)}, has no finished trial, so there are no lifts."]
    if len(control) > 1 or not study.is_margin(control.keys()) or control in analysis.problem.interventions:
        return []
    ((node, usual),) = control.items()
    others = [{node: state} for state in analysis.problem.states[node] if state != usual][:_MOST_MAIN_EFFECTS]
    trials = [sample.matching(other) for other in others]
    members = np.concatenate(trials), np.repeat(np.arange(len(others)), list(map(len, trials)))
    columns = lifts(sample, analysis.problem, members, len(others), control).values()
    rest = listing(own for own in study.rows.forced or () if own != node)
    return [
        f"Over all settings of {rest}, the lift of {described(other)} is {number(analysis, lift, '+')}, "
        f"with a {100 * LEVEL:.0f} % interval from {number(analysis, low, '+')} to "
        f"{number(analysis, high, '+')}."
        for other, lift, low, high in zip(others, *columns, strict=True)
        if not math.isnan(lift)
    ]


def _of_disagreement(analysis: Analysis) -> list[str]:
    race, name, span = analysis.race, Verdicts(analysis).name, analysis.scale.span
    far = analysis.far_in_level
    ending = (
        f" They disagree on {far.sum():,} arms in all." * bool(far.sum() > 2)
        + " Only the own trials need no graph or prior."
    )
    if arms := [arm for arm in analysis.report.index if analysis.far_in_gap[arm]]:
        extra = race.costs[arms[0]] - race.costs[race.leader]
        own = span * (extra - race.own.against(race.leader).difference[arms[0]])
        modelled = span * (extra + race.estimates[race.leader] - race.estimates[arms[0]])
        detail = (
            f"The lead of {name(race.leader)} over {name(arms[0])}{', after costs,' * bool(extra)} is "
            f"{number(analysis, own, '+')} in their own trials, but {number(analysis, modelled, '+')} in "
            "the model."
        )
    elif arms := [arm for arm in analysis.report.index if analysis.far_in_level[arm]]:
        own, modelled = (number(analysis, analysis.report[title][arms[0]]) for title in ("observed", "mean"))
        detail = f"{name(arms[0])} has a mean of {own} in its own trials, but of {modelled} in the model."
    elif race.leader not in analysis.tied:
        detail = f"The model prefers {name(race.favourite)}, and the own trials {name(race.leader)}."
        ending = ""
    else:
        return []
    return [f"The model and the arms' own trials disagree. {detail}{ending}"]


def _of_model(analysis: Analysis) -> list[str]:
    notes = [
        of_caution(analysis.problem, own) for own in analysis.cautions if not isinstance(own, Contradicted)
    ]
    choice, name = analysis.decision.choice, Verdicts(analysis).name
    n_trials, tied = analysis.race.own.counts[choice], [arm for arm in analysis.tied if arm != choice]
    if (
        tied
        and choice in analysis.tied
        and (analysis.trust == "graph" or not analysis.race.well_tried[choice])
    ):
        notes.append(
            f"In the model, {name(choice)} ties with {counted(len(tied), 'other arm')}, such as "
            f"{name(tied[0])}. Of equal arms, the one that sets the fewest nodes is named, and then the "
            "most tried."
        )
    if not n_trials:
        notes.append(
            f"{name(choice)} has never been tried itself, so its estimate holds only if the graph is right."
        )
    return notes
