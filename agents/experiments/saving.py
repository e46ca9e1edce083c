"""Saving evidence without losing a trial that another agent or process put in the file."""

import os
import time
from collections import Counter
from collections.abc import Hashable
from pathlib import Path

from agents.experiments.evidence import evidence_text, read_evidence
from agents.experiments.trials import Trial
from causal_gym import CausalGymError, Problem, Soft
from causal_gym._support.files import taking_turns, write_atomically
from causal_gym.interventions.soft import soft_table
from causal_gym.problem import indexed_of


class EvidenceFiles:
    """What one agent has read from and written to each file.

    Two trials may have equal outcomes, so only this history tells an agent's new trials from a file's.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem, self._born = problem, time.time_ns()
        self._n_stored: dict[Path, int] = {}  # how many of the agent's first trials each file has

    def load(self, path: Path) -> list[Trial]:
        """A file's trials, for an agent that has none yet."""
        trials = read_evidence(path, self._problem)
        self._n_stored[path.resolve()] = len(trials)
        return trials

    def save(self, path: Path, trials: list[Trial], *, overwrite: bool) -> None:
        """Store all of the agent's trials, beside any that others have added since it last met the file."""
        with taking_turns(path):
            is_empty = not path.is_file() or path.stat().st_size == 0
            merged = trials if overwrite or is_empty else self._merged(path, trials)
            write_atomically(path, evidence_text(self._problem, merged))
            now = time.time_ns()  # File systems stamp with a coarser clock.
            os.utime(path, ns=(now, now))
            self._n_stored[path.resolve()] = len(trials)

    def _merged(self, path: Path, trials: list[Trial]) -> list[Trial]:
        try:
            stored = read_evidence(path, self._problem, whole=True)
        except CausalGymError as error:
            raise CausalGymError(
                f"{error} Save to another path, or replace it with overwrite=True."
            ) from None
        theirs, ours = [self._key(trial) for trial in stored], [self._key(trial) for trial in trials]
        n_shared = self._n_stored.get(path.resolve())
        if n_shared is None:
            # A script that runs again records the same trials in the same order, after the file was written.
            is_repeat = theirs == ours[: len(theirs)] and path.stat().st_mtime_ns <= self._born
            if is_repeat or not stored:
                return trials
        elif Counter(ours[:n_shared]) <= Counter(theirs):
            return stored + trials[n_shared:]
        elif Counter(theirs) <= Counter(ours[:n_shared]):
            return trials
        lacking = (Counter(theirs) - Counter(ours)).total()
        what = (
            f"{lacking} trials that this agent lacks" if lacking else f"{len(stored)} trials of another agent"
        )
        raise CausalGymError(
            f"{path} holds {what}. Record new trials on the agent that load() returns, save to another path, "
            "or replace the file with overwrite=True."
        )

    def _key(self, trial: Trial) -> Hashable:
        graph = indexed_of(self._problem).graph
        settings = frozenset(
            (
                name,
                soft_table(setting, graph, graph.index(name)).tobytes()
                if isinstance(setting, Soft)
                else None,
            )
            for name, setting in trial.intervention.items()
        )
        return settings, trial.states
