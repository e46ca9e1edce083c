"""A labelled table means the same in any order, wherever it is given."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from pgmpy.factors.discrete import TabularCPD
from pgmpy.models import DiscreteBayesianNetwork

from agents import ValueOfInformationAgent
from causal_gym import CausalBanditEnv, CausalGymError, Inference, Problem, Soft

from support.toy import Toy

STATES = {"Dose": ["low", "mid", "high"], "Sex": ["m", "f"], "Cure": ["yes", "no"]}
GRAPH = nx.DiGraph([("Dose", "Cure"), ("Sex", "Cure")])
CURED = np.array([[0.1, 0.2], [0.3, 0.4], [0.9, 0.7]])
TABLE = np.stack([CURED, 1 - CURED], axis=-1)
LONG = pd.Series(TABLE.ravel(), pd.MultiIndex.from_product(STATES.values(), names=list(STATES)))
WIDE = LONG.unstack()  # sorted by name, so that no axis is in the problem's order
FORMS = {
    "long": LONG.sample(frac=1, random_state=0),
    "long, node first": LONG.reorder_levels(["Cure", "Sex", "Dose"]),
    "long, as a frame": LONG.sort_index().to_frame("share"),
    "wide": WIDE,
    "transposed": WIDE.T,
    "a parent in the columns": LONG.unstack(["Cure", "Dose"]),
    "unnamed": WIDE.rename_axis(index=[None, None], columns=None),
    "unnamed and swapped": WIDE.swaplevel().rename_axis(index=[None, None], columns=None).T,
    "lower-case names": WIDE.rename_axis(index=["dose", "sex"]),
    "nullable": WIDE.astype("Float64"),
    "rows of Series": [[WIDE.loc[dose, sex] for sex in STATES["Sex"]] for dose in STATES["Dose"]],
    "cpd": TabularCPD(
        "Cure",
        2,
        WIDE.swaplevel().sort_index().T.to_numpy(),
        ["Sex", "Dose"],
        [2, 3],
        {node: sorted(states) for node, states in STATES.items()},
    ),
}
ARMS = [{"Dose": dose, "Sex": sex} for dose in STATES["Dose"] for sex in STATES["Sex"]]


def as_known(table):
    return Problem(GRAPH, STATES, known={"Cure": table}).known["Cure"][..., 0].ravel()


def in_inference(table):
    tables = {"Dose": [1, 0, 0], "Sex": [1, 0], "Cure": table}
    return Inference(Problem(GRAPH, STATES, interventions=ARMS)).rewards(tables)


def as_soft(table):
    tables = {"Dose": [1, 0, 0], "Sex": [1, 0], "Cure": np.full((3, 2, 2), 0.5), "Y": [[0, 1], [1, 0]]}
    parents = {"Dose": [], "Sex": [], "Cure": ["Dose", "Sex"], "Y": ["Cure"]}
    model = Toy(STATES | {"Y": [0, 1]}, parents, tables).model()
    return CausalBanditEnv(
        model, interventions=[arm | {"Cure": Soft(table)} for arm in ARMS]
    ).expected_rewards


@pytest.fixture(params=[as_known, in_inference, as_soft])
def use(request):
    return request.param


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_table(use, form):
    np.testing.assert_allclose(use(FORMS[form]), CURED.ravel())


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (WIDE.rename(columns={"yes": "Yes"}), "'Yes'"),
        (WIDE.rename(index={"mid": "medium"}), "'medium'"),
        (WIDE.rename_axis(index=["Sex", "Dose"]), "whose states are"),
        (WIDE.rename_axis(index=["Dose", "Age"]), "axis called 'Age'"),
        (WIDE.rename_axis(index=["Dose", "Dose"]), "two axes"),
        (pd.concat([WIDE, WIDE.head(1)]), "same labels twice"),
        (WIDE.reset_index(), "numbers|probabilities"),
        (WIDE.reset_index(drop=True), "exactly one node"),
        (WIDE * 10, "sums to 10"),
        (TabularCPD("Cure", 2, np.full((2, 6), 0.5), ["Dose", "Sex"], [3, 2]), "Give it state_names"),
        (TabularCPD("Sex", 2, [[0.5], [0.5]], state_names={"Sex": ["m", "f"]}), "this one is for 'Sex'"),
    ],
)
def test_labels_that_do_not_match_are_refused(use, table, message):
    with pytest.raises(CausalGymError, match=message):
        use(table)


def test_only_a_soft_table_may_leave_a_parent_out():
    by_dose = WIDE.xs("f", level="Sex")
    np.testing.assert_allclose(as_soft(by_dose), np.repeat(CURED[:, 1], 2))
    for use in (as_known, in_inference):
        with pytest.raises(CausalGymError, match="no axis for 'Sex'"):
            use(by_dose)


def test_only_a_known_table_may_lack_rows():
    np.testing.assert_allclose(as_known(WIDE.drop(index="mid")), [0.1, 0.2, np.nan, np.nan, 0.9, 0.7])
    for use in (as_soft, in_inference):
        with pytest.raises(CausalGymError, match=r"Dose=mid.* is missing"):
            use(WIDE.drop(index="mid"))


def test_a_crosstab_leads_to_the_better_arm():
    trials = pd.DataFrame({"Dose": ["low"] * 10 + ["high"] * 10, "Cure": ["yes"] + ["no"] * 11 + ["yes"] * 8})
    problem = Problem(
        nx.DiGraph([("Dose", "Cure")]),
        {"Dose": ["low", "high"], "Cure": ["no", "yes"]},
        interventions=[{"Dose": "low"}, {"Dose": "high"}],
        known={"Cure": pd.crosstab(trials.Dose, trials.Cure, normalize="index")},
    )
    np.testing.assert_allclose(ValueOfInformationAgent(problem).report()["mean"], [0.1, 0.8])


def valve(states, *, named=True, flow=("no", "yes")):
    model = DiscreteBayesianNetwork([("Valve", "Flow")])
    names = {"Valve": states, "Flow": list(flow)} if named else {}
    model.add_cpds(
        TabularCPD("Valve", 2, [[0.3], [0.7]], state_names={"Valve": states}),
        TabularCPD("Flow", 2, [[0.1, 0.8], [0.9, 0.2]], ["Valve"], [2], state_names=names),
    )
    return model


def flow_under(states, *tables):
    return CausalBanditEnv(valve(states), interventions=[{"Valve": Soft(t)} for t in tables]).expected_rewards


@pytest.mark.parametrize(
    ("states", "table", "flow"),
    [
        (["open", "shut"], pd.Series(["shut"] * 9 + ["open"]).value_counts(normalize=True), 0.27),
        (["open", "shut"], pd.Series({"shut": 1.0}), 0.2),
        (["open", "shut"], pd.DataFrame([{"shut": 0.9, "open": 0.1}]), 0.27),
        (["open", "shut"], pd.Series([0.9, 0.1]), 0.83),
        ([True, False], pd.Series([0.9, 0.1]), 0.83),
        ([True, False], pd.Series({False: 0.9, True: 0.1}), 0.27),
        ([1, 0], pd.Series([0.9, 0.1]), 0.83),
        ([1, 0], pd.Series([0.9, 0.1], index=[0, 1]), 0.27),
        ([1, 0], pd.Series([0.9, 0.1], index=["0", "1"]), 0.27),
        ([1, 0], TabularCPD("Valve", 2, [[0.9], [0.1]], state_names={"Valve": [0, 1]}), 0.27),
        ([False, True], TabularCPD("Valve", 2, [[0.9], [0.1]]), 0.83),
    ],
)
def test_one_distribution(states, table, flow):
    assert flow_under(states, table)[0] == pytest.approx(flow)


@pytest.mark.parametrize("states", [[True, False], [np.True_, np.False_], [1, 0], [1.0, 0.0]])
def test_pgmpys_default_names_are_not_taken_for_other_states(states):
    with pytest.raises(CausalGymError, match="Give it state_names"):
        CausalBanditEnv(valve(states, named=False), "Flow", 1)
    with pytest.raises(CausalGymError, match="Give it state_names"):
        flow_under(states, TabularCPD("Valve", 2, [[0.9], [0.1]]))


def test_numbers_do_not_hide_behind_equal_booleans():
    named, numbered = (
        TabularCPD("Valve", 2, [[0.9], [0.1]], state_names={"Valve": names})
        for names in ([False, True], [0, 1])
    )
    with pytest.raises(CausalGymError, match="whose states are"):
        flow_under([True, False], named, numbered)


def test_one_beside_zero_means_yes_as_a_float_too():
    env = CausalBanditEnv(valve(["open", "shut"], flow=(0.0, 1.0)))
    np.testing.assert_allclose(env.expected_rewards, [0.41, 0.9, 0.2])


def test_a_soft_table_is_copied():
    shares = pd.Series({"shut": 0.9, "open": 0.1})
    soft = Soft(shares)
    shares.iloc[:] = 0.5
    assert (repr(soft), soft == Soft(shares)) == ("Soft({'shut': 0.9, 'open': 0.1})", False)
