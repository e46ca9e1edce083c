"""Tuned numbers, the status of trials, and posteriors that never change."""

import dataclasses
import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from agents import PosteriorSettings, PullSettings, StoppingSettings, ValueOfInformationAgent, advise
from causal_gym import CausalGymError, CausalGymWarning
from causal_gym.benchmark import compare
from causal_gym.cli import main

from support import DATA, ROOT
from support.sheets import GRAPH, agent_for, campaign
from support.sweeps import ASIA

KINDS = PosteriorSettings, PullSettings, StoppingSettings


@pytest.mark.parametrize("kind", KINDS)
def test_each_field_is_documented_and_read(kind):
    source = "".join(path.read_text("utf-8") for path in (ROOT / "agents").rglob("*.py"))
    for field in dataclasses.fields(kind):
        assert field.name in kind.__doc__
        assert f"settings.{field.name}" in source or f"self.{field.name}" in source


def test_settings_change_what_the_agent_does():
    problem, trials = agent_for().problem, campaign(2000, direct=0.2)

    def fitted(**options):
        (agent := ValueOfInformationAgent(problem, seed=0, **options)).record_frame(trials)
        return agent

    assert fitted()._beliefs().mended
    assert not fitted(posterior={"suspect_e_value": 1e200})._beliefs().mended
    assert fitted(trust="trials").is_confident(0.1, 0.05)
    assert not fitted(trust="trials", stopping={"contrary_trials": 1e4}).is_confident(0, 0.05)
    even = PullSettings(least_insurance_share=1, most_insurance_share=1, rare_states_share=0)
    assert (
        fitted(pulls=even).suggest_batch(40)
        != fitted().suggest_batch(40)
        == fitted(pulls={}).suggest_batch(40)
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"pulls": {"direct_shar": 1}}, "Did you mean 'direct_share'"),
        ({"pulls": {"direct_share": 2}}, "from 0 to 1"),
        ({"pulls": {"rounds": 0.5}}, "whole number"),
        ({"stopping": {"effect_scales": []}}, "be positive"),
        ({"posterior": {"prior": "vague"}}, "prior must be"),
        ({"posterior": PullSettings()}, "Expected PosteriorSettings"),
    ],
)
def test_faulty_settings_are_refused(options, message):
    with pytest.raises(CausalGymError, match=message):
        ValueOfInformationAgent(agent_for().problem, **options)


@pytest.mark.parametrize("key", ["pulls.shortest_round", "value-of-information.pulls.shortest_round"])
def test_a_sweep_varies_a_field(key):
    command = (
        "compare asia --target dysp=no --agents uniform,value-of-information --horizons 40 --runs 2 --out out"
    )
    assert main([*command.split(), "--vary", f"{key}=8,40"]) == 0
    summary = pd.read_csv("out/summary.csv").dropna(subset="pulls.shortest_round")
    assert summary["pulls.shortest_round"].tolist() == [8, 40]
    assert summary["cumulative_regret"].nunique() == 2
    with pytest.raises(CausalGymError, match="no field 'round'"):
        compare(ASIA, ["value-of-information"], [5], vary={"pulls.round": [1]})


def test_a_posterior_stays_as_it_was_made():
    trials = campaign(1500, direct=0.3, forced=["Ad"])
    agent = agent_for(trials.assign(Trust=trials["Trust"].mask(trials.index % 5 == 0)))
    posterior = agent._beliefs()

    def draws():
        return np.concatenate(list(posterior.reward_draws(20, np.random.default_rng(0))))

    before = draws()
    agent.record_frame(campaign(500, seed=1))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", CausalGymWarning)
        agent.report(draws=10)
    np.testing.assert_array_equal(draws(), before)
    assert (posterior.n_trials, posterior.scope) == (1500, posterior.candidates)
    with pytest.raises(dataclasses.FrozenInstanceError):
        posterior.pulls = None


def waiting(count):
    return pd.DataFrame(
        {"Ad": "none", "Trust": None, "Season": None, "Buy": None, "intervention": "Ad", "id": range(count)}
    )


def test_a_failed_trial_is_no_longer_waited_for():
    agent = agent_for(waiting(3))
    agent.record({"Ad": "none"}, None)
    assert (agent.n_trials, agent._beliefs().pending.tolist()) == (0, [2, 0, 0, 0])
    agent = agent_for(waiting(3), id_column="id")
    agent.record_frame(waiting(3).assign(Status=["", "Failed", "failed"]), id_column="id")
    assert agent._beliefs().pending.sum() == 1
    # The outcome may turn up after all, and a row that has one is done, whatever its status says.
    agent.record_frame(
        waiting(3)[2:].assign(Trust="low", Season="hiver", Buy="no", status="failed"), id_column="id"
    )
    agent.save("evidence.json")
    stored, sample = (
        json.loads(path.read_text("utf-8")) | {"marks": []}
        for path in (Path("evidence.json"), DATA / "evidence_v3.json")
    )
    assert stored == sample
    assert [[trial["id"] for trial in stored[key]] for key in ("pending", "failed", "trials")] == [
        ["0"],
        ["1"],
        ["2"],
    ]


@pytest.mark.parametrize("name", ["evidence_v3.json", "evidence_v3_batches.json"])
def test_version_3_opens_whole(name):
    agent = ValueOfInformationAgent.load(DATA / name, agent_for().problem)
    agent.save("again.json")
    assert json.loads(Path("again.json").read_text("utf-8")) == json.loads((DATA / name).read_text("utf-8"))


def test_advice_counts_failed_trials_apart(capsys):
    sheet = pd.concat([campaign(40), waiting(5).assign(status=["failed"] * 2 + [""] * 3)]).drop(columns="id")
    sheet.to_csv("trials.csv", index=False)
    assert main(["advise", "trials.csv", "--graph", GRAPH, "--target", "Buy=yes"]) == 0
    assert "40 trials, and 3 pending, and 2 failed" in capsys.readouterr().out
    assert "3 pending trials" in advise(sheet, "Buy", graph=GRAPH).verdict
