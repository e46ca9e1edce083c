"""The measurements of the value-of-information agent in docs/value-of-information.md.

    python benchmarks/value_of_information.py SECTION... [--networks FOLDER] [--trials FOLDER] [--runs N]

`published` runs the held-out problems of published_problems.jsonl, and needs the folder with bnRep's R files.
`real` needs a folder with sachs.tsv.gz and hillstrom.csv.gz.
The agent was tuned on seeds from 1,000,000 to 1,001,199; these runs have 48-bit seeds.
"""

from sections import run_sections  # isort: skip

import multiprocessing
import time
import warnings
from functools import cache, partial
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import published_problems
from scipy import stats

from agents import (
    CausalThompsonAgent,
    PlugInAgent,
    PropagatingInferenceAgent,
    SequentialHalvingAgent,
    ValueOfInformationAgent,
)
from causal_gym import CausalGymWarning, Problem, load_network, single_node_interventions
from causal_gym.benchmark.planning.paper import PAPER_GRAPHS, paper_problem
from causal_gym.benchmark.planning.plan import run_seed
from causal_gym.benchmark.planning.problems import build_problem

import hard_problems
from tables import print_table

OURS, PROPAGATING = "value of information", "propagating inference"
AGENTS = {
    OURS: ValueOfInformationAgent,
    PROPAGATING: PropagatingInferenceAgent,
    "plug-in": PlugInAgent,
    "sequential halving": SequentialHalvingAgent,
    "causal Thompson": CausalThompsonAgent,
}
# It is not the published algorithm, so it is shown beside the rivals.
VARIANTS = {"causal Thompson, learned prior": partial(CausalThompsonAgent, prior="learned")}
HELD_OUT = published_problems.listed(held_out=True)
warnings.simplefilter("ignore", CausalGymWarning)


@cache
def built(source, name):
    """`source` is "paper", or the folder of the published networks."""
    if source == "paper":
        return build_problem(paper_problem(name, 4, (1,))).env
    return published_problems.environment(HELD_OUT[name], source)


def instance(source, name, horizon, seed):
    if source == "hard":
        return getattr(hard_problems, name)(np.random.default_rng(seed), horizon)
    env = built(source, name).copy_with(horizon=horizon, instance_seed=seed if source == "paper" else None)
    return env, env.problem


def run(source, name, horizon, number, agent_names):
    """The agents take turns on one instance, so that noise hits their times alike."""
    seed, rows = run_seed(0, number), []
    for agent_name in agent_names:
        env, problem = instance(source, name, horizon, seed)
        start = time.process_time()
        hard_problems.play(env, agent := (AGENTS | VARIANTS)[agent_name](problem, seed=seed), seed)
        agent.recommend()
        labels = {"problem": name, "T": horizon, "run": number, "agent": agent_name}
        rows.append(labels | {"seconds": time.process_time() - start} | hard_problems.score(env, agent))
    return rows


def run_all(source, cells, runs, agent_names=tuple(AGENTS), work=run):
    jobs = [(source, name, horizon, number, agent_names) for name, horizon in cells for number in range(runs)]
    with multiprocessing.Pool(2) as pool:
        return pd.DataFrame(
            [
                row
                for rows in pool.starmap(work, jobs, chunksize=max(1, min(10, len(jobs) // 100)))
                for row in rows
            ]
        )


def by_cell(runs):
    """Our figures in each cell, beside the best rival's regret and the paired gap to it."""
    rows = []
    for (problem, horizon), cell in runs.groupby(["problem", "T"], sort=False):
        regrets, seconds = (
            cell.pivot(index="run", columns="agent", values=name) for name in ("regret", "seconds")
        )
        rival = regrets.drop(columns=OURS).mean().idxmin()
        gaps = regrets[OURS] - regrets[rival]
        ours = cell[cell["agent"] == OURS].drop(columns=["problem", "T", "run", "agent"]).mean().to_dict()
        rows.append(
            ours
            | {"problem": problem, "T": horizon, "rival": rival, "theirs": regrets[rival].mean()}
            | {"gap": gaps.mean(), "margin": 1.96 * gaps.sem()}
            | {"cost": seconds[OURS].median() / seconds[PROPAGATING].median()}
        )
    return pd.DataFrame(rows)


def print_cost(cells):
    cost = cells["cost"]
    print(
        f"\nCost in propagating inferences: median {cost.median():.0f}, {cost.min():.0f} to {cost.max():.0f}"
    )


def published(options):
    rows, rivals = [], [name for name in AGENTS if name != OURS]
    for horizon, count in ((100, options.runs or 30), (1000, options.runs or 12)):
        runs = run_all(options.networks, [(name, horizon) for name in HELD_OUT], count, (*AGENTS, *VARIANTS))
        means, cells = runs.groupby("agent")["regret"].mean(), by_cell(runs[runs["agent"].isin(list(AGENTS))])
        best, worst = means[rivals].idxmin(), cells.loc[cells["gap"].idxmax()]
        by_run = runs.pivot_table(index="run", columns="agent", values="regret")
        ratio = means[OURS] / means[best]
        error = (by_run[OURS] - ratio * by_run[best]).sem() / means[best]  # by the delta method
        rows.append(
            {
                **{name: f"{means[name]:.4f}" for name in (*AGENTS, *VARIANTS)},
                "ratio to the best rival": f"{ratio:.2f} ± {error:.2f}",
                "most behind": f"{worst['gap']:.3f} ± {worst['margin'] / 1.96:.3f}, {worst['problem']}",
                "stated regret": f"{cells['stated'].mean():.4f}",
                "coverage": f"{cells['widened'].mean():.0%}",
                "least coverage": f"{cells['widened'].min():.0%}",
                "false alarms": f"{cells['contradicted'].mean():.1%}",
            }
        )
        print_cost(cells)
    table = [[label, *(own[label] for own in rows)] for label in rows[0]]
    print_table(f"{len(HELD_OUT)} held-out problems", ["", "T = 100", "T = 1,000"], table)


def hard(options):
    names = options.families or [family.__name__ for family in hard_problems.FAMILIES]
    cells = by_cell(run_all("hard", [(name, T) for name in names for T in (300, 3000)], options.runs or 100))
    rows = [
        [
            cell["problem"].replace("_", " "),
            f"{cell['T']:,}",
            *(f"{cell[name]:.4f}" for name in ("regret", "stated", "theirs")),
            f"{cell['gap']:+.4f} ± {cell['margin']:.4f}",
            *(f"{cell[name]:.0%}" for name in ("coverage", "contradicted")),
        ]
        for cell in cells.to_dict("records")
    ]
    headers = ["Family", "T", "Regret", "Stated", "Best rival", "Gap to it", "Coverage", "Warned"]
    print_table("Hard problems", headers, rows)
    print_cost(cells)


def paper(options):
    grid = [(graph, multiple * rows) for graph, (_, rows) in PAPER_GRAPHS.items() for multiple in (1, 3, 9)]
    runs = run_all("paper", grid, options.runs or 1000, (OURS, PROPAGATING))
    cells = by_cell(runs)
    rows = [
        [graph, *(f"{c.regret:.4f} ({c.regret / c.theirs:.2f}), {c.coverage:.0%}" for c in own.itertuples())]
        for graph, own in cells.groupby("problem", sort=False)
    ]
    print_table(
        "Regret (its ratio to propagating inference's), coverage", ["Graph", "T = C", "3C", "9C"], rows
    )
    regrets = runs.pivot(index="run", columns=["agent", "problem", "T"], values="regret")

    def ratio(picks):
        means = regrets.iloc[picks].mean()
        return np.exp(np.log(means[OURS] / means[PROPAGATING]).mean())

    resampled = [
        ratio(picks) for picks in np.random.default_rng(0).integers(len(regrets), size=(1000, len(regrets)))
    ]
    interval = np.quantile(resampled, [0.025, 0.975]).round(3)
    print(f"\nGeometric mean {ratio(slice(None)):.3f}, bootstrap 95 % interval {interval}")
    print(f"False alarms: {cells['contradicted'].mean():.1%}")
    print_cost(cells)


def watch(source, name, horizon, number, _):
    seed = run_seed(0, number)
    env, problem = instance(source, name, horizon, seed)
    agent, alarmed = ValueOfInformationAgent(problem, seed=seed), False
    env.reset(seed=seed)
    for step in range(1, horizon + 1):
        agent.observe(action := agent.act(), *env.step(action)[:2])
        alarmed = alarmed or (step % 10 == 0 and not agent.check_graph().empty)
    return [{"alarmed": alarmed}]


def alarms(options):
    """Right graphs, checked after every tenth of 500 trials."""
    sources = {"paper": list(PAPER_GRAPHS), "hard": ["logistic", "noisy_or", "needle"]}
    sources |= {options.networks: list(HELD_OUT)} if options.networks else {}
    for source, names in sources.items():
        runs = run_all(
            source, [(name, 500) for name in names], max((options.runs or 120) // len(names), 1), work=watch
        )
        print(f"{Path(source).name}: a false alarm in {runs['alarmed'].sum()} of {len(runs)} episodes")


def real(options):
    cells = pd.read_csv(options.trials / "sachs.tsv.gz", sep=r"\s+").dropna().astype(int)
    states = {node: [1, 2, 3] for node in cells.columns[:-1]}
    cells["intervention"] = [[cells.columns[forced - 1]] if forced else [] for forced in cells["INT"]]
    graph, met, warned = nx.DiGraph(load_network("sachs").edges()), [], []
    for target in states:
        arms = single_node_interventions(states, [node for node in states if node != target])
        agent = ValueOfInformationAgent(
            Problem(graph, states, target=target, target_state=1, interventions=arms), seed=0
        )
        agent.record_frame(cells)
        tried = agent.report().query("trials > 0")
        for arm in tried.itertuples():
            own = stats.binomtest(round(arm.trials * arm.observed), arm.trials).proportion_ci(0.99)
            met.append(arm.low <= own.high and own.low <= arm.high)
        warned.append(not agent.check_graph().empty)
    print(f"Sachs: {sum(warned)} of {len(warned)} targets warn; {sum(met)} of {len(met)} intervals agree")
    customers = pd.read_csv(options.trials / "hillstrom.csv.gz").assign(intervention="treatment")
    covariates = ["recency", "history_segment", "mens", "womens", "zip_code", "newbie", "channel"]
    for count in (0, 3, 7):
        graph = nx.DiGraph((cause, "conversion") for cause in ("treatment", *covariates[:count]))
        states = {node: sorted(customers[node].unique().tolist()) for node in graph}
        arms = single_node_interventions(states, ["treatment"], include_observation=False)
        agent = ValueOfInformationAgent(Problem(graph, states, interventions=arms), seed=0)
        agent.record_frame(customers)
        start = time.process_time()
        for arm in agent.report().itertuples():
            print(
                f"{count} covariates, arm {arm.Index}: {arm.observed:.2%} in {arm.low:.2%} to {arm.high:.2%}"
            )
        print(f"  in {time.process_time() - start:.1f} s")


if __name__ == "__main__":
    run_sections(
        __doc__,
        (published, hard, paper, alarms, real),
        {published: "networks", real: "trials"},
        lambda parser: parser.add_argument("--families", nargs="+"),
    )
