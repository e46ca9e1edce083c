"""The commands for real experiments, whose only state is the user's sheet."""

import shlex
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from causal_gym._support.files import write_atomically
from causal_gym._support.limits import MAX_BATCH
from causal_gym._support.text import counted
from causal_gym.cli.flags import (
    add_arms,
    add_rewards,
    split_list,
    warn,
    whole,
)
from causal_gym.cli.printing import print_table, say
from causal_gym.errors import CausalGymError, whole_number
from causal_gym.sheets.accounts import Fate, account_of, in_words

if TYPE_CHECKING:
    from agents.advice import api, files, fitting, page
else:  # The same modules, by the name that a user's own `agents` cannot hide.
    from causal_gym.agents.advice import api, files, fitting, page


def add_fit_flags(parser: ArgumentParser) -> None:
    """The flags of `causal-gym fit`."""
    _add_sheet(parser, needs_graph=True)
    parser.add_argument(
        "--out",
        metavar="NETWORK.bif",
        required=True,
        help="the file to write; .bifxml or .xml gives XMLBIF, and numeric nodes need .json",
    )


def fit(arguments: Namespace) -> int:
    """`causal-gym fit`."""
    path = fitting.network_path(arguments.out)
    study, edges = fitting.study_to_fit(arguments.sheet, **_reading(arguments))
    network, cautions = fitting.fitted(study)
    fitting.write_network(network, path)
    say(f"Fitted {counted(len(study.graph.nodes), 'table')} to {counted(len(study.trials), 'row')}.")
    sheet = study.rows.sheet
    say(in_words(account_of({**sheet.skipped, Fate.USED: len(study.trials)}), len(sheet.hidden)))
    if edges is not None:
        say("The network has the likeliest graph. Others may fit the trials about as well.")
        say(f"{(table := files.link_table(edges, len(edges))).heading}:")
        print_table(table.titles, [table.rows], right=(1, 2))
    for note in (*study.remarks, *study.doubts, *cautions, *fitting.file_cautions(network, path)):
        say(f"Note: {note}")
    say(f"Wrote {path}. To rehearse an experiment on it, run:")
    say(
        f"  causal-gym compare {shlex.quote(str(path))} --target NODE{'=STATE' * (not study.graph.numeric)} "
        "--agents value-of-information"
    )
    return 0


def add_advise_flags(parser: ArgumentParser) -> None:
    """The flags of `causal-gym advise`."""
    _add_sheet(parser, needs_graph=False)
    _add_advice(parser)


def advise(arguments: Namespace) -> int:
    """`causal-gym advise`."""
    size = None if arguments.next is None else whole_number("--next", arguments.next, 1, MAX_BATCH)
    top = whole_number("--top", arguments.top, 1)
    folder = None if arguments.out is None else files.output_folder(arguments.out, arguments.sheet)
    target, equals, state = arguments.target.partition("=")
    if equals and arguments.payoff:
        raise CausalGymError(f"With --payoff, name the target without a state: --target {target}")
    is_list = arguments.nodes not in (None, "roots", "ancestors")
    same = "control costs epsilon delta trust final count out_of cluster batch id_column interventions seed"
    advice = api.advise(
        arguments.sheet,
        target,
        state if equals else None,
        payoff=arguments.payoff or None,
        minimise=arguments.minimise,
        context=arguments.context,
        nodes=split_list(arguments.nodes) if is_list else arguments.nodes,
        **_reading(arguments),
        **{name: getattr(arguments, name) for name in same.split()},
    )
    rows = None if size is None else files.next_csv(advice, size)
    for part in files.shown(advice, top, with_next=rows is not None):
        if isinstance(part, str):
            say(part)
        else:
            print_table(part.titles, [part.rows], right=range(1, len(part.titles)))
    if folder is not None:
        _write(folder, advice, rows)
    elif rows is not None:
        say(f"The next {counted(size or 0, 'experiment')}, to add to the sheet and fill in:")
        for line in rows.decode("utf-8-sig").splitlines():
            say(line)
    return 0


def _reading(arguments: Namespace) -> dict[str, Any]:
    """The keywords that say how to read the sheet."""
    forced = (
        None
        if arguments.forced is None
        else [own for part in arguments.forced.split(";") for own in split_list(part)]
    )
    return {
        "graph": arguments.graph,
        "column": arguments.column or "intervention",
        "forced": [] if forced and [own.casefold() for own in forced] == ["none"] else forced,
        "hidden": arguments.hidden or (),
        "missing": arguments.missing,
    }


def _write(folder: Path, advice: api.Advice, rows: bytes | None) -> None:
    contents = {**files.report_files(advice), "report.html": page.page_of(advice).encode()}
    folder.mkdir(parents=True, exist_ok=True)
    if rows is not None:
        if kept := files.set_aside_if_filled(folder / "next.csv", advice):
            warn(
                f"next.csv had outcomes in it, so it is now {kept}. Only the sheet is read: copy them there."
            )
        contents["next.csv"] = rows
    for name, content in contents.items():
        write_atomically(folder / name, content)
    say(f"Wrote {', '.join(str(folder / name) for name in contents)}.")


def _add_sheet(parser: ArgumentParser, *, needs_graph: bool) -> None:
    parser.add_argument(
        "sheet",
        help="a CSV, Excel, Stata, SPSS, R or Parquet file with a row for each trial",
    )
    parser.add_argument(
        "--graph",
        required=needs_graph,
        help="text such as 'Ad -> Trust -> Buy; Season -> Buy', a graph or network file, or "
        "unknown to learn it from all columns"
        + " (default: what was set acts directly on the target)"
        * (not needs_graph),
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


def _add_advice(parser: ArgumentParser) -> None:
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
        help="what is wanted; list several states with commas, or name a column of numbers alone",
    )
    group.add_argument("--control", metavar="NODE=STATE", help="the arm over which each arm's lift is given")
    group.add_argument(
        "--context", metavar="LIST", type=split_list,
        help="columns that were known before the arm was chosen, to see which arm is best for whom",
    )  # fmt: skip
    add_rewards(group)
    add_arms(group, "each state of each node that some row forced")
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
        "--next", metavar="N", type=whole, help="suggest N more experiments, as rows to fill in"
    )
    group.add_argument("--out", metavar="DIR", help="write report.html, report.csv and next.csv here")
    group.add_argument(
        "--top", metavar="N", type=whole, default=10, help="how many arms to print (default: 10)"
    )
    group.add_argument(
        "--seed", metavar="N", type=whole, default=0, help="decides the random draws (default: 0)"
    )
