"""Sweeps described in TOML."""

import codecs
import os
import tomllib
from pathlib import Path
from typing import Any

from causal_gym.benchmark.planning.plan import Plan, make_plan
from causal_gym.benchmark.planning.problems import ProblemSpec
from causal_gym.benchmark.planning.registry import AgentSpec
from causal_gym.errors import CausalGymError, suggest

DEFAULT_RUNS = 50
_SETTINGS = ("vary", "epsilon", "delta", "curves")
_KEYS = ("seed", "runs", "horizons", "problems", "agents", *_SETTINGS)
_STANDARD_SUITE = Path(__file__).parents[1] / "standard.toml"


def read_sweep(
    source: str | os.PathLike[str],
    *,
    runs: int | None = None,
    seed: int | None = None,
    agents: list[Any] | None = None,
    **settings: Any,
) -> Plan:
    """The plan of a TOML file, or of `"standard"`. The keywords replace the file's values."""
    path = _STANDARD_SUITE if source == "standard" else Path(source)
    try:
        sweep = tomllib.loads(_decoded(path.read_bytes()))
        for key in sweep:
            if key not in _KEYS:
                raise CausalGymError(f"A sweep has no key {key!r}. {suggest(key, _KEYS)}")
        return make_plan(
            [_problem(entry, path.parent) for entry in _entries(sweep, "problems")],
            agents
            or [
                AgentSpec(
                    entry.pop("source"),
                    name=entry.pop("name", None),
                    vary=entry.pop("vary", {}),
                    options=entry,
                )
                for entry in _entries(sweep, "agents")
            ],
            sweep.get("horizons"),
            sweep.get("runs", DEFAULT_RUNS) if runs is None else runs,
            sweep.get("seed", 0) if seed is None else seed,
            **{key: sweep[key] for key in _SETTINGS if key in sweep}
            | {key: value for key, value in settings.items() if value is not None and value is not False},
        )
    except (tomllib.TOMLDecodeError, CausalGymError) as error:
        raise CausalGymError(f"{path}: {error}") from None


def _decoded(content: bytes) -> str:
    """TOML is UTF-8, but Windows tools may add a byte-order mark or write UTF-16."""
    try:
        text = content.decode(
            "utf-16" if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig"
        )
    except UnicodeError:
        raise CausalGymError("The file is not UTF-8. Save it in that encoding.") from None
    return text


def _entries(sweep: dict[str, Any], key: str) -> list[dict[str, Any]]:
    listed = sweep.get(key, [])
    if not isinstance(listed, list):
        raise CausalGymError(f"{key} must be a list; write each table as [[{key}]].")
    entries = [entry if isinstance(entry, dict) else {"source": entry} for entry in listed]
    for number, entry in enumerate(entries, 1):
        if not isinstance(entry.get("source"), str):
            raise CausalGymError(f'Entry {number} of {key} needs source = "...".')
    return entries


def _problem(entry: dict[str, Any], folder: Path) -> ProblemSpec:
    for key in ("source", "interventions", "graph", "trials"):  # Paths are relative to the sweep file.
        if isinstance(entry.get(key), str) and (folder / entry[key]).is_file():
            entry[key] = str(folder / entry[key])
    return ProblemSpec(
        entry.pop("source"),
        name=entry.pop("name", None),
        horizons=entry.pop("horizons", None),
        vary=entry.pop("vary", {}),
        options=entry,
    )
