"""Which reader a text needs."""

from collections.abc import Callable

from causal_gym.formats import bif
from causal_gym.formats.draft import Draft


def reader_for(draft: Draft) -> Callable[[Draft], None]:
    """The reader of the draft's format."""
    return bif.read
