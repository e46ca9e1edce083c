"""Keeping a row from being counted twice: by its id, or failing that by noticing a repeat."""

import math
import zlib

import numpy as np
from numpy.typing import NDArray

from causal_gym._support.arrays import Floats, Ints, scrambled
from causal_gym.networks.graph import Graph
from causal_gym.sheets.mistakes import Mistakes
from causal_gym.trials.log import TrialLog
from causal_gym.trials.records import MISSING, Trials, blank_columns

_BEYOND_CHANCE = math.log(1e6)  # the surprise from which two runs of rows are not alike by chance
_FEWEST_ROWS = 3  # of a frame that equals everything recorded
_LONGEST_RUN = 10_000


def unrecorded(graph: Graph, log: TrialLog, trials: Trials, mistakes: Mistakes) -> Trials:
    """The trials that are new, or that fill in one recorded under their id. A changed one is a mistake."""
    entries, n_nodes = log.entries(), len(graph.nodes)
    firsts: dict[str, int] = {}
    own = np.array([firsts.setdefault(name, row) for row, name in enumerate(trials.ids)], dtype=np.int64)
    is_first = own == np.arange(len(own))
    if not is_first.all():
        kinds = trials.kinds()
        clashing = np.isin(own, own[kinds != kinds[own]])
        mistakes.add(np.flatnonzero(clashing), "Rows that differ have the same id.")
    earlier = np.array([log.places.get(name, -1) for name in trials.ids], dtype=np.int64)
    again = np.flatnonzero(earlier >= 0)
    old, new = entries[earlier[again]], trials[again]
    kinds = Trials.joined([old, new]).interventions()[1]
    mistakes.add(
        again[(kinds[: len(old)] != kinds[len(old) :]) | old.contradicts(new)],
        "The id was recorded with other values. To correct a trial, record the sheet on a new agent.",
    )
    mistakes.refuse()
    trials.columns[again, :n_nodes] = np.maximum(old.states, new.states)
    if trials.values is not None and old.values is not None:
        trials.values[again] = np.fmax(old.values, trials.values[again])
    is_first[again] &= (trials.states[again] != old.states).any(axis=1)
    return trials if is_first.all() else trials[is_first]


class Repeats:
    """Fingerprints of the trials that came in frames and files."""

    def __init__(self, graph: Graph) -> None:
        self._rows, self._last = bytearray(), Trials.of(blank_columns(graph, 0))
        self._last_start = 0

    def note(self, trials: Trials, *, named: bool = False) -> bool:
        """Take a frame's rows, and say whether they repeat earlier ones beyond chance.

        Rows with ids can only repeat earlier ones without.
        """
        new = _fingerprints(trials)
        repeats = bool(len(new) and self._rows) and (
            self._shares_a_run(new) or self._is_resorted(new) or self._fills_in(trials)
        )
        if not named:
            self._last, self._last_start = trials[:_LONGEST_RUN], len(self._rows) // 8
            self._rows += new.tobytes()
        return repeats

    def _fills_in(self, trials: Trials) -> bool:
        """Whether the new rows open with those of the last frame, apart from cells that were blank."""
        old, new = self._last[: len(trials)], trials[: len(self._last)]
        agrees = ((old.columns == new.columns) | (old.columns == MISSING)).all()
        return bool(
            agrees
            and not old.contradicts(new).any()
            and _surprises(_fingerprints(old))[-1] >= _BEYOND_CHANCE
            and (old.states != new.states).any()
            and (old.states != MISSING).all(axis=1).any()
        )

    def _shares_a_run(self, new: Ints) -> bool:
        """Whether the new rows open with a run of the old, or hold the opening of those or of the last."""
        old, rows = np.frombuffer(self._rows, np.uint64), new.tobytes()
        if len(old) >= _FEWEST_ROWS and rows == self._rows and (old != old[0]).any():
            return True
        if _surprises(old[:_LONGEST_RUN])[-1] >= _BEYOND_CHANCE / 3 and rows.startswith(self._rows):
            return True
        for run, within in ((new, self._rows), (old, rows), (old[self._last_start :], rows)):
            needed = _BEYOND_CHANCE + math.log(len(within) // 8)
            length = int(_surprises(run[:_LONGEST_RUN]).searchsorted(needed)) + 1
            if length <= min(len(run), _LONGEST_RUN) and run[:length].tobytes() in within:
                return True
        return False

    def _is_resorted(self, new: Ints) -> bool:
        """Whether the new rows hold all the old in another order."""
        old = np.frombuffer(self._rows, np.uint64)
        if len(new) < len(old):
            return False
        kinds = np.unique(np.concatenate([old, new]), return_inverse=True)[1]
        before, after = (np.bincount(part, minlength=kinds.max() + 1) for part in np.split(kinds, [len(old)]))
        if (after < before).any():
            return False
        if len(new) == len(old):  # Two samples agree in a count n with a chance of about 1 / sqrt(4 pi n).
            return bool(np.log(4 * math.pi * np.sort(before)[:-1]).sum() / 2 >= _BEYOND_CHANCE * 0.75)
        return bool(-(before == 1).sum() * math.log(-math.expm1(-len(new) / len(old))) >= _BEYOND_CHANCE)


def _fingerprints(trials: Trials) -> NDArray[np.uint64]:
    prints = np.array([zlib.crc32(repr(tables).encode()) for tables in trials.soft_sets], np.uint64)[
        trials.softs
    ]
    numbers = () if trials.values is None else np.nan_to_num(trials.values.T + 0.0).view(np.uint64)
    for column in (*trials.columns.T, *numbers):
        prints = scrambled(prints + column.astype(np.uint64) + np.uint64(2))
    return prints


def _surprises(rows: Ints) -> Floats:
    """How unlikely each opening of these rows is, in nats. A row like the one before adds nothing."""
    if not len(rows):
        return np.zeros(1)
    _, kinds, counts = np.unique(rows, return_inverse=True, return_counts=True)
    changes = np.append(True, rows[1:] != rows[:-1])
    return np.cumsum(np.log(len(rows) / counts[kinds]) * changes)
