"""Default fits on real data against R."""

import numpy as np
import pandas as pd
import pytest

import bayescr as bcr
from tests import r_values
from tests.helpers import fit_quietly


@pytest.mark.parametrize("name", ["aidssi", "aidssi2", "mgus2", "melanoma", "ebmt2", "heart"])
def test_cause_specific_fit_matches_coxph(name):
    data, outcome, formula = r_values.study(name)
    fit = fit_quietly(bcr.CauseSpecific(outcome, formula), data)
    assert not fit.idata["sample_stats"]["diverging"].any()
    assert fit.idata["sample_stats"].attrs["max_r_hat"] <= 1.01
    for cause, ours in fit.summary().groupby("cause"):
        estimate, se = np.transpose(r_values.COX[name][cause])
        few = (data[outcome.event] == cause).sum() < 30
        np.testing.assert_array_less(abs(ours["mean"] - estimate) / se, 0.5 if few else 0.3)
        np.testing.assert_allclose(ours["sd"], se, rtol=0.25 if few else 0.15)
    if name in r_values.COX_CIF:
        rows, times, expected = r_values.COX_CIF[name]
        ours = fit.predict_draws(pd.DataFrame(rows), times=times).mean(("chain", "draw"))
        np.testing.assert_allclose(ours.transpose("cause", "row", "time"), expected, atol=0.02)


def test_frailty_fit_matches_lme4_on_the_ashkenazi_families():
    model = bcr.CauseSpecific(bcr.Outcome("age", "brcancer"), "mutant", frailty="famID")
    fit = fit_quietly(model, bcr.datasets.ashkenazi())
    (ours,) = fit.summary().itertuples()
    assert ours.mean == pytest.approx(1.239712, abs=0.5 * 0.224727)
    assert ours.sd == pytest.approx(0.224727, rel=0.25)
    lower, upper = np.quantile(fit.idata.posterior["frailty_sd"], [0.025, 0.975])
    assert lower < 0.585358 < upper


def test_default_cuts_follow_a_rate_that_begins_late_in_life():
    """One rate from birth to the first quantile would miss most of the risk from 35 to 39."""
    women, outcome = bcr.datasets.ashkenazi(), bcr.Outcome("age", "brcancer")
    risk = fit_quietly(bcr.CauseSpecific(outcome), women).predict(given=35, times=39)
    start, stop = bcr.aalen_johansen(women, outcome).at([35, 39])["cif"]
    assert risk["lower"].item() < (stop - start) / (1 - start) < risk["upper"].item()
