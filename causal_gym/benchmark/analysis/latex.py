"""A summary as LaTeX that needs no package, in ASCII whatever the names."""

import math
import unicodedata
from collections.abc import Mapping
from typing import Any

import pandas as pd

from causal_gym._support.text import printable
from causal_gym.benchmark.analysis.intervals import decimals

_SPECIAL = {
    **{mark: "\\" + mark for mark in "&%$#"},
    **{"\\": r"$\backslash$", "{": r"$\{$", "}": r"$\}$", "_": r"\_", "^": r"\^{}", "~": r"\~{}", "-": "-{}"},
    **{"<": "$<$", ">": "$>$", "|": "$|$", '"': "''", "`": "{}`", "ß": r"\ss{}", "ø": r"\o{}", "æ": r"\ae{}"},
}
_ACCENTS = dict(
    zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030c\u0327", "`'^~=u.\"rvc", strict=True)
)
_GREEK = "alpha beta gamma delta epsilon zeta eta theta kappa mu nu xi pi rho sigma tau phi chi psi omega"
_SPECIAL |= {unicodedata.lookup(f"greek small letter {name}"): f"$\\{name}$" for name in _GREEK.split()}
_SHARES = {"p_wrong": "Wrong", "p_capped": "At the cap"}
_ROWS_A_TABLE = 40  # A tabular cannot break across pages.
_OPENING = r"""% Compile this file, or \input it. Intervals are 95 %.
% Bold: the winner. *: significantly behind the lowest.
\makeatletter
\ifx\@nodocument\relax \let\summaryend\relax
\else \documentclass{article}\begin{document}\def\summaryend{\end{document}}\fi
\makeatother
"""


def escaped(name: object) -> str:
    """Text that LaTeX prints, with the code of any letter that its own fonts lack."""
    parts = []
    for letter in unicodedata.normalize("NFC", printable(name)):
        base, *marks = list(unicodedata.normalize("NFD", letter))
        if letter in _SPECIAL or letter.isascii():
            parts.append(_SPECIAL.get(letter, letter))
        elif base.isascii() and base.isalpha() and len(marks) == 1 and marks[0] in _ACCENTS:
            parts.append(f"\\{_ACCENTS[marks[0]]}{{{base}}}")
        else:
            parts.append(f"[U+{ord(letter):04X}]")
    return "{" + "".join(parts) + "}"


def latex_table(summary: pd.DataFrame, metric: str) -> str:
    """A row for each problem, horizon and agent."""
    shares = {name: title for name, title in _SHARES.items() if name in summary}
    titles = ["Problem", "$T$", "Agent", "Runs", metric.replace("_", " ").capitalize(), *shares.values()]
    header, columns = " & ".join(titles) + r" \\ \hline", "lrlrl" + "r" * len(shares)
    digits = {problem: decimals(cells[metric]) for problem, cells in summary.groupby("problem", sort=False)}
    rows, above = [], None
    for place, cell in enumerate(summary.to_dict("records")):
        opens = (cell["problem"], cell["horizon"]) != above or place % _ROWS_A_TABLE == 0
        above = cell["problem"], cell["horizon"]
        labels = [escaped(cell["problem"]), str(cell["horizon"])] if opens else ["", ""]
        estimate = _estimate(cell, metric, digits[cell["problem"]])
        rates = [f"{cell[name]:.2f}" * bool(cell["runs"]) for name in shares]
        rows.append(
            " & ".join([*labels, escaped(cell["agent"]), str(cell["runs"]), estimate, *rates]) + r" \\"
        )
    tables = [
        "\n".join(
            [
                rf"\noindent\begin{{tabular}}{{{columns}}}",
                r"\hline",
                header,
                *rows[first : first + _ROWS_A_TABLE],
            ]
        )
        + "\n\\hline\n\\end{tabular}\n"
        for first in range(0, max(len(rows), 1), _ROWS_A_TABLE)
    ]
    return _OPENING + "\n".join(tables) + "\\summaryend\n"


def _estimate(cell: Mapping[Any, Any], metric: str, digits: int) -> str:
    if not cell["runs"]:
        return str(cell["status"])
    mean, low, high = (f"{cell[metric + end]:.{digits}f}" for end in ("", "_low", "_high"))
    interval = "" if math.isnan(cell[f"{metric}_high"]) else f" ({low}--{high})"
    return (rf"\textbf{{{mean}}}" if cell["winner"] else mean) + interval + "*" * bool(cell["behind"])
