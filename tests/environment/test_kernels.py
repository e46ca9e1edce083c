"""The public `kernel`, and its cache."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from agents.toolkit import kernel

FILES = {
    "mine.py": """
import sibling
from agents.toolkit import kernel
from sibling import RATE, TABLE, imported

@kernel
def total(x):
    return later(x) + sibling.by_attribute(x) + sum([RATE * own for own in TABLE]) + sibling.SHIFT

@kernel
def later(x):
    return imported(x)
""",
    "sibling.py": """
import os
import numba
import numpy as np
from deeper import deepest

RATE, SHIFT, TABLE = 100, int(os.environ["SHIFT"]), np.array([10])
imported = numba.njit(lambda x: deepest(x))
by_attribute = numba.njit(lambda x: 10 * x)
""",
    "deeper.py": "import numba\ndeepest = numba.njit(lambda x: 1 * x)\n",
}


def printed(code, **variables):
    variables = os.environ | {"PYTHONDONTWRITEBYTECODE": "1", "SHIFT": "0"} | variables
    return subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True, env=variables
    ).stdout.strip()


def test_an_edit_to_anything_that_a_kernel_uses_is_noticed():
    code = "import mine; print(mine.total(1), len(mine.total.stats.cache_hits))"
    for name, text in FILES.items():
        Path(name).write_text(text)
    assert [printed(code), printed(code)] == ["1011 0", "1011 1"]
    for name, old, new, expected in [
        ("deeper.py", "1 * x", "2 * x", "1012 0"),
        ("sibling.py", "10 * x", "20 * x", "1022 0"),
    ]:
        Path(name).write_text(FILES[name].replace(old, new))
        assert printed(code) == expected
    assert printed(code, SHIFT="5") == "1027 0"


def test_ordinary_numba_code_compiles():
    @kernel
    def rows(values, weights=None):
        if values.ndim != 2:
            raise ValueError("This needs a matrix.")
        totals = np.zeros(values.shape[:-1])
        for row in range(len(values)):
            totals[row] = values[row].sum() if weights is None else (values[row] * weights).sum()
        return totals

    assert rows(np.ones((2, 3))).tolist() == [3, 3]
    assert rows(np.ones((2, 3)), np.arange(3.0) + 1).tolist() == [6, 6]


@pytest.mark.parametrize("change", ["caching.FunctionCache = None", "caching.FunctionCache = object"])
def test_another_numba_costs_only_the_cache(change):
    code = (
        f"import numba; from numba.core import caching; {change}; import causal_gym, agents.toolkit as "
        "toolkit; print(round(toolkit.bernoulli_kl(1.0, 0.5), 4))"
    )
    assert printed(code) == "0.6931"
