"""A builder's set that is too large to list. An action's intervention is worked out on demand."""

import math
import operator
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NoReturn

import numpy as np

from causal_gym._support.arrays import Ints, starts_of
from causal_gym._support.spec_json import from_json_name, is_plain_form, to_json_name
from causal_gym.errors import CausalGymError, amount
from causal_gym.interventions.sequence import MAX_ARMS, Intervention, Interventions
from causal_gym.interventions.soft import Soft
from causal_gym.networks.graph import Node

MAX_UNLISTED_ARMS = 2**62


class Rule(Interventions):
    """Every way to choose some of `nodes`, as many as `sizes` allows, and a setting for each.

    Arms run by size, then by the chosen nodes in lexicographic order, then by settings with the last fastest.
    An arm's *options* are a number for each node: 0 if it is not chosen, and else 1 for its first setting
    and so on. With `switches`, a node that is not chosen gets its first setting, and options are settings.
    """

    def __init__(
        self,
        nodes: tuple[Node, ...],
        settings: tuple[tuple[Any, ...], ...],
        sizes: range,
        switches: bool = False,
    ) -> None:
        self.nodes, self.settings, self.sizes, self.switches = nodes, settings, sizes, switches
        self.n_choices = [len(own) - switches for own in settings]
        # The arms of each size among the nodes from each place on. Sizes that no arm needs are left out.
        self._counts: list[dict[int, int]] = [{0: 1}]
        for place in reversed(range(len(nodes))):
            later, width = self._counts[-1], self.n_choices[place]
            needed = range(max(0, sizes.start - place), min(sizes.stop, len(nodes) - place + 1))
            self._counts.append(
                {size: later.get(size, 0) + width * later.get(size - 1, 0) for size in needed}
            )
            if (most := max(self._counts[-1].values())) > MAX_UNLISTED_ARMS:
                raise _too_many(most, at_least=True)
        self._counts.reverse()
        self._length = sum(self._counts[0][size] for size in sizes)
        if self._length > MAX_UNLISTED_ARMS:
            raise _too_many(self._length)

    def __len__(self) -> int:
        return self._length

    @property
    def n_settings(self) -> int:
        """The nodes that all arms together set."""
        return sum(
            (len(self.nodes) if self.switches else size) * count for size, count in self._counts[0].items()
        )

    def options_of(self, actions: Iterable[int]) -> Ints:
        """Indexed `[action, node]`."""
        chosen = [self._chosen(operator.index(action)) for action in actions]
        options = np.zeros((len(chosen), len(self.nodes)), dtype=np.int32)
        for row, own in zip(options, chosen, strict=True):
            row[list(own)] = list(own.values())
        return options

    def _chosen(self, rest: int) -> dict[int, int]:
        for size in self.sizes:
            if rest < self._counts[0][size]:
                break
            rest -= self._counts[0][size]
        places, n_settings = list[int](), 1
        for place, width in enumerate(self.n_choices):
            if len(places) == size:
                break
            with_it = n_settings * width * self._counts[place + 1].get(size - len(places) - 1, 0)
            if rest < with_it:
                places.append(place)
                n_settings *= width
            else:
                rest -= with_it
        chosen = {}
        for place in reversed(places):
            rest, choice = divmod(rest, self.n_choices[place])
            chosen[place] = choice + 1
        return chosen

    def action_of(self, options: Ints) -> int:
        """The action with these options, or -1 if too many or too few nodes are chosen."""
        if (left := int(np.count_nonzero(options))) not in self.sizes:
            return -1
        action = sum(self._counts[0][size] for size in range(self.sizes.start, left))
        n_settings = 1
        within = 0
        for place, (width, option) in enumerate(zip(self.n_choices, options.tolist(), strict=True)):
            if option:
                left, n_settings, within = left - 1, n_settings * width, within * width + option - 1
            else:
                action += n_settings * width * self._counts[place + 1].get(left - 1, 0)
        return action + within

    def listing(self, options: Ints) -> Interventions:
        """The arms with these options, listed."""
        is_set = (options > 0) | self.switches
        columns, choices = is_set.nonzero()[1], options[is_set] - (not self.switches)
        return Interventions(self.nodes, self.settings, starts_of(is_set.sum(axis=1)), columns, choices)

    def _arm(self, arm: int) -> Intervention:
        return self.listing(self.options_of([arm]))[0]

    def __iter__(self) -> Iterator[Intervention]:
        return map(self._arm, range(len(self)))

    def _find(self, arm: object) -> int:
        if not isinstance(arm, Mapping) or not arm.keys() <= set(self.nodes):
            return -1
        options = np.zeros(len(self.nodes), dtype=np.int32)
        for place, (node, settings) in enumerate(zip(self.nodes, self.settings, strict=True)):
            if node in arm and arm[node] in settings:
                options[place] = settings.index(arm[node]) + (not self.switches)
            elif node in arm or self.switches:
                return -1
        return self.action_of(options)

    def __contains__(self, arm: object) -> bool:
        return self._find(arm) >= 0

    def count(self, value: Any) -> int:
        """1 for an arm of the set, and else 0."""
        return int(value in self)

    def index(self, value: Any, start: int = 0, stop: int | None = None) -> int:
        """An intervention's action, found without a search."""
        if (action := self._find(value)) not in range(len(self))[start:stop]:
            raise ValueError(f"{value!r} is not among these interventions.")
        return action

    def __eq__(self, other: object) -> bool:
        if isinstance(other, Rule):
            return all(
                vars(self)[name] == vars(other)[name] for name in ("nodes", "settings", "sizes", "switches")
            )
        return super().__eq__(other)

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise CausalGymError(f"These {amount(len(self))} interventions are too many to list, or to add to.")

    __add__ = __radd__ = __array__ = _refuse

    def _arms(self, actions: range) -> list[Intervention]:
        if len(actions) > MAX_ARMS:
            raise CausalGymError(f"{amount(len(actions))} interventions are too many to list.")
        return super()._arms(actions)

    @property
    def _plain(self) -> Any:
        return {
            "nodes": list(map(to_json_name, self.nodes)),
            "settings": [list(map(to_json_name, own)) for own in self.settings],
            "sizes": [self.sizes.start, self.sizes.stop],
            "switches": self.switches,
        }

    @classmethod
    def _from_plain(cls, _plain: Any) -> "Rule":
        settings = [
            tuple(
                Soft._from_plain(*one["_plain"]) if is_plain_form(one) else from_json_name(one) for one in own
            )
            for own in _plain["settings"]
        ]
        return cls(
            tuple(map(from_json_name, _plain["nodes"])),
            tuple(settings),
            range(*_plain["sizes"]),
            _plain["switches"],
        )


def _too_many(count: int, *, at_least: bool = False) -> CausalGymError:
    number = "at least " * at_least + amount(count)
    return CausalGymError(
        f"That makes {number} interventions; the limit is 2^{math.log2(MAX_UNLISTED_ARMS):.0f}."
    )


def interventions_of(given: Iterable[Mapping[Node, Any]] | Sequence[Intervention]) -> Interventions:
    """`Interventions.of`, which also takes a rule as a spec's JSON holds it."""
    plain: Any = given
    is_rule = is_plain_form(given) and isinstance(plain["_plain"], Mapping)
    return Rule._from_plain(**plain) if is_rule else Interventions.of(given)
