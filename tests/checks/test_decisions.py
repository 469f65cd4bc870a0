"""Net benefit, and paired differences of scores."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bayescr as bcr
from tests.helpers import OUTCOME

ASK = {"cause": 1, "horizon": 5, "random_seed": 1}


def estimates(*arguments, **options):
    table = bcr.net_benefit(*arguments, **ASK | options)
    return table.pivot(index="threshold", columns="strategy", values="estimate")


def test_a_case_worked_by_hand():
    """The censored person's sixth goes to the four after her, who each stand for 5/24."""
    data = pd.DataFrame({"time": [1, 2, 3, 4, 8, 9], "status": [1, 0, 2, 1, 0, 1]})
    found = estimates(data, OUTCOME, [0.7, 0.9, 0.5, 0.25, 0.1, 0.3], thresholds=[0.25, 0.5])
    cases, each = 1 / 6 + 5 / 24, 5 / 24
    np.testing.assert_allclose(found["model"], [cases - 2 * each / 3, 1 / 6 - each])
    np.testing.assert_allclose(found["treat all"], [cases - 3 * each / 3, cases - 3 * each])
    assert not found["treat none"].any()


def test_without_censoring_it_is_the_plain_count(cohort):
    data = cohort.assign(status=cohort["status"].replace(0, 2), p=1 / (1 + np.exp(1 - cohort["x"])))
    case, found = (
        (data["status"] == 1) & (data["time"] <= 5),
        estimates(data, replace(OUTCOME, causes=[1, 2]), "p"),
    )
    for p, benefit in found["model"].items():
        treated = data["p"] >= p
        assert benefit == pytest.approx(
            (treated & case).mean() - (treated & ~case).mean() * p / (1 - p)
        )


def test_differences_are_paired(cohort):
    data = cohort.assign(p=1 / (1 + np.exp(1 - cohort["x"])))
    data["q"] = data["p"] * np.random.default_rng(1).uniform(0.9, 1, 200)
    first, second = (bcr.score(data, OUTCOME, one, **ASK) for one in "pq")
    paired = bcr.score(data, OUTCOME, "p", against="q", **ASK)
    np.testing.assert_allclose(
        paired["estimate"], first["estimate"] - second["estimate"], atol=1e-12
    )
    assert (paired["upper"] - paired["lower"])["auc"] < (first["upper"] - first["lower"])["auc"] / 3
    curves = bcr.net_benefit(data, OUTCOME, "p", against="p", **ASK)
    assert not curves.query("strategy == 'difference'")[["estimate", "lower", "upper"]].any(
        axis=None
    )
    legend = bcr.plot_net_benefit(curves, names=["a", "b"]).get_legend()
    assert {text.get_text() for text in legend.get_texts()} == {"a", "b", "treat all", "treat none"}


def test_only_the_fit_that_can_use_relatives_gets_them(family_fit, families):
    hers = families[:800:4].assign(p=0.3)
    ask = ASK | {"relatives": families[~families.index.isin(hers.index)].drop(columns="id")}
    alone, paired = (
        bcr.score(hers, OUTCOME, family_fit, against=one, **ask) for one in (None, "p")
    )
    assert paired["estimate"]["auc"] == pytest.approx(alone["estimate"]["auc"] - 0.5)


def test_refusals(cohort):
    data = cohort.assign(p=0.2, q=pd.Series([0.1] * 199))
    with pytest.raises(bcr.DataError, match="under 1"):
        estimates(data, OUTCOME, "p", thresholds=[5, 10])
    with pytest.raises(bcr.DataError, match="different rows"), pytest.warns(bcr.DataWarning):
        estimates(data, OUTCOME, "p", against="q", missing="drop")


def test_held_out_risks_of_another_cause_or_horizon_are_questioned(cohort):
    folds = bcr.cross_validate(
        bcr.CauseSpecific(OUTCOME, "x"), cohort, folds=2, horizons=[2, 5], random_seed=1
    )
    for other in (folds.risk(1, 2), folds.risk(2, 5)):
        with pytest.warns(bcr.DataWarning, match="against is of cause"):
            bcr.score(cohort[1:], OUTCOME, folds.risk(1, 5)[1:], against=other[1:], **ASK)
