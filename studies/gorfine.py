"""The simulation study of Gorfine et al. (2014), with predictions from a posterior added."""

from dataclasses import replace

import numpy as np
import pandas as pd

import bayescr as bcr
from benchmarks.common import table

OUTCOME = bcr.Outcome("time", "status", causes=[1, 2], id="id")
MODEL = bcr.CauseSpecific(OUTCOME, "carrier", frailty="family")
COEF = np.array([0.5, 2.5])
TRUTH = MODEL.with_parameters(
    baseline_hazard=1 / 55, coef=COEF[:, None], frailty_sd=np.sqrt([1.5, 2]), frailty_corr=0.5
)
# An independent calculation on 500,000 families: AUC, O/E, O/E in carriers, and MSEP.
REFERENCE = {
    (1, 10, "true frailty"): (0.777, 1.00, 1.02, 0),
    (1, 10, "CR, marginal"): (0.678, 1.00, 1.03, 0.0107),
    (1, 10, "CR, conditional"): (0.678, 1.03, 1.12, 0.0109),
    (1, 10, "PNCR, marginal"): (0.671, 0.81, 0.53, 0.0136),
    (1, 15, "CR, marginal"): (0.672, 1.00, 1.02, 0.0155),
    (1, 15, "PNCR, marginal"): (0.662, 0.77, 0.48, 0.0215),
    (2, 10, "CR, marginal"): (0.756, 1.00, 1.00, 0.0134),
    (2, 10, "CR, conditional"): (0.756, 0.98, 0.92, 0.0139),
    (2, 10, "PNCR, marginal"): (0.755, 0.87, 0.90, 0.0148),
}
HORIZONS = [10, 15]


def only(data, cause):
    """The data with the other cause taken for censoring."""
    return data.assign(status=data["status"].where(data["status"] == cause, 0))


def predictions(families, executor=None):
    """The event-free counselees with what became of them, and each method's risks."""
    data, external, training = (
        bcr.simulate.families(n, random_seed=seed)
        for seed, n in enumerate([families, families, families // 10], start=1)
    )
    counselees = data.query("role == 'counselee' and status == 0")
    rates = (
        np.exp(
            np.outer(counselees["carrier"], COEF) + counselees[["frailty_1", "frailty_2"]].values
        )
        / 55
    )
    total = rates.sum(axis=1)[:, None, None]
    risks = {
        "true frailty": rates[:, None] / total * -np.expm1(-total * np.array(HORIZONS)[:, None])
    }

    def predict(fit, relatives=data, **options):
        ask = {"given": "age", "horizons": HORIZONS, "draws": 100, "extrapolate": True}
        ask["executor"] = executor
        table = fit.predict(counselees, relatives=relatives, **ask | options)
        return table["mean"].to_numpy().reshape(len(counselees), len(HORIZONS), -1)

    options = {"random_seed": 1, "progressbar": False, "executor": executor}
    naive = {
        cause: replace(MODEL, outcome=replace(OUTCOME, causes=[cause])).fit(
            only(external, cause), **options
        )
        for cause in (1, 2)
    }
    for method in ("marginal", "conditional"):
        risks[f"CR, {method}"] = predict(TRUTH, method=method)
        risks[f"PNCR, {method}"] = predict(TRUTH, method=method, quantity="net_risk")
        alone = [predict(fit, only(data, cause), method=method) for cause, fit in naive.items()]
        risks[f"NCR, {method}"] = np.concatenate(alone, axis=-1)
    risks["posterior, marginal"] = predict(MODEL.fit(training, **options))
    followed = counselees.assign(time=counselees["true_time"], status=counselees["true_status"])
    return data, followed, risks, naive


def scores(followed, risks, draws=100):
    """A row for each cause, horizon, method, group and score."""
    tables = {}
    for cause, (j, horizon), method in (
        (c, h, m) for c in (1, 2) for h in enumerate(HORIZONS) for m in risks
    ):
        ask = {"cause": cause, "horizon": horizon, "given": "age", "draws": draws, "random_seed": 1}
        ask |= {
            "risk": risks[method][:, j, cause - 1],
            "truth": risks["true frailty"][:, j, cause - 1],
        }
        by_carrier = bcr.score(followed, OUTCOME, by="carrier", **ask)
        groups = {"all": bcr.score(followed, OUTCOME, **ask)}
        groups |= {"carriers": by_carrier.loc[1], "non-carriers": by_carrier.loc[0]}
        tables[cause, horizon, method] = pd.concat(groups, names=["group"])
    return pd.concat(tables, names=["cause", "years", "method"])


def against_reference(results):
    """Each difference from the reference, less its rounding, in Monte Carlo SEs of both runs."""
    cells = [
        ("all", "auc"),
        ("all", "observed_over_expected"),
        ("carriers", "observed_over_expected"),
        ("all", "msep"),
    ]
    distances, results = [], results.sort_index()
    for key, values in REFERENCE.items():
        for cell, value, rounding in zip(cells, values, [5e-4, 5e-3, 5e-3, 5e-5], strict=True):
            estimate, lower, upper = results.loc[key + cell]
            se = (upper - lower) / 3.92 * np.sqrt(1.1)
            distances.append(max(abs(estimate - value) - rounding, 0) / max(se, 1e-12))
    return np.array(distances)


def main(executor=None):
    data, followed, risks, naive = predictions(50_000, executor)
    results = scores(followed, risks)
    wide = results["estimate"].unstack(["score", "group"], sort=False)
    columns = [
        (s, g)
        for s in ("auc", "observed_over_expected", "msep")
        for g in ("all", "carriers", "non-carriers")
    ]
    digits = {"auc": 3, "observed_over_expected": 2, "msep": 4}
    table(
        f"{len(followed):,} event-free counselees of 50,000",
        ["cause", "years", "method", *(f"{s}, {g}" for s, g in columns)],
        [[*key, *(f"{row[c]:.{digits[c[0]]}f}" for c in columns)] for key, row in wide.iterrows()],
    )
    distances = against_reference(results)
    print(
        f"\nOf {distances.size} reference figures, the furthest is {distances.max():.1f} SE away."
    )
    agreement = np.corrcoef(risks["CR, marginal"][:, 0, 0], risks["CR, conditional"][:, 0, 0])[0, 1]
    print(f"Marginal and conditional risks correlate at {agreement:.3f}.")
    modes = TRUTH.frailties(data[data["family"].isin(followed["family"])])["mode"].values.reshape(
        -1, 2
    )
    for cause, fit in naive.items():
        correlation = np.corrcoef(modes[:, cause - 1], followed[f"frailty_{cause}"])[0, 1]
        print(
            f"Cause {cause}: true and estimated frailties correlate at {correlation:.2f}; ", end=""
        )
        print(f"ignoring the other cause gives a coefficient of {fit.summary()['mean'][0]:.2f}.")


if __name__ == "__main__":
    main()
