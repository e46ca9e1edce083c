"""The commands. Each one's flags lie beside its code, which is loaded only when it is named."""

import argparse
import difflib
import importlib
from typing import Any

import causal_gym
from causal_gym.cli.flags import warn

# Each command's module, and what it does.
COMMANDS = {
    "advise": ("experiments", "From a sheet of trials: the best arm, whether to stop, and what to try next."),
    "fit": ("experiments", "Turn a graph and a sheet of trials into a network file."),
    "inspect": ("listings", "Show a network's nodes and, with --target, its best arms."),
    "compare": ("sweeps", "Compare agents on one problem, or on several."),
    "sweep": ("sweeps", "Run the problems and agents of a TOML file."),
    "paper": ("sweeps", "Reproduce the experiments of Yabe et al."),
    "report": ("sweeps", "Print and redraw a results folder without running anything."),
    "agents": ("listings", "List the installed agents and what each assumes."),
}


class _StoreLast(argparse.Action):
    """argparse's own action, with a warning when a flag is repeated."""

    def __call__(
        self, parser: Any, namespace: argparse.Namespace, values: Any, flag: str | None = None
    ) -> None:
        given = vars(namespace).setdefault("given_flags", set())
        if flag in given:
            advice = " For several, write one list with commas." if self.metavar == "LIST" else ""
            warn(f"{flag} is given more than once, and only the last one counts.{advice}")
        given |= {flag} - {None}
        setattr(namespace, self.dest, values)


class _CommandParser(argparse.ArgumentParser):
    """A command's own parser, which names the flag that a mistaken one may have meant."""

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        if self.get_default("run") is None:
            name = self.prog.split()[-1]
            module = importlib.import_module(f"causal_gym.cli.{COMMANDS[name][0]}")
            self.register("action", None, _StoreLast)
            self.set_defaults(run=getattr(module, name))
            if add_flags := getattr(module, f"add_{name}_flags", None):
                add_flags(self)
        known, rest = super().parse_known_args(args, namespace)
        for word in (own for own in rest if own.startswith("-")):
            if close := difflib.get_close_matches(word.partition("=")[0], self._option_string_actions, n=1):
                self.error(f"unrecognized arguments: {' '.join(rest)}. Did you mean {close[0]}?")
        return known, rest


def build_parser() -> argparse.ArgumentParser:
    """The parser of `causal-gym`."""
    parser = argparse.ArgumentParser(
        prog="causal-gym",
        description="Run real experiments, and compare causal-bandit agents by exact regret.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {causal_gym.__version__}")
    commands = parser.add_subparsers(
        dest="command", required=True, metavar="COMMAND", parser_class=_CommandParser
    )
    for name, (_, summary) in COMMANDS.items():
        # An abbreviation that works today would break when a flag is added.
        commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
    return parser
