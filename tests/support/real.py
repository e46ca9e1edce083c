"""Other people's experiments, which are tested where they lie."""

import os
from functools import cache
from pathlib import Path

import pytest

from causal_gym.sheets.sheet import opened

TRIALS = Path(os.environ.get("CAUSAL_GYM_TRIALS", "absent"))
real = pytest.mark.skipif(not TRIALS.exists(), reason="CAUSAL_GYM_TRIALS names no folder")


@cache
def parsed_once(name):
    """The stroke trial's R file takes ten seconds to parse."""
    return opened(TRIALS / name)
