"""Expectation propagation against sampled frailties, and the cost of many twins."""

from dataclasses import replace

import numpy as np
import pandas as pd

import bayescr as bcr
from benchmarks.common import in_new_process, report, smallest_ess, table, timed
from benchmarks.pedigrees import OPTIONS, PEDIGREE


def against_sampling(title, model, data):
    """Both ways to fit a model whose frailty is integrated out."""
    sampled = replace(model, frailty=replace(model.frailty, integrate="sample"))
    fits = {
        "EP, NUTS": timed(model.fit, data, chains=2, draws=1500, **OPTIONS),
        "EP, importance": timed(
            model.fit, data, chains=2, draws=1500, method="importance", **OPTIONS
        ),
        "sampled frailties": timed(sampled.fit, data, chains=2, draws=8000, tune=500, **OPTIONS),
    }
    rows, moments = [], []
    for name, (fit, seconds) in fits.items():
        sd, arrays = fit.idata.posterior["kinship_sd"].values, fit.idata.posterior.values()
        draws = np.hstack([a.values.reshape(sd.shape[0] * sd.shape[1], -1) for a in arrays])
        moments.append((draws.mean(axis=0), draws.std(axis=0), (ess := smallest_ess(sd)) / seconds))
        rows.append(
            [
                name,
                f"{sd.mean():.3f} ({sd.std():.3f})",
                f"{seconds:.0f}",
                f"{ess:,.0f}",
                f"{ess / seconds:.2f}",
            ]
        )
    their_mean, their_sd, theirs = moments[-1]
    for row, (mean, sd, rate) in zip(rows, moments, strict=True):
        row += [
            f"{rate / theirs:.1f}",
            f"{np.abs((mean - their_mean) / their_sd).max():.2f} SD",
            f"{np.abs(sd / their_sd - 1).max():.1%}",
        ]
    header = ["frailties", "kinship SD (its SD)", "seconds", "its ESS", "ESS/s"]
    table(title, [*header, "× sampled", "means", "SDs"], rows)


def like_minnesota():
    """426 pedigrees of about 66. A third have an outcome, and a twelfth of those an event."""
    data = bcr.simulate.pedigrees(
        426,
        children=4.9,
        coef=[0],
        baseline_hazard=0.0013,
        frailty_variance=0,
        kinship_variance=1.4,
        unknown_age=0.66,
        random_seed=1,
    )
    print(
        f"\n{len(data):,} people, {data['time'].count():,} outcomes, "
        f"{data['status'].sum():,.0f} events"
    )
    return data


def twins(pairs):
    outcome, rng = bcr.Outcome("time", "status", causes=[1, 2]), np.random.default_rng(1)
    family, frailty = np.arange(2 * pairs) // 2, bcr.Frailty("family", shared=False, kinship=True)
    model = bcr.CauseSpecific(
        outcome,
        frailty=frailty,
        pedigree=bcr.Pedigree("family", "id", twin="twin"),
        baseline=bcr.Piecewise(5),
    )
    people = pd.DataFrame(
        {
            "family": family,
            "id": np.arange(2 * pairs),
            "twin": family % 2,
            "end": rng.uniform(40, 90, pairs)[family],
        }
    )
    truth = model.with_parameters(
        baseline_hazard=[0.002, 0.006], kinship_sd=1.2, kinship_corr=0.3, cuts=[0, 90]
    )
    data = truth.simulate(people, censor="end", random_seed=1)
    fit, seconds = timed(model.fit, data, chains=2, draws=500, **OPTIONS)
    attrs = fit.idata["sample_stats"].attrs
    report(seconds=seconds, passes=attrs["passes"], error=attrs["propagation_error"])


def main():
    in_new_process(twins, 200)  # this compiles
    frailty = bcr.Frailty("family", shared=False, kinship=True)
    model = bcr.CauseSpecific(
        bcr.Outcome("time", "status"),
        frailty=frailty,
        pedigree=PEDIGREE,
        baseline=bcr.Piecewise(10),
    )
    against_sampling("Pedigrees of the Minnesota study's size", model, like_minnesota())
    styles = ["{seconds:.1f}", "{passes:,}", "{GB:.2f}", "{error:.3f}"]
    runs = {pairs: in_new_process(twins, pairs) for pairs in (1500, 5000, 15_000)}
    table(
        "Twins with two causes: 1,000 draws",
        ["pairs", "seconds", "passes", "GB", "error, in SDs"],
        [[f"{pairs:,}", *(style.format(**run) for style in styles)] for pairs, run in runs.items()],
    )
