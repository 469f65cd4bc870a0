"""Each model's effective draws a second, against the cause-specific model's on the same data."""

import numpy as np

import bayescr as bcr
from benchmarks.common import OUTCOME, ess_of, table, timed


def rate(model, data):
    """The median of five default fits, after one that compiles."""
    runs = [timed(model.fit, data, random_seed=seed, progressbar=False) for seed in range(6)]
    return np.median([ess_of(fit) / seconds for fit, seconds in runs[1:]])


def main():
    families, rows = bcr.simulate.families(1000, random_seed=1), []
    for label, data, formula in [
        ("1,000 families, one gene", families, "carrier"),
        ("mgus2, age and sex", bcr.datasets.mgus2(), "age + sex"),
    ]:
        given = {"outcome": OUTCOME, "covariates": formula, "baseline": bcr.Piecewise(10)}
        usual = rate(bcr.CauseSpecific(**given), data)
        for name, model in {
            "full Fine-Gray": bcr.FineGray(**given, cause=1, likelihood="full"),
            "additive": bcr.AdditiveHazards(**given),
            "accelerated": bcr.AcceleratedFailureTime(**given),
            "Student-t priors": bcr.CauseSpecific(
                **given, priors={"coef": bcr.Prior("StudentT", nu=4)}
            ),
        }.items():
            own = rate(model, data)
            rows.append([label, name, f"{own:,.0f}", f"{own / usual:.2f}"])
    data = bcr.simulate.families(5000, random_seed=1)
    data["proband"] = data["role"] == "counselee"
    found = data["family"][data["proband"] & (data["status"] == 1)][:1000]
    data = data[data["family"].isin(found)]
    usual, own = (
        rate(
            bcr.CauseSpecific(
                OUTCOME, "carrier", frailty="family", baseline=bcr.Piecewise(10), ascertainment=one
            ),
            data,
        )
        for one in (None, bcr.Ascertainment("proband", "age", 1))
    )
    rows.append(
        [
            "1,000 probands' families, with a frailty",
            "ascertained",
            f"{own:,.0f}",
            f"{own / usual:.2f}",
        ]
    )
    table("Other models", ["data", "model", "ESS/s", "× cause-specific"], rows)
