"""From a sheet of trials to advice, in one call."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from causal_gym import CausalGymError
from causal_gym._support.limits import MAX_BATCH
from causal_gym.errors import checked_confidence, whole_number
from causal_gym.networks.graph import Node, State
from causal_gym.sheets import DEFAULT_COLUMN
from causal_gym.sheets.question import Question
from causal_gym.sheets.roles import Roles
from causal_gym.sheets.sheet import Source

from ..experiments.stopping_rule import Trust, trusts_trials
from .analysis import Analysis
from .group_verdicts import group_notes, group_verdict
from .groups import Groups
from .notes import notes_of
from .verdicts import Verdicts

if TYPE_CHECKING:
    import pandas as pd

DEFAULT_DELTA = 0.05


@dataclass(frozen=True, eq=False)
class Advice:
    """What `advise` returns. It prints as its notes and its verdict.

    Attributes:
        stop: Whether the trials are enough to choose.
        choice: The arm to choose or, if `stop` is false, the best guess so far.
        verdict: The decision and its reason, in words.
        notes: What to know before acting on it.
        report: A row for each arm, with the choice first. docs/experiments-in-python.md explains its columns.

    With a context, `stop`, `choice` and `report` are still about one arm for everyone. `rule`, `groups` and
    `groups_differ` are about the groups.
    """

    stop: bool
    choice: dict[Node, Any]
    verdict: str
    notes: list[str]
    report: "pd.DataFrame" = field(repr=False)
    _analysis: Analysis = field(repr=False)
    _groups: Groups | None = field(default=None, repr=False)

    def _by_group(self) -> Groups:
        if self._groups is None:
            raise CausalGymError("This advice has no groups. Name their columns with context=.")
        return self._groups

    @property
    def rule(self) -> dict[tuple[State, ...], dict[Node, Any]]:
        """The arm that the model favours in each group. A key has a state of each column of the context."""
        arms, groups = self._analysis.problem.interventions, self._by_group().groups
        return {tuple(own.context.values()): dict(arms[own.race.favourite]) for own in groups}

    @property
    def groups(self) -> "pd.DataFrame":
        """The report within each group, whose `context` is a first column. The model's favourite is first."""
        return self._by_group().report()

    @property
    def groups_differ(self) -> bool:
        """Whether the arms' own trials show that no arm is best in every group."""
        return self._by_group().differ

    @property
    def edges(self) -> "pd.DataFrame":
        """If the graph is unknown, the edges that the trials support, as an agent's `edges()` has them."""
        return self._analysis.experiment.edges()

    @property
    def rows(self) -> dict[str, int]:
        """How many rows were `used`, `pending`, `repeated` and so on. Each but the header counts once."""
        return dict(self._analysis.account)

    def __str__(self) -> str:
        return "\n".join([*(f"Note: {note}" for note in self.notes), self.verdict])

    def next_rows(self, size: int) -> "pd.DataFrame":
        """The next `size` trials, as rows to put under the sheet and fill in. They carry their batch."""
        import pandas as pd

        header, rows = self._analysis.next_rows(whole_number("size", size, 1, MAX_BATCH))
        return pd.DataFrame(rows, columns=header, dtype=object)


def advise(
    trials: Source,
    target: Node,
    target_state: State | None = None,
    *,
    payoff: Mapping[State, float] | None = None,
    minimise: bool = False,
    forced: Iterable[Node] | None = None,
    column: Any = DEFAULT_COLUMN,
    graph: Any = None,
    control: Mapping[Node, State] | str | None = None,
    costs: Mapping[Node, Any] | None = None,
    epsilon: float | None = None,
    delta: float = DEFAULT_DELTA,
    trust: Trust = "trials",
    final: bool = False,
    count: Any = None,
    out_of: Any = None,
    cluster: Any = None,
    batch: Any = None,
    id_column: Any = None,
    interventions: str | os.PathLike[str] | Sequence[Mapping[Node, Any]] | None = None,
    nodes: str | Iterable[Node] | None = None,
    hidden: Iterable[Node] = (),
    missing: Iterable[str] | None = None,
    seed: int | None = 0,
    context: Iterable[Node] | None = None,
) -> Advice:
    """Say which arm of a randomised experiment is best, whether to stop, and what to try next.

    Args:
        trials: A DataFrame, or the path of a file with a row for each trial: text such as CSV, a workbook,
            or a Stata, SPSS, SAS, R or Parquet file.
        target: The column of the outcome.
        target_state: The outcome that is wanted, or a list of them. It may be left out for yes and no.
        payoff: In its place, what each outcome is worth. Others are worth 0. With neither, a column of
            numbers is taken as it is.
        minimise: Whether less of the target is better. The report still shows the target's own values.
        forced: The columns that every row set at random, as in an A/B test.
        column: In their place, the column that says what each row set, as for `record_frame`.
        graph: What causes what, such as `"Ad -> Trust -> Buy"`. It helps the model's estimates. By default
            the nodes that were set act directly on the target. With `"unknown"` the model also uses the
            sheet's other columns, and averages over the graphs among them.
        control: The arm with which the others are compared, such as `{"Ad": "none"}`.
        costs: The price of setting a node, or of each of its states, in the units of the payoff.
        epsilon: How far below the best an arm may be and still be a right choice. By default it is 5 % of the
            leader's chance of success or of failure, whichever is less. For a numeric target it is 5 % of the
            leader's mean or of its standard deviation, whichever is less.
        delta: The risk of a wrong stop that is accepted.
        trust: `"trials"` stops only when the arms' own trials rule out every rival. `"graph"` stops when the
            model is sure, which is sooner, and is right only if the graph and the prior are.
        final: Whether this is the only look, at a size that was fixed beforehand. That test is more powerful.
        count: The column with the number of equal trials that each row stands for.
        out_of: The column with a number of trials, of which the target counts the successes.
        cluster: The column of the groups that were randomised as a whole, such as schools.
        batch: The column of the periods within which the arms' chances were fixed. `"none"` says that they
            never changed. A column called batch is always used.
        id_column: The column that names each case, so that a repeated row counts once.
        interventions: The arms, as a list, a JSON file or the name of a set such as `"single"`. By default
            they are what the rows forced.
        nodes: The nodes that such a set may use.
        hidden: The nodes of the graph that were not measured or, if it is unknown, the columns to leave out.
        missing: Words that mark a missing cell, as a blank does.
        seed: Decides the model's random draws, and the order of the next trials.
        context: Columns that were known before each arm was chosen, such as an age group. The advice then
            also says which arm the model favours in each group, and whether the groups' best arms differ.

    Raises:
        CausalGymError: The sheet or an argument is faulty. The message lists every faulty row.
    """
    checked_confidence(0 if epsilon is None else epsilon, delta)
    if final not in (True, False):
        raise CausalGymError(f"final must be True or False, not {final!r}.")
    roles = Roles(count, out_of, cluster, batch, id_column)
    if not trusts_trials(trust) and final:
        raise CausalGymError("A final look is a test on the arms' own trials, so it cannot trust the graph.")
    question = Question.about(
        trials, target, target_state, payoff=payoff, minimise=minimise, forced=forced, column=column,
        graph=graph, costs=costs, roles=roles, interventions=interventions, hidden=hidden, missing=missing,
        context=context,
    )  # fmt: skip
    analysis = Analysis(
        question,
        question.arms(nodes),
        None if control is None else question.control(control),
        epsilon=epsilon,
        delta=delta,
        trust=trust,
        final=final,
        seed=seed,
    )
    choice = dict(analysis.problem.interventions[analysis.decision.choice])
    verdict, notes, groups = Verdicts(analysis).verdict(), notes_of(analysis), None
    if question.study.context:
        groups = Groups(analysis)
        verdict = (
            f"{group_verdict(groups)}\nIf everyone is to get the same arm, the advice is this. {verdict}"
        )
        notes += group_notes(groups)
    return Advice(analysis.stop, choice, verdict, notes, analysis.report, analysis, groups)
