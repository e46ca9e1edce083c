"""What the groups' trials say, in words."""

from causal_gym._support.text import counted, described

from .groups import Groups
from .notes import number
from .verdicts import Verdicts

_GROUPS_NAMED = 6


def group_verdict(groups: Groups) -> str:
    """The model's favourites, and whether the arms' own trials support treating the groups differently."""
    titles = " and ".join(map(str, groups.analysis.study.context))
    if len(groups.groups) < 2:
        return f"The finished trials do not show two groups by {titles} yet, so there are none to compare."
    if groups.may_be_effect:
        return (
            f"The groups cannot be trusted, since {titles} differs between the arms. If the arm can affect "
            "it, it is no context, and the figures for the groups mislead. If the arms were given in shares "
            "that depended on it, say so with --batch, or with an arrow to the forced node in the graph."
        )
    return f"{_favourites(groups)} {_support(groups)}"


def group_notes(groups: Groups) -> list[str]:
    """What a reader of that verdict should know."""
    blank = counted(groups.n_blank, "trial has", "trials have")
    return [f"{blank} a blank in the context. Those count for everyone, but in no group."] * bool(
        groups.n_blank
    )


def _favourites(groups: Groups) -> str:
    name, favoured = Verdicts(groups.analysis).name, dict[int, list[str]]()
    for group in groups.groups:
        favoured.setdefault(group.race.favourite, []).append(described(group.context))
    if len(favoured) == 1:
        return f"The model favours {name(next(iter(favoured)))} in every group."
    if len(groups.groups) > _GROUPS_NAMED:
        rule = f"{len(favoured):,} different arms among the {len(groups.groups):,} groups"
    else:
        rule = "; ".join(f"{name(arm)} where {' or '.join(own)}" for arm, own in favoured.items())
    return (
        f"The model favours {rule}. It expects that to do better than "
        f"{name(groups.analysis.decision.choice)} for everyone by {number(groups.analysis, groups.gain)} on "
        "average."
    )


def _support(groups: Groups) -> str:
    words = Verdicts(groups.analysis)
    risk = f"The risk that this is wrong is at most {100 * words.delta:.3g} %."
    if groups.enough_for_all is not None:
        return (
            f"There is little to gain by treating the groups differently: in each, the arms' own trials rule "
            f"out that another arm is better than {words.name(groups.enough_for_all)} by more than "
            f"{words.epsilon:g}. {risk}"
        )
    if groups.differ:
        return (
            "The trials support treating the groups differently: each arm that was tried is beaten in the "
            f"own trials of some group. {risk} It does not show that the model's choice is right in every "
            "group."
        )
    return (
        "The trials do not support treating the groups differently so far: they have not ruled out that "
        f"{words.name(groups.unbeaten[0])} is best in every group."
    )
