"""The measurements of `advise` in docs/stopping.md.

python benchmarks/verdicts.py SECTION... [--runs N] [--trials FOLDER]
"""

from sections import run_sections  # isort: skip

import itertools
import multiprocessing
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from agents import advise
from agents.experiments.own_trials import Outcomes, OwnTrials
from agents.experiments.stopping_rule import StoppingRule

from tables import print_table

DELTA = 0.05


def in_parallel(work, cells, runs):
    """Each cell's results, from a generator of its own for each run."""
    jobs = [
        (cell, np.random.default_rng([number, run]))
        for number, cell in enumerate(cells)
        for run in range(runs)
    ]
    with multiprocessing.Pool(2) as pool:
        return np.reshape(pool.starmap(work, jobs, chunksize=20), (len(cells), runs, -1))


def with_error(share, runs):
    return f"{100 * share:.1f} ± {100 * np.sqrt(share * (1 - share) / runs):.1f} %"


def misleading_sheet(kind, gain, rows, rng):
    """Arm 1 is better by `gain`. The outcome has two or six states, or the graph lacks the edge A -> Y."""
    arm, middle = np.tile([0, 1], rows), rng.integers(2, size=2 * rows)
    if kind == "mediator":
        won = rng.random(2 * rows) < 0.3 + 0.3 * middle + gain * arm
        return pd.DataFrame({"A": arm, "M": middle, "Y": won * 1}), "A -> M -> Y"
    won = rng.random(2 * rows) < 0.45 + gain * arm
    losses = rng.choice([0, 2, 3, 4, 5], 2 * rows) if kind == "six states" else 0
    return pd.DataFrame({"A": arm, "Y": np.where(won, 1, losses)}), "A -> Y"


def misleading_run(cell, rng):
    kind, rows, z = cell
    gain = z * np.sqrt(0.5 / rows)
    sheet, graph = misleading_sheet(kind, gain, rows, rng)
    options = {"forced": ["A"], "graph": graph, "costs": {"A": {1: gain / 3}}, "epsilon": gain / 3}
    for end in np.arange(1, 11) * rows // 5:
        if (advice := advise(sheet[:end], "Y", 1, **options)).stop:
            break
    return advice.stop and advice.choice == {"A": 0}, advice.stop


def misleading(options):
    """The whole of `advise`, asked ten times as a sheet grows."""
    runs, kinds = options.runs or 100, ("direct", "six states", "mediator")
    cells = list(itertools.product(kinds, (300, 5000), (1, 2, 3, 4)))
    wrong = in_parallel(misleading_run, cells, runs)[..., 0].mean(axis=1).reshape(len(kinds), -1)
    rows = [[kind, with_error(own.max(), runs)] for kind, own in zip(kinds, wrong, strict=True)]
    print_table("Sheets that mislead the model", ["Family", "Wrong stops, worst cell"], rows)


def from_totals(arms, wins, counts, batches=0, clusters=None):
    def twice(values):
        return np.tile(np.broadcast_to(values, len(arms)), 2)

    payoffs, sizes = np.repeat([1.0, 0.0], len(arms)), np.concatenate([wins, counts - wins]).astype(float)
    outcomes = Outcomes(
        twice(arms), payoffs, sizes, twice(batches), None if clusters is None else twice(clusters)
    )
    return OwnTrials(arms.max() + 1, outcomes)


def passes(own, epsilon, final=False):
    """Whether arm 0 rules out all others."""
    return StoppingRule(epsilon, DELTA, final).rules_out(own.against(0), np.zeros(len(own.counts)))[1:].all()


def coins(rng, chance, epsilon, ratio=1):
    """Looks after every 10 % of growth, up to 100,000 trials. Arm 0 has `ratio` times the other's trials."""
    sizes = np.ceil(np.outer(np.unique(np.round(1.1 ** np.arange(121))), [ratio, 1])).astype(int)
    wins = rng.binomial(np.diff(sizes, axis=0, prepend=0), [chance, chance + epsilon]).cumsum(axis=0)
    return (from_totals(np.arange(2), *own) for own in zip(wins, sizes, strict=True))


def drift(rng, lowest, epsilon, size, adapts):
    """The base rate swings fivefold. Arm 0 gets 90 % of a batch in good times, or while it leads."""
    wins, counts = np.zeros((2, 60, 2), np.int64)
    for batch in range(60):
        base, pooled = (
            lowest * (3 + 2 * np.sin(batch / 3)),
            wins.sum(axis=0) / np.maximum(counts.sum(axis=0), 1),
        )
        is_favoured = pooled[0] >= pooled[1] if adapts else base > 3 * lowest
        first = np.clip(rng.binomial(size, 0.9 if is_favoured else 0.1), 1, size - 1)
        counts[batch] = first, size - first
        wins[batch] = rng.binomial(counts[batch], [base, base + epsilon])
        yield from_totals(np.tile([0, 1], 60), wins.ravel(), counts.ravel(), np.arange(120) // 2)


def clusters(rng, chance, epsilon, correlation, spread):
    """Up to 200 clusters an arm, with beta rates and log-normal sizes around 40."""
    arms, strength = np.tile([0, 1], 200), 1 / correlation - 1
    means, sizes = chance + epsilon * arms, np.ceil(40 * rng.lognormal(0, spread, 400)).astype(int)
    wins = rng.binomial(sizes, rng.beta(means * strength, (1 - means) * strength))
    for end in 2 * np.unique(np.round(np.geomspace(1, 200, 45)).astype(int)):
        yield from_totals(arms[:end], wins[:end], sizes[:end], clusters=np.arange(end))


# In each cell arm 0 is worse by exactly epsilon, which is the hardest case that counts as wrong.
BOUNDARIES = {
    "even chances": [(coins, 0.5, 0), (coins, 0.5, 0.05), (coins, 0.9, 0.09)],
    "rare outcomes": [(coins, 0.01, 0), (coins, 0.001, 0.0005), (coins, 0.97, 0.02)],
    "no success yet": [(coins, 0, 0.01), (coins, 0, 0.01, 20), (coins, 0, 0.2, 20)],
    "unequal allocation": [
        (coins, 0.01, 0, 20), (coins, 0.01, 0, 0.05), (coins, 0.99, 0.01, 0.05), (coins, 0.001, 0.004, 20),
    ],
    "drift with batches": [
        (drift, 0.1, 0, 500, False), (drift, 0.1, 0.02, 500, True), (drift, 0.002, 0.002, 1000, False),
        (drift, 0.1, 0.05, 4, True),
    ],
    "clusters": [
        (clusters, 0.3, 0, 0.05, 0), (clusters, 0.3, 0.05, 0.3, 1), (clusters, 0.02, 0.01, 0.05, 0.5),
        (clusters, 0.02, 0.02, 0.3, 0.5), (clusters, 0.3, 0.1, 0.9, 0),
    ],
}  # fmt: skip


def boundary_run(cell, rng):
    family, *parameters = cell
    looks, epsilon = list(family(rng, *parameters)), parameters[1]
    ends = looks[len(looks) // 4], looks[len(looks) // 2], looks[-1]
    return any(passes(own, epsilon) for own in looks), *(passes(own, epsilon, final=True) for own in ends)


def errors(options):
    """The test alone, on totals. A run counts as wrong if the worse arm ever passes."""
    runs, rows = options.runs or 1000, []
    for name, cells in BOUNDARIES.items():
        shares = in_parallel(boundary_run, cells, runs).mean(axis=1)
        print(name, shares.round(3).tolist(), flush=True)
        rows.append([name, with_error(shares[:, 0].max(), runs), with_error(shares[:, 1:].max(), runs)])
    print_table("Wrong stops in the worst cell", ["Family", "Repeated looks", "One look"], rows)


def power_run(cell, rng):
    rows, z = cell
    gap, sizes = z * np.sqrt(0.5 / rows), np.full(2, rows)
    own = from_totals(np.arange(2), rng.binomial(sizes, [0.5 + gap / 2, 0.5 - gap / 2]), sizes)
    return passes(own, 0), passes(own, 0, final=True)


def power(options):
    sizes = 300, 5000, 100_000
    shares = in_parallel(power_run, list(itertools.product(sizes, (3, 4, 5, 6))), options.runs or 4000).mean(
        axis=1
    )
    rows = [
        [name, f"{size:,}", *(f"{share:.2f}" for share in own)]
        for name, table in zip(
            ("repeated looks", "one look"), shares.T.reshape(2, len(sizes), -1), strict=True
        )
        for size, own in zip(sizes, table, strict=True)
    ]
    print_table("The share of tests that stop", ["Test", "Trials an arm", "z = 3", 4, 5, 6], rows)


EXPERIMENTS = [
    ("International Stroke Trial", ("IST.rda", "OCCODE", [3, 4]), ("RXASP", "Y", "N"), {"batch": "none"}),
    ("JOBS II", ("jobs.RData", "work1", ["psyemp"]), ("treat", 1, 0), {}),
    ("Cookie Cats", ("cookie_cats.csv.gz", "retention_7", [True]), ("version", "gate_40", "gate_30"), {}),
    (
        "Financial education",
        ("bruhn2016.csv.gz", "saves.money.for.future.purchases", [1]),
        ("treatment", 1, 0),
        {"cluster": "school"},
    ),
    ("Farm advice by phone", ("pad.csv", "outcome", [1]), ("treatment", 2, 3), {"batch": "date"}),
    ("E-mail test", ("hillstrom.csv.gz", "conversion", [1]), ("treatment", "Mens E-Mail", "No E-Mail"), {}),
]


def from_r(path):
    import rdata

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        (frame,) = rdata.read_rda(path).values()
    return frame.rename(columns=str)


def real(options):
    """Published experiments, beside least squares with robust errors on the same rows."""
    import statsmodels.api as sm

    folder, rows = Path(options.trials), []
    schools = pd.read_csv(folder / "bruhn2016.csv.gz")
    for name, (file, target, wanted), (factor, arm, control), more in EXPERIMENTS:
        sheet = pd.read_csv(folder / file) if ".csv" in file else from_r(folder / file)
        advice = advise(sheet, target, wanted, forced=[factor], control={factor: control}, **more)
        (ours,) = (own for own in advice.report.to_dict("records") if own["intervention"] == {factor: arm})
        pair = sheet[sheet[factor].isin([arm, control]) & sheet[target].notna()]
        levels = pd.get_dummies(pair["date"] if "date" in more.values() else np.zeros(len(pair)))
        groups = (
            {"cov_type": "cluster", "cov_kwds": {"groups": pair["school"]}}
            if "cluster" in more
            else {"cov_type": "HC1"}
        )
        design = np.column_stack([pair[factor] == arm, levels]).astype(float)
        fit = sm.OLS(pair[target].isin(wanted).to_numpy(float), design).fit(**groups)
        lifts = (ours["lift"], ours["lift_low"], ours["lift_high"]), (fit.params[0], *fit.conf_int(0.1)[0])
        words = ["{:+.4f} ({:+.4f} to {:+.4f})".format(*own) for own in lifts]
        rows.append(
            [name, f"{arm} less {control}", *words, f"{'stop' if advice.stop else 'go on'}: {advice.choice}"]
        )
    print_table("Real experiments", ["Experiment", "Arms", "Lift", "Least squares", "Verdict"], rows)

    runs, sheet = (
        options.runs or 400,
        schools.assign(passed=schools["outcome.test.score"] > 60)[["school", "passed"]],
    )
    shares = in_parallel(placebo_run, [sheet], runs)[0].mean(axis=0).reshape(2, -1)
    rows = [
        [name, *(with_error(share, runs) for share in own)]
        for name, own in zip(("rows", "schools"), shares, strict=True)
    ]
    print_table(
        "Schools split at random, with no treatment",
        ["Randomised", "Stops", "Interval misses 0", "Chance best over 97.5 %"],
        rows,
    )


def placebo_run(sheet, rng):
    schools, results = np.unique(sheet["school"], return_inverse=True)[1], []
    sheet = sheet.assign(arm=rng.integers(2, size=schools.max() + 1)[schools])
    for trials, cluster in ((sheet.drop(columns="school"), None), (sheet, "school")):
        advice = advise(trials, "passed", forced=["arm"], control={"arm": 0}, epsilon=0, cluster=cluster)
        report = advice.report
        results += [
            advice.stop,
            (report["lift_low"] * report["lift_high"] > 0).any(),
            report["p_best"].max() > 0.975,
        ]
    return results


if __name__ == "__main__":
    run_sections(__doc__, (misleading, errors, power, real), {real: "trials"})
