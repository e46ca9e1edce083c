"""The `causal-gym` command: parsing and printing only."""

import importlib
import os
import sys
from collections.abc import Sequence

from causal_gym.cli.parser import build_parser
from causal_gym.errors import CausalGymError
from causal_gym.text import printable


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. The status is 0, 1 for failed or missing runs, 2 for an error, or 130 for Ctrl-C."""
    arguments = build_parser().parse_args(argv)
    try:
        module = "listings" if arguments.command in ("inspect", "agents") else "sweeps"
        status: int = getattr(importlib.import_module(f"{__name__}.{module}"), arguments.command)(arguments)
    except BrokenPipeError:  # The reader, such as head, has seen enough.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (CausalGymError, OSError) as error:
        message = (
            f"{error.filename}: {error.strerror}" if isinstance(error, OSError) and error.filename else error
        )
        print(f"causal-gym: error: {printable(message)}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print(
            "causal-gym: interrupted. Finished runs are kept, and the same command runs the rest.",
            file=sys.stderr,
        )
        return 130
    return status
