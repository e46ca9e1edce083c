"""Oracles and helpers that share no code with the library."""

from pathlib import Path

ROOT = Path(__file__).parents[2]
DATA = ROOT / "tests" / "data"
NETWORKS = DATA / "networks"
REPLAY = {"trials": str(ROOT / "examples" / "sheets" / "week-1.csv"), "target": "Buy", "forced": ["Ad"]}
