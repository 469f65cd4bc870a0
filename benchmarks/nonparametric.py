"""Large cohorts: Fine-Gray's weights, Aalen-Johansen with Gray's test, and scores."""

import tempfile
import tracemalloc
from pathlib import Path

import numpy as np

import bayescr as bcr
from benchmarks.common import OUTCOME, command, in_new_process, r_has, report, table, timed

CUMINC = """
rows <- read.csv(commandArgs(TRUE))
cat(system.time(cmprsk::cuminc(rows$time, rows$status, rows$carrier))[["elapsed"]])
"""


def cohort(rows):
    data = bcr.simulate.families(rows // 4, random_seed=1)
    return data.assign(x=np.random.default_rng(1).normal(size=rows))


def fine_gray():
    model = bcr.FineGray(OUTCOME, "carrier + x", cause=1, baseline=bcr.Piecewise(20))
    options = {"random_seed": 1, "progressbar": False}
    for method in ("nuts", "importance"):  # these pay for imports
        model.fit(cohort(1000), method=method, **options)
    rows = []
    for size in (10_000, 30_000, 100_000):
        data = cohort(size)
        seconds = timed(model.fit, data, **options)[1]
        tracemalloc.start()
        model.fit(data, **options, method="importance", draws=200)
        rows.append((size, seconds, tracemalloc.get_traced_memory()[1] / 1e6))
        tracemalloc.stop()
    table(
        "Weighted Fine-Gray",
        ["rows", "seconds", "× first", "MB allocated", "× first"],
        [
            [f"{n:,}", f"{t:.1f}", f"{t / rows[0][1]:.1f}", f"{m:.0f}", f"{m / rows[0][2]:.1f}"]
            for n, t, m in rows
        ],
    )


def describe(data):
    bcr.aalen_johansen(data, OUTCOME, by="carrier").at([5, 10, 20])
    bcr.gray_test(data, OUTCOME, by="carrier")


def score():
    data = cohort(1_000_000)
    risk = 1 / (1 + np.exp(2 - 0.5 * data["carrier"] - 0.3 * data["frailty_1"]))
    ask = {"cause": 1, "horizon": 10, "cluster": "family", "draws": 50, "random_seed": 1}
    report(seconds=timed(bcr.score, data, OUTCOME, risk, **ask)[1])


def main():
    fine_gray()
    data = cohort(1_000_000)[["time", "status", "carrier"]]
    describe(data[:1000])
    ours, theirs = timed(describe, data)[1], np.nan
    if r_has("cmprsk"):
        with tempfile.TemporaryDirectory() as folder:
            data.to_csv(Path(folder, "rows.csv"), index=False)
            Path(folder, "run.R").write_text(CUMINC)
            theirs = float(command("Rscript", Path(folder, "run.R"), Path(folder, "rows.csv"))[0])
    scored = in_new_process(score)
    table(
        "1,000,000 rows",
        ["task", "seconds", ""],
        [
            ["cmprsk::cuminc", "absent" if np.isnan(theirs) else f"{theirs:.2f}", ""],
            ["aalen_johansen and gray_test", f"{ours:.2f}", f"{ours / theirs:.2f} × cuminc"],
            ["score, 50 resamples", f"{scored['seconds']:.1f}", f"{scored['GB']:.2f} GB"],
        ],
    )
