"""Signatures, seeded draws and seeded runs, against those recorded from release 0.1."""

import json
import pkgutil

import pytest

from support import DATA, fingerprints

RELEASED = json.loads((DATA / "release_0.1.json").read_text())


@pytest.mark.parametrize("path", RELEASED["signatures"])
def test_a_released_call_still_binds(path):
    thing, old = pkgutil.resolve_name(path), RELEASED["signatures"][path]
    assert thing is not None
    if old is None:
        return
    new = {parameter[0]: parameter for parameter in fingerprints.parameters(thing)}
    positional = [name for name, kind, _ in old if kind == "POSITIONAL_OR_KEYWORD"]
    assert list(new)[: len(positional)] == positional
    for name, kind, default in old:
        _, new_kind, new_default = new.pop(name)
        assert new_kind == kind
        assert default in (None, new_default)
    assert all(default is not None or kind.startswith("VAR") for _, kind, default in new.values())


@pytest.mark.parametrize("name", RELEASED["draws"])
def test_seeded_draws_are_as_released(name):
    assert fingerprints.draws(name) == RELEASED["draws"][name]


@pytest.mark.parametrize("name", RELEASED["runs"])
def test_baselines_run_as_released(name):
    runs = fingerprints.runs(name)
    assert {agent: runs.get(agent) for agent in RELEASED["runs"][name]} == RELEASED["runs"][name]
