"""The commands for real experiments, whose only state is the user's sheet."""

import shlex
from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from causal_gym._support.files import write_atomically
from causal_gym._support.limits import MAX_BATCH
from causal_gym._support.text import counted
from causal_gym.cli.parser import split_list, warn
from causal_gym.cli.printing import print_table, say
from causal_gym.errors import CausalGymError, whole_number

if TYPE_CHECKING:
    from agents.experiments import advice_files, advice_page, fitting, next_trials, notes
    from agents.experiments.advice import Advice
    from agents.experiments.advice import advise as advice_from
    from agents.experiments.study import Study
else:  # The same modules, by the name that a user's own `agents` cannot hide.
    from causal_gym.agents.experiments import advice_files, advice_page, fitting, next_trials, notes
    from causal_gym.agents.experiments.advice import Advice
    from causal_gym.agents.experiments.advice import advise as advice_from
    from causal_gym.agents.experiments.study import Study

_EDGES_SHOWN = 12


def fit(arguments: Namespace) -> int:
    """`causal-gym fit`."""
    path, study = fitting.network_path(arguments.out), Study(arguments.sheet, **_reading(arguments))
    network, cautions = fitting.fitted(study)
    fitting.write_network(network, path)
    say(f"Fitted {counted(len(study.graph.nodes), 'table')} to {counted(len(study.trials), 'row')}.")
    for note in (*study.remarks, *study.doubts, *cautions, *fitting.file_cautions(network, path)):
        say(f"Note: {note}")
    say(f"Wrote {path}. To rehearse an experiment on it, run:")
    say(f"  causal-gym compare {shlex.quote(str(path))} --target NODE=STATE --agents value-of-information")
    return 0


def advise(arguments: Namespace) -> int:
    """`causal-gym advise`."""
    size = None if arguments.next is None else whole_number("--next", arguments.next, 1, MAX_BATCH)
    top = whole_number("--top", arguments.top, 1)
    folder = None if arguments.out is None else advice_files.output_folder(arguments.out, arguments.sheet)
    target, equals, state = arguments.target.partition("=")
    if equals and arguments.payoff:
        raise CausalGymError(f"With --payoff, name the target without a state: --target {target}")
    is_list = arguments.nodes not in (None, "roots", "ancestors")
    same = "control costs epsilon delta trust final count out_of cluster batch id_column interventions seed"
    advice = advice_from(
        arguments.sheet,
        target,
        state if equals else None,
        payoff=arguments.payoff or None,
        nodes=split_list(arguments.nodes) if is_list else arguments.nodes,
        **_reading(arguments),
        **{name: getattr(arguments, name) for name in same.split()},
    )
    study, rows = advice._analysis.study, None if size is None else advice_files.next_csv(advice, size)
    _print_advice(advice, top)
    if rows is not None and not next_trials.writable(study, advice._analysis.problem.interventions).all():
        say("The next experiments keep to the arms that set just the nodes of --forced.")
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


def _write(folder: Path, advice: Advice, rows: bytes | None) -> None:
    files = {
        "report.csv": advice_files.report_csv(advice),
        "report.html": advice_page.page_of(advice).encode(),
    }
    folder.mkdir(parents=True, exist_ok=True)
    if rows is not None:
        if kept := advice_files.set_aside_if_filled(folder / "next.csv", advice._analysis.study):
            warn(
                f"next.csv had outcomes in it, so it is now {kept}. Only the sheet is read: copy them there."
            )
        files["next.csv"] = rows
    for name, content in files.items():
        write_atomically(folder / name, content)
    say(f"Wrote {', '.join(str(folder / name) for name in files)}.")


def _print_advice(advice: Advice, top: int) -> None:
    analysis = advice._analysis
    say(advice_files.summary(advice))
    if analysis.study.has_graph and 0 < len(edges := list(analysis.problem.graph.edges)) <= _EDGES_SHOWN:
        links = [f"{cause} -> {effect}" for cause, effect in edges]
        links += [" <-> ".join(map(str, nodes)) for nodes in analysis.problem.confounders.values()]
        say(f"The graph is {'; '.join(links)}.")
    for table in advice_files.arm_tables(advice, top):
        say()
        say(f"{table.heading}:")
        print_table(table.titles, [table.rows], right=range(1, len(table.titles)))
    if top < len(advice.report):
        say(f"These are the best {top:,} of {len(advice.report):,} arms; --top shows more.")
    say()
    if notes.agrees(analysis):
        say(advice_files.AGREEMENT)
    for note in advice.notes:
        say(f"Note: {note}")
    if advice.notes or notes.agrees(analysis):
        say()
    say(advice.verdict)
