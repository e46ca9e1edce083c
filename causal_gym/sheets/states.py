"""A column's values as states: matched to those that are known, or else taken from the column."""

import difflib
import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from causal_gym._support.spelling import Spellings, plain_name, readings, tidy
from causal_gym._support.text import counted
from causal_gym.errors import CausalGymError, listing
from causal_gym.networks.graph import Node, State
from causal_gym.sheets.sheet import is_blank
from causal_gym.trials.records import MISSING

NEVER_STATES = {"#n/a", "nan", "<na>", "#null!", "#value!", "#div/0!", "#ref!"}
MAYBE_MISSING = {"na", "n/a", "n.a.", "null", "?", "-", "--", "\N{EN DASH}", "\N{EM DASH}", "."}
READ_AS_NAN = {
    "",
    "NA",
    "N/A",
    "n/a",
    "NaN",
    "nan",
    "None",
    "NULL",
    "null",
}  # by pandas, unless it is told otherwise
_OPEN_WORDS = {"pending", "tbd", "tbc", "todo", "waiting", "running", "missing", "??", "???"}
_MOST_NUMBERS, _MOST_WORDS, _MOST_SETTINGS, _FEW_STATES = 24, 200, 1000, 8
_TRUTHS = {"yes", "no"}, {"true", "false"}, {"y", "n"}


def state_code(
    node: Node, states: Spellings, cell: Any, missing: Collection[str] | None, *, in_frame: bool
) -> int:
    """A cell's place among a node's states, or `MISSING`. `missing` are the words for that, if known."""
    if found := states.exact(cell):
        return found[0]
    if is_blank(cell):
        eaten = [state for state in states.names if str(state) in READ_AS_NAN]
        if in_frame and eaten and not isinstance(cell, str):
            raise CausalGymError(
                f"{node!r} is NaN, which could be missing, or the state {eaten[0]!r} as pandas reads it. "
                "Pass the file's path, or read it with keep_default_na=False."
            )
        return MISSING
    words = NEVER_STATES.union(MAYBE_MISSING if missing is None else missing)
    if not states.matches(cell) and not readings(cell).isdisjoint(words):
        return MISSING
    return states.index(cell, f"Node {node!r} has no state")


class FoundStates:
    """States from a sheet.

    Args:
        values: For each node, the number of rows with each value, and the values to which it was forced.
        missing: The readings of some words for a missing cell. Others are worked out.

    Attributes:
        states: Each node's states, in order.
        missing: The words that stand for a missing cell, where they are no state.
        doubts: What a user should check.
    """

    def __init__(self, values: Mapping[Node, tuple[Counter[Any], set[Any]]], missing: set[Any]) -> None:
        self.doubts: list[str] = []
        self._values, self.missing = values, set(missing)
        self._find_missing_words()
        self.states = {node: self._merged(node, self._cells(node)) for node in values}

    def _cells(self, node: Node) -> dict[Any, int]:
        """The node's values that are not known to mark gaps. One to which it was forced never does."""
        counts, forced = self._values[node]
        lost = (self.missing | NEVER_STATES).difference(*map(readings, forced))
        return {
            cell: count
            for cell, count in counts.items()
            if not is_blank(cell) and lost.isdisjoint(readings(cell))
        }

    def _find_missing_words(self) -> None:
        """`NA` is a gap among numbers or beside yes and no. Among other words it may be North America."""
        words = {
            node: {tidy(cell).casefold(): tidy(cell) for cell in self._cells(node)} for node in self._values
        }
        for word in sorted(MAYBE_MISSING):
            having = [
                node
                for node, (_, forced) in self._values.items()
                if word in words[node] and not any(word in readings(cell) for cell in forced)
            ]
            others = {node: words[node].keys() - MAYBE_MISSING for node in having}
            gaps = [
                node for node, own in others.items() if own in _TRUTHS or (len(own) > 1 and _are_numbers(own))
            ]
            named = [node for node in having if node not in gaps]
            if gaps and named:
                shown = words[gaps[0]][word]
                raise CausalGymError(
                    f"{shown!r} seems to mark missing cells of {listing(gaps)}, but could be a state of "
                    f"{listing(named)}. If it always marks one, add --missing {shown}. If not, blank the "
                    "missing cells."
                )
            if gaps:
                self.missing.add(word)
            elif named:
                shown = words[named[0]][word]
                self.doubts.append(
                    f"{shown!r} is taken as a state of {listing(named)}. If it marks missing cells, add "
                    f"--missing {shown}."
                )

    def _merged(self, node: Node, cells: dict[Any, int]) -> list[State]:
        """One state for all spellings of a value, under the commonest."""
        groups: dict[frozenset[Any], Counter[Any]] = {}
        for cell, count in cells.items():
            groups.setdefault(readings(cell), Counter())[plain_name(cell)] += count
        _check_number(node, list(groups), sum(cells.values()), is_forced=bool(self._values[node][1]))
        names = {
            keys: min(own, key=lambda name: (-own[name], str(name).swapcase()))
            for keys, own in groups.items()
        }
        for keys, name in names.items():
            if len(keys) > 1 and (
                alike := [names[other] for other in groups if other != keys and other & keys]
            ):
                raise CausalGymError(
                    f"{node!r} has both {name!r} and {alike[0]!r}, which are equal or not, as the mark "
                    "stands for "
                    "decimals or thousands. Write the numbers in one way."
                )
        if merged := [
            f"{listing(sorted(map(str, own)))} as {names[keys]!r}"
            for keys, own in groups.items()
            if len(own) > 1
        ]:
            self.doubts.append(f"In {node}, letter case is ignored, which reads {'; '.join(merged[:3])}.")
        _check_coding(node, list(names.values()))
        self._note_numbers(node, cells)
        self._note_typos(node, {names[keys]: own.total() for keys, own in groups.items()})
        return [names[keys] for keys in sorted(groups, key=_rank)]

    def _note_numbers(self, node: Node, cells: Collection[Any]) -> None:
        """1.1 and 1.10 may be two versions, and -99 a code for a gap."""
        texts = {tidy(cell) for cell in cells}
        for text in sorted(texts):
            if re.fullmatch(r"[0-9]+\.[0-9]*[1-9]", text) and f"{text}0" in texts:
                self.doubts.append(f"In {node}, {text} and {text}0 are read as one number.")
            if len(texts) > 2 and re.fullmatch(r"-99+|999+|-1", text) and texts - {text} == {"0", "1"}:
                self.doubts.append(
                    f"{text} is taken as a state of {node}. If it marks missing cells, add --missing={text}."
                )

    def _note_typos(self, node: Node, counts: dict[Any, int]) -> None:
        for name in counts:
            if isinstance(name, str) and name != (bare := name.rstrip(".,;:")) and bare in counts:
                self.doubts.append(f"{name!r} and {bare!r} are taken as two states of {node}. Is one a slip?")
        for name, count in filter(lambda own: own[1], counts.items()):
            common = [str(other) for other in counts if counts[other] >= 10 * count]
            is_odd = len(common) > 1 and _are_numbers(common) and not _are_numbers([name])
            # Names that differ only in their digits, such as v1 and v10, are a series.
            unlike = [own for own in common if re.sub("[0-9]+", "0", own) != re.sub("[0-9]+", "0", str(name))]
            close = [] if _are_numbers([name]) else difflib.get_close_matches(str(name), unlike, 1)
            if close or is_odd or {word.casefold() for word in common} in _TRUTHS:
                hint = f" Is it a slip for {close[0]!r}?" if close else " Is it a slip?"
                self.doubts.append(
                    f"{name!r} is taken as a state of {node}, but is in {counted(count, 'row')} only.{hint}"
                )


def _check_coding(node: Node, states: list[State]) -> None:
    """A column of yes and no has no other way to say them, and no word for an outcome that is still open."""
    words = {str(state).casefold(): state for state in states}
    codings = [own for own in (*_TRUTHS, {"0", "1"}) if own <= words.keys()]
    if not codings:
        return
    for meaning in ({"yes", "y", "true", "1"}, {"no", "n", "false", "0"}):
        if len(alike := sorted(meaning & words.keys())) > 1:
            raise CausalGymError(
                f"{node!r} has {listing(map(words.get, alike))}, which seem to mean the same. Write them in "
                "one way, "
                "or list them all as states in the graph."
            )
    if unknown := sorted(_OPEN_WORDS & words.keys()):
        raise CausalGymError(
            f"{node!r} has {words[unknown[0]]!r} beside {' and '.join(sorted(codings[0]))}. If that means "
            "not known "
            f"yet, add --missing {words[unknown[0]]}. If it is a state, list the states in the graph."
        )


def _rank(meanings: frozenset[Any]) -> tuple[bool, Any]:
    """Numbers by size, and then words as in a dictionary."""
    first = min(meanings)
    return (True, unicodedata.normalize("NFD", first)) if isinstance(first, str) else (False, first)


def _are_numbers(cells: Collection[Any]) -> bool:
    return not any(isinstance(key, str) for cell in cells for key in readings(cell))


def _check_number(node: Node, states: Sequence[frozenset[Any]], n_rows: int, *, is_forced: bool) -> None:
    n_numbers = sum(not isinstance(min(keys), str) or any(map(str.isdigit, min(keys))) for keys in states)
    seldom_repeat = len(states) > max(_FEW_STATES, n_rows * 0.6)
    if is_forced and not seldom_repeat and len(states) <= _MOST_SETTINGS:  # such as the ids of items
        return
    if n_numbers > len(states) / 2 and (len(states) > _MOST_NUMBERS or seldom_repeat):
        advice = "Bin it into a few ranges, such as low, middle and high, or leave it out of the graph"
    elif len(states) > _MOST_WORDS or (seldom_repeat and len(states) > _MOST_NUMBERS):
        advice = "Group them into a few kinds, or leave it out of the graph"
    else:
        return
    raise CausalGymError(
        f"The column {node!r} has {len(states):,} different values in {n_rows:,} rows, too many to take as "
        "states. "
        f"{advice}. If each is a state, list them in the graph."
    )
