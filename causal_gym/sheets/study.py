"""A graph and a sheet read together, where the sheet supplies the states that the graph lacks."""

import difflib
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import astuple, replace
from typing import Any

import numpy as np

from causal_gym._support.arrays import Ints
from causal_gym._support.spelling import Spellings, readings, tidy
from causal_gym.errors import CausalGymError, as_list, listing
from causal_gym.formats.graphs import is_unknown, read_graph
from causal_gym.formats.graphs.sketch import Sketch
from causal_gym.networks.graph import Levels, Node, State
from causal_gym.sheets import DEFAULT_COLUMN
from causal_gym.sheets.columns import Column, is_blank
from causal_gym.sheets.files import SheetFile
from causal_gym.sheets.interventions import InterventionReader
from causal_gym.sheets.measurements import settle_measurements
from causal_gym.sheets.other_columns import other_columns
from causal_gym.sheets.roles import FAILURE, SUCCESS, Roles, is_one_batch, whole_numbers
from causal_gym.sheets.rows import BNLEARN_COLUMN, Rows
from causal_gym.sheets.sheet import Source, opened, read_sheet
from causal_gym.sheets.states import FoundStates
from causal_gym.sheets.words import MAYBE_MISSING, NEVER_STATES, is_pending
from causal_gym.trials.records import LEFT_FREE, MISSING, Trials, affected_nodes

UNSEEN = "(not seen yet)"  # a state that stands for all that a sheet has yet to show
_YES_FOR = {"no": "yes", "false": "true", "0": "1"}


class Study:
    """One experiment's graph and trials. Names may be spelt as loosely as in the sheet.

    Args:
        graph: None stands for an arrow to the target from each node that is set. So does "unknown", which
            also makes nodes of the sheet's other columns, with no edges, and sets `learns_graph`.
        target: A node and the texts of the states that pay. Only it and its ancestors then need columns.
        missing: More words for a missing cell.
        arms: What numbers in the intervention column stand for.
        roles: The columns that say how the experiment was run. A batch of `"none"` says that there was one.
        context: Columns that were known before the arm was chosen. One that the graph lacks is added to it.

    Attributes:
        sketch: The graph as it was given, with all states and hidden nodes.
        graph: The graph among the observed nodes, with the `confounders`.
        trials: One for each row. If the target counts `successes`, each row's are all taken as such.
        is_allocation_known: Whether the user has said within which rows the arms' chances were fixed.
        is_numeric: Whether the target is a number.
        left_out: The remarks on columns that an unknown graph does without.
        unseen: The nodes of which no state is known.
        doubts: Readings that a user should check, and `remarks` safer ones.
    """

    def __init__(
        self,
        source: Source,
        graph: Any,
        column: Any = DEFAULT_COLUMN,
        forced: Iterable[Node] | None = None,
        *,
        target: tuple[str, Sequence[Any]] | None = None,
        hidden: Iterable[Node] = (),
        missing: Iterable[str] | None = None,
        arms: Sequence[Mapping[Node, Any]] | None = None,
        roles: Roles | None = None,
        context: Iterable[Node] = (),
    ) -> None:
        self.learns_graph = is_unknown(graph)
        self.has_graph = (graph is not None or target is None) and not self.learns_graph
        forced = None if forced is None else as_list("nodes", forced)
        table, given = opened(source), [*(forced or ()), *(target or ())[:1], *(hidden := list(hidden))]

        def known(names: list[Node]) -> set[Node]:
            spellings = Spellings([*given, *read_sheet(table, names, []).header], titles=True)
            return {name for name in names if spellings.matches(name)}

        self.sketch = sketch = (
            read_graph(graph, known)
            if self.has_graph
            else Sketch({node: {} for node in forced or ()})
            if target is None
            else _direct_graph(
                target[0], _set_nodes(table, target[0], column, arms) if forced is None else forced
            )
        )
        remarks = _add_context(sketch, table, context := list(context), target[0]) if target else []
        others, self.left_out = list[Node](), list[str]()
        if self.learns_graph:
            used = [*sketch.parents, *hidden, *(roles or Roles()).titles, *[column] * (forced is None)]
            (others, self.left_out), hidden = (
                other_columns(table, [own for own in dict.fromkeys(used) if own is not None]),
                [],
            )
            sketch.parents |= {title: {} for title in others}
        self.node = InterventionReader(list(sketch.parents), None).node
        self.context: list[Node] = list(map(self.node, context))
        sketch.hidden |= set(map(self.node, hidden))
        if target is not None and target[0] in sketch.utilities:
            raise CausalGymError(
                f"{target[0]!r} is a utility, and a sheet's target is a measured node: name one, with "
                "--payoff. "
                "In Python, an agent for CausalBanditEnv(diagram).problem records sheets with the utilities."
            )
        self.target = None if target is None else self.node(target[0])
        if self.target in sketch.hidden:
            raise CausalGymError(f"The target cannot be hidden, but {self.target!r} is.")
        self._require_context_seen()
        shape = sketch.whole({})
        needed = (
            shape.ancestry(shape.indices([self.target, *self.context])) if target else range(len(shape.nodes))
        )
        optional = set(shape.nodes) - {shape.nodes[node] for node in needed}
        words = {**sketch.states, **({None: target[1]} if target else {})}
        self.is_allocation_known = roles is not None and roles.batch is not None
        self.roles = self._checked(roles or Roles())
        self.rows = rows = Rows(
            table,
            sketch.observed,
            words,
            column,
            forced,
            arms=arms,
            optional=optional,
            roles=roles and self.roles,
            can_hide=self.has_graph and target is not None,
        )
        self.successes = None if self.roles.out_of is None else self._read_successes()
        _check_spellings(sketch.observed, rows.sheet.header)
        self.doubts, self.remarks = [*rows.doubts], [*sketch.remarks, *rows.sheet.remarks]
        self.remarks += remarks * self.has_graph + self.left_out
        for node in rows.absent:
            if close := difflib.get_close_matches(str(node), [str(own) for own in rows.sheet.places], 1, 0.8):
                self.doubts.append(f"The graph's {node!r} has no column. Is it a slip for {close[0]!r}?")
        if rows.absent:
            sketch.hidden |= set(rows.absent)
            self.remarks.append(
                f"The sheet has no column {listing(rows.absent)}, which cannot affect the target."
            )

        gaps = {key for word in as_list("words", missing or ()) for key in readings(word)}
        has_wanted = bool(target and target[1]) or self.successes is not None
        remarks, doubts = settle_measurements(
            sketch, rows, gaps, self.target, has_wanted=has_wanted, discrete=[*self.context, *others]
        )
        self.remarks, self.doubts = self.remarks + remarks, self.doubts + doubts
        self.is_numeric = isinstance(sketch.states.get(self.target), Levels)
        found = self._find_states(gaps, {self.target: target[1]} if target else {})
        self.target_states = (
            []
            if target is None or self.is_numeric
            else self._wanted(target[1], found.states.get(self.target))
        )
        for node, states in found.states.items():
            # With one state, the target would be certain.
            sketch.states[node] = [*states, UNSEEN] if len(states) < 1 + (node == self.target) else states
        self.unseen = [node for node, states in found.states.items() if not states and node != self.target]
        words_of = {
            node: found.missing if node in found.states else gaps | MAYBE_MISSING for node in sketch.observed
        }
        self.graph, self.confounders = sketch.projected({})
        self.trials: Trials = rows.trials(self.graph, words_of)
        if target is not None:
            self.doubts += rows.early_outcomes(
                self.trials.states[:, self.graph.index(self.target)] != MISSING
            )
        if target is not None and (blank := self._never_measured()):
            sketch.hidden |= set(blank)
            self.remarks.append(f"Every cell of {listing(blank)} is blank, so that is taken as hidden.")
            self.graph, self.confounders = sketch.projected({})
            self.trials = rows.trials(self.graph, words_of)
        self._require_context_seen()

    def _require_context_seen(self) -> None:
        if unseen := [node for node in self.context if node in self.sketch.hidden]:
            raise CausalGymError(f"{unseen[0]!r} cannot be a context, since it is hidden or never filled in.")

    def _checked(self, roles: Roles) -> Roles:
        """The roles, where a column that is also a node goes by the node's name."""
        if roles.count is not None and roles.out_of is not None:
            raise CausalGymError(
                "Give --count if each row stands for several equal trials, or --out-of if the target counts "
                "successes, but not both."
            )
        nodes = Spellings(self.sketch.observed, titles=True)
        roles = Roles(
            *(nodes.names[found[0]] if (found := nodes.matches(own)) else own for own in astuple(roles))
        )
        if self.target is not None and self.target in roles.titles:
            raise CausalGymError(
                f"{self.target!r} is the target, so it cannot also say how the trials were run."
            )
        for title in (roles.count, roles.out_of):
            if title is not None and title in nodes.names:
                raise CausalGymError(f"{title!r} is a node, so it cannot also be the number of trials.")
        return replace(roles, batch=None) if is_one_batch(roles.batch) else roles

    def _read_successes(self) -> Ints:
        """The target's numbers, or -1. Its column then holds the state that they count."""
        sheet, mistakes = self.rows.sheet, self.rows.mistakes
        self.rows.require([self.target] * (self.target not in sheet.columns))
        successes = whole_numbers(self.target, sheet.columns[self.target], mistakes)
        counts = np.asarray(self.rows.counts)
        mistakes.add(
            np.flatnonzero((successes > counts) & (counts >= 0)),
            f"There are more successes, in {self.target!r}, than trials, in {self.roles.out_of!r}.",
        )
        sheet.columns[self.target] = Column(["", SUCCESS], (successes >= 0).astype(np.int32))
        self.sketch.states[self.target] = [FAILURE, SUCCESS]
        return successes

    def affected(self) -> set[Node]:
        """The nodes that some row sets, and by the graph their effects."""
        reached = affected_nodes(self.graph, self.trials.treatments)
        return {self.graph.nodes[node] for node in np.flatnonzero(reached).tolist()}

    def is_margin(self, nodes: Collection[Node]) -> bool:
        """Whether these are only some of the nodes that every row forced, and cannot affect the others."""
        forced, graph = set(self.rows.forced or ()), self.graph
        if not set() < set(nodes) < forced:
            return False
        return set(graph.indices(nodes)).isdisjoint(graph.ancestry(graph.indices(forced - set(nodes))))

    def _find_states(self, gaps: set[Any], wanted: Mapping[Node, Sequence[Any]]) -> FoundStates:
        """From the sheet, for the nodes whose states the graph does not give, or gives in another coding."""
        declared, values = (
            self.sketch.states,
            {
                node: self.rows.values(node)
                for node in self.sketch.observed
                if not isinstance(self.sketch.states.get(node), Levels)
            },
        )
        if recoded := [node for node in values if _is_recoded(declared.get(node), values[node][0], gaps)]:
            self.remarks.append(
                f"The sheet has none of the graph's states for {listing(recoded)}, so its own are used."
            )
        found = FoundStates(
            {node: own for node, own in values.items() if node in recoded or node not in declared},
            gaps,
            wanted,
        )
        for node in recoded:
            if values[node][1] and len(found.states[node]) < len(declared[node]) and self.sketch.is_written:
                raise CausalGymError(
                    f"The graph gives {node!r} the states {listing(declared[node])}, but the sheet has "
                    f"{listing(found.states[node])}, so some arm would be lost. Write them in one way."
                )
        self.doubts += found.doubts
        return found

    def _never_measured(self) -> list[Node]:
        """The nodes that no row shows, once some trial has finished."""
        shown = (self.trials.states != MISSING).any(axis=0)
        has_begun = shown[self.graph.index(self.target)]
        return [name for name, seen in zip(self.graph.nodes, shown, strict=True) if has_begun and not seen]

    def _wanted(self, texts: Sequence[Any], found: list[State] | None) -> list[State]:
        """The target's states in `texts`. If the sheet has shown at most one so far, they may be new."""
        if self.successes is not None:
            texts = [SUCCESS if tidy(own).casefold() in _YES_FOR.values() else own for own in texts]
        if not texts and found is not None and len(found) < 2:  # There has been no success yet.
            texts = [_YES_FOR[word] for own in found or ["no"] if (word := tidy(own).casefold()) in _YES_FOR]
        states = Spellings(self.sketch.states[self.target] if found is None else found)
        is_list = len(texts) == 1 and isinstance(texts[0], str) and not states.matches(texts[0])
        wanted = list(map(tidy, texts[0].split(","))) if is_list else texts
        if found is not None and len(found) < 2:
            if found:
                self.doubts.append(
                    f"Every filled cell of {self.target} is {found[0]!r}. A blank is an outcome that is not "
                    "known "
                    "yet: if it means something else, fill that in."
                )
            found += [own for own in wanted if not states.matches(own)]
            states = Spellings(found)
        if (
            found is not None
            and len(wanted) > 1
            and (new := [own for own in wanted if not states.matches(own)])
        ):
            raise CausalGymError(
                f"Node {self.target!r} has no state {new[0]!r} in the sheet, only {listing(found)}. If that "
                "has "
                f"yet to occur, list the states in the graph: '{self.target}: "
                f"{', '.join(map(str, [*found, *new]))}'."
            )
        chosen = [states.names[states.index(own, f"Node {self.target!r} has no state")] for own in wanted]
        others = [state for state in found or () if state not in chosen]
        if chosen and (len(others) > 1 or (others and len(chosen) > 1)):
            self.remarks.append(
                f"{self.target} also has {listing(others)}, which {'pay' if others[1:] else 'pays'} nothing. "
                "If a word marks an outcome that is not known, name it with --missing."
            )
        return chosen

    def usual_arms(self) -> list[dict[Node, State]]:
        """Each state of each node that some row forced."""
        graph, treatments = self.graph, self.trials.treatments
        is_forced = ((treatments != LEFT_FREE) & (treatments != np.add(graph.n_states, 1))).any(axis=0)
        nodes = [node for node in np.flatnonzero(is_forced).tolist() if graph.nodes[node] != self.target]
        return [{graph.nodes[node]: state} for node in nodes for state in graph.states[node]]


def _direct_graph(target: Node, causes: Sequence[Node]) -> Sketch:
    if not causes:
        raise CausalGymError(
            "No row says that a node was set. Name the columns that were randomised, such as the variant of "
            "an A/B test, as in --forced variant or forced=['variant']. "
            "Advice from pure observation needs a graph."
        )
    own = [cause for cause in dict.fromkeys(causes) if not Spellings([target], titles=True).matches(cause)]
    return Sketch({**{cause: {} for cause in own}, target: dict.fromkeys(own)})


def _add_context(
    sketch: Sketch, table: Source | SheetFile, context: Sequence[Node], target: Node
) -> list[str]:
    """Give the sketch an arrow to the target from each part of the context that it lacks, and say so."""
    node = InterventionReader(list(sketch.parents), None).node
    lacking = [own for own in context if not Spellings(list(sketch.parents), titles=True).matches(own)]
    titles = Spellings(read_sheet(table, lacking, []).header if lacking else [], titles=True)
    for own in lacking:
        sketch.link(
            titles.names[titles.index(own, "For the context, the sheet has no column")], "->", node(target)
        )
    return [f"The graph lacks {own}, so that is taken to act directly on the target." for own in lacking]


def _set_nodes(
    source: Source | SheetFile, target: Node, column: Any, arms: Sequence[Mapping[Node, Any]] | None
) -> list[Node]:
    """The nodes that an intervention column names: other titles, or names that are given a state."""
    sheet = read_sheet(source, [target, *([] if column is None else [column])], [])
    cells = sheet.columns[column].values if column in sheet.columns else []
    names = [title for title in sheet.header if title not in ("", column)]
    for cell in (*cells, *(arms or ())):
        given = re.findall(r"(?:^|[;,])\s*([^=;,(){}]+?)\s*=", cell) if isinstance(cell, str) else ()
        for name in cell if isinstance(cell, Mapping) else given:
            names += [name] * (not Spellings(names, titles=True).matches(name))
    if column == BNLEARN_COLUMN:
        arms = [{}, *({title: None} for title in names)]
    reader = InterventionReader(names, arms)
    nodes = [name for arm in arms or () for name in arm if column != BNLEARN_COLUMN]
    for cell in cells:
        try:
            nodes += reader.of(cell)
        except CausalGymError as error:
            raise CausalGymError(
                f"The column {column!r} must name the nodes that each row set. {error} If it holds the arms "
                f"themselves, say so with --forced {column} or forced=."
            ) from None
    return list(map(reader.node, nodes))


def _check_spellings(nodes: Collection[Node], header: Sequence[Any]) -> None:
    """Two spellings of one column's title would silently cut the graph in two."""
    spellings = Spellings(list(nodes), titles=True)
    for node in nodes:
        if node not in header and len(alike := spellings.alike(node)) > 1:
            raise CausalGymError(
                f"The graph has {listing(alike)}, which look like one node. Spell it in one way."
            )


def _is_recoded(states: Sequence[State] | None, cells: Collection[Any], gaps: set[Any]) -> bool:
    """Whether a column has several values, of which none is a state: say 1, 2, 3 for low, middle, high."""
    filled = [
        cell
        for cell in cells
        if not is_blank(cell)
        and readings(cell).isdisjoint(gaps | MAYBE_MISSING | NEVER_STATES)
        and not is_pending(cell, cells)
    ]
    return states is not None and len(filled) > 1 and not any(map(Spellings(states).matches, filled))
