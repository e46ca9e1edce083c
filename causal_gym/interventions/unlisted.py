"""A rule's arms in indices, with their costs. Whatever would need all of them at once is refused."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from causal_gym._support.arrays import Floats, Ints, starts_of
from causal_gym.errors import InferenceTooLargeError, amount
from causal_gym.interventions.arms import FREE, Arms, setting_codes
from causal_gym.interventions.rule import Rule
from causal_gym.interventions.sequence import Interventions
from causal_gym.networks.graph import Graph


class UnlistedArms(Arms):
    """Arms that have no `starts`, `nodes` or `codes`.

    Attributes:
        members: The rule's nodes.
        option_codes: The code of every option of every member, whose own begin at `firsts`.
    """

    rule: Rule
    members: Ints
    option_codes: Ints
    firsts: Ints

    def __init__(self, rule: Rule, graph: Graph) -> None:
        members, codes, soft_tables = setting_codes(rule, graph)
        options = [own if rule.switches else [FREE, *own] for own in codes]
        vars(self).update(
            graph=graph,
            soft_tables=soft_tables,
            rule=rule,
            members=np.array(members, dtype=np.int32),
            option_codes=np.concatenate(options).astype(np.int32),
            firsts=starts_of(list(map(len, options))),
        )

    def __getattr__(self, name: str) -> Any:
        if name in ("starts", "nodes", "codes"):
            self.require_listed("This")
        raise AttributeError(name)

    def __len__(self) -> int:
        return len(self.rule)

    def __repr__(self) -> str:
        return f"<{len(self):,} unlisted arms>"

    def require_listed(self, purpose: str) -> None:
        """Refuse."""
        raise InferenceTooLargeError(
            f"{purpose} needs a list of the arms, and {amount(len(self))} are too many to list."
        )

    @cached_property
    def always_set(self) -> frozenset[int]:
        """The nodes that no arm leaves alone."""
        sets_all = self.rule.switches or self.rule.sizes.start == len(self.members)
        return frozenset(self.members.tolist() if sets_all else ())

    @cached_property
    def always_forced(self) -> frozenset[int]:
        """The nodes that every arm forces to some state."""
        return self.always_set - self.soft_tables.keys()

    def codes_of(self, member: int) -> Ints:
        """The code of each of a member's options."""
        return self.option_codes[self.firsts[member] : self.firsts[member + 1]]

    def codes_by_node(self) -> dict[int, Ints]:
        codes = {node: np.unique(self.codes_of(member)) for member, node in enumerate(self.members.tolist())}
        return {
            node: own[own != FREE] if node in self.always_set else own for node, own in sorted(codes.items())
        }

    def with_options(self, options: Ints) -> Arms:
        """The arms with these options, listed."""
        codes = self.option_codes[self.firsts[:-1] + options]
        is_set = codes != FREE
        return Arms(
            self.graph,
            starts_of(is_set.sum(axis=1)),
            self.members[is_set.nonzero()[1]],
            codes[is_set],
            self.soft_tables,
        )

    def among(self, actions: Ints) -> tuple[Arms, Ints]:
        """Listed arms that include these actions, and their numbers there."""
        return self.with_options(self.rule.options_of(actions.tolist())), np.arange(len(actions))

    def find(self, codes: Ints) -> Ints:
        """The arm with each row's code for every node, or -1 if there is none."""
        options = np.zeros((len(codes), len(self.members)), dtype=np.int64)
        possible = (np.delete(codes, self.members, axis=1) == FREE).all(axis=1)
        for member, node in enumerate(self.members.tolist()):
            matches = codes[:, node, None] == self.codes_of(member)
            options[:, member], possible = matches.argmax(axis=1), possible & matches.any(axis=1)
        return np.where(possible, np.array(list(map(self.rule.action_of, options)), dtype=np.int64), -1)


def bound(interventions: Interventions, graph: Graph) -> Arms:
    """Interventions of either kind, checked against a graph."""
    return (
        UnlistedArms(interventions, graph)
        if isinstance(interventions, Rule)
        else Arms.bind(interventions, graph)
    )


@dataclass(frozen=True, eq=False)
class UnlistedCosts:
    """Stands for an array of each arm's cost, which is `base` and the `prices` of its options."""

    arms: UnlistedArms
    base: float
    prices: Floats

    def of_options(self, options: Ints) -> Floats:
        """The costs of options indexed `[..., member]`."""
        costs: Floats = self.base + self.prices[self.arms.firsts[:-1] + options].sum(axis=-1)
        return costs

    def __getitem__(self, actions: Any) -> Floats:
        return self.of_options(self.arms.rule.options_of(np.ravel(actions).tolist())).reshape(
            np.shape(actions)
        )

    def by_member(self) -> list[Floats]:
        """The price of each option of each member."""
        return np.split(self.prices, self.arms.firsts[1:-1])

    def min(self) -> float:
        """The cheapest arm's."""
        return self.base + float(cheapest_choices(self.by_member())[0][list(self.arms.rule.sizes)].min())

    def max(self) -> float:
        """The dearest arm's."""
        return -UnlistedCosts(self.arms, -self.base, -self.prices).min()


def cheapest_choices(prices: Sequence[Floats]) -> tuple[Floats, Ints]:
    """For some members' options, the least total with 0, 1, ... members chosen, and in what order they are.

    Nothing is subtracted from a total, so a huge price that is not paid does not round the others away.
    """
    unchosen, chosen = np.array([(own[0], own[1:].min()) for own in prices]).reshape(-1, 2).T
    order = np.argsort(chosen - unchosen, kind="stable")
    return np.append(0, chosen[order].cumsum()) + np.append(0, unchosen[order][::-1].cumsum())[::-1], order
