"""A whole posterior for 5,000 families, against glmmTMB's point estimate of the same model.

Ours is timed as a new process, from start to exit. glmmTMB is timed for its fitting call alone,
without standard errors, on Poisson rows that are summed within family, carrier status and interval.
"""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import bayescr as bcr
from benchmarks.common import command, family_model, in_new_process, r_has, report, table

GLMMTMB = """
suppressMessages(library(glmmTMB))
rows <- transform(read.csv(commandArgs(TRUE)), cause = factor(cause), interval = factor(interval))
formula <- events ~ 0 + cause:interval + cause:carrier + offset(log(exposure)) +
  (0 + cause | family)
control <- glmmTMBControl(parallel = 2)
seconds <- system.time(fit <- glmmTMB(formula, rows, poisson, se = FALSE, control = control))
cat(seconds[["elapsed"]], attr(VarCorr(fit)$cond$family, "correlation")[1, 2])
"""
OPTIONS = {"nuts": {"draws": 500, "chains": 2}, "importance": {"draws": 600, "chains": 1}}


def fit(method):
    data = bcr.simulate.families(5000, random_seed=1)
    fit = family_model().fit(
        data, method=method, random_seed=1, progressbar=False, **OPTIONS[method]
    )
    report(
        ess=fit.idata["sample_stats"].attrs["min_ess_bulk"],
        correlation=fit.idata["posterior"]["frailty_corr"].mean().item(),
        cuts=fit.cuts.tolist(),
    )


def poisson_rows(data, cuts):
    exposure = np.clip(data[["time"]].to_numpy() - cuts[:-1], 0, np.diff(cuts))
    person, interval = np.nonzero(exposure)
    rows = data.iloc[person].assign(interval=interval, exposure=exposure[person, interval])
    last = interval == np.searchsorted(cuts[1:-1], rows["time"])
    rows = pd.concat(rows.assign(cause=r, events=last & (rows["status"] == r)) for r in (1, 2))
    return rows.groupby(["family", "carrier", "cause", "interval"])[["events", "exposure"]].sum()


def main():
    in_new_process(fit, "importance")  # warms the cache
    ours = {method: in_new_process(fit, method) for method in OPTIONS}
    rows, theirs = [["glmmTMB", "absent", "", "", ""]], np.nan
    if r_has("glmmTMB"):
        data = bcr.simulate.families(5000, random_seed=1)
        with tempfile.TemporaryDirectory() as folder:
            poisson_rows(data, np.array(ours["nuts"]["cuts"])).to_csv(Path(folder, "rows.csv"))
            Path(folder, "fit.R").write_text(GLMMTMB)
            output = command("Rscript", Path(folder, "fit.R"), Path(folder, "rows.csv"))[0]
        theirs, correlation = map(float, output.split())
        rows = [["glmmTMB", f"{theirs:.1f}", "1", "", f"{correlation:.2f}"]]
    for method, run in ours.items():
        seconds = run["process"]
        figures = f"{seconds:.1f} {seconds / theirs:.2f} {run['ess']:,.0f} {run['correlation']:.2f}"
        rows.append([f"bayescr, {method}", *figures.split()])
    header = ["fit", "seconds", "× glmmTMB", "bulk ESS", "frailty correlation"]
    table("5,000 families", header, rows)
