"""The frailty distribution under NumPyro's sampler, which takes its pure-PyTensor form."""

import numpy as np
import pymc as pm

import bayescr as bcr
from benchmarks.common import family_model, population, table
from models.family_frailty import with_bayescr


def main():
    data = bcr.simulate.families(100, random_seed=1)
    fit = family_model().fit(data, random_seed=1, progressbar=False)
    x = data[["carrier"]].to_numpy(float)
    with with_bayescr(
        data["time"].values, data["status"].values, x - x.mean(), data["family"], fit.cuts
    ):
        trace = pm.sample(
            500, tune=300, chains=1, nuts_sampler="numpyro", random_seed=1, progressbar=False
        )
    ours = population(fit.idata["posterior"])[..., :5]
    theirs = population(trace["posterior"], "log_hazard")[..., :5]
    gap = np.abs(ours.mean(axis=(0, 1)) - theirs.mean(axis=(0, 1))) / ours.std(axis=(0, 1))
    table("NumPyro against fit", ["largest gap between means"], [[f"{gap.max():.2f} SD"]])
    assert gap.max() < 4 / np.sqrt(150)  # four Monte Carlo SEs, at an ESS of 150


if __name__ == "__main__":
    main()
