"""Oracles and helpers that share no code with the library."""

from pathlib import Path

ROOT = Path(__file__).parents[2]
DATA = ROOT / "tests" / "data"
NETWORKS = DATA / "networks"
