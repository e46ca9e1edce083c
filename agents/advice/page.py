"""Advice as one web page, with no scripts and nothing to fetch. Names from the sheet are only ever text."""

from collections.abc import Iterable
from importlib.metadata import version

from causal_gym._support.text import described
from causal_gym.drawing.svg import escaped, graph_svg, intervals_svg
from causal_gym.networks.graph import Levels
from causal_gym.sheets.study import UNSEEN, Study

from ..experiments.race import LEVEL
from ..posterior.graphs.faults import Fault
from . import files, notes
from .analysis import Analysis
from .api import Advice

_MOST_PLOTTED, _MOST_LISTED, _MOST_DRAWN, _MOST_LINKS = 15, 200, 80, 6
_POLICY = "default-src 'none'; style-src 'unsafe-inline'"
_OF_MODEL = (
    "The graph has every influence among its nodes, and every cause that two of them share. The trials are "
    "checked against it, but a fault that few of them bear on can go unseen.",
    "The system did not change while the trials ran.",
    "If a cell is blank, the rest of its row explains why.",
    "The intervals and chances are Bayesian. Where trials are few, they depend on a prior that favours "
    "simple tables.",
)
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2430; background: #fff; max-width: 52rem;
  margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
h1 { font-size: 1.6rem; margin-bottom: 0 } h2 { font-size: 1.15rem; margin-top: 2.2rem }
h3 { font-size: 1rem; margin-bottom: .3rem }
.verdict { white-space: pre-line }
.verdict { font-size: 1.15rem; padding: .9rem 1.1rem; border-left: 6px solid #b7791f; background: #fdf6e7 }
.verdict.stop { border-color: #23795a; background: #eaf6f0 }
.quiet { color: #566070; font-size: .9rem } .wide { overflow-x: auto } svg { display: block; margin: 0 auto }
table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums; font-size: .95rem }
th, td { padding: .3rem .6rem; border-bottom: 1px solid #dde2e8; text-align: left }
.arms :is(th, td) + * { text-align: right; white-space: nowrap } :is(th, td):first-child { min-width: 7rem }
"""


def page_of(advice: Advice) -> str:
    """The whole page."""
    analysis, report = advice._analysis, advice.report
    problem, study = analysis.problem, analysis.study
    title = escaped(f"Which intervention is best for {problem.target}?")
    plotted = [
        (
            described(arm["intervention"]),
            (arm["observed_low"], arm["observed"], arm["observed_high"]),
            (arm["low"], arm["mean"], arm["high"]),
        )
        for arm in report.head(_MOST_PLOTTED).to_dict("records")
    ]
    cut = f"The plot has the best {len(plotted)} of {len(report):,} arms. " * (len(plotted) < len(report))
    parts = [
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        f"<title>{title}</title>\n<style>{_STYLE}</style>\n</head>\n<body>\n<h1>{title}</h1>",
        f'<p class="quiet">{escaped(files.summary(advice))}</p>',
        f'<p class="verdict{" stop" * advice.stop}">{escaped(advice.verdict)}</p>',
        _list(advice.notes),
        "<h2>The arms</h2>",
        f'<div class="wide">{intervals_svg(plotted, files.goal(problem))}</div>',
        f'<p class="quiet">{cut}An arm is one intervention. The black cross is the mean of its own trials, '
        "and "
        f"the blue dot is the model's estimate from all trials. Each lies on its {LEVEL * 100:.0f} % "
        "interval. One arm can be surely better than another although their intervals overlap.</p>",
        *(
            f"<h3>{escaped(table.heading)}</h3>\n{_table('arms', table.titles, table.rows)}"
            for table in (
                *files.arm_tables(advice, _MOST_LISTED),
                *files.further_tables(advice, _MOST_LISTED),
            )
        ),
        f'<p class="quiet">report.csv has all {len(report):,} arms.</p>' * (len(report) > _MOST_LISTED),
        *(("<h2>The graph</h2>", *_graph_section(analysis)) if study.has_graph else ()),
        "<h2>Assumptions</h2>",
        "<h3>For the figures from the arms' own trials</h3>",
        _list(_assumptions_of_trials(analysis)),
        "<h3>For the model's figures, in addition</h3>",
        _list(
            [
                *_OF_MODEL,
                *["A numeric node depends linearly on its numeric parents."] * bool(study.graph.numeric),
            ]
        ),
        "<h2>States</h2>",
        _table("states", ("node", "states"), _states(study)),
        f'<p class="quiet">Made by causal-bandit-gym {version("causal-bandit-gym")}.</p>\n</body>\n</html>\n',
    ]
    return "\n".join(filter(None, parts))


def _list(items: Iterable[str]) -> str:
    lines = "".join(f"<li>{escaped(item)}</li>\n" for item in items)
    return lines and f"<ul>\n{lines}</ul>"


def _table(kind: str, titles: Iterable[str], rows: Iterable[Iterable[str]]) -> str:
    def line(tag: str, cells: Iterable[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escaped(cell)}</{tag}>" for cell in cells) + "</tr>\n"

    body = "".join(line("td", row) for row in rows)
    return f'<div class="wide"><table class="{kind}">\n{line("th", titles)}{body}</table></div>'


def _states(study: Study) -> list[tuple[str, str]]:
    return [
        (
            str(node),
            "a number"
            if isinstance(states, Levels)
            else ", ".join(str(state) for state in states if state != UNSEEN),
        )
        for node, states in zip(study.graph.nodes, study.graph.states, strict=True)
    ]


def _graph_section(analysis: Analysis) -> list[str]:
    study, findings, nodes = analysis.study, notes.finding_lines(analysis), analysis.problem.nodes
    faults = [own for own in analysis.findings if isinstance(own, Fault)]
    links = [(nodes[own.other], nodes[own.node]) for own in faults if own.other is not None]
    graph, legend = study.sketch.whole({}), "The target is filled."
    if len(graph.nodes) > _MOST_DRAWN:
        picture = f"<p>With {len(graph.nodes):,} nodes, it is too large to draw.</p>"
    else:
        marked = {nodes[own.node] if isinstance(own, Fault) else study.target for own in analysis.findings}
        drawing = graph_svg(graph, study.target, study.sketch.hidden, marked, links[:_MOST_LINKS])
        picture = f'<div class="wide">{drawing}</div>'
        legend += " Dotted nodes are hidden." * bool(study.sketch.hidden)
        legend += " Red marks a node that does not behave as the graph says." * bool(marked)
        legend += " A dashed arrow is an influence that the graph lacks." * bool(links)
        legend += f" Only the {_MOST_LINKS} surest are drawn." * (len(links) > _MOST_LINKS)
        picture += f'\n<p class="quiet">{legend}</p>'
    agrees = f"<p>{files.AGREEMENT}</p>" * analysis.agrees
    return [picture, _list(findings[:_MOST_LISTED]) or agrees]


def _assumptions_of_trials(analysis: Analysis) -> list[str]:
    study, cluster = analysis.study, analysis.study.roles.cluster
    how = (
        "Each row's intervention is as the sheet says"
        if study.rows.forced is None
        else f"Every row forced {', '.join(map(str, study.rows.forced)) or 'nothing'}"
    )
    return [
        f"{how}. A forced state was chosen at random, without regard to that case's other traits.",
        "Trials are independent, and each is listed once."
        if cluster is None
        else f"Trials with the same {cluster} may be alike, and all others are independent.",
        "The arms' shares of the trials did not "
        f"change{' within a batch' * bool(analysis.sample.batch_places)}, or else the system did not.",
        "Whether an outcome is missing has nothing to do with what it would have been.",
        "The intervals hold for one look. Only the verdict allows for looking again and again.",
    ]
