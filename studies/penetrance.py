"""Coverage of the carriers' risk with 80% untested, under three ways of recruiting families."""

import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

import numpy as np
import pandas as pd

import bayescr as bcr
from benchmarks.common import table
from benchmarks.pedigrees import PEDIGREE

DATA_SETS, COMPARED, FAMILIES = 300, 50, 80
FREQUENCY, RATE, COEF, CUTS = 0.05, 0.003, np.array([1.5, 0.5]), np.array([0, 30, 50, 90])
OUTCOME = bcr.Outcome("time", "status", causes=[1, 2], id="id")
GENE = {"pedigree": PEDIGREE, "genes": [bcr.Gene("carrier", frequency=FREQUENCY)]}
VARIANCE = {"affected": 0.3, "proband": 0.0, "phenotypes": 0.0}


def true_risks(times, variance):
    """Each state's risks as (state, time, cause), by quadrature over independent frailties."""
    z, weight = np.polynomial.hermite_e.hermegauss(30)
    frailty = np.stack(np.meshgrid(z, z), -1).reshape(-1, 1, 1, 2) * np.sqrt(variance)
    rates = RATE * np.exp(np.outer([0, 1], COEF)[:, None] + frailty)
    total = rates.sum(axis=-1, keepdims=True)
    risks = rates / total * -np.expm1(-total * np.array(times)[:, None])
    return np.average(risks, axis=0, weights=np.outer(weight, weight).ravel())


def registry():
    """The rates that give the whole population's risks at the cuts."""
    free = (1 - FREQUENCY) ** 2
    risks = np.average(true_risks(CUTS, 0), axis=0, weights=[free, 1 - free])
    total, steps = -np.diff(np.log1p(-risks.sum(axis=1))) / np.diff(CUTS), np.diff(risks, axis=0)
    return bcr.Population(CUTS, dict(enumerate(steps.T / steps.sum(axis=1) * total, start=1)))


def recruit(on, seed):
    data = bcr.simulate.pedigrees(
        {"affected": 1400, "proband": 4000, "phenotypes": 2000}[on], allele_frequency=FREQUENCY,
        coef=COEF, frailty_variance=VARIANCE[on], frailty_corr=0, random_seed=seed,
    )  # fmt: skip
    ill = data["status"] == 1
    chosen = {
        "affected": ill,
        "proband": ill & (data["time"] < 30) & (data["carrier"] == 1),
        "phenotypes": (ill.groupby(data["family"]).transform("sum") >= 4) & (data["carrier"] == 1),
    }[on]
    families = data["family"][chosen & (data["proband"] == 1)][:FAMILIES]
    return data[data["family"].isin(families)]


def one_data_set(task):
    on, seed = task
    warnings.simplefilter("ignore", bcr.BayescrWarning)
    data, cuts = recruit(on, seed), bcr.Piecewise(cuts=CUTS[1:-1])
    model = bcr.CauseSpecific(
        OUTCOME, "carrier", **GENE, baseline=registry() if on == "phenotypes" else cuts,
        frailty=bcr.Frailty("family", correlated=False) if VARIANCE[on] else None,
        ascertainment=bcr.Ascertainment("proband", "age", 1, on=on),
    )  # fmt: skip
    fits = {"corrected": (model, data)}
    if seed < COMPARED:
        plain = replace(model, ascertainment=None, baseline=cuts)
        design = None if on == "phenotypes" else model.ascertainment  # that one needs the gene
        tested = replace(plain, pedigree=None, genes=(), ascertainment=design)
        fits |= {
            "no correction": (plain, data),
            "tested only": (tested, data.dropna(subset="carrier")),
        }
    options = {"method": "importance", "draws": 500, "chains": 1, "progressbar": False}
    risks = {
        (on, name): model.fit(rows, random_seed=seed, **options).predict(
            pd.DataFrame({"carrier": [1]}), times=50, cause=1
        )
        for name, (model, rows) in fits.items()
    }
    truth = true_risks([50], VARIANCE[on])[1, 0, 0]
    return pd.concat(risks, names=["on", "analysis"]).assign(truth=truth)


def main(executor):
    tasks = [(on, seed) for on in VARIANCE for seed in range(DATA_SETS)]
    results = pd.concat(executor.map(one_data_set, tasks))
    results["covered"] = results["truth"].between(results["lower"], results["upper"])
    table(
        f"A carrier's risk by 50, from up to {FAMILIES} families",
        ["recruited on", "analysis", "data sets", "truth", "bias (SE)", "coverage"],
        [
            [
                *key, len(r), f"{r['truth'].mean():.3f}",
                f"{(r['mean'] - r['truth']).mean():+.3f} ({r['mean'].sem():.3f})",
                f"{r['covered'].mean():.1%}",
            ]
            for key, r in results.groupby(["on", "analysis"], sort=False)
        ],
    )  # fmt: skip
    observed_over_expected()


def observed_over_expected():
    """Untested probands of new families, from a posterior of 1,000 others, by fifths."""
    model = bcr.CauseSpecific(OUTCOME, "carrier", frailty="family", **GENE)
    training, new = (
        bcr.simulate.pedigrees(n, allele_frequency=FREQUENCY, random_seed=n) for n in (1000, 40_000)
    )
    fit = model.fit(training, method="importance", draws=250, random_seed=1, progressbar=False)
    new.loc[new["proband"] == 1, "carrier"] = np.nan
    hers = new[(new["proband"] == 1) & (new["status"] == 0)]
    ask = {"draws": 10, "extrapolate": True}
    risk = fit.predict(hers, given="time", horizons=30, cause=1, relatives=new, **ask)
    chance = fit.carrier_probability(new, **ask).set_index("row").loc[hers.index]
    ill = (hers["true_status"] == 1) & (hers["true_time"] <= hers["time"] + 30)
    rows = []
    for name, seen, expected in [("risk", ill, risk), ("carrier", hers["true_carrier"], chance)]:
        p = expected["mean"].to_numpy()
        sums = pd.DataFrame({"o": seen.to_numpy(float), "e": p, "v": p * (1 - p)})
        sums = sums.groupby(pd.qcut(p, 5), observed=True).sum()
        rows.append([name, *(f"{o / e:.2f} ({np.sqrt(v) / e:.2f})" for o, e, v in sums.to_numpy())])
    table(f"Observed over expected (SE) for {len(hers):,} counselees", ["fifth", *"12345"], rows)


if __name__ == "__main__":
    with ProcessPoolExecutor() as pool:
        main(pool)
