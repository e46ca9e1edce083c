"""Reading networks. Each reader only parses; `build` checks what it found."""

import os
from typing import IO, TYPE_CHECKING, Any, TypeAlias, Union

from causal_gym.errors import UnknownNetworkError, suggest
from causal_gym.formats import repository
from causal_gym.formats.build import build
from causal_gym.formats.detect import reader_for
from causal_gym.formats.draft import Draft
from causal_gym.formats.source import read_file, read_path
from causal_gym.networks.network import Network
from causal_gym.networks.pgmpy_models import from_pgmpy, to_pgmpy

if TYPE_CHECKING:
    from pgmpy.models import DiscreteBayesianNetwork

NetworkSource: TypeAlias = Union[str, os.PathLike[str], IO[Any], Network, "DiscreteBayesianNetwork"]


def load_network(source: str | os.PathLike[str] | IO[Any]) -> "DiscreteBayesianNetwork":
    """Load a network as a pgmpy model.

    Args:
        source: A path, an open file, or a repository name such as `"alarm"`. A file of that name
            comes before the repository. The format is recognised from the content.

    Raises:
        NetworkError: The file is broken, or holds something other than a discrete Bayesian network.
        FileNotFoundError: There is no such file or repository network.
    """
    return to_pgmpy(read_network(source))


def read_network(source: NetworkSource) -> Network:
    """A network from any source. Files are read without importing pgmpy."""
    if isinstance(source, Network):
        return source
    if isinstance(source, str) and not os.path.isfile(source):
        if source.lower() in repository.REPOSITORY_NETWORKS:
            path = repository.packaged_file(source.lower())
            return read_network(path) if path else repository.download(source.lower())
        if source.isidentifier() and not os.path.exists(source):
            hint = suggest(source, repository.REPOSITORY_NETWORKS)
            raise UnknownNetworkError(f"There is no file or repository network {source!r}. {hint}")
    if isinstance(source, str | os.PathLike):
        draft = Draft(*read_path(source))
    elif hasattr(source, "read"):
        draft = Draft(*read_file(source))
    else:
        return from_pgmpy(source)
    reader_for(draft)(draft)
    return build(draft)
