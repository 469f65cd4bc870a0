"""Aalen-Johansen, Kaplan-Meier and Gray's test: the published examples, R, and identities."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy import stats

import bayescr as bcr
from tests import r_values
from tests.helpers import OUTCOME

BOTH = bcr.Outcome("time", "status", causes=[1, 2])


def frame(time, status, **more):
    return pd.DataFrame({"time": time, "status": status, **more})


def by_cause(table, name):
    return table.pivot(index="cause", columns="time", values=name).to_numpy()


def test_the_lectures_discharges():
    """Table 4.1 of the lecture on competing risks."""
    time = [1, 2, 3, 4, 5, 7, 8, 10, 13, 14, 15, 17, 20, 30, 42, 50, 65, 80, 84, 90]
    data = frame(time, list(map(int, "22212212121211111211")))
    assert bcr.aalen_johansen(data, BOTH).at(30)["cif"][0] == pytest.approx(0.30)
    assert bcr.kaplan_meier(data, BOTH, cause=1).at(30)["cif"][0] == pytest.approx(0.46, abs=0.005)


def test_the_lectures_aids_cohort():
    data = bcr.datasets.aidssi()
    assert list(bcr.aalen_johansen(data, OUTCOME).at(13)["cif"].round(3)) == [0.408, 0.375]
    naive = [bcr.kaplan_meier(data, OUTCOME, cause=c).at([2, 5, 10, 13])["cif"] for c in (1, 2)]
    np.testing.assert_allclose(naive, r_values.NAIVE, atol=1e-6)
    np.testing.assert_allclose(np.array(naive)[:, -1], [0.567, 0.496], atol=0.002)
    assert np.array(naive)[:, -1].sum() > 1


def test_geskuss_hospital():
    counts = [1, 2, 6, 11, 9, 11, 2, 18, 5, 9, 6, 6, 9, 12, 4, 35]
    data = frame(np.repeat([*range(1, 9)] * 2, counts), np.repeat([1] * 8 + [2] * 8, counts))
    estimate = bcr.aalen_johansen(data, BOTH)
    np.testing.assert_allclose(estimate.at(6)["cif"], [40 / 146, 47 / 146])
    np.testing.assert_allclose(
        by_cause(estimate.table(), "hazard")[0, :3], [1 / 146, 2 / 140, 6 / 129]
    )


FOUR, FIVE = frame([10, 20, 30, 40], [1, 2, 1, 2]), frame([10, 20, 30, 40, 30], [1, 2, 1, 2, 0])
BERNASCONI = {  # at risk, events, hazard, increment, incidence
    1: (
        lambda: bcr.kaplan_meier(FOUR, BOTH),
        [[4, 3, 2, 1]], [[1, 1, 1, 1]], [[1 / 4, 1 / 3, 1 / 2, 1]],
        [[1 / 4] * 4], [[1 / 4, 1 / 2, 3 / 4, 1]],
    ),
    2: (
        lambda: bcr.kaplan_meier(FIVE, BOTH),
        [[5, 4, 3, 1]], [[1, 1, 1, 1]], [[1 / 5, 1 / 4, 1 / 3, 1]],
        [[1 / 5, 1 / 5, 1 / 5, 2 / 5]], [[1 / 5, 2 / 5, 3 / 5, 1]],
    ),
    3: (
        lambda: bcr.aalen_johansen(FOUR, BOTH),
        [[4, 3, 2, 1]] * 2, [[1, 0, 1, 0], [0, 1, 0, 1]], [[1 / 4, 0, 1 / 2, 0], [0, 1 / 3, 0, 1]],
        [[1 / 4, 0, 1 / 4, 0], [0, 1 / 4, 0, 1 / 4]],
        [[1 / 4, 1 / 4, 1 / 2, 1 / 2], [0, 1 / 4, 1 / 4, 1 / 2]],
    ),
    4: (
        lambda: bcr.aalen_johansen(FIVE, BOTH),
        [[5, 4, 3, 1]] * 2, [[1, 0, 1, 0], [0, 1, 0, 1]], [[1 / 5, 0, 1 / 3, 0], [0, 1 / 4, 0, 1]],
        [[1 / 5, 0, 1 / 5, 0], [0, 1 / 5, 0, 2 / 5]],
        [[1 / 5, 1 / 5, 2 / 5, 2 / 5], [0, 1 / 5, 1 / 5, 3 / 5]],
    ),
}  # fmt: skip


@pytest.mark.parametrize("number", BERNASCONI)
def test_bernasconi_and_antolinis_tables(number):
    estimate, *expected = BERNASCONI[number]
    table = estimate().table()
    for name, values in zip(
        ["at_risk", "events", "hazard", "increment", "cif"], expected, strict=True
    ):
        np.testing.assert_allclose(by_cause(table, name), values, atol=1e-15)
    np.testing.assert_allclose(1 - by_cause(table, "survival")[0], np.sum(expected[-1], axis=0))


def test_bernasconi_and_antolinis_table_5():
    naive = [bcr.kaplan_meier(FOUR, BOTH, cause=c).at([10, 20, 30, 40])["cif"] for c in (1, 2)]
    np.testing.assert_allclose(naive, [[1 / 4, 1 / 4, 5 / 8, 5 / 8], [0, 1 / 3, 1 / 3, 1]])


@pytest.mark.parametrize("name", r_values.AALEN_JOHANSEN)
def test_curves_and_standard_errors_match_survfit(name):
    (data, outcome, _), (times, cif, se) = r_values.study(name), r_values.AALEN_JOHANSEN[name]
    ours = bcr.aalen_johansen(data, outcome).at(times)
    np.testing.assert_allclose(by_cause(ours, "cif"), cif, atol=1e-6)
    np.testing.assert_allclose(by_cause(ours, "se"), se, atol=1e-6, rtol=0.02 * bool(outcome.entry))
    jackknife = bcr.aalen_johansen(data.assign(own=range(len(data))), outcome, cluster="own")
    np.testing.assert_allclose(by_cause(jackknife.at(times), "se"), se, atol=1e-6)


@pytest.mark.parametrize("name", r_values.GRAY)
def test_gray_matches_cuminc(name):
    (data, outcome, _), (by, statistic, df) = r_values.study(name), r_values.GRAY[name]
    ours = bcr.gray_test(data, outcome, by=by)
    np.testing.assert_allclose(ours["statistic"], statistic, atol=1e-6, rtol=0)
    np.testing.assert_allclose(ours["p"], stats.chi2.sf(statistic, df), atol=1e-6)
    assert (ours["df"] == df).all()


def test_stratified_gray_matches_cuminc():
    ours = bcr.gray_test(bcr.datasets.ebmt2(), OUTCOME, by="tcd", strata="dissub")
    np.testing.assert_allclose(ours["statistic"], r_values.STRATIFIED_GRAY, atol=1e-6, rtol=0)


@st.composite
def cohorts(draw):
    """Small, heavily tied, and with or without late entry."""
    late = draw(st.booleans())
    row = st.tuples(st.integers(0, 3 * late), st.integers(late, 6), st.integers(0, 2))
    entry, length, status = np.transpose(draw(st.lists(row, min_size=2, max_size=25)))
    outcome = bcr.Outcome("time", "status", causes=[1, 2], entry="entry" if late else None)
    data = frame(entry + length, status, entry=entry)
    with warnings.catch_warnings(record=True) as gaps:
        warnings.simplefilter("always")
        bcr.aalen_johansen(data, outcome)
    assume(not gaps and (status == 1).any() and data["time"].any())
    return data, outcome


@given(cohorts())
def test_incidences_and_survival_sum_to_one_and_intervals_stay_inside(cohort):
    estimate = bcr.aalen_johansen(*cohort)
    table, curves = estimate.table(), estimate.at(np.unique(cohort[0]["time"]))
    np.testing.assert_allclose(
        by_cause(table, "cif").sum(axis=0) + by_cause(table, "survival")[0], 1
    )
    assert curves.eval("0 <= lower <= cif + 1e-12 and cif - 1e-12 <= upper <= 1").all()


@given(cohorts())
def test_the_weighted_product_limit_form_is_aalen_johansen(cohort):
    data, outcome = cohort
    weights = bcr.FineGray(outcome, cause=1).weights(data)
    hazard = data.query("status == 1").groupby("time").size().to_numpy() / weights.sum().to_numpy()
    estimate = bcr.aalen_johansen(data, outcome)
    np.testing.assert_allclose(
        1 - np.cumprod(1 - hazard), by_cause(estimate.at(weights.columns), "cif")[0]
    )
    cumulative = by_cause(estimate.cumulative_hazard(weights.columns), "subdistribution")[0]
    np.testing.assert_allclose(np.cumsum(hazard), cumulative)


@given(cohorts())
def test_naive_risk_lies_between_the_cif_and_the_overall_incidence(cohort):
    times = np.unique(cohort[0]["time"])
    bounds = bcr.aalen_johansen(*cohort).net_risk_bounds(times).query("cause == 1")
    naive = bcr.kaplan_meier(*cohort, cause=1).at(times)["cif"].to_numpy()
    np.testing.assert_allclose(bounds["independent"], naive, atol=1e-12)
    np.testing.assert_allclose(bounds["upper"], bcr.kaplan_meier(*cohort).at(times)["cif"])
    assert np.all((bounds["lower"] <= naive + 1e-12) & (naive <= bounds["upper"] + 1e-12))


@given(cohorts(), st.randoms())
def test_row_order_changes_nothing(cohort, random):
    data, outcome = cohort
    shuffled = data.iloc[random.sample(range(len(data)), len(data))]
    first, second = (bcr.aalen_johansen(d, outcome).table() for d in (data, shuffled))
    pd.testing.assert_frame_equal(first, second)


def test_nelson_aalen():
    ours = bcr.aalen_johansen(FIVE, BOTH).cumulative_hazard(40)["cause_specific"]
    np.testing.assert_allclose(ours, [1 / 5 + 1 / 3, 1 / 4 + 1])


def test_bootstrap_draws_have_the_estimates_mean_and_spread(families):
    for cluster in (None, "family"):
        estimate = bcr.aalen_johansen(families, OUTCOME, by="carrier", cluster=cluster)
        draws, table = estimate.draws([10, 30], draws=600, random_seed=1), estimate.at([10, 30])
        mean, sd = (f(("chain", "draw")).values.ravel() for f in (draws.mean, draws.std))
        np.testing.assert_array_less(abs(mean - table["cif"]), 4 * table["se"] / np.sqrt(600))
        np.testing.assert_allclose(sd, table["se"], rtol=4 / np.sqrt(2 * 600))


def test_copies_within_a_cluster_add_no_precision(cohort):
    copies = pd.concat([cohort] * 4).reset_index(names="person")
    ours = bcr.aalen_johansen(copies, OUTCOME, cluster="person").at(3)["se"]
    np.testing.assert_allclose(ours, bcr.aalen_johansen(cohort, OUTCOME).at(3)["se"])


def test_a_coarse_grid_loses_nothing():
    ours = bcr.aalen_johansen(frame(range(1, 7), [0, 1, 1, 2, 2, 0]), OUTCOME).at([0, 2, 4, 6])
    np.testing.assert_allclose(by_cause(ours, "cif")[1], [0, 0, 0.2, 0.4])


def test_an_event_at_zero_counts():
    assert bcr.aalen_johansen(frame([0, 0, 1, 2], [1, 0, 1, 0]), OUTCOME).at(0)["cif"][0] == 0.25


def test_two_by_columns_cross_and_an_empty_cause_is_a_zero_curve(cohort):
    cohort.loc[(cohort["arm"] == "b") & (cohort["status"] == 2), "status"] = 0
    ours = bcr.aalen_johansen(cohort, OUTCOME, by=["arm", "sex"]).at(3)
    assert list(ours.columns) == ["arm", "sex", "time", "cause", "cif", "se", "lower", "upper"]
    assert len(ours) == 12
    assert not ours.query("arm == 'b' and cause == 2")["cif"].any()
    alone = bcr.aalen_johansen(cohort.query("arm == 'c' and sex == 'F'"), OUTCOME).at(3)
    np.testing.assert_allclose(ours.query("arm == 'c' and sex == 'F'")["cif"], alone["cif"])


def test_no_events_give_zeros():
    for outcome, causes in [(OUTCOME, 1), (BOTH, 2)]:
        assert list(bcr.aalen_johansen(frame([1, 2], 0), outcome).at(2)["cif"]) == [0] * causes


def test_times_past_follow_up():
    data = frame([1, 2, 3, 9], [1, 0, 1, 0], arm=list("aabb"))
    estimate = bcr.aalen_johansen(data, OUTCOME, by="arm")
    with pytest.raises(bcr.DataError, match=r"follow-up, 9.*extrapolate=True"):
        estimate.at(10)
    with pytest.warns(bcr.DataWarning, match="ends at 2 for arm = a"):
        estimate.at(5)
    assert list(estimate.at(10, extrapolate=True)["cif"]) == [0.5, 0.5]


def test_an_empty_risk_set_before_later_entries_is_not_passed_over():
    data = frame([1, 5, 6], [1, 2, 0], entry=[0, 2, 2])
    late = bcr.Outcome("time", "status", entry="entry")
    with pytest.warns(bcr.DataWarning, match="Nobody is at risk just after 1"):
        bcr.aalen_johansen(data, late)
    with pytest.raises(bcr.DataError, match="Nobody is at risk"):
        bcr.FineGray(late, cause=1).fit(data)


def test_gray_refuses_what_it_cannot_test(cohort):
    with pytest.raises(bcr.DataError, match=r"late entry.*FineGray"):
        bcr.gray_test(cohort, bcr.Outcome("time", "status", entry="entry"), by="arm")
    with pytest.raises(bcr.DataError, match="one group"):
        bcr.gray_test(cohort.assign(arm="a"), OUTCOME, by="arm")
    with pytest.raises(bcr.DataError, match="no events"):
        bcr.gray_test(cohort.assign(status=0), OUTCOME, by="arm")
    with pytest.raises(bcr.DataError, match="'arm' has 200 missing"):
        bcr.gray_test(cohort.assign(arm=None), OUTCOME, by="arm")
    with pytest.warns(bcr.DataWarning, match="Cause 3 has no event"):
        test = bcr.gray_test(cohort, bcr.Outcome("time", "status", causes=[1, 2, 3]), by="arm")
    assert np.isnan(test["p"][2])
