"""Files with known contents.

CAUSAL_GYM_NETWORK_CORPUS may name a further folder with an expected.json, for files that cannot be committed.
"""

import json
import os
from pathlib import Path

import numpy as np
import pytest

from causal_gym import NetworkError, load_network

from support import NETWORKS

FOLDERS = [NETWORKS, *map(Path, filter(None, [os.environ.get("CAUSAL_GYM_NETWORK_CORPUS")]))]
CASES = [
    pytest.param(folder / name, expected, id=name)
    for folder in FOLDERS
    for name, expected in json.loads((folder / "expected.json").read_text(encoding="utf-8")).items()
]


@pytest.mark.parametrize(("path", "expected"), CASES)
def test_a_file_gives_its_tables_or_its_refusal(path, expected):
    if "refuse" in expected:
        with pytest.raises(NetworkError, match=rf"{path.name}, line \d+: .*'\w+'"):
            load_network(path)
        return
    model = load_network(path)
    cpds = {cpd.variable: cpd for cpd in model.cpds}
    assert set(model.nodes) == set(cpds) == set(expected["nodes"])
    for node, wanted in expected["nodes"].items():
        assert cpds[node].state_names[node] == wanted["states"]
        assert cpds[node].variables[1:] == wanted["parents"] == list(model.predecessors(node))
        np.testing.assert_allclose(np.moveaxis(cpds[node].values, 0, -1), wanted["table"], rtol=0, atol=1e-9)
