"""The networks of the bnlearn repository, from pgmpy's wheel, and others that pgmpy downloads."""

import importlib.util
import logging
import re
from pathlib import Path

from causal_gym.errors import NetworkError, UnknownNetworkError, suggest
from causal_gym.networks.network import Network
from causal_gym.networks.pgmpy_models import from_pgmpy

REPOSITORY_NETWORKS = (
    "alarm", "andes", "asia", "barley", "cancer", "child", "diabetes", "earthquake",
    "hailfinder", "hepar2", "insurance", "link", "mildew", "munin", "munin1", "munin2",
    "munin3", "munin4", "pathfinder", "pigs", "sachs", "survey", "water", "win95pts",
)  # fmt: skip
GAUSSIAN_NETWORKS = "arth150", "ecoli70", "magic-irri", "magic-niab"
_NOT_IN_PGMPY = "healthcare", "mehra", "sangiovese"  # They have both discrete and numeric nodes.
NAMES = (*REPOSITORY_NETWORKS, *GAUSSIAN_NETWORKS, *_NOT_IN_PGMPY)


def repository_id(name: str) -> str | None:
    """The id that pgmpy has for a repository network, such as `bnlearn/magic_irri`, if a name is one."""
    if re.fullmatch(r"bnrep/\w+", name, re.IGNORECASE):
        return "bnrep" + name[len("bnrep") :]
    short = name.lower().removeprefix("bnlearn/").replace("_", "-")
    return f"bnlearn/{short.replace('-', '_')}" if short in NAMES else None


def packaged_file(name: str) -> Path | None:
    """The file of one of bnlearn's networks in the installed pgmpy, found without importing it."""
    spec, name = importlib.util.find_spec("pgmpy"), name.removeprefix("bnlearn/").replace("_", "-")
    if spec is None or spec.origin is None or name not in NAMES:
        return None
    ending = "json" if name in GAUSSIAN_NETWORKS else "bif.gz"
    path = Path(spec.origin).parent / "utils" / "example_models" / f"{name}.{ending}"
    return path if path.is_file() else None


def download(model_id: str) -> Network:
    """Have pgmpy fetch a network that its wheel lacks."""
    from pgmpy import example_models

    collection, _, name = model_id.partition("/")
    if name not in _NOT_IN_PGMPY:
        logging.getLogger("causal_gym").warning("pgmpy downloads %s, unless it has done so before.", model_id)
    try:
        model = example_models.load_model(model_id)
    except Exception as error:  # pgmpy passes on whatever its HTTP client raises.
        if name in _NOT_IN_PGMPY and collection == "bnlearn":
            raise NetworkError(
                f"{name!r} is in bnlearn's repository, but pgmpy has no copy. Download its .rds or .rda file "
                "from www.bnlearn.com/bnrepository, and pass the path."
            ) from None
        if model_id not in (ids := example_models.list_models()):
            raise UnknownNetworkError(
                f"pgmpy has no network {model_id!r}. {suggest(model_id, ids)}"
            ) from None
        raise NetworkError(
            f"The installed pgmpy does not ship {name!r}, and downloading it failed ({error}). "
            "Pass the path of a copy of the network."
        ) from error
    return from_pgmpy(model)
