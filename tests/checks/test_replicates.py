"""Replicates of selected families and of moves between states, against simulation by rejection."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bayescr as bcr
from tests.helpers import first_of

OUTCOME = bcr.Outcome("time", "status", causes=[1, 2])
DESIGNS = {
    "affected": {"ascertainment": bcr.Ascertainment("proband", "age", 1)},
    "any cause": {"ascertainment": bcr.Ascertainment("proband", "age")},
    "proband": {"ascertainment": bcr.Ascertainment("proband", on="proband")},
    "survivors": {
        "outcome": replace(OUTCOME, entry="entry"),
        "frailty": bcr.Frailty("family", condition_on_entry=True),
    },
}


def known(design, rate=0.005, sd=1.2):
    model = replace(bcr.CauseSpecific(OUTCOME, frailty="family"), **DESIGNS[design])
    return model.with_parameters(
        baseline_hazard=rate, frailty_sd=sd, frailty_corr=0, cuts=[0, 30, 60]
    )


def recruited(design, n):
    rng = np.random.default_rng(1)
    latent = rng.exponential(1 / (0.005 * np.exp(rng.normal(0, 1.2, (n, 1, 2)).repeat(3, axis=1))))
    family = np.arange(3 * n) // 3
    data = first_of(
        latent.reshape(-1, 2), 60, family=family, proband=np.tile([1, 0, 0], n), age=25, entry=20
    )
    hers = data[::3].set_index("family")
    kept = (hers["time"] < 25) & (
        hers["status"] > 0 if design == "any cause" else hers["status"] == 1
    )
    if design == "survivors":
        kept = data.groupby("family")["time"].min() > 20
    return data[kept[family].to_numpy()]


@pytest.mark.parametrize("design", DESIGNS)
def test_simulated_families_are_like_those_that_were_selected(design):
    data = recruited(design, 4000 if design == "survivors" else 12_000)
    drawn = known(design).simulate(data, random_seed=1)
    for proband in (0, 1):
        ours, theirs = (
            one.query(f"proband == {proband}")
            .eval("ill = (status == 1) * 1")
            .groupby("family")[["ill", "time"]]
            .mean()
            for one in (drawn, data)
        )
        assert (abs(ours.mean() - theirs.mean()) <= 3.5 * np.hypot(ours.sem(), theirs.sem())).all()


@pytest.mark.parametrize("design", ["affected", "proband", "survivors"])
def test_checks_of_selected_families_pass_the_truth_and_flag_a_wrong_model(design):
    data = recruited(design, 2000 if design == "survivors" else 1500)
    right, wrong = (
        bcr.predictive_check(fit, data, draws=60, random_seed=1).summary()["flagged"]
        for fit in (known(design), known(design, sd=0.1))
    )
    assert not right.any()
    assert wrong.any()


def test_an_untested_probands_relatives_are_enriched_for_the_gene():
    """Her child's risk follows from Bayes's rule and Mendel's."""
    n, q, ratio = 3000, 0.05, 20
    rows = pd.DataFrame(
        {"family": np.arange(2 * n) // 2, "id": np.tile([1, 2], n), "carrier": np.nan, "age": 20}
    )
    rows = rows.assign(mother=rows["id"] - 1, proband=2 - rows["id"])
    fit = bcr.CauseSpecific(
        replace(OUTCOME, causes=[1]),
        "carrier",
        pedigree=bcr.Pedigree("family", "id", mother="mother"),
        genes=[bcr.Gene("carrier", frequency=q)],
        ascertainment=bcr.Ascertainment("proband", "age"),
    ).with_parameters(baseline_hazard=0.001, coef=np.log(ratio))
    rate = 0.001 * np.array([1, ratio, ratio])
    hers = np.array([(1 - q) ** 2, 2 * q * (1 - q), q * q]) * -np.expm1(-20 * rate)
    free = np.average([1, 0.5, 0], weights=hers) * (1 - q)
    with pytest.warns(bcr.DataWarning, match="founder"):
        drawn = fit.simulate(rows, censor=60, random_seed=1)
    expected = np.array([free, 1 - free]) @ -np.expm1(-60 * rate[:2])
    assert drawn["status"][1::2].mean() == pytest.approx(expected, abs=3.5 * (0.25 / n) ** 0.5)


STAYS = bcr.MultiState(
    bcr.Outcome("stop", "to", censored="censored", entry="start", id="person"), state="state"
)


@pytest.fixture(scope="module")
def stays():
    rng = np.random.default_rng(1)
    ill, direct, after, end = rng.exponential([5, 20, 3, 15], (600, 4)).T
    death, end = np.where(ill < direct, ill + after, direct), end.clip(max=15)
    people = {"t1": np.minimum(ill, np.minimum(death, end)), "ill": ill < np.minimum(direct, end)}
    people |= {"t2": np.minimum(death, end), "died": death < end, "arm": np.arange(600) % 2}
    return bcr.illness_death(pd.DataFrame(people), illness=("t1", "ill"), death=("t2", "died"))


def moves(stays, after_illness=1 / 3):
    rates = {"healthy -> ill": 1 / 5, "healthy -> dead": 1 / 20, "ill -> dead": after_illness}
    return STAYS.with_parameters(stays, baseline_hazard=rates, cuts=[0, 4, 15])


def test_simulated_moves_have_the_exact_occupation(stays):
    people = pd.DataFrame({"person": range(4000), "start": 0.0, "state": "healthy"})
    drawn = moves(stays).simulate(people, censor=10, random_seed=1)
    found = bcr.state_occupation(drawn, STAYS.outcome, state="state", times=6).set_index("state")
    healthy, ill = np.exp(-1.5), 0.2 / (1 / 3 - 0.25) * (np.exp(-1.5) - np.exp(-2))
    assert found["probability"][["healthy", "ill"]].to_numpy() == pytest.approx(
        [healthy, ill], abs=3.5 * (0.17 / 4000) ** 0.5
    )


def test_checks_of_moves_pass_the_truth_and_flag_a_wrong_model(stays):
    right, wrong = (
        bcr.predictive_check(fit, stays, by="arm", draws=60, random_seed=1)
        for fit in (moves(stays), moves(stays, 1 / 6))
    )
    assert not right.summary()["flagged"].any()
    assert wrong.summary()["flagged"].any()
    assert right.idata["posterior_predictive"].sizes["row"] == 600


def test_moves_with_covariates_that_change_are_refused(stays):
    fit = replace(STAYS, covariates="start").with_parameters(stays, baseline_hazard=0.1, coef=0)
    with pytest.raises(bcr.DataError, match="don't change"):
        fit.simulate(stays)
