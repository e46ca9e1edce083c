"""The faults of a sheet's rows, gathered so that one message lists them all."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from causal_gym._support.arrays import Ints
from causal_gym._support.text import counted
from causal_gym.errors import ListedError

_MOST_ROWS, _MOST_KINDS = 1000, 200  # in a message


class Mistakes:
    """Faulty rows of the sheet `name`, whose rows have these `labels`."""

    def __init__(self, name: str, labels: Ints | Sequence[Any]) -> None:
        self._name, self._labels = name, labels
        self._rows: dict[str, list[Ints]] = {}

    def add(self, rows: Ints, message: str) -> None:
        """Note a fault of the rows at these positions, if there are any."""
        if len(rows):
            self._rows.setdefault(message, []).append(rows)

    def named(self, rows: Ints, most: int = 10) -> str:
        """Rows by the sheet's own numbers."""
        labels = [self._labels[row] for row in rows[:most].tolist()]
        shown = ", ".join(repr(label) if isinstance(label, str) else str(label) for label in labels)
        return f"Row{'s' * (len(rows) > 1)} {shown}" + f" and {len(rows) - most:,} more" * (len(rows) > most)

    def refuse(self) -> None:
        """Raise an error if any row is faulty."""
        if not self._rows:
            return
        groups = [(np.unique(np.concatenate(parts)), message) for message, parts in self._rows.items()]
        groups.sort(key=lambda group: group[0][0])
        total = len(np.unique(np.concatenate([rows for rows, _ in groups])))
        lines = [f"{self.named(rows, _MOST_ROWS)}: {message}" for rows, message in groups[:_MOST_KINDS]]
        if len(groups) > _MOST_KINDS:
            lines.append(f"And {len(groups) - _MOST_KINDS:,} more kinds of fault.")
        raise ListedError(f"{self._name} has {counted(total, 'faulty row')}, so no row was recorded.", lines)
