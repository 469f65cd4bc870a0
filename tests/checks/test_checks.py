"""The checks flag what is wrong with a model, and stay quiet on the true one."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import arviz as az
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayescr as bcr
from tests.helpers import OUTCOME, fit_quietly, rough_fit

FEW = bcr.Piecewise(5)


@pytest.fixture(scope="module")
def no_frailty(families):
    return fit_quietly(bcr.CauseSpecific(OUTCOME, "carrier", baseline=FEW), families)


@pytest.fixture(scope="module")
def family_loo(family_fit, families):
    return bcr.loo(family_fit, families)


def flags(fit, data, **options):
    summary = bcr.predictive_check(fit, data, random_seed=1, **options).summary()
    return set(summary["check"][summary["flagged"]])


def test_the_true_model_passes(family_fit, families):
    assert not flags(family_fit, families, by="carrier")
    assert not bcr.check_proportionality(family_fit, families).summary()["flagged"].any()


def test_an_omitted_frailty_is_flagged(no_frailty, families):
    assert "clustering" in flags(no_frailty, families, cluster="family")


def test_an_omitted_covariate_is_flagged(cohort):
    data, outcome = (
        cohort.assign(high=cohort["x"] > 0),
        bcr.Outcome("time", "status", entry="entry"),
    )
    data = pd.concat([data] * 2).assign(entry=0.0)
    assert flags(rough_fit(bcr.CauseSpecific(outcome), data), data, by="high") == {
        "incidence by group"
    }


def crossing(n, seed, early=1.0, late=-1.0):
    """x acts on cause 1 by `early` before time 5 and by `late` after; z acts constantly."""
    rng = np.random.default_rng(seed)
    x, z = rng.integers(2, size=n), rng.normal(size=n)
    first = rng.exponential(12 / np.exp(early * x + 0.3 * z))
    first = np.where(first < 5, first, 5 + rng.exponential(12 / np.exp(late * x + 0.3 * z)))
    latent = np.column_stack([np.full(n, 20), first, rng.exponential(25, n)])
    return pd.DataFrame(
        {"time": latent.min(axis=1), "status": latent.argmin(axis=1), "x": x, "z": z}
    )


@pytest.mark.parametrize(
    "model", [bcr.CauseSpecific(OUTCOME, "x + z"), bcr.FineGray(OUTCOME, "x + z", cause=1)]
)
def test_a_reversing_effect_is_flagged(model):
    data = crossing(800, seed=1)
    check = bcr.check_proportionality(rough_fit(model, data), data)
    worst = check.summary().sort_values("p").iloc[0]
    assert (worst["cause"], worst["term"], worst["flagged"]) == (1, "x", True)
    estimates = check.table().query("cause == 1 and term == 'x'")["estimate"]
    assert estimates.iloc[0] > 0 > estimates.iloc[-1]


def test_proportionality_has_uniform_p_values_when_it_holds():
    model, values = bcr.CauseSpecific(OUTCOME, "x + z", baseline=FEW), []
    for seed in range(25):
        data = crossing(400, seed, early=0.5, late=0.5)
        values += list(bcr.check_proportionality(rough_fit(model, data), data).summary()["p"])
    assert stats.kstest(values, "uniform").pvalue > 0.001


def test_replicates_keep_entry_and_open_in_arviz(cohort):
    model = bcr.CauseSpecific(bcr.Outcome("time", "status", entry="entry"), "x", baseline=FEW)
    check = bcr.predictive_check(rough_fit(model, cohort), cohort, draws=50, random_seed=1)
    times = check.idata.posterior_predictive["time"]
    assert times.shape == (1, 50, 200)
    assert (times > cohort["entry"].values).all()
    assert (
        len(az.summary(check.idata, group="posterior_predictive", var_names="time", kind="stats"))
        == 200
    )
    counts = check.table().query("check == 'events'").groupby("cause")["observed"].sum()
    assert list(counts) == list(np.bincount(cohort["status"])[1:])


def test_prior_draws_have_the_stated_priors_and_replicate_the_same_way(cohort):
    priors = {"x": bcr.Prior("Normal", mu=1, sigma=0.1)}
    prior = bcr.CauseSpecific(OUTCOME, "x", frailty="family", priors=priors).sample_prior(
        cohort, random_seed=1
    )
    draws = prior.idata.posterior
    assert stats.kstest(draws["coef"].values.ravel(), stats.norm(1, 0.1).cdf).pvalue > 0.001
    assert stats.kstest(draws["frailty_sd"].values.ravel(), stats.halfnorm.cdf).pvalue > 0.001
    check = bcr.predictive_check(prior, cohort, random_seed=1)
    assert set(check.idata.children) == {"prior", "prior_predictive", "observed_data"}
    assert (
        check.table().query("check == 'incidence' and time > 5").eval("upper - lower") > 0.5
    ).all()


def test_loo_by_family_is_reliable_and_prefers_the_frailty(family_loo, no_frailty, families):
    assert (family_loo.pareto_k < 0.7).mean() > 0.99
    assert (family_loo.unit, family_loo.n_data_points) == ("family", 1000)
    assert "One family is left out" in str(family_loo)
    results = {"none": bcr.loo(no_frailty, families, cluster="family"), "frailty": family_loo}
    assert bcr.compare(results).index[0] == az.compare(results).index[0] == "frailty"


def test_mismatched_units_are_refused(family_loo, family_fit, no_frailty, families):
    results = {"none": bcr.loo(no_frailty, families), "frailty": family_loo}
    with pytest.raises(bcr.DataError, match=r"by row \(4,000\).*by family \(1,000\).*cluster="):
        bcr.compare(results)
    with pytest.raises(ValueError, match=r"4000|number of observations|shape"):
        az.compare(results)
    with pytest.raises(bcr.DataError, match="unit is 'family'"):
        bcr.loo(family_fit, families, cluster="id")
    for other in (families[4:], families.assign(carrier=0)):
        with pytest.raises(bcr.DataError, match="fitted to"):
            bcr.loo(family_fit, other)


def test_loo_agrees_with_ten_folds(family_loo, family_fit, families):
    folded = bcr.cross_validate(family_fit.model, families, draws=600, random_seed=1)
    assert folded.elpd == pytest.approx(family_loo.elpd, abs=family_loo.se)
    assert np.corrcoef(folded.elpd_i, family_loo.elpd_i)[0, 1] > 0.999


def test_loo_compares_cause_specific_with_full_fine_gray(aidssi, aidssi_fit):
    model = bcr.FineGray(OUTCOME, "ccr5", cause=1, likelihood="full")
    results = {
        "hazards": bcr.loo(aidssi_fit, aidssi),
        "full": bcr.loo(fit_quietly(model, aidssi), aidssi),
    }
    assert set(az.compare(results).index) == set(results)
    assert results["full"].elpd == pytest.approx(results["hazards"].elpd, abs=results["full"].se)
    with pytest.raises(bcr.DataError, match="pseudo-likelihood"):
        bcr.loo(rough_fit(replace(model, likelihood="weighted"), aidssi), aidssi)


def test_power_scaling_finds_a_prior_that_conflicts(aidssi, aidssi_fit):
    model = replace(aidssi_fit.model, priors={"coef": bcr.Prior("Normal", mu=1, sigma=0.2)})
    weak, strong = (
        az.psense_summary(bcr.log_likelihood(fit, aidssi), var_names="coef")["prior"]
        for fit in (aidssi_fit, fit_quietly(model, aidssi))
    )
    assert weak.max() < 0.05 < strong.min()


def test_a_held_out_person_is_predicted_from_her_relatives_alone():
    data = bcr.simulate.families(60, random_seed=1)
    model = bcr.CauseSpecific(OUTCOME, frailty="family", baseline=bcr.Piecewise(1))
    ask = {"folds": 3, "horizons": [10], "random_seed": 1, "draws": 1500}
    result = bcr.cross_validate(model, data, **ask)
    assert (
        result.table()
        .assign(family=np.repeat(data["family"].values, 2))
        .groupby("family")["fold"]
        .nunique()
        == 1
    ).all()
    row = data.index[data["status"] == 0][0]
    with ThreadPoolExecutor(1) as executor:
        other = bcr.cross_validate(
            model,
            data.assign(status=data["status"].mask(data.index == row, 1)),
            **ask,
            executor=executor,
        )
    change = other.risk(1, 10) - result.risk(1, 10)
    assert change[row] == pytest.approx(0, abs=1e-9)
    assert (change[data["family"] == data["family"][row]].drop(row) > 0.01).all()
