"""Whether a node's states have an order, which only their labels can say.

Ranges (`10-20`, `(0, 5]`, `over 65`), measurements (`2.5`, `10 mg`, `5%`) and the words of common English
scales (`low`, `medium`, `high`) do. Plain whole numbers do not, since they are as often ids.
"""

import re
from collections.abc import Sequence
from typing import Any

from causal_gym.networks.graph import State

_SCALE = {
    -3: "none no never zero absent",
    -2: "low lower small short slow poor bad weak mild minor slight young cold dry early rare rarely light "
    "few little decrease decreased below disagree under",
    0: "medium med mid middle moderate intermediate average avg normal fair neutral partial sometimes adult",
    2: "high higher large big long fast good strong severe major old hot wet late often frequent heavy many "
    "full increase increased above agree over",
    4: "extreme critical excellent always",
}
_DEGREES = {word: degree for degree, words in _SCALE.items() for word in words.split()}
_STRESS = re.compile(r"^(very|strongly|extremely) ?")
_NUMBER = r"-?\d+(?:\.\d+)?(?:e[-+]?\d+)?"
_BELOW, _ABOVE = r"<=?|≤|less than|below|under|up to|[(\[]-inf,", r">=?|≥|more than|above|over"
_QUANTITY = re.compile(
    rf"(?:(?P<below>{_BELOW})|(?P<above>{_ABOVE})|between|from|[(\[$€£])? ?(?P<number>{_NUMBER})(?P<rest>.*)"
)


def ranks_of(states: Sequence[State]) -> tuple[int, ...]:
    """Each state's rank from 0, whatever their order in the list. They are all 0 if there is no order."""
    labels = [str(state).casefold().replace("_", " ").strip() for state in states]
    return ranked(_degrees(labels) or _quantities(labels) or [0] * len(labels))


def ranked(values: Sequence[Any]) -> tuple[int, ...]:
    """Ranks from 0, which equal values share."""
    ranks = {value: rank for rank, value in enumerate(sorted(set(values)))}
    return tuple(ranks[value] for value in values)


def _degrees(labels: list[str]) -> list[float] | None:
    words = [_STRESS.sub("", label) for label in labels]
    if not all(word in _DEGREES for word in words):
        return None
    return [
        _DEGREES[word] * (1 if word == label else 1.25) for word, label in zip(words, labels, strict=True)
    ]


def _quantities(labels: list[str]) -> list[tuple[float, int]] | None:
    found = [match for label in labels if (match := _QUANTITY.fullmatch(label))]
    # A code such as 1042-b or 7f3a is no quantity, so only a range's end or a unit may follow the number.
    endings = {
        re.sub(rf"(?:-|\u2013|to|and|,) ?(?:{_NUMBER}|inf)|or (?:more|less)|[ +)\]]", "", own["rest"])
        for own in found
    }
    if len(found) < len(labels) or len(endings - {""}) > 1:
        return None
    if all(own[0] == own["number"] and float(own[0]).is_integer() for own in found):
        return None
    return [(float(own["number"]), bool(own["above"]) - bool(own["below"])) for own in found]
