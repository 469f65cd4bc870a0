"""The data, model and measurements that the benchmarks share."""

import time

import numpy as np

import bayescr as bcr

OUTCOME = bcr.Outcome("time", "status")
# The priors of models/family_frailty.py; the others are the defaults already.
PRIORS = {
    "coef": bcr.Prior("Normal", mu=0, sigma=2.5),
    "baseline_level": bcr.Prior("Normal", mu=-4, sigma=3),
}


def family_model(integrate="auto"):
    return bcr.CauseSpecific(
        OUTCOME,
        "carrier",
        frailty=bcr.Frailty("family", integrate=integrate),
        baseline=bcr.Piecewise(10),
        priors=PRIORS,
    )


def timed(function, *args, **kwargs):
    start = time.perf_counter()
    result = function(*args, **kwargs)
    return result, time.perf_counter() - start


def population(posterior, baseline="log_baseline_hazard"):
    """Every population parameter, as (chain, draw, parameter)."""
    names = ["coef", "frailty_sd", "frailty_corr", baseline]
    arrays = [posterior[name].values for name in names]
    return np.concatenate([a.reshape(*a.shape[:2], -1) for a in arrays], axis=-1)


def smallest_ess(draws):
    from arviz_stats.base import array_stats

    return float(array_stats.ess(np.moveaxis(draws, -1, 0), method="bulk").min())


def table(title, header, rows):
    print(f"\n### {title}\n")
    for row in [header, ["---"] * len(header), *rows]:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
