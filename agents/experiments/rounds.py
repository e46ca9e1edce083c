"""An agent's rounds of suggestions. Each gives the arms new shares, and so is a batch."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from causal_gym import Problem
from causal_gym._support.text import described
from causal_gym.trials.log import NO_ARM, TrialLog
from causal_gym.trials.records import ROUND, Trials

Awaited = Mapping[str, Mapping[str, int]]

_FEWEST_TRIALS = 50  # Smaller rounds are joined, since arms are compared only within a batch.
_MOST_OPEN = 20  # rounds whose trials are waited for
_MOSTLY = 0.9  # of a frame's rows, which must have been suggested in one round


class Rounds:
    """Gives recorded trials the name of the round that suggested them.

    Attributes:
        awaited: For each round by name, the number of trials of each arm, in words, that have yet to come.
    """

    def __init__(self, problem: Problem, awaited: Awaited | None = None) -> None:
        self._arms = problem.interventions
        self.awaited = {name: Counter(arms) for name, arms in (awaited or {}).items()}

    def suggested(self, actions: list[int], log: TrialLog) -> None:
        """Note some suggestions. They join the latest round if that has yet to start, or both are small."""
        name = next(reversed(self.awaited), None)
        n_done = np.count_nonzero(log.entries().batch_names == name) if name else 0
        is_small = name and max(len(actions), n_done + self.awaited[name].total()) < _FEWEST_TRIALS
        if not name or (n_done and not is_small):
            name = f"{ROUND}{int(name.removeprefix(ROUND)) + 1 if name else 1}"
            still_open = [pair for pair in self.awaited.items() if pair[1]]
            self.awaited = dict([*still_open[-_MOST_OPEN:], (name, Counter())])
        self.awaited[name] += self._in_words(actions)

    def _in_words(self, actions: list[int]) -> Counter[str]:
        words = Counter[str]()
        for action, count in Counter(actions).items():
            words["" if action == NO_ARM else described(self._arms[action])] += count
        return words

    def named(self, trials: Trials, log: TrialLog) -> Trials:
        """The trials, where those with no batch have that of their id, or else of the round that they answer.

        The rows of one frame are never shared among rounds, since their order may follow their outcomes.
        """
        names = trials.batch_names.copy()
        is_new = np.ones(len(trials), np.bool_)
        if trials.named.any():
            known = Trials.joined([log.unfinished, log.entries()])
            earlier = dict(zip(known.ids.tolist(), known.batch_names.tolist(), strict=True))
            is_new = np.array([own is None or own not in earlier for own in trials.ids])
            again = ~is_new & ~names.astype(np.bool_)
            names[again] = [earlier[own] for own in trials.ids[again]]
        if self.awaited and is_new.any():
            actions = log.arms_of(trials)
            came = self._in_words(actions[is_new].tolist())
            fits = {
                name: ((came & arms).total(), arms == came, place)
                for place, (name, arms) in enumerate(self.awaited.items())
            }
            if fits[name := max(fits, key=fits.__getitem__)][0] >= _MOSTLY * came.total():
                names[is_new & ~names.astype(np.bool_)] = name
                # A pending row without an id comes again when it is done.
                is_last = trials.named | ~log.waits_for(trials)
                self.awaited[name] -= self._in_words(actions[is_new & is_last].tolist())
        return replace(trials, batches=names)
