"""A sheet's rows as trials: what each one set, and what it saw."""

import contextlib
import itertools
import shlex
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from causal_gym._support.arrays import Bools, Floats, Ints, distinct_rows
from causal_gym._support.spelling import Spellings, readings, tidy
from causal_gym._support.text import counted
from causal_gym.errors import CausalGymError, as_list, listing, suggest
from causal_gym.interventions.soft import Soft
from causal_gym.networks.graph import Graph, Node, State
from causal_gym.sheets import DEFAULT_COLUMN
from causal_gym.sheets.accounts import Fate
from causal_gym.sheets.columns import Column, is_blank
from causal_gym.sheets.files import SheetFile
from causal_gym.sheets.interventions import OWN_STATE, InterventionReader, policy_of
from causal_gym.sheets.mistakes import Mistakes
from causal_gym.sheets.numbers import numbers_of
from causal_gym.sheets.roles import ONE_BATCH, Roles, id_of, is_one_batch, whole_numbers
from causal_gym.sheets.sheet import Sheet, Source, read_sheet
from causal_gym.sheets.states import state_code
from causal_gym.sheets.surveys import UNSAVED
from causal_gym.sheets.words import MAYBE_MISSING, NEVER_STATES, READ_AS_NAN, is_error, is_pending
from causal_gym.trials.numbers import agree, code_numbers
from causal_gym.trials.records import (
    MISSING,
    SoftTables,
    Status,
    Trials,
    blank_columns,
    contradiction,
    ruled_out,
    soft_tables_of,
)

BNLEARN_COLUMN = "INT"  # It holds the number of the column that was forced, or 0.
_COUNT_TITLES = {
    "count", "counts", "n", "freq", "frequency", "weight", "trials", "total", "number", "users", "visitors",
    "visits", "customers", "people", "patients", "cases", "sessions", "impressions",
}  # fmt: skip
_FAULTY, _STATUS_TITLE = -2, "status"


class Rows:
    """The rows of a sheet, with their interventions read but their states not yet.

    Args:
        states: The states that are known already, which help to tell an encoding.
        column: As for `record_frame`, like `forced` and `id_column`.
        arms: What numbers in the column stand for, if anything.
        optional: The nodes that need no column.
        batch: As for `record_frame`.
        roles: The columns that say how the experiment was run. With them, every column is read.
        can_hide: Whether the user can say that a node with no column is hidden.

    Attributes:
        forced: The nodes that every row forced, or None if a column says what was set.
        counts: The number of trials that each row stands for, -1 for a blank, or None if that is one.
        absent: The optional nodes of which the sheet says nothing.
        doubts: Readings that a user should check. The sheet's `remarks` are safer ones.
    """

    def __init__(
        self,
        source: Source | SheetFile,
        nodes: Sequence[Node],
        states: Mapping[Node, Sequence[State]],
        column: Any = DEFAULT_COLUMN,
        forced: Iterable[Node] | None = None,
        id_column: Any = None,
        *,
        arms: Sequence[Mapping[Node, Any]] | None = None,
        optional: Collection[Node] = (),
        batch: Any = None,
        roles: Roles | None = None,
        can_hide: bool = False,
    ) -> None:
        if forced is not None and column not in (DEFAULT_COLUMN, None):
            raise CausalGymError(
                "Give either the nodes that every row forced or the column that says so, not both."
            )
        if forced is not None or column is None:
            names, column = as_list("nodes", () if forced is None else forced), None
            forced = list(map(InterventionReader(nodes, None).node, names))
        if column is not None and column in nodes:
            raise CausalGymError(
                f"The trials have no column {column!r}, besides the nodes, to say what was set. "
                f"If every row forced that node, say so with forced= or --forced {column}."
            )
        self.forced, self.column, self._id_column = forced, column, id_column
        self._batch, self._hideable = batch, set(nodes) - set(forced or ()) if can_hide else set()
        beside = (roles or Roles(batch=None if is_one_batch(batch) else batch, id_column=id_column)).titles
        self._beside = [title for title in beside if title not in (*nodes, column)]
        self._beside += [_STATUS_TITLE] * (
            not Spellings([*nodes, column, *beside], titles=True).matches(_STATUS_TITLE)
        )
        wanted = [*nodes, *([] if column is None else [column]), *self._beside]
        extra = [DEFAULT_COLUMN] if forced and DEFAULT_COLUMN not in wanted else []
        self.sheet = read_sheet(
            source,
            wanted + extra,
            [str(state) for own in states.values() for state in own],
            beside=[*self._beside, *extra],
            whole=roles is not None,
        )
        self._check_titles(nodes, optional)
        self.require([title for title in beside if title not in self.sheet.columns])
        self._drop_blank_rows(states)
        self.mistakes, self.doubts = Mistakes(self.sheet.name, self.sheet.labels), list[str]()
        self._broken = self._blank_errors(states)
        if len(hidden := self.sheet.hidden):
            self.doubts.append(
                f"{Mistakes('', hidden).named(np.arange(len(hidden)))}: hidden in the workbook, but read "
                "all the same. To leave such rows out, copy the visible ones to a new file."
            )
        for message, faulty in self.sheet.faults.items():
            self.mistakes.add(np.flatnonzero(faulty), message)
        self._settings: list[dict[Node, Any]] = [dict.fromkeys(forced or (), OWN_STATE)]
        self._kinds: Ints = np.zeros(len(self.sheet.labels), dtype=np.int32)
        if column is not None:
            self._read_interventions(nodes, arms)
        elif DEFAULT_COLUMN in self.sheet.columns and extra:
            self._check_forced(nodes)
        self.counts = self._counts(roles)
        self._rows_of_kind = _groups(self._kinds, len(self._settings))
        named = {node for own in self._settings for node, setting in own.items() if setting is not OWN_STATE}
        self.absent = [node for node in nodes if node not in self.sheet.columns and node not in named]
        self.require([node for node in self.absent if node not in optional])

    def _counts(self, roles: Roles | None) -> Ints | None:
        sheet, title = self.sheet, roles and (roles.out_of if roles.count is None else roles.count)
        if title is not None:
            return whole_numbers(title, sheet.columns[title], self.mistakes)
        likely = count_titles(sheet)
        if (
            likely
            and (sheet.is_file or roles)
            and len(sheet.labels) == len(distinct_rows(own.codes for own in sheet.columns.values())[0]) > 1
        ):
            advice = (
                f" If it is, add --count {likely[0]}, or --out-of {likely[0]} if the target counts successes."
            )
            self.doubts.append(
                f"Each row counts as one trial: the column {likely[0]!r} is not read as their number."
                + advice * bool(roles)
            )
        return None

    def _check_titles(self, nodes: Sequence[Node], optional: Collection[Node]) -> None:
        sheet = self.sheet
        if self.column is None or self.column not in sheet.columns:
            self.require([node for node in nodes if node not in sheet.columns and node not in optional])
        if self.column is not None and self.column not in sheet.columns:
            raise CausalGymError(
                f"{sheet.name} has no column {self.column!r} to say what was set. Name that with column= or "
                "--column. "
                "If every row forced the same nodes, name those with forced= or --forced, and if all rows "
                "are pure "
                f"observation, give column=None or --forced none. Its columns are {listing(sheet.header)}."
            )

    def require(self, absent: list[Any]) -> None:
        """Refuse the sheet if there are titles that it lacks."""
        if absent:
            unused = [
                title
                for place, title in enumerate(self.sheet.header)
                if place not in self.sheet.places.values()
            ]
            hint = suggest(absent[0], unused) if unused else ""
            hint = hint if hint.startswith("Did") else f"Its columns are {listing(self.sheet.header)}."
            if hideable := [str(node) for node in absent if node in self._hideable][:10]:
                hint += f" If that was never measured, add --hidden {shlex.quote(','.join(hideable))}."
            raise CausalGymError(f"{self.sheet.name} has no column {listing(absent)}. {hint}")

    def _drop_blank_rows(self, states: Mapping[Node, Sequence[State]]) -> None:
        filled = np.zeros(len(self.sheet.labels), dtype=np.bool_)
        for name, own in self.sheet.columns.items():
            if name not in self._beside:
                known = Spellings(states.get(name, ()))
                filled |= own.where([not is_blank(cell) or bool(known.exact(cell)) for cell in own.values])
        self.sheet.skip(~filled, Fate.BLANK)

    def _blank_errors(self, states: Mapping[Node, Sequence[State]]) -> Bools:
        """Blank a spreadsheet's error values, and return their rows. Formulas with no value are refused."""
        broken, unsaved = (
            np.zeros(len(self.sheet.labels), np.bool_),
            Mistakes(self.sheet.name, self.sheet.labels),
        )
        for title, own in self.sheet.columns.items():
            if title == _STATUS_TITLE and title in self._beside:
                continue
            unsaved.add(
                np.flatnonzero(own.where([cell is UNSAVED for cell in own.values])),
                f"{title!r} is a formula with no saved value. Open the file in a spreadsheet program, and "
                "save it.",
            )
            declared = Spellings(states.get(title, ()))
            errors = [
                title != self.column and is_error(cell) and not declared.exact(cell) for cell in own.values
            ]
            if any(errors):
                broken |= (rows := own.where(errors))
                self.doubts.append(
                    f"{self.mistakes.named(np.flatnonzero(rows))}: {title} has a spreadsheet's error value "
                    f"({listing(itertools.compress(own.values, errors))}), which is read as missing. If "
                    "errors are likelier with one outcome, as #DIV/0! is with no sales, mend them first."
                )
                self.sheet.columns[title] = own._replace(
                    values=["" if error else cell for cell, error in zip(own.values, errors, strict=True)]
                )
        unsaved.refuse()
        return broken

    def _read_interventions(self, nodes: Sequence[Node], arms: Sequence[Mapping[Node, Any]] | None) -> None:
        sheet, cells = self.sheet, self.sheet.columns[self.column]
        if sheet.header[sheet.places[self.column]] == BNLEARN_COLUMN and (sheet.is_file or arms is None):
            titles = [title for title in sheet.header if title != ""]
            at = {sheet.header[place]: name for name, place in sheet.places.items()}
            arms = [{}, *({at.get(title, title): OWN_STATE} for title in titles)]
            sheet.remarks.append(
                "A number in INT is that of the column which was forced, from 1, or 0 for none."
            )
        reader, self._settings, self._kinds = InterventionReader(nodes, arms), [], cells.codes
        for cell, rows in zip(cells.values, _groups(cells.codes, len(cells.values)), strict=True):
            try:
                self._settings.append({reader.node(name): own for name, own in reader.of(cell).items()})
            except CausalGymError as error:
                self._settings.append({})
                self.mistakes.add(rows, str(error))
        blanks = np.flatnonzero(cells.where([is_blank(cell) for cell in cells.values]))
        if sheet.is_file and len(blanks):
            pairs = zip(cells.values, self._settings, strict=True)
            # Where observation has a word of its own, a blank may be a lost value.
            has_word = any(not own and tidy(cell) not in ("", "{}") for cell, own in pairs)
            message = (
                f"In {counted(len(blanks), 'row')} the intervention is blank, which is read as pure "
                "observation."
            )
            (self.doubts if has_word else sheet.remarks).append(message)

    def _check_forced(self, nodes: Sequence[Node]) -> None:
        """A column that says what was set must not be overruled unseen. One that says something else may."""
        cells, reader = self.sheet.columns[DEFAULT_COLUMN], InterventionReader(nodes, None)
        for cell, rows in zip(cells.values, _groups(cells.codes, len(cells.values)), strict=True):
            with contextlib.suppress(CausalGymError):
                is_state = any(
                    cell in self.sheet.columns[node].values
                    for node in self.forced or ()
                    if node in self.sheet.columns
                )
                if not is_blank(cell) and not is_state and reader.of(cell).keys() != set(self.forced or ()):
                    message = (
                        f"The intervention is {cell!r}, although every row is said to force "
                        f"{listing(self.forced or ())}. "
                        "Leave out --forced or forced=, or rename that column."
                    )
                    self.mistakes.add(rows, message)

    def values(self, node: Node) -> tuple[Counter[Any], set[Any]]:
        """The number of trials that give a node each value, and the values to which it was forced."""
        column = self.sheet.columns.get(node, Column([""], np.zeros(len(self._kinds), dtype=np.int32)))
        for cell in column.values:
            if isinstance(cell, list | dict | set | np.ndarray):
                raise CausalGymError(f"The column {node!r} holds {cell!r}, which cannot be a state.")
        counts, forced = Counter[Any](), set()
        for cell, count in zip(
            column.values,
            np.bincount(column.codes, None if self.counts is None else self.counts.clip(0)).tolist(),
            strict=False,
        ):
            counts[cell] += int(count)
        for own, rows in zip(self._settings, self._rows_of_kind, strict=True):
            if own.get(node) is OWN_STATE:
                forced |= {column.values[code] for code in np.unique(column.codes[rows]).tolist()}
            elif node in own and not isinstance(own[node], Soft | list | dict | set):
                counts[own[node]] += len(rows)
                forced.add(own[node])
        return counts, forced

    def trials(self, graph: Graph, missing: Mapping[Node, Collection[str] | None] | None = None) -> Trials:
        """The rows as trials on a graph, or an error with all faulty ones. `missing` has words for gaps."""
        columns = blank_columns(graph, len(self._kinds))
        states, treatments = np.split(columns, 2, axis=1)
        spellings = [Spellings(own) for own in graph.states]
        values, is_forced = (
            np.full(states.shape if graph.numeric else (0, 0), np.nan),
            np.zeros(states.shape, np.bool_),
        )
        for node, name in enumerate(graph.nodes):
            if name in self.sheet.columns and node in graph.numeric:
                values[:, node] = self.numbers(name, (missing or {}).get(name))[
                    self.sheet.columns[name].codes
                ]
            elif name in self.sheet.columns:
                states[:, node] = self._states(name, spellings[node], (missing or {}).get(name))
        soft_sets: list[SoftTables] = []
        for written, rows in zip(self._settings, self._rows_of_kind, strict=True):
            soft_sets.append(())
            try:
                settings = {
                    name: policy_of(graph, name, own) if isinstance(own, dict) else own
                    for name, own in written.items()
                }
                soft_sets[-1] = soft_tables_of(graph, settings)
                for name, setting in settings.items():
                    node = graph.index(name)
                    if isinstance(setting, Soft):
                        treatments[rows, node] = graph.n_states[node] + 1
                        continue
                    if node in graph.numeric:
                        self._force_number(name, setting, values[:, node], rows)
                        is_forced[rows, node] = True
                        continue
                    if setting is not OWN_STATE:
                        self._force(
                            graph,
                            node,
                            spellings[node].index(setting, f"Node {name!r} has no state"),
                            states,
                            rows,
                        )
                    self.mistakes.add(
                        rows[states[rows, node] == MISSING],
                        f"{name!r} was forced, but its cell is blank.",
                    )
                    treatments[rows, node] = states[rows, node] + 1
            except CausalGymError as error:
                self.mistakes.add(rows, str(error))
        states[states == _FAULTY] = MISSING
        code_numbers(graph, columns, values, is_forced)
        trials = Trials.of(columns, soft_sets or [()], self._kinds, self._ids(), self._status())
        for rows, message in ruled_out(graph, trials):
            self.mistakes.add(rows, message)
        self.mistakes.refuse()
        return replace(
            trials, counts=self.counts, batches=self._batches(), values=values if graph.numeric else None
        )

    def numbers(self, node: Node, missing: Collection[str] | None) -> Floats:
        """The number in each of a column's different cells, or NaN. Any other word is a mistake."""
        column, gaps = self.sheet.columns[node], NEVER_STATES.union(MAYBE_MISSING, missing or ())
        coded = [own for own in gaps if not isinstance(own, str)]  # such as -99
        numbers = numbers_of(node, [cell for cell in column.values if not is_blank(cell)])
        values = np.array(
            [numbers.get(cell, np.nan) if not is_blank(cell) else np.nan for cell in column.values]
        )
        for code in np.flatnonzero(np.isnan(values)).tolist():
            cell = column.values[code]
            if not (is_blank(cell) or is_pending(cell) or not gaps.isdisjoint(readings(cell))):
                self.mistakes.add(
                    np.flatnonzero(column.codes == code),
                    f"{node!r} holds numbers, but this is {cell!r}. If that marks a missing value, name it "
                    "with --missing.",
                )
        return np.where(np.isin(values, np.array(coded, dtype=np.float64)), np.nan, values)

    def _force_number(self, node: Node, setting: Any, values: Floats, rows: Ints) -> None:
        if setting is not OWN_STATE:
            if (value := numbers_of(node, [setting]).get(setting)) is None:
                raise CausalGymError(f"{node!r} is numeric, so it cannot be set to {setting!r}.")
            differs = ~(np.isnan(values[rows]) | agree(values[rows], value))
            self.mistakes.add(
                rows[differs], f"The intervention sets {node!r} to {value:g}, but its cell differs."
            )
            values[rows] = value
        self.mistakes.add(rows[np.isnan(values[rows])], f"{node!r} was forced, but its cell is blank.")

    def _states(self, node: Node, states: Spellings, missing: Collection[str] | None) -> Ints:
        column, codes = self.sheet.columns[node], []
        # If pandas had read some state as NaN, it would have read all its cells so.
        in_frame = not self.sheet.is_file and READ_AS_NAN.isdisjoint(
            v for v in column.values if isinstance(v, str)
        )
        groups = None
        for code, cell in enumerate(column.values):
            try:
                codes.append(state_code(node, states, cell, missing, in_frame=in_frame))
            except CausalGymError as error:
                groups = groups or _groups(column.codes, len(column.values))
                codes.append(_FAULTY)
                self.mistakes.add(groups[code], str(error))
        found: Ints = np.array(codes, dtype=np.int32)[column.codes]
        return found

    def _force(self, graph: Graph, node: int, state: int, states: Ints, rows: Ints) -> None:
        seen = states[rows, node]
        for other in set(np.unique(seen).tolist()) - {MISSING, _FAULTY, state}:
            self.mistakes.add(rows[seen == other], contradiction(graph, node, state, other))
        states[rows, node] = state

    def _status(self) -> Any:
        """Failed where a cell is an error, or a column called status says so. An outcome overrules that."""
        column = self.sheet.columns.get(_STATUS_TITLE) if _STATUS_TITLE in self._beside else None
        failed = column and column.where([tidy(cell).casefold() == "failed" for cell in column.values])
        return (self._broken if failed is None else failed | self._broken) * Status.FAILED

    def early_outcomes(self, has_outcome: Bools) -> list[str]:
        """A doubt, if rows that have an outcome are still running by a column called status."""
        column = self.sheet.columns.get(_STATUS_TITLE) if _STATUS_TITLE in self._beside else None
        early = column and has_outcome & column.where([is_pending(cell) for cell in column.values])
        if early is None or not early.any():
            return []
        return [
            f"{self.mistakes.named(np.flatnonzero(early))}: the status says that the trial has not ended, "
            "but the outcome is filled in, and counts. If it is not final, leave it blank."
        ]

    def _batches(self) -> Any:
        if self._batch is None or is_one_batch(self._batch):
            return self._batch and np.full(len(self._kinds), ONE_BATCH, dtype=object)
        column = self.sheet.columns[self._batch]
        names = [None if is_blank(cell) else id_of(cell) for cell in column.values]
        return np.array(names, dtype=object)[column.codes]

    def _ids(self) -> Any:
        if self._id_column is None:
            return None
        column = self.sheet.columns[self._id_column]
        self.mistakes.add(
            np.flatnonzero(column.where([is_blank(cell) for cell in column.values])), "The id is blank."
        )
        return np.array(list(map(id_of, column.values)), dtype=object)[column.codes]


def count_titles(sheet: Sheet) -> list[Any]:
    """The unused columns whose titles suggest a number of trials."""
    used = sheet.places.values()
    return [
        own
        for place, own in enumerate(sheet.header)
        if str(own).casefold() in _COUNT_TITLES and place not in used
    ]


def _groups(codes: Ints, size: int) -> list[Ints]:
    """The rows with each code."""
    return [*np.split(np.argsort(codes, kind="stable"), np.bincount(codes, minlength=size).cumsum())[:-1]]
