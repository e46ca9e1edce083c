"""Telling a file's trials from its other rows: notes, totals, repeated headers and broken lines."""

import re
from collections.abc import Collection, Iterator, Mapping
from enum import IntEnum

import numpy as np

from causal_gym._support.arrays import Bools, Ints
from causal_gym._support.spelling import readings, tidy
from causal_gym.sheets.accounts import Fate
from causal_gym.sheets.columns import Column, is_blank
from causal_gym.sheets.grids import Record
from causal_gym.sheets.texts import SEPARATORS
from causal_gym.sheets.words import is_error, is_pending


class Kind(IntEnum):
    """What a row is."""

    PLAIN, SHORT, NOTE, COMMENT, HEADER, LONG, UNPARTED, OTHER_HEADER, MARKED = range(9)


REMARKS = {
    Kind.SHORT: "there are fewer cells than titles, so the last count as blank.",
    Kind.NOTE: "left out as units, totals or notes.",
    Kind.MARKED: "these open like comments, but hold trials, and so count. Delete any that should not.",
}
SKIPPED = {Kind.NOTE: Fate.NOTE, Kind.COMMENT: Fate.COMMENT, Kind.HEADER: Fate.HEADER}
FAULTS = {
    Kind.LONG: "There are more cells than the header has. Is a separator inside a value not quoted?",
    Kind.UNPARTED: "The cells have another separator than the header has.",
    Kind.OTHER_HEADER: "This header has the columns in another order. Put its rows in the first order.",
}
# Suggested rows carry their batch in a cell that explains itself, since it may be pasted beyond the header.
BATCH_TITLE, BATCH_LABEL = "batch", re.compile(r"batch ([0-9]{1,9})", re.IGNORECASE)
_COMMENT = re.compile(r"#[ #]|```|:?-{3,}:?$|={3,}$")
_NOTE = re.compile(
    r"((grand |sub-?)?totals?|sum|mean|average)\b|(source|notes?):|(exported|generated) "
    r"|(week|day|batch|round) \d+:?$|.+ (sub)?total$|(gesamt|summe|ergebnis|totaal|totale|somme|suma|итого)\b"
    r"|(checked|prepared|compiled|reviewed) by |\(\d+ rows?( \w+)?\)$",
    re.IGNORECASE,
)
_MOST_TOTALS = 1  # in one column with one value. More of them are a state.
_BRACKETED = re.compile(r"\([^,=]*\)|\[[^,=]*\]|\{.*\}|y/n|yes/no|0/1|1/0", re.IGNORECASE)
_UNIT = re.compile(r"[^\d.,]{1,12}")
_SUBTITLE_ROWS, _ROWS_A_STATE = 2, 5


def classified(
    records: Iterator[Record],
    header: list[str],
    used: Collection[int],
    kinds: bytearray,
    labels: dict[int, str],
    *,
    is_text: bool,
) -> Iterator[Record]:
    """The records, each as wide as the header.

    Each one's kind is added to `kinds`, and the label of a batch that lies beyond the header to `labels`.
    """
    width, n_titles = len(header), max(place for place, title in enumerate(header) if title) + 1
    titles = [title.casefold() for title in header]
    lead = next(place for place, title in enumerate(header) if title or place in used)
    harmless: set[object] = set()  # first cells, most of which come again and again
    for record in records:
        kind = Kind.PLAIN
        if len(record) != width:
            if len(record) < n_titles and is_text and any(map(tidy, record)):
                kind = Kind.SHORT
            elif BATCH_LABEL.fullmatch(label := "".join(map(tidy, record[width:]))):
                labels[len(kinds)] = label
            elif label:
                kind = Kind.LONG
            record = [*record[:width], *[""] * (width - len(record))]
        first = record[0] or record[lead]
        if isinstance(first, str) and first not in harmless and not first.isdecimal():
            if (special := _by_first_cell(tidy(first), record, titles, used, kind)) is not None:
                kind = special
            elif len(harmless) < 10_000 and kind == Kind.PLAIN and any(record[lead + 1 :]):
                harmless.add(first)
        kinds.append(kind)
        yield record


def _by_first_cell(
    first: str, record: Record, titles: list[str], used: Collection[int], kind: Kind
) -> Kind | None:
    is_alone = sum(cell != "" for cell in record) == 1
    if first and first.casefold() in titles:
        cells = [tidy(cell).casefold() for cell in record]
        agrees = [
            cell == title or (not title and cell.endswith(BATCH_TITLE))
            for cell, title in zip(cells, titles, strict=False)
        ]
        # It is the header again, above rows that were pasted in, or the lower row of a merged one.
        if all(agrees) or (len(used) > 1 and all(agrees[place] for place in used)):
            return Kind.HEADER
        return (
            Kind.OTHER_HEADER if len(set(cells) & set(titles) - {""}) >= max(2, len(titles) * 0.7) else kind
        )
    if _COMMENT.match(first) or (is_alone and first.startswith("#") and len(first) > 1):
        return Kind.COMMENT
    if (
        is_alone
        and any(first.count(mark) >= max(len(titles) - 1, 1) for mark in SEPARATORS[:-1])
        and kind == Kind.SHORT
    ):
        return Kind.UNPARTED
    return (
        Kind.NOTE
        if _NOTE.match(first) and kind != Kind.LONG and (is_alone or not first[-1].isdecimal())
        else None
    )


def settle(kinds: Ints, header: list[str], nodes: Mapping[int, Column]) -> None:
    """Correct the kinds, now that the whole columns of the nodes, by their places, are known.

    A row that opens like a total or a comment is a trial if its states come again in other trials.
    """
    is_trial, is_comment = ~np.isin(kinds, list(SKIPPED)), kinds == Kind.COMMENT
    is_note = kinds == Kind.NOTE
    n_filled, n_recurring, n_words = np.zeros((3, len(kinds)), np.int64)
    is_struck, is_titled = np.zeros((2, len(kinds)), np.bool_)
    for own in nodes.values():
        in_trials = np.bincount(own.codes[is_trial], minlength=len(own.values)) > 0
        in_others = np.bincount(own.codes[is_comment | is_note], minlength=len(own.values))
        filled = ~own.where(list(map(is_blank, own.values)))
        n_filled += filled
        n_recurring += (in_trials | (in_others > _MOST_TOTALS))[own.codes] & filled
        n_words += in_trials[own.codes] & own.where([cell[:1].isalpha() for cell in own.values])
        is_titled |= in_trials[own.codes] & (kinds == Kind.HEADER)
        states = {tidy(cell) for cell, is_used in zip(own.values, in_trials, strict=True) if is_used}
        is_struck |= own.where([cell[:1] == "#" and tidy(cell.lstrip("#")) in states for cell in own.values])
    all_recur = (n_recurring == n_filled) & (n_filled > 1)
    # A total holds no words such as yes, and a state may have its column's title.
    kinds[
        (is_note & (all_recur | ((n_words > 0) & (n_words == n_filled - 1) & (0 in nodes)))) | is_titled
    ] = Kind.PLAIN
    # Where the mark is in a column of names, one state that comes again is enough.
    looks_real = all_recur if 0 in nodes else (n_recurring > 0)
    kinds[is_comment & looks_real & ~is_struck] = Kind.MARKED
    if 0 in nodes:  # These are the pending trials of an arm with such a name.
        codes = nodes[0].codes
        is_arm = np.isin(codes, codes[(is_note | is_comment) & ~np.isin(kinds, list(SKIPPED))])
        kinds[is_arm & np.isin(kinds, (Kind.NOTE, Kind.COMMENT))] = Kind.PLAIN
    for row in range(min(_SUBTITLE_ROWS, len(kinds) - 1)):
        if kinds[row] in (Kind.PLAIN, Kind.SHORT, Kind.MARKED):
            if not _is_subtitle(row, header, nodes):
                break
            kinds[row] = Kind.NOTE


def _is_subtitle(row: int, header: list[str], nodes: Mapping[int, Column]) -> bool:
    """Whether a row under the header gives units or describes the columns, in words that no other row has."""
    signs = []
    for place, own in nodes.items():
        if (text := tidy(own.values[own.codes[row]])) in ("", "-"):
            continue
        in_row: Bools = own.codes == own.codes[row]
        if in_row.sum() > 1:
            return False
        later = [
            cell for cell in own.kept(np.arange(len(in_row)) >= _SUBTITLE_ROWS).values if not is_blank(cell)
        ]
        of_numbers = len(later) > 1 and not any(
            isinstance(key, str) for cell in later for key in readings(cell)
        )
        describes = len(text.split()) > 3 or header[place].casefold() in text.casefold().split()
        signs.append(
            bool(_BRACKETED.fullmatch(text))
            or (of_numbers and bool(_UNIT.fullmatch(text)) and not is_pending(text) and not is_error(text))
            or (describes and len(in_row) > _ROWS_A_STATE * len(later) > 0)
        )
    return bool(signs) and all(signs)
