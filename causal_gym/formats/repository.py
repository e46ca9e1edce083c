"""The networks of the bnlearn repository, read from the copies in pgmpy's wheel."""

import importlib.util
from pathlib import Path

from causal_gym.errors import NetworkError
from causal_gym.networks.network import Network
from causal_gym.networks.pgmpy_models import from_pgmpy

REPOSITORY_NETWORKS = (
    "alarm", "andes", "asia", "barley", "cancer", "child", "diabetes", "earthquake",
    "hailfinder", "hepar2", "insurance", "link", "mildew", "munin", "munin1", "munin2",
    "munin3", "munin4", "pathfinder", "pigs", "sachs", "survey", "water", "win95pts",
)  # fmt: skip


def packaged_file(name: str) -> Path | None:
    """The file of a repository network in the installed pgmpy, found without importing it."""
    spec = importlib.util.find_spec("pgmpy")
    if spec is None or spec.origin is None:
        return None
    path = Path(spec.origin).parent / "utils" / "example_models" / f"{name}.bif.gz"
    return path if path.is_file() else None


def download(name: str) -> Network:
    """Have pgmpy fetch a network that its wheel lacks."""
    try:
        from pgmpy import example_models

        model = example_models.load_model(f"bnlearn/{name}")
    except Exception as error:  # pgmpy passes on whatever its HTTP client raises.
        raise NetworkError(
            f"The installed pgmpy does not ship {name!r}, and downloading it failed ({error}). "
            "Install pgmpy 1.1.2, or pass the path of a copy of the network."
        ) from error
    return from_pgmpy(model)
