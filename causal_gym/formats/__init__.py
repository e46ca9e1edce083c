"""Reading networks. Each reader only parses; `build` checks what it found."""

import os
from typing import IO, TYPE_CHECKING, Any, TypeAlias, Union

import gymnasium

from causal_gym._support.spec_json import is_plain_form
from causal_gym.errors import NetworkError, UnknownNetworkError, suggest
from causal_gym.formats import repository
from causal_gym.formats.build import build
from causal_gym.formats.detect import reader_for
from causal_gym.formats.in_spec import NetworkInSpec, network_from_plain
from causal_gym.formats.source import read_file, read_path
from causal_gym.networks.network import FILL_ADVICE, Network
from causal_gym.networks.pgmpy_models import from_pgmpy, to_pgmpy

if TYPE_CHECKING:
    from pgmpy.models import DiscreteBayesianNetwork

NetworkSource: TypeAlias = Union[str, os.PathLike[str], IO[Any], Network, "DiscreteBayesianNetwork"]


def load_network(
    source: str | os.PathLike[str] | IO[Any], *, fill_undefined: bool = False
) -> "DiscreteBayesianNetwork":
    """Load a network as a pgmpy model, which has no place for utilities.

    Args:
        source: A path, an open file, or a repository name such as `"alarm"`, or pgmpy's
            `"bnlearn/alarm"`. A file of that name comes before the repository. pgmpy downloads a network that
            its wheel lacks. The format is recognised from the content.
        fill_undefined: Give rows that are all NaN or all zero the uniform distribution.

    Raises:
        NetworkError: The file is broken, or has both discrete and numeric nodes, as no pgmpy model has.
        FileNotFoundError: There is no such file or repository network.
    """
    network = read_network(source)
    if network.decisions:
        raise NetworkError(
            f"The decision {network.decisions[0]!r} has no table, so a pgmpy model cannot hold this "
            "influence "
            "diagram. Pass the file to CausalBanditEnv."
        )
    for own in () if fill_undefined else network.undefined:
        raise NetworkError(
            f"{own.locate(own.rows[0])} is undefined: all NaN, or all zero. An environment takes the file if "
            "no "
            f"arm reaches that row. {FILL_ADVICE}"
        )
    return to_pgmpy(network)


def read_network(source: NetworkSource) -> Network:
    """A network from any source. Files are read without importing pgmpy."""
    if isinstance(source, Network):
        return source
    if isinstance(source, NetworkInSpec):
        return source.network
    if is_plain_form(source):
        return network_from_plain(source["_plain"])  # type: ignore[index]
    if isinstance(source, str) and not os.path.isfile(source):
        if model_id := repository.repository_id(source):
            path = repository.packaged_file(model_id)
            return read_network(path) if path else repository.download(model_id)
        if (env_id := f"causal_gym/{source.removeprefix('causal_gym/')}") in gymnasium.registry:
            raise FileNotFoundError(
                f"{source!r} is the id of an environment, and not a network. Use gymnasium.make({env_id!r})."
            )
        if (short := source.removeprefix("bnlearn/")).isidentifier() and not os.path.exists(source):
            hint = suggest(short, repository.NAMES)
            raise UnknownNetworkError(f"There is no file or repository network {source!r}. {hint}")
    if isinstance(source, str | os.PathLike):
        draft = read_path(source)
    elif hasattr(source, "read"):
        draft = read_file(source)
    else:
        return from_pgmpy(source)
    reader_for(draft)(draft)
    return build(draft)
