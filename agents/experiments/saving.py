"""Saving evidence without losing a trial that another agent or process put in the file."""

import os
import secrets
import time
from pathlib import Path

import numpy as np

from causal_gym import CausalGymError, Problem
from causal_gym._support.arrays import Ints
from causal_gym._support.files import taking_turns, write_atomically
from causal_gym.trials.records import MISSING, Status, Trials

from .evidence_file import Evidence, evidence_text, read_evidence
from .rounds import Awaited


class EvidenceFiles:
    """What one agent has read from and written to each file.

    Two trials may have equal outcomes, so only this history tells an agent's new trials from a file's. A
    *mark* is a random name for its trials up to some moment, by which they are known in a moved file.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem, self._born = problem, time.time_ns()
        self._n_stored: dict[Path, int] = {}  # how many of the agent's first trials each file has
        self._marks: dict[int, str] = {}  # by the number of trials
        self._n_loaded = 0
        self._loaded_marks: list[str] = []

    def mark(self, n_trials: int) -> None:
        """Name the agent's trials so far, before they are saved or the agent is copied."""
        if n_trials > self._n_loaded:
            self._marks.setdefault(n_trials, secrets.token_hex(6))

    def load(self, path: Path) -> Evidence:
        """A file's content, for an agent that has none yet."""
        stored = read_evidence(path, self._problem)
        self._n_stored[path.resolve()] = self._n_loaded = len(stored.trials)
        self._loaded_marks = stored.marks
        return stored

    def save(
        self, path: Path, trials: Trials, unfinished: Trials, awaited: Awaited, *, overwrite: bool
    ) -> None:
        """Store all of the agent's trials, beside any that others have added since it last met the file."""
        self.mark(len(trials))
        with taking_turns(path):
            is_empty = not path.is_file() or path.stat().st_size == 0
            merged, marks = trials, list[str]()
            if not (overwrite or is_empty):
                stored = self._whole(path)
                merged, marks = self._merged(path, stored, trials)
                _check_ids(path, merged)
                awaited = awaited or stored.awaited
                unfinished = _still_unfinished(
                    Trials.joined([unfinished, stored.unfinished[stored.unfinished.named]]), merged
                )
            marks = list(dict.fromkeys([*marks, *self._loaded_marks, *self._marks.values()]))
            write_atomically(path, evidence_text(self._problem, Evidence(merged, unfinished, marks, awaited)))
            now = time.time_ns()  # File systems stamp with a coarser clock.
            os.utime(path, ns=(now, now))
            self._n_stored[path.resolve()] = len(trials)

    def _whole(self, path: Path) -> Evidence:
        try:
            return read_evidence(path, self._problem, whole=True)
        except CausalGymError as error:
            advice = "Save to another path, or replace it with overwrite=True."
            raise CausalGymError(f"{error} {advice}") from None

    def _merged(self, path: Path, evidence: Evidence, trials: Trials) -> tuple[Trials, list[str]]:
        """The trials to write, and the marks of the file's that stay."""
        stored, marks = evidence.trials, evidence.marks
        theirs, ours = np.split(Trials.joined([stored, trials]).kinds(), [len(stored)])
        present = set(marks)
        marked = (count for count, mark in self._marks.items() if mark in present)
        n_shared = max([self._n_stored.get(path.resolve(), -1), *marked])
        if n_shared >= 0 and not _beyond(ours[:n_shared], theirs):
            return Trials.joined([stored, trials[n_shared:]]), marks
        is_earlier_copy = not _beyond(theirs, ours[: max(n_shared, self._n_loaded)]) and present <= {
            *self._loaded_marks,
            *self._marks.values(),
        }
        # A script that runs again records the same trials in the same order, after the file was written.
        is_repeat = n_shared < 0 and not self._n_loaded and np.array_equal(theirs, ours[: len(theirs)])
        if is_earlier_copy or (is_repeat and path.stat().st_mtime_ns <= self._born):
            return trials, []
        lacking = _beyond(theirs, ours)
        what = f"{lacking} trials that this agent lacks" if lacking else "trials that another agent saved"
        raise CausalGymError(
            f"{path} holds {what}. Record new trials on the agent that load() returns, save to another path, "
            "or replace the file with overwrite=True."
        )


def _check_ids(path: Path, trials: Trials) -> None:
    """Only one trial of an id counts, so two agents must not have given it to different ones."""
    latest: dict[str, int] = {}
    for row in np.flatnonzero(trials.named).tolist():
        if (earlier := latest.setdefault(name := trials.ids[row], row)) != row:
            old, new = trials.columns[[earlier, row]]
            differs = trials[earlier : earlier + 1].contradicts(trials[row : row + 1])
            if differs.any() or ((old != new) & (old != MISSING) & (new != MISSING)).any():
                raise CausalGymError(f"{path} has another trial with the id {name!r}. Save to another path.")
            latest[name] = row


def _still_unfinished(unfinished: Trials, finished: Trials) -> Trials:
    """A failed trial of each id or else its first, unless it is done, and all without one."""
    done, firsts = set(finished.ids[finished.named]) if len(unfinished) else set(), dict[object, int]()
    for row in np.argsort(unfinished.status != Status.FAILED, kind="stable").tolist():
        name = unfinished.ids[row]
        if name not in done:
            firsts.setdefault(name or row, row)
    return unfinished[np.array(sorted(firsts.values()), dtype=np.int64)]


def _beyond(kinds: Ints, others: Ints) -> int:
    """How many of some trials are left, once each of the others has taken an equal one."""
    counts = np.bincount(kinds)
    return int(np.maximum(counts - np.bincount(others, minlength=len(counts))[: len(counts)], 0).sum())
