"""Effective draws a second on 1,000 families of four, against hand-written PyMC models.

Every model gets the same data, cuts, priors and cores, and makes two chains of 2,000 draws. The
hand-written ones get nutpie's default warm-up, and their compilation is not timed. Ours is timed
from the call of `fit` to its return, with the search for the mode and the diagnostics. It
is short enough for the machine's noise to matter, so it is the median of five seeds.
"""

import numpy as np
import nutpie
import pymc as pm

import bayescr as bcr
from benchmarks.common import ess_of, family_model, population, smallest_ess, table, timed
from models.family_frailty import family_frailty, parameters, with_bayescr

# docs/pymc.md explains these. They need a posterior that is nearly normal.
FEW_PARAMETERS = {"adaptation": "low_rank", "mass_matrix_eigval_cutoff": 1.1, "tune": 200}
FEW_PARAMETERS |= {
    "exact_normal_trajectory": True,
    "max_step_size": 1.5,
    "target_integration_time": 2.2,
}


def poisson_expanded(time, event, x, family, cuts):
    """The usual recipe: a Poisson row for each person and interval at risk."""
    exposure = np.clip(time[:, None] - cuts[:-1], 0, np.diff(cuts))
    person, interval = np.nonzero(exposure)
    is_last = interval == np.searchsorted(cuts[1:-1], time)[person]
    had = is_last[:, None] & (event[person, None] == [1, 2])
    with pm.Model() as model:
        coef, log_hazard, frailty = parameters(2, 1, len(cuts) - 1, int(family.max()) + 1)
        log_rate = log_hazard[interval] + x[person] @ coef.T + frailty[family[person]]
        mean = exposure[person, interval, None] * pm.math.exp(log_rate)
        pm.Poisson("events", mean, observed=had.astype(int))
    return model


def main():
    data = bcr.simulate.families(1000, random_seed=1)
    options = {"chains": 2, "draws": 2000, "random_seed": 1, "progressbar": False}
    # This first fit also pays for imports and compiling.
    cuts = family_model().fit(data, **options, method="importance").cuts
    carrier = data[["carrier"]].to_numpy(float)
    arrays = data["time"].values, data["status"].values, carrier - carrier.mean()
    results = {}
    for name, build, settings in [
        ("PyMC, Poisson rows, sampled frailties", poisson_expanded, {}),
        ("PyMC, no expansion, sampled frailties", family_frailty, {}),
        ("PyMC with bayescr's distribution", with_bayescr, {}),
        ("the same, with settings for few parameters", with_bayescr, FEW_PARAMETERS),
    ]:
        kept = ["coef", "log_hazard", "frailty_sd", "frailty_corr"]
        compiled = nutpie.compile_pymc_model(
            build(*arrays, data["family"].values, cuts), var_names=kept
        )
        trace, seconds = timed(
            nutpie.sample,
            compiled,
            chains=2,
            draws=2000,
            seed=1,
            progress_bar=False,
            save_warmup=False,
            **settings,
        )
        posterior = trace.posterior.to_dataset()
        posterior["log_hazard"] -= carrier.mean() * posterior["coef"].values[:, :, None, :, 0]
        draws = population(posterior, "log_hazard")
        results[name] = draws, smallest_ess(draws), seconds
    for name, model, extra in [
        ("bayescr, NUTS", family_model(), {}),
        ("bayescr, importance sampling", family_model(), {"method": "importance"}),
    ]:
        runs = [timed(model.fit, data, **options | extra | {"random_seed": s}) for s in range(5)]
        fit, seconds = sorted(runs, key=lambda run: ess_of(run[0]) / run[1])[2]
        results[name] = population(fit.idata.posterior), ess_of(fit), seconds

    poisson, sampled = (ess / seconds for _, ess, seconds in list(results.values())[:2])
    # The reference pools both hand-written models' draws, to lower its own Monte Carlo error.
    reference = np.concatenate([draws for draws, *_ in list(results.values())[:2]])
    mean, sd = reference.mean(axis=(0, 1)), reference.std(axis=(0, 1))
    table(
        "1,000 families of four",
        ["model", "seconds", "smallest ESS", "ESS/s", "× Poisson", "× sampled", "means", "SDs"],
        [
            [
                name,
                f"{seconds:.2f}",
                f"{ess:,.0f}",
                f"{ess / seconds:,.1f}",
                f"{ess / seconds / poisson:,.0f}",
                f"{ess / seconds / sampled:,.1f}",
                f"{np.abs((draws.mean(axis=(0, 1)) - mean) / sd).max():.2f} SD",
                f"{np.abs(draws.std(axis=(0, 1)) / sd - 1).max():.1%}",
            ]
            for name, (draws, ess, seconds) in results.items()
        ],
    )
