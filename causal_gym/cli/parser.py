"""The command line's flags. It imports nothing slow, so that `--help` is quick."""

import argparse
import ast
import contextlib
import difflib
import re
import sys
import tomllib
from collections.abc import Iterable
from importlib.metadata import version
from typing import Any

from causal_gym._support.text import printable
from causal_gym.interventions.named_sets import ARM_SETS

_DEFAULT_AGENTS = "uniform,successive-rejects,propagating-inference"


def warn(message: str) -> None:
    """Point out a flag that is read otherwise than it may have been meant."""
    print(f"causal-gym: warning: {printable(message)}", file=sys.stderr)


def last_values(pairs: Iterable[tuple[str, Any]], source: str) -> dict[str, Any]:
    """Keywords as a dict. A repeated key keeps its last value, with a warning."""
    values: dict[str, Any] = {}
    for key, value in pairs:
        if key in values:
            warn(f"{key} is given more than once in {source}, so {value!r} replaces {values[key]!r}.")
        values[key] = value
    return values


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


def split_list(text: str) -> list[str]:
    """Split at the commas outside brackets."""
    return [item.strip() for item in re.findall(r"(?:\([^)]*\)|\[[^\]]*\]|[^,])+", text) if item.strip()]


def keyword(text: str) -> tuple[str, Any]:
    """`key=value`, where the value is read as TOML or else as plain text."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not (key and equals):
        raise argparse.ArgumentTypeError(f"{text!r} is not KEY=VALUE")
    try:
        return key, tomllib.loads(f"value = {value.lower() if value in ('True', 'False') else value}")[
            "value"
        ]
    except tomllib.TOMLDecodeError:
        return key, value


def _varied(text: str) -> tuple[str, list[Any]]:
    key, _, values = text.partition("=")
    if not (key.strip() and split_list(values)):
        raise argparse.ArgumentTypeError(f"{text!r} is not KEY=LIST, such as m=2,4,8")
    return key.strip(), [keyword(f"value={value}")[1] for value in split_list(values)]


def _agents(text: str) -> list[tuple[str, dict[str, Any]]]:
    parts = [item.partition("(") for item in split_list(text)]
    return [
        (name.strip(), last_values(map(keyword, split_list(rest.removesuffix(")"))), name.strip()))
        for name, _, rest in parts
    ]


def _priced(text: str) -> dict[str, Any]:
    """`name=number,...`, or the same as a table of TOML or JSON."""
    if text.lstrip().startswith("{"):
        with contextlib.suppress(ValueError, SyntaxError):
            return dict(ast.literal_eval(text))
        if isinstance(table := keyword(f"table={text}")[1], dict):
            return table
    pairs = []
    for item in split_list(text):
        try:
            name, number = re.findall(r"^(.+)[=:]([^=:]+)$", item)[0]
            pairs.append((name.strip(), float(number)))
        except (IndexError, ValueError):
            raise argparse.ArgumentTypeError(
                f"{item!r} is not NAME=NUMBER, with a point for decimals"
            ) from None
    return last_values(pairs, repr(text))


def _costs(text: str) -> dict[str, Any]:
    costs: dict[str, Any] = {}
    for name, price in _priced(text).items():
        node, *state = (part.strip() for part in re.split("[=:]", name, maxsplit=1))
        if node in costs and not (state and isinstance(costs[node], dict)):
            raise argparse.ArgumentTypeError(f"{node} has a price both as a whole and for a state")
        costs[node] = costs.get(node, {}) | {state[0]: price} if state else price
    return costs


def _separator_advice(text: str) -> str:
    joined = re.sub(r"\D", "", text) if re.fullmatch(r"\d\d?(\D\d{3})+", text) else "1000"
    return f"Write numbers without a thousands separator, such as {joined}."


def _number(text: str) -> int:
    try:
        return int(text)
    except ValueError:
        advice = f". {_separator_advice(text)}" if re.search(r"\d[,. ]\d{3}\b", text) else ""
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number{advice}") from None


def _numbers(text: str) -> list[int]:
    try:
        numbers = [int(item) for item in text.split(",")]
    except ValueError:
        advice = f". {_separator_advice(text)}" if re.search(r"\d[. ]\d{3}\b", text) else ""
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a list of whole numbers, such as 100,300{advice}"
        ) from None
    if re.search(r"\d,0\d\d\b|\b\d,\d{3}\b", text):
        message = f"{text!r} is read as the list {numbers}. {_separator_advice(text)}"
        if 0 in numbers:
            raise argparse.ArgumentTypeError(message)
        warn(message)
    return numbers


def _add_rewards(group: argparse._ActionsContainer) -> None:
    group.add_argument(
        "--payoff",
        metavar="LIST",
        type=_priced,
        help="what the target's states pay, as in small=10,large=50; others pay 0",
    )
    group.add_argument(
        "--costs",
        metavar="LIST",
        type=_costs,
        help="the price of setting a node, or a state, as in Ad=2,Offer:gift=1.5",
    )


def _add_arms(group: argparse._ActionsContainer, default: str) -> None:
    group.add_argument(
        "--interventions", metavar="SET", help=f"{', '.join(ARM_SETS)} or a .json file (default: {default})"
    )
    group.add_argument(
        "--nodes", metavar="LIST", help="the nodes that the set may use: ancestors, roots or A,B,C"
    )


def _add_sheet(parser: argparse.ArgumentParser, *, needs_graph: bool) -> None:
    parser.add_argument(
        "sheet", help="a CSV, TSV or Excel file with a row for each trial and a column for each node"
    )
    parser.add_argument(
        "--graph",
        required=needs_graph,
        help="text such as 'Ad -> Trust -> Buy; Season -> Buy', or a graph or network file"
        + " (default: what was set acts directly on the target)" * (not needs_graph),
    )
    group = parser.add_argument_group("the sheet")
    either = group.add_mutually_exclusive_group()
    either.add_argument(
        "--forced", metavar="NODES", help="the nodes that every row forced, as in an A/B test, or none"
    )
    either.add_argument(
        "--column", metavar="NAME", help="the column that says what each row set (default: intervention)"
    )
    group.add_argument(
        "--missing",
        metavar="LIST",
        type=split_list,
        help="words that mark a missing cell, such as NA, as a blank does",
    )
    group.add_argument(
        "--hidden", metavar="LIST", type=split_list, help="nodes of the graph that were not measured"
    )


def _add_advice(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("how the trials were run")
    for flag, name, meaning in (
        ("--count", "count", "the number of equal trials that each row stands for"),
        ("--out-of", "out_of", "a number of trials, of which the target counts the successes"),
        ("--cluster", "cluster", "the groups that were randomised as a whole, such as schools"),
        ("--batch", "batch", "the periods within which the arms' chances were fixed, or none"),
        ("--id", "id_column", "each case's name, so that a repeated row counts once"),
    ):
        group.add_argument(flag, metavar="COLUMN", dest=name, help=f"the column with {meaning}")
    group = parser.add_argument_group("the question")
    group.add_argument(
        "--target",
        metavar="NODE=STATE",
        required=True,
        help="what is wanted; list several states with commas",
    )
    group.add_argument("--control", metavar="NODE=STATE", help="the arm over which each arm's lift is given")
    _add_rewards(group)
    _add_arms(group, "each state of each node that some row forced")
    group.add_argument(
        "--epsilon", metavar="E", type=float,
        help="how far below the best is good enough "
        "(default: 5 %% of the leader's chance of success or failure, whichever is less)",
    )  # fmt: skip
    group.add_argument(
        "--delta",
        metavar="D",
        type=float,
        default=0.05,
        help="the risk of a wrong stop that you accept (default: 0.05)",
    )
    group.add_argument(
        "--trust", choices=("trials", "graph"), default="trials",
        help="stop when the arms' own trials rule out every rival (the default), or when the model is sure",
    )  # fmt: skip
    group.add_argument(
        "--final", action="store_true", help="this is the only look, at a size that was fixed beforehand"
    )
    group = parser.add_argument_group("the answer")
    group.add_argument(
        "--next", metavar="N", type=_number, help="suggest N more experiments, as rows to fill in"
    )
    group.add_argument("--out", metavar="DIR", help="write report.html, report.csv and next.csv here")
    group.add_argument(
        "--top", metavar="N", type=_number, default=10, help="how many arms to print (default: 10)"
    )
    group.add_argument(
        "--seed", metavar="N", type=_number, default=0, help="decides the random draws (default: 0)"
    )


def _add_problem(parser: argparse.ArgumentParser, nargs: Any = None) -> None:
    parser.add_argument(
        "problem",
        nargs=nargs,
        help="a network file, a repository name such as alarm, or an id such as Alarm-v0",
    )
    group = parser.add_argument_group("the problem")
    group.add_argument("--target", metavar="NODE=STATE", help="what pays; list several states with commas")
    _add_rewards(group)
    _add_arms(group, "single")
    group.add_argument(
        "--fill-undefined", action="store_true", help="make rows that are all NaN or zero uniform"
    )
    group.add_argument(
        "--known", metavar="LIST", type=split_list, help="nodes whose tables the agents are given"
    )
    group.add_argument("--hidden", metavar="LIST", type=split_list, help="nodes that the agents never see")
    group.add_argument(
        "--set", metavar="KEY=VALUE", type=keyword, action="append", default=[], dest="keywords",
        help="a keyword of the environment, such as budget=8; may be repeated",
    )  # fmt: skip


def _add_metric(parser: argparse._ActionsContainer) -> None:
    parser.add_argument(
        "--metric",
        choices=("simple_regret", "cumulative_regret", "steps"),
        help="what is ranked and plotted (default: as before in this folder, else simple_regret or steps)",
    )


def _add_run(parser: argparse.ArgumentParser, agents: str | None, runs: str) -> None:
    group = parser.add_argument_group("the runs")
    group.add_argument(
        "--agents", metavar="LIST", type=_agents, default=agents,
        help=f"names, module:Class or name(key=value) (default: {agents or 'from the file'})",
    )  # fmt: skip
    group.add_argument(
        "--runs", metavar="N", type=_number, help=f"episodes for each agent and horizon (default: {runs})"
    )
    group.add_argument(
        "--seed",
        metavar="N",
        type=_number,
        help=f"decides every run (default: {0 if agents else 'from the file'})",
    )
    group.add_argument(
        "--vary", metavar="KEY=LIST", type=_varied, action="append", default=[],
        help="an option of the problem, or of an agent (AGENT.KEY), with several values; may be repeated",
    )  # fmt: skip
    group.add_argument("--curves", action="store_true", help="also write both regrets round by round")
    group.add_argument(
        "--epsilon",
        metavar="E",
        type=float,
        help="stop a run once it is confident of being within E of the best",
    )
    group.add_argument("--delta", metavar="D", type=float, help="the chance of error that --epsilon allows")
    group.add_argument("--timeout", metavar="SECONDS", type=float, help="fail a run that takes longer")
    group.add_argument("--jobs", metavar="N", type=_number, default=1, help="local processes (default: 1)")
    group.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    group.add_argument(
        "--out", metavar="DIR", help="the results folder; a rerun resumes it (default: under results/)"
    )
    _add_metric(group)


class _CommandParser(argparse.ArgumentParser):
    """A command's own parser, which names the flag that a mistaken one may have meant."""

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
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
    parser.add_argument("--version", action="version", version=f"%(prog)s {version('causal-bandit-gym')}")
    commands = parser.add_subparsers(
        dest="command", required=True, metavar="COMMAND", parser_class=_CommandParser
    )

    def command(name: str, summary: str) -> argparse.ArgumentParser:
        # An abbreviation that works today would break when a flag is added.
        added = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        added.register("action", None, _StoreLast)
        return added

    advise = command("advise", "From a sheet of trials: the best arm, whether to stop, and what to try next.")
    _add_sheet(advise, needs_graph=False)
    _add_advice(advise)

    fit = command("fit", "Turn a graph and a sheet of trials into a network file.")
    _add_sheet(fit, needs_graph=True)
    fit.add_argument(
        "--out",
        metavar="NETWORK.bif",
        required=True,
        help="the file to write; a name that ends in .bifxml or .xml gives XMLBIF",
    )

    inspect = command("inspect", "Show a network's nodes and, with --target, its best arms.")
    _add_problem(inspect)
    inspect.add_argument(
        "--top", metavar="N", type=_number, default=10, help="how many arms to show (default: 10)"
    )

    compare = command("compare", "Compare agents on one problem, or on several.")
    _add_problem(compare, "+")
    compare.add_argument(
        "--horizons", metavar="LIST", type=_numbers, default="100,300,1000", help="(default: %(default)s)"
    )
    compare.add_argument("--random-tables", action="store_true", help="draw new random tables for each run")
    _add_run(compare, _DEFAULT_AGENTS, "50")

    sweep = command("sweep", "Run the problems and agents of a TOML file.")
    sweep.add_argument("file", help="a TOML file, or standard for the standard suite")
    _add_run(sweep, None, "from the file")

    paper = command("paper", "Reproduce the experiments of Yabe et al.")
    paper.add_argument(
        "--graphs", metavar="LIST", type=split_list, default="tree,alarm,water", help="(default: %(default)s)"
    )
    paper.add_argument(
        "--budgets", metavar="LIST", type=_numbers, default="2,4,8", help="(default: %(default)s)"
    )
    paper.add_argument(
        "--multiples",
        metavar="LIST",
        type=_numbers,
        default="1,2,3,4,5,6,7,8,9",
        help="the horizons, in multiples of C (default: 1 to 9)",
    )
    paper.add_argument(
        "--single-draw",
        action="store_true",
        help="the paper's protocol: one draw of the tables, from --seed, and ten runs",
    )
    _add_run(paper, "propagating-inference,successive-rejects", "200, or 10 with --single-draw")

    report = command("report", "Print and redraw a results folder without running anything.")
    report.add_argument("folder", metavar="DIR")
    _add_metric(report)

    command("agents", "List the installed agents and what each assumes.")
    return parser
