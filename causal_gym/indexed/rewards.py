"""What an experiment pays: payoffs for the states of some nodes, less the arm's costs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import cached_property
from numbers import Real
from typing import Any, NamedTuple, cast

import numpy as np

from causal_gym._support.arrays import TIE_TOLERANCE, Bools, Floats
from causal_gym._support.limits import LARGEST_PAYOFF
from causal_gym.errors import CausalGymError, NamingError, listing
from causal_gym.interventions.arms import FREE, Arms
from causal_gym.interventions.unlisted import UnlistedArms, UnlistedCosts
from causal_gym.networks.graph import Graph, Node, State

GRID = 2.0**-36  # Rescaled payoffs are rounded to this, so that their units leave no trace in the last bits.


class Term(NamedTuple):
    """A payoff for each state of a node. With `arms` it is the price of what those arms' policies choose."""

    node: int
    payoff: Floats
    arms: Bools | None = None


@dataclass(frozen=True, eq=False)
class Rewards:
    """The sum of some terms, of which the target's is first, less each arm's fixed cost if there are any.

    `prices` are those that the user named, whether or not any arm pays them. If the target
    `is_numeric`, its payoff is one number, by which its value is multiplied.
    """

    terms: tuple[Term, ...]
    costs: Floats | UnlistedCosts | None = None
    is_rescaled: bool = False
    prices: Sequence[float] = ()
    is_numeric: bool = False
    is_minimised: bool = False

    @cached_property
    def nodes(self) -> list[int]:
        """The nodes whose states matter."""
        return list(dict.fromkeys(term.node for term in self.terms))

    @cached_property
    def payoff_range(self) -> tuple[float, float]:
        """Bounds on the sum of the terms. They differ even if it is constant, and then it is the upper."""
        if self.is_numeric:
            return -np.inf, np.inf
        values = [own.payoff if own.arms is None else np.append(own.payoff, 0) for own in self.terms]
        low, high = (float(sum(map(bound, values))) for bound in (np.min, np.max))
        if high > low:
            return low, high
        least, most = (0.0, 0.0) if self.costs is None else (float(self.costs.min()), float(self.costs.max()))
        return low - (most - least if most - least > TIE_TOLERANCE * abs(most) else max(1.0, abs(low))), high

    @cached_property
    def range(self) -> tuple[float, float]:
        """Bounds on the reward."""
        low, high = self.payoff_range
        return (
            (low, high)
            if self.costs is None
            else (low - float(self.costs.max()), high - float(self.costs.min()))
        )

    @cached_property
    def is_plain(self) -> bool:
        """Whether the reward is 1 for some of the target's states, and else 0."""
        payoff = self.terms[0].payoff
        return (
            len(self.terms) == 1
            and not self.is_numeric
            and self.costs is None
            and bool(payoff.any() and np.isin(payoff, (0, 1)).all())
        )

    def tolerance(self, reward: float) -> float:
        """How close to this reward another is equal to it."""
        return TIE_TOLERANCE * max([abs(reward), *map(abs, () if self.is_numeric else self.payoff_range)])

    @property
    def listed_costs(self) -> Floats | None:
        """`costs`, where the arms must be listed."""
        if isinstance(self.costs, UnlistedCosts):
            self.costs.arms.require_listed("An array of costs")
        return cast("Floats | None", self.costs)

    @property
    def cost_bytes(self) -> bytes:
        """What tells these costs from others of the same arms."""
        costs = (
            np.append(self.costs.prices, self.costs.base)
            if isinstance(self.costs, UnlistedCosts)
            else self.costs
        )
        return np.asarray(-1 if costs is None else costs, "<f8").tobytes()

    def paid(self, states: Any, arms: Any) -> Floats:
        """The rewards of states, indexed `[..., node]`, under their arms."""
        total = 0.0 if self.costs is None else -self.costs[arms]
        if self.is_numeric:
            return np.asarray(total + self.terms[0].payoff[0] * states[..., self.nodes[0]].astype(np.float64))
        for node, payoff, charged in self.terms:
            total = total + payoff[states[..., node].astype(np.intp)] * (
                1 if charged is None else charged[arms]
            )
        return np.asarray(total)

    def moved(self, places: Mapping[int, int] | Sequence[int]) -> "Rewards":
        """The same on a graph in which the nodes have other places."""
        return replace(self, terms=tuple(term._replace(node=places[term.node]) for term in self.terms))

    def rescaled(self, arms: Arms, *, with_costs: bool) -> "Rewards":
        """The same, or the terms alone, in the units in which their range is 0 to 1."""
        low, high = self.range if with_costs else self.payoff_range
        floors = [term.payoff.min() if term.arms is None else 0.0 for term in self.terms]
        terms = tuple(
            term._replace(payoff=on_grid((term.payoff - floor) / (high - low)))
            for term, floor in zip(self.terms, floors, strict=True)
        )
        own = self.costs if with_costs else None
        if isinstance(own, UnlistedCosts):
            base, prices = (own.base + low - sum(floors)) / (high - low), on_grid(own.prices / (high - low))
            return Rewards(terms, UnlistedCosts(own.arms, float(on_grid(base)), prices), is_rescaled=True)
        if isinstance(arms, UnlistedArms):
            return Rewards(terms, is_rescaled=True)
        own = np.zeros(len(arms)) if own is None else own
        costs = on_grid((own + low - sum(floors)) / (high - low))
        return Rewards(terms, costs if costs.any() else None, is_rescaled=True)


def on_grid(values: Any) -> Floats:
    """Rescaled values, rounded."""
    return np.asarray(np.round(values / GRID) * GRID)


def payoff_of(
    graph: Graph, target: int, target_state: State | None, payoff: Mapping[State, float] | None
) -> Floats:
    """What each of the target's states pays, from the user's choice of either."""
    if target in graph.numeric:
        if target_state is not None or payoff is not None:
            raise CausalGymError(
                f"{graph.nodes[target]!r} is numeric, and its value is the reward. Name it without a state "
                "or a payoff."
            )
        return np.ones(1)
    states = graph.states[target]
    values, choices = np.zeros(len(states)), f"the states of {graph.nodes[target]!r} are {listing(states)}"
    if payoff is not None:
        if target_state is not None:
            raise CausalGymError("Give a target state or a payoff for each state, not both.")
        if not hasattr(payoff, "items") or not len(payoff):
            raise CausalGymError(f"payoff must map states to numbers, not be {payoff!r}: {choices}.")
        return _by_state(graph, target, payoff, "payoff")
    if target_state is None:
        if (yes := graph.yes_state(target)) is None:
            raise NamingError(f"Name a target state, as target_state= or --target NODE=STATE: {choices}.")
        values[yes] = 1
    elif isinstance(target_state, list | set | frozenset | np.ndarray) or (
        isinstance(target_state, tuple) and target_state not in states
    ):
        if len(target_state) == 0:
            raise CausalGymError(f"target_state is empty: {choices}.")
        values[[graph.state_index(target, state) for state in target_state]] = 1
    else:
        values[graph.state_index(target, target_state)] = 1
    return values


def with_costs(terms: list[Term], arms: Arms, costs: Mapping[Node, Any] | None) -> Rewards:
    """Charge each arm for the nodes that it sets. A policy pays for the state that it chooses."""
    priced = price_lists(graph := arms.graph, costs)
    if isinstance(arms, UnlistedArms):
        return Rewards(tuple(terms), _unlisted_costs(arms, priced), prices=all_prices(priced))
    fixed, terms = np.zeros(len(arms)), list(terms)
    for node, (flat, prices) in priced.items():
        owners, codes = arms.setting(node)
        is_soft = codes >= graph.n_states[node]
        fixed[owners] += flat
        fixed[owners[~is_soft]] += prices[codes[~is_soft]]
        if is_soft.any() and prices.any():
            if graph.numeric:
                raise CausalGymError(
                    f"Where some nodes are numeric, a soft intervention on {graph.nodes[node]!r} can have "
                    "one price, but not one for each state."
                )
            terms.append(Term(node, -prices, np.bincount(owners[is_soft], minlength=len(arms)) > 0))
    is_numeric = terms[0].node in graph.numeric
    return Rewards(
        tuple(terms), fixed if fixed.any() else None, prices=all_prices(priced), is_numeric=is_numeric
    )


def _unlisted_costs(arms: UnlistedArms, priced: Mapping[int, tuple[float, Floats]]) -> UnlistedCosts | None:
    options = []
    for member, node in enumerate(arms.members.tolist()):
        flat, prices = priced.get(node, (0.0, np.zeros(arms.graph.n_states[node])))
        if node in arms.soft_tables and prices.any():
            arms.require_listed(f"A price for the states that policies choose for {arms.graph.nodes[node]!r}")
        codes = arms.codes_of(member)
        options.append((flat + prices.take(codes, mode="clip")) * (codes != FREE))
    return UnlistedCosts(arms, 0.0, np.concatenate(options)) if any(map(np.any, options)) else None


def price_lists(graph: Graph, costs: Mapping[Node, Any] | None) -> dict[int, tuple[float, Floats]]:
    """For each node with a cost, the price of setting it, and that of each state."""
    if costs is not None and not hasattr(costs, "items"):
        raise CausalGymError(
            f"costs must map nodes to numbers, or to a number for each state, not be {costs!r}."
        )
    return {
        (node := graph.index(name)): (
            (0.0, _by_state(graph, node, price, "cost"))
            if hasattr(price, "items")
            else (_number(price, f"The cost of {name!r}"), np.zeros(graph.n_states[graph.index(name)]))
        )
        for name, price in (() if costs is None else costs.items())
    }


def all_prices(priced: Mapping[int, tuple[float, Floats]]) -> list[float]:
    """The price of forcing each state of each node in `price_lists`."""
    return [price for flat, prices in priced.values() for price in (flat + prices).tolist()]


def _by_state(graph: Graph, node: int, given: Any, what: str) -> Floats:
    states, values = graph.states[node], np.zeros(graph.n_states[node])
    spelt = {str(state): state for state in states}  # The keys of TOML and JSON are always text.
    for state, value in given.items():
        index = graph.state_index(node, state if state in states else spelt.get(state, state))
        values[index] = _number(value, f"The {what} of {graph.nodes[node]!r} = {state!r}")
    return values


def _number(value: Any, what: str) -> float:
    if (
        not isinstance(value, Real | Decimal)
        or value != value
        or not abs(cast("float", value)) < LARGEST_PAYOFF
    ):
        raise CausalGymError(f"{what} must be a finite number, not {value!r}.")
    return float(value)
