"""Which of a column's values are one state: one arm stays one arm, and two stay two."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, field
from itertools import combinations
from typing import Any

from causal_gym._support.notations import TRUTHS, Likeness
from causal_gym._support.spelling import Spellings, notation, plain_name, readings
from causal_gym.errors import CausalGymError, listing
from causal_gym.networks.graph import Node, State
from causal_gym.sheets.words import word_of

_MOST_SHOWN = 3
_PADDED = re.compile(r"0[0-9]+")
_MADE_DATE = re.compile(r"\d\d?(?:-|\. )[^\W\d]{3}|[^\W\d]{3}-\d\d|\d{4}-\d\d-\d\d")
_RANGE = re.compile(r"\d+ ?[-\u2013] ?\d+")


@dataclass
class _Value:
    """The spellings of one value, with their numbers of trials."""

    meanings: frozenset[Any]
    spellings: Counter[Any] = field(default_factory=Counter)

    @property
    def name(self) -> State:
        return min(self.spellings, key=lambda name: (-self.spellings[name], str(name).swapcase()))

    @property
    def rank(self) -> tuple[bool, Any]:
        """Numbers go by size, and then words as in a dictionary."""
        first = min(self.meanings)
        return (True, unicodedata.normalize("NFD", first)) if isinstance(first, str) else (False, first)


def merged(node: Node, cells: dict[Any, int], doubts: list[str]) -> dict[State, int]:
    """A column's states in order, with their numbers of trials. Every choice is added to `doubts`."""
    by_meaning: dict[frozenset[Any], _Value] = {}
    for cell, count in cells.items():
        by_meaning.setdefault(keys := readings(cell), _Value(keys)).spellings[plain_name(cell)] += count
    said: list[str] = []
    values = [part for own in _with_thousands(node, by_meaning, said) for part in _by_zeros(node, own, said)]
    if cased := [own for own in values if len(own.spellings) > 1 and isinstance(min(own.meanings), str)]:
        shown = [f"{listing(sorted(map(str, own.spellings)))} as {own.name!r}" for own in cased[:_MOST_SHOWN]]
        doubts.append(f"In {node}, letter case is ignored, which reads {'; '.join(shown)}.")
    values = _by_notation(node, values, said)
    names = [str(own.name) for own in values]
    if any(map(_RANGE.fullmatch, names)) and (dates := list(filter(_MADE_DATE.fullmatch, names))):
        said.append(f"In {node}, {listing(dates)} may be a range that a spreadsheet turned into a date.")
    doubts += said[:_MOST_SHOWN]
    if len(said) > _MOST_SHOWN:
        doubts.append(f"The same goes for {len(said) - _MOST_SHOWN:,} more values of {node}.")
    return {own.name: own.spellings.total() for own in sorted(values, key=lambda own: own.rank)}


def _as_one(node: Node, names: list[Any], reason: str) -> str:
    return (
        f"In {node}, {listing(names)} are read as one state, since {reason}. If they differ, list the states "
        "in the graph."
    )


def _with_thousands(node: Node, values: dict[frozenset[Any], _Value], said: list[str]) -> list[_Value]:
    """`1,000` is 1000 if the column has that too. Beside 1 it could be either."""
    for keys, value in list(values.items()):
        alike = [own for key in sorted(keys) if len(keys) > 1 and (own := values.get(frozenset([key])))]
        if alike and max(keys) not in alike[0].meanings:
            raise CausalGymError(
                f"{node!r} has both {value.name!r} and {alike[0].name!r}, which may or may not be equal, "
                "since the mark could stand for decimals or thousands. Write the numbers in one way."
            )
        if alike:
            said.append(_as_one(node, [value.name, alike[0].name], "the mark parts thousands"))
            alike[0].spellings[alike[0].name] += values.pop(keys).spellings.total()
    return list(values.values())


def _by_zeros(node: Node, value: _Value, said: list[str]) -> list[_Value]:
    """A spreadsheet drops all leading zeros, so 01 may be 1. It never makes 01 of 001."""
    names = sorted(value.spellings, key=str)
    n_padded = sum(bool(_PADDED.fullmatch(str(name))) for name in names)
    if n_padded > 1:
        said.append(
            f"In {node}, {listing(names)} differ only in their leading zeros, and are kept as separate "
            "states. If they are one, write them in one way."
        )
        return [_Value(value.meanings, Counter({name: value.spellings[name]})) for name in names]
    if n_padded and len(names) > 1:
        said.append(_as_one(node, names, "a spreadsheet drops leading zeros"))
    return [value]


def _by_notation(node: Node, values: list[_Value], said: list[str]) -> list[_Value]:
    """Join values that are all alike. If some of a group are not, nothing can be joined safely."""
    names = [own.name for own in values]
    spellings, notations = Spellings(names), list(map(notation, names))
    links: dict[tuple[int, int], Likeness] = {}
    words = {word_of(name) for name in names}
    # Vero and Sand mean true only in a column of truth values.
    has_truths = (
        "true" in words or "false" in words or len({TRUTHS[own] for own in words & TRUTHS.keys()}) > 1
    )
    for place, name in enumerate(names):
        for other in spellings.in_other_notation(name):
            why = notations[place].likeness(notations[other])
            if other > place and why is Likeness.BARE_PERCENT:
                said.append(
                    f"In {node}, {name!r} and {names[other]!r} are kept as two states. If they are one, "
                    "write them in one way."
                )
            elif other > place and why and (has_truths or why is not Likeness.TRUTH):
                links[place, other] = why
    kept = dict(enumerate(values))
    for group in _connected(links):
        if not all(pair in links for pair in combinations(group, 2)):
            raise CausalGymError(
                f"{node!r} has {listing(names[own] for own in group)}, of which some may be one value in two "
                "notations, but not all. Write each state in one way, or list the states in the graph."
            )
        # What a person typed says most: 10% and not 0.1, or 3-5 and not 5-Mar.
        best = min(group, key=lambda own: _clarity(values[own]))
        said.append(_as_one(node, [names[own] for own in group], links[group[0], group[1]].value))
        total = sum(kept.pop(own).spellings.total() for own in group)
        kept[best] = _Value(values[best].meanings, Counter({names[best]: total}))
    return list(kept.values())


def _connected(links: Collection[tuple[int, int]]) -> list[list[int]]:
    if not links:  # Importing networkx would take longer than reading most sheets.
        return []
    import networkx as nx

    return list(map(sorted, nx.connected_components(nx.Graph(list(links)))))


def _clarity(value: _Value) -> tuple[bool, bool, bool, int, str]:
    """A key that is least for the name by which a group should go."""
    text = word_of(value.name)
    is_made = Likeness.MADE_DATE in notation(text).may_be.values() or text.count(":") > 1
    is_foreign, is_number = TRUTHS.get(text, text) != text, not isinstance(min(value.meanings), str)
    return is_made, is_foreign, is_number, -value.spellings.total(), text
