"""Signatures, flags, seeded draws and seeded runs, against those recorded from each release."""

import json
import pkgutil

import pytest

from support import DATA, fingerprints

RELEASES = {path.stem: json.loads(path.read_text()) for path in sorted(DATA.glob("release_*.json"))}


def released(part):
    """A case for each name and what a release recorded for it. What two releases share is run once."""
    cases = {
        (name, json.dumps(old)): pytest.param(name, old, id=f"{release}-{name}")
        for release, parts in RELEASES.items()
        for name, old in parts.get(part, {}).items()
    }
    assert cases
    return list(cases.values())


@pytest.mark.parametrize(("path", "old"), released("signatures"))
def test_a_released_call_still_binds(path, old):
    thing = pkgutil.resolve_name(path)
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


@pytest.mark.parametrize(("command", "old"), released("flags"))
def test_a_released_flag_is_still_there(command, old):
    assert set(old) <= set(fingerprints.flags()[command])


@pytest.mark.parametrize(("name", "old"), released("draws"))
def test_seeded_draws_are_as_released(name, old):
    assert fingerprints.draws(name) == old


@pytest.mark.parametrize(("name", "old"), released("steps"))
def test_seeded_steps_are_as_released(name, old):
    assert fingerprints.steps(name) == old


@pytest.mark.parametrize(("name", "old"), released("runs"))
def test_baselines_run_as_released(name, old):
    assert fingerprints.runs(name, old) == old


@pytest.mark.parametrize(("label", "old"), released("stops"))
def test_baselines_stop_as_released(label, old):
    assert fingerprints.stops(label) == old
