"""The `causal-gym` command: parsing and printing only."""

import os
import shlex
import sys
from argparse import Namespace
from collections.abc import Sequence

from causal_gym._support.text import printable
from causal_gym.cli.parser import COMMANDS, build_parser
from causal_gym.errors import CausalGymError, ListedError, NamingError


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. The status is 0, 1 for failed or missing runs, 2 for an error, or 130 for Ctrl-C."""
    try:
        arguments = build_parser().parse_args(argv)
    except KeyboardInterrupt:  # while the command's code loads
        return 130
    try:
        status: int = arguments.run(arguments)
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
        kept = " Finished runs are kept, and the same command runs the rest." * (
            COMMANDS[arguments.command][0] == "sweeps"
        )
        print(f"causal-gym: interrupted.{kept}", file=sys.stderr)
        return 130
    return status


def _next_command(arguments: Namespace, error: Exception) -> str:
    """A sentence with the command that answers the question which an error leaves open."""
    problem = getattr(arguments, "problem", None)
    if isinstance(problem, list):
        problem = problem[0] if len(problem) == 1 else "PROBLEM"
    if problem and isinstance(error, NamingError):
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
