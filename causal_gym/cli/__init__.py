"""The `causal-gym` command: parsing and printing only."""

import importlib
import os
import re
import shlex
import sys
from argparse import Namespace
from collections.abc import Sequence

from causal_gym._support.text import printable
from causal_gym.cli.parser import build_parser
from causal_gym.errors import CausalGymError, ListedError, TargetError

_MODULES = {"inspect": "listings", "agents": "listings", "advise": "experiments", "fit": "experiments"}


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. The status is 0, 1 for failed or missing runs, 2 for an error, or 130 for Ctrl-C."""
    arguments = build_parser().parse_args(argv)
    module = _MODULES.get(arguments.command, "sweeps")
    try:
        status: int = getattr(importlib.import_module(f"{__name__}.{module}"), arguments.command)(arguments)
    except BrokenPipeError:  # The reader, such as head, has seen enough.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (CausalGymError, OSError) as error:
        message = (
            f"{error.filename}: {error.strerror}" if isinstance(error, OSError) and error.filename else error
        )
        text = f"{message}{_next_command(arguments, error)}"
        lines = text.split("\n") if isinstance(error, ListedError) else [text]
        print("causal-gym: error:", "\n".join(map(printable, lines)), file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        kept = " Finished runs are kept, and the same command runs the rest." * (module == "sweeps")
        print(f"causal-gym: interrupted.{kept}", file=sys.stderr)
        return 130
    return status


def _next_command(arguments: Namespace, error: Exception) -> str:
    """A sentence with the command that answers the question which an error leaves open."""
    problem = getattr(arguments, "problem", None)
    if isinstance(problem, list):
        problem = problem[0] if len(problem) == 1 else "PROBLEM"
    if problem and (isinstance(error, TargetError) or re.search("is no node|has no state", str(error))):
        return f" To list the nodes and their states, run: causal-gym inspect {shlex.quote(problem)}"
    if (
        arguments.command == "sweep"
        and isinstance(error, FileNotFoundError)
        and error.filename == arguments.file
    ):
        return ". Give a TOML file, or run the standard suite: causal-gym sweep standard"
    if arguments.command == "report" and isinstance(error, FileNotFoundError):
        return " Give the folder that compare, sweep or paper wrote; by default it is under results/."
    return ""
