"""A column's values as states: matched to those that are known, or else taken from the column."""

import difflib
import re
import shlex
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from causal_gym._support.notations import TRUTHS
from causal_gym._support.spelling import Spellings, readings, tidy
from causal_gym._support.text import counted
from causal_gym.errors import CausalGymError, listing
from causal_gym.networks.graph import Node, State
from causal_gym.sheets.columns import is_blank
from causal_gym.sheets.merging import merged
from causal_gym.sheets.words import (
    MAYBE_MISSING,
    NEVER_STATES,
    READ_AS_NAN,
    UNFINISHED_OR_BROKEN,
    is_pending,
    word_of,
    yes_and_no,
)
from causal_gym.trials.records import MISSING

_MOST_NUMBERS, _MOST_WORDS, _MOST_SETTINGS, _FEW_STATES = 24, 200, 1000, 8
_COUNT, _CODE = re.compile(r">?=? ?\d+ ?(\+|or more|-\d+)?"), re.compile("[A-Z]{1,2}")
_FORMULA = re.compile(r"=[A-Za-z.]+\(.*\)")
_DIGITS = re.compile(r"[0-9]+(,[0-9]{3})*")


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
    if not states.matches(cell) and (not readings(cell).isdisjoint(words) or is_pending(cell, states.names)):
        return MISSING
    return states.index(cell, f"Node {node!r} has no state")


class FoundStates:
    """States from a sheet.

    Args:
        values: For each node, the number of rows with each value, and the values to which it was forced.
        missing: The readings of some words for a missing cell. Others are worked out.
        wanted: For the target, the states that its user has named.

    Attributes:
        states: Each node's states, in order.
        missing: The words that stand for a missing cell, where they are no state.
        doubts: What a user should check.
    """

    def __init__(
        self,
        values: Mapping[Node, tuple[Counter[Any], set[Any]]],
        missing: set[Any],
        wanted: Mapping[Node, Sequence[Any]],
    ) -> None:
        self.doubts: list[str] = []
        self._values, self.missing, self._wanted = values, set(missing), wanted
        self._pending: dict[Node, list[Any]] = {}
        for node in sorted(values, key=lambda node: node not in wanted):
            self._pending[node] = self._pending_words(node)
        self._find_missing_words()
        self.states = {node: self._merged(node, self._cells(node)) for node in values}

    def _cells(self, node: Node) -> dict[Any, int]:
        """The node's values that are not known to mark gaps. One to which it was forced never does."""
        counts, forced = self._values[node]
        lost = (self.missing | NEVER_STATES).difference(*map(readings, forced))
        return {
            cell: count
            for cell, count in counts.items()
            if not is_blank(cell)
            and lost.isdisjoint(readings(cell))
            and cell not in self._pending.get(node, ())
        }

    def _is_meant(self, node: Node, cell: Any) -> bool:
        """Whether a value is surely a state, since a row was forced to it or the user has named it."""
        named = [part for own in self._wanted.get(node, ()) for part in (own, *str(own).split(","))]
        return cell in self._values[node][1] or word_of(cell) in map(word_of, named)

    def _pending_words(self, node: Node) -> list[Any]:
        """The cells that say "not known yet". Another column than the target may have them as states."""
        cells = self._cells(node)
        pending = [cell for cell in cells if is_pending(cell, cells) and not self._is_meant(node, cell)]
        if not pending:
            return []
        rest = {word_of(cell) for cell in cells if cell not in pending} - MAYBE_MISSING
        of_target = {word_of(cell) for own in self._wanted for cell in self._pending.get(own, ())}
        if (
            node in self._wanted
            or _are_numbers(rest)
            or _is_yes_and_no(rest)
            or of_target >= set(map(word_of, pending))
        ):
            self.doubts.append(
                f"In {node}, {listing(pending)} is read as not known yet, as a blank is. If it is a state, "
                f"list the states of {node} in the graph."
            )
            return pending
        self.doubts.append(
            f"{listing(pending)} is taken as a state of {node}. If it means not known yet, add "
            f"{_missing_flag(pending)}."
        )
        return []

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
                node
                for node, own in others.items()
                if _is_yes_and_no(own) or (len(own) > 1 and _are_numbers(own))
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
        """One state for all spellings of a value."""
        meanings = list(dict.fromkeys(map(readings, cells)))
        for cell in cells if node in self._wanted else ():
            if isinstance(cell, str) and _FORMULA.fullmatch(cell) and not self._is_meant(node, cell):
                raise CausalGymError(
                    f"{node!r} holds the formula {cell[:60]!r}, and not its value. Open the file in a "
                    "spreadsheet program, and save it."
                )
        _check_number(node, meanings, sum(cells.values()), is_forced=bool(self._values[node][1]))
        counts = merged(node, cells, self.doubts)
        self._check_coding(node, list(counts))
        self._note_numbers(node, cells)
        self._note_typos(node, counts)
        return list(counts)

    def _check_coding(self, node: Node, states: list[State]) -> None:
        """A column of yes and no has no other way to say them, and no third word, which would count as no."""
        words = {_in_english(word_of(state)): state for state in states}
        pair = yes_and_no(words)
        for meaning in ({"yes", "y", "true", "1"}, {"no", "n", "false", "0"}) if pair else ():
            if len(alike := sorted(meaning & words.keys())) > 1:
                raise CausalGymError(
                    f"{node!r} has {listing(map(words.get, alike))}, which seem to mean the same. Write them "
                    "in one way, or list them all as states in the graph."
                )
        others = [
            state
            for word, state in words.items()
            if word not in (pair or ()) and not self._is_meant(node, state)
        ]
        # 0 and 1 begin many scales, and NO and SI may be countries.
        is_scale = pair == frozenset("01") and any(
            _are_numbers([own]) or _COUNT.fullmatch(word_of(own)) for own in others
        )
        is_scale |= (
            node not in self._wanted
            and pair != frozenset("yn")
            and all(_CODE.fullmatch(str(own)) for own in states)
        )
        if pair and others and not is_scale:
            shown = [words[word] for word in sorted(pair)]
            raise CausalGymError(
                f"{node!r} has {listing(others)} beside {shown[0]} and {shown[1]}. If that marks an outcome "
                f"which is not known, add {_missing_flag(others)}. If it is a state, list the states with "
                f"--graph, as in '{node}: {', '.join(map(str, [*shown, *others[:5]]))}'. If it is a slip, "
                "mend the sheet."
            )
        if node in self._wanted and (odd := [own for own in others if word_of(own) in UNFINISHED_OR_BROKEN]):
            self.doubts.append(
                f"{listing(odd)} is taken as a state of {node}, and pays nothing. If it marks an outcome "
                f"which is not known, add {_missing_flag(odd)}."
            )

    def _note_numbers(self, node: Node, cells: Collection[Any]) -> None:
        """1.1 and 1.10 may be two versions, and -99 a code for a gap."""
        texts = {tidy(cell) for cell in cells}
        for text in sorted(texts):
            if re.fullmatch(r"[0-9]+\.[0-9]*[1-9]", text) and f"{text}0" in texts:
                self.doubts.append(f"In {node}, {text} and {text}0 are read as one number.")
            if len(texts) > 2 and re.fullmatch(r"-?9+|88+|98|-1", text) and texts - {text} == {"0", "1"}:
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
            unlike = [own for own in common if _DIGITS.sub("0", own) != _DIGITS.sub("0", str(name))]
            close = [] if _are_numbers([name]) else difflib.get_close_matches(str(name), unlike, 1)
            if close or is_odd or _is_yes_and_no({word.casefold() for word in common} - {"0"}):
                hint = f" Is it a slip for {close[0]!r}?" if close else " Is it a slip?"
                self.doubts.append(
                    f"{name!r} is taken as a state of {node}, but is in {counted(count, 'row')} only.{hint}"
                )


def _in_english(word: str) -> str:
    return TRUTHS.get(word, word)


def _is_yes_and_no(words: Collection[str]) -> bool:
    english = frozenset(map(_in_english, words))
    return yes_and_no(english) == english


def _missing_flag(words: Sequence[Any]) -> str:
    return f"--missing {shlex.quote(','.join(map(tidy, words[:10])))}"


def _are_numbers(cells: Collection[Any]) -> bool:
    return not any(isinstance(key, str) for cell in cells for key in readings(cell))


def _check_number(node: Node, states: Sequence[frozenset[Any]], n_rows: int, *, is_forced: bool) -> None:
    if not (advice := too_many(states, n_rows, is_forced=is_forced)):
        return
    raise CausalGymError(
        f"The column {node!r} has {len(states):,} different values in {n_rows:,} rows, too many to take as "
        f"states. {advice}. If each is a state, list them in the graph."
    )


def too_many(states: Sequence[frozenset[Any]], n_rows: int, *, is_forced: bool) -> str:
    """What to do if a column's values, each given by its readings, are too many for states."""
    n_numbers = sum(not isinstance(min(keys), str) or any(map(str.isdigit, min(keys))) for keys in states)
    seldom_repeat = len(states) > max(_FEW_STATES, n_rows * 0.6)
    if is_forced and not seldom_repeat and len(states) <= _MOST_SETTINGS:  # such as the ids of items
        return ""
    if n_numbers > len(states) / 2 and (len(states) > _MOST_NUMBERS or seldom_repeat):
        return "Bin it into a few ranges, such as low, middle and high, or leave it out of the graph"
    is_text = len(states) > _MOST_WORDS or (seldom_repeat and len(states) > _MOST_NUMBERS)
    return "Group them into a few kinds, or leave it out of the graph" * is_text
