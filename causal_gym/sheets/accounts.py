"""What became of each row of a sheet."""

from collections import Counter
from collections.abc import Mapping
from enum import StrEnum

import numpy as np

from causal_gym._support.arrays import Ints
from causal_gym.trials.records import Status


class Fate(StrEnum):
    """Every row but the header has exactly one. From `TITLE` on, the row is skipped."""

    USED = "used"
    PENDING = "pending"
    FAILED = "failed"
    REPEATED = "repeated"
    TITLE = "above the header"
    HEADER = "repeated header"
    BLANK = "blank"
    COMMENT = "comment"
    NOTE = "units, total or note"
    NO_COUNT = "count of zero"
    TWO_ARMS = "id in two arms"


_KEPT = Fate.USED, Fate.PENDING, Fate.FAILED, Fate.REPEATED
_WORDING = {Fate.FAILED: "that failed to give an outcome"}


def fates_of(statuses: Ints) -> Counter[Fate]:
    """The fates of rows whose trials have these statuses."""
    fates = {Status.DONE: Fate.USED, Status.PENDING: Fate.PENDING, Status.FAILED: Fate.FAILED}
    return Counter({fate: int(np.count_nonzero(statuses == status)) for status, fate in fates.items()})


def account_of(fates: Mapping[Fate, int]) -> dict[str, int]:
    """The number of rows with each fate, as users get it. Fates of no row are left out, apart from `used`."""
    return {fate.value: fates.get(fate, 0) for fate in Fate if fates.get(fate) or fate is Fate.USED}


def in_words(account: Mapping[str, int], n_hidden: int) -> str:
    """An account as sentences. `n_hidden` rows are hidden in a workbook, whatever their fate."""
    total = sum(account.values())
    opening = f"The sheet has {total:,} row{'s' * (total != 1)} besides its header"
    hidden = f" Of these, {n_hidden:,} are hidden by a filter or by hand." * bool(n_hidden)
    if account[Fate.USED] == total:
        return f"{opening}{', and all are used' * (total > 1)}{', and it is used' * (total == 1)}.{hidden}"
    parts = [f"{account[fate]:,} {_WORDING.get(fate, fate)}" for fate in _KEPT if fate in account]
    if skipped := {fate: count for fate, count in account.items() if fate not in _KEPT}:
        reasons = "; ".join(f"{fate}: {count:,}" for fate, count in skipped.items())
        parts.append(f"{sum(skipped.values()):,} skipped ({reasons})")
    return f"{opening}: {', '.join(parts[:-1])} and {parts[-1]}.{hidden}"
