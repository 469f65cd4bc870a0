"""Predictions against Gorfine et al.'s equations, worked by brute force."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, stats

import bayescr as bcr
from bayescr.numerics.family import place_nodes
from bayescr.numerics.rules import accurate_rule, points_of, risk_rule
from tests.helpers import OUTCOME

CUTS = np.array([0, 20, 45, 60, 100.0])
BASELINE = (
    np.array([[[1, 2], [8, 4], [20, 9], [15, 30]], [[3, 1], [25, 20], [40, 50], [9, 60]]]) / 1e3
)
COEF = np.array([0.4, -0.3])
RELATIVES = pd.DataFrame(
    {
        "family": ["a", "a", "a", "other"],
        "carrier": [1, 0, 1, 0],
        "x": [0.5, -1.0, 0.0, 2.0],
        "time": [41.0, 70.0, 52.0, 10.0],
        "status": [1, 0, 2, 1],
    }
)
HER = pd.DataFrame({"family": ["a"], "carrier": [1], "x": [0.8], "age": [38.0]}, index=["her"])
ASK = {"given": "age", "relatives": RELATIVES}


def known(sd=(1.2, 1.4), corr=0.5, **outcome):
    outcome = bcr.Outcome("time", "status", causes=[1, 2], **outcome)
    model = bcr.CauseSpecific(outcome, "x", frailty="family", strata="carrier")
    return model.with_parameters(
        RELATIVES,
        baseline_hazard=BASELINE,
        coef=COEF[:, None],
        frailty_sd=sd,
        frailty_corr=corr,
        cuts=CUTS,
    )


def cumulative(carrier, x, t):
    return np.clip(t - CUTS[:-1], 0, np.diff(CUTS)) @ BASELINE[carrier] * np.exp(COEF * x)


def history():
    """D and H of her family, with her own event-free years."""
    rows = RELATIVES[RELATIVES["family"] == "a"]
    hazard = sum(cumulative(r.carrier, r.x, r.time) for r in rows.itertuples())
    return np.array([1.0, 1.0]), hazard + cumulative(1, 0.8, 38.0)


def risk_given(w, t):
    """Her risks from 38 to t at frailties w, (node, cause), by numerical integration over time."""

    def density(u):
        rate = BASELINE[1, np.searchsorted(CUTS, u) - 1] * np.exp(COEF * 0.8 + w)
        since = cumulative(1, 0.8, u) - cumulative(1, 0.8, 38.0)
        return rate * np.exp(-np.exp(w) @ since)[..., None]

    return integrate.quad_vec(density, 38, t, points=[45, 60], epsabs=1e-9, norm="max")[0]


def covariance(sd, corr):
    return np.outer(sd, sd) * [[1, corr], [corr, 1]]


def posterior_grid(sigma, events, hazard):
    z = np.stack(np.meshgrid(*[np.linspace(-6, 6, 121)] * 2), axis=-1).reshape(-1, 2)
    w = z @ np.linalg.cholesky(sigma).T
    mass = np.exp(w @ events - np.exp(w) @ hazard - (z**2).sum(axis=1) / 2)
    kept = mass > 1e-12 * mass.max()
    return w[kept], mass[kept] / mass.sum()


SPREADS = [((1.2, 1.4), 0.5), ((3, 3), -0.95), ((3, 0.3), 0.95), ((3, 3), 0), ((0.2, 0.1), 0)]


@pytest.mark.parametrize(("sd", "corr"), SPREADS)
@pytest.mark.parametrize("with_relatives", [True, False])
def test_marginal_risk_is_equation_3(sd, corr, with_relatives):
    past = history() if with_relatives else (np.zeros(2), cumulative(1, 0.8, 38.0))
    w, mass = posterior_grid(covariance(sd, corr), *past)
    ours = known(sd, corr).predict_draws(
        HER, horizons=[32, 10], given="age", relatives=RELATIVES if with_relatives else None
    )
    expected = [mass @ risk_given(w, t) for t in (70, 48)]
    np.testing.assert_allclose(ours.squeeze(), expected, atol=1e-4)


@pytest.mark.parametrize(("sd", "corr"), SPREADS)
def test_conditional_risk_is_equations_5_and_6(sd, corr):
    (events, hazard), precision = history(), np.linalg.inv(covariance(sd, corr))
    mode = optimize.fsolve(
        lambda w: events - hazard * np.exp(w) - precision @ w, [0, 0], xtol=1e-12
    )
    ours = known(sd, corr).predict(HER, times=70, method="conditional", **ASK)
    np.testing.assert_allclose(ours["mean"], risk_given(mode, 70), atol=1e-6)


def test_net_risk_is_equation_4():
    events, hazard = history()
    more = cumulative(1, 0.8, 70.0) - cumulative(1, 0.8, 38.0)

    def integral(r, h):
        def integrand(w):
            return np.exp(events[r] * w - h[r] * np.exp(w)) * stats.norm.pdf(w, 0, [1.2, 1.4][r])

        return integrate.quad(integrand, -15, 15)[0]

    expected = [1 - integral(r, hazard + more) / integral(r, hazard) for r in (0, 1)]
    ours = known().predict(HER, times=70, quantity="net_risk", **ASK)
    np.testing.assert_allclose(ours["mean"], expected, atol=1e-4)


@pytest.mark.parametrize("method", ["marginal", "conditional"])
def test_quantities_are_each_others_derivatives_and_integrals(method):
    times, fit = np.linspace(45 + 1e-9, 60, 601), known()

    def curve(quantity):
        draws = fit.predict_draws(HER, times=times, quantity=quantity, method=method, **ASK)
        return draws.values[0, 0, 0]

    def gain(quantity):
        return integrate.cumulative_simpson(curve(quantity), x=times, axis=0, initial=0)

    cif, survival, density = curve("cif"), curve("survival"), curve("subdensity")
    np.testing.assert_allclose(cif.sum(axis=1) + survival[:, 0], 1, atol=1e-12)
    np.testing.assert_allclose(cif - cif[0], gain("subdensity"), atol=1e-8)
    np.testing.assert_allclose(curve("hazard"), density / survival, rtol=1e-10)
    np.testing.assert_allclose(curve("subdistribution_hazard"), density / (1 - cif), rtol=1e-10)
    for total, rate in [("time_lost", "cif"), ("cumulative_hazard", "hazard")]:
        np.testing.assert_allclose(curve(total) - curve(total)[0], gain(rate), atol=1e-6)
        alone = fit.predict(HER, times=60, quantity=total, method=method, **ASK)
        np.testing.assert_allclose(alone["mean"], curve(total)[-1], atol=1e-5)


def test_constant_hazards_have_a_closed_form_that_scale_changes():
    outcome = bcr.Outcome("time", "status", causes={1: "ill", 2: "dead"})
    fit = bcr.CauseSpecific(outcome).with_parameters(baseline_hazard={"ill": 0.01, 2: 0.03})
    for factor in (1, 2, 0):
        rates = np.array([0.01 * factor, 0.03])
        ours = fit.predict(times=25, given=5, scale={"ill": factor})["mean"]
        np.testing.assert_allclose(
            ours, rates / rates.sum() * -np.expm1(-20 * rates.sum()), atol=1e-14
        )


def test_hazard_on_a_cut_is_the_earlier_intervals():
    model = bcr.CauseSpecific(bcr.Outcome("t", "e", causes=[1]), baseline=bcr.Piecewise(cuts=[2]))
    fit = model.with_parameters(baseline_hazard={1: [0.1, 0.7]})
    hazards = fit.predict(times=[0, 2, 2.001], quantity="hazard")["mean"]
    np.testing.assert_allclose(hazards, [0.1, 0.1, 0.7])


def test_her_own_row_among_the_relatives_is_left_out():
    own = HER.assign(time=50.0, status=1, id=9)
    everyone = pd.concat([RELATIVES.assign(id=range(4)), own])
    ours = known(id="id").predict(own, times=70, given="age", relatives=everyone)
    np.testing.assert_allclose(ours["mean"], known().predict(HER, times=70, **ASK)["mean"])
    with pytest.raises(bcr.DataError, match="id column"):
        known(id="id").predict(HER, times=70, given="age", relatives=everyone)


def test_a_counselee_without_relatives_gets_the_populations_risk():
    fit, two = known(), pd.concat([HER, HER.assign(family="new")])
    population = fit.predict(HER, times=70, given="age")["mean"]
    with pytest.warns(bcr.DataWarning, match=r"1 of 2 counselees match no relative.*'new'"):
        np.testing.assert_allclose(fit.predict(two, times=70, **ASK)["mean"][2:], population)
    with pytest.warns(bcr.DataWarning, match="No counselee matches"):
        nobody = fit.predict(two[1:], times=70, **ASK)
    np.testing.assert_allclose(nobody["mean"], population)
    with pytest.raises(bcr.DataError, match="case or spaces"):
        fit.predict(pd.concat([HER, HER.assign(family="Other ")]), times=70, **ASK)


def test_predict_summarises_the_draws_in_the_inputs_order(family_fit, families):
    people = families[["family", "carrier"]].iloc[[40, 3, 17]].set_axis(["z", "a", "z"])
    ask = {"horizons": [10, 5], "given": 20, "relatives": families, "draws": 400}
    table, draws = (
        family_fit.predict(people, prob=0.8, **ask),
        family_fit.predict_draws(people, **ask),
    )
    assert draws.dims == ("chain", "draw", "row", "horizon", "cause")
    assert draws.shape == (4, 100, 3, 2, 2)
    assert list(table["row"][::4]) == ["z", "a", "z"]
    assert list(table["time"][:4]) == [30, 30, 25, 25]
    np.testing.assert_allclose(table["mean"], draws.mean(("chain", "draw")).values.ravel())
    np.testing.assert_allclose(
        table["upper"], draws.quantile(0.9, ("chain", "draw")).values.ravel()
    )
    alone = family_fit.predict(people[1:2], prob=0.8, **ask)
    np.testing.assert_allclose(alone["mean"], table["mean"][4:8], rtol=1e-9)


def test_frailties_agree_with_a_grid():
    w, mass = posterior_grid(
        covariance((1.2, 1.4), 0.5), history()[0], history()[1] - cumulative(1, 0.8, 38.0)
    )
    ours = known().frailties(RELATIVES).query("family == 'a'")
    np.testing.assert_allclose(ours["mean"], mass @ w, atol=0.01)
    np.testing.assert_allclose(ours["sd"], np.sqrt(mass @ (w - mass @ w) ** 2), atol=0.01)
    assert mass[w[:, 1] < ours["lower"].iloc[1]].sum() == pytest.approx(0.025, abs=0.003)


def test_frailties_intervals_cover_the_true_ones(family_fit, families):
    ours = family_fit.frailties(families)
    truth = families.groupby("family")[["frailty_1", "frailty_2"]].first().values.ravel()
    assert ((ours["lower"] < truth) & (truth < ours["upper"])).mean() == pytest.approx(
        0.95, abs=0.02
    )


def test_contrast_is_the_mean_of_predictions(family_fit, families):
    people = families.query("status == 0")[:50]
    ask = {"horizons": [5], "given": "time", "draws": 100}
    table = family_fit.contrast(people, {"carrier": [0, 1]}, **ask).set_index(["estimand", "level"])
    low, high = (
        family_fit.predict_draws(people.assign(carrier=c), **ask).mean("row") for c in (0, 1)
    )
    for key, draws in [
        (("risk", 0), low),
        (("difference", 1), high - low),
        (("ratio", 1), high / low),
    ]:
        rows = table[table.index == key]
        np.testing.assert_allclose(rows["mean"], draws.mean(("chain", "draw")).values.ravel())
        np.testing.assert_allclose(
            rows["lower"], draws.quantile(0.025, ("chain", "draw")).values.ravel()
        )


def test_simulated_outcomes_have_the_predicted_risks():
    fit, size = known(), 40_000
    people = pd.DataFrame({"family": np.arange(size), "carrier": 1, "x": 0.8})
    drawn = fit.simulate(people, censor=50, random_seed=1)
    risk = fit.predict(HER, times=50)["mean"]
    np.testing.assert_allclose(
        np.bincount(drawn["status"])[1:] / size, risk, atol=4 * 0.5 / size**0.5
    )
    assert drawn["time"].max() == 50


def test_simulated_censoring_is_like_the_datas(family_fit, families):
    drawn = family_fit.simulate(families, draws=20, random_seed=1)
    assert drawn["draw"].nunique() == 20
    assert (drawn["status"] == 0).mean() == pytest.approx(
        (families["status"] == 0).mean(), abs=0.02
    )


def test_the_papers_design_leaves_as_many_counselees_as_the_papers_run():
    data = bcr.simulate.families(50_000, random_seed=1)
    counselees = data[data["role"] == "counselee"]
    assert (counselees["status"] == 0).sum() == pytest.approx(23_204, abs=3.5 * 110 * 2**0.5)
    carrier = data["carrier"].values.reshape(-1, 4)
    np.testing.assert_allclose(carrier.mean(axis=0), 0.19, atol=0.007)
    # A carrier parent passes the allele on with chance 0.1/0.19, and the other parent with 0.1.
    assert carrier[carrier[:, 1] == 1, 0].mean() == pytest.approx(1 - 0.9 * 0.09 / 0.19, abs=0.02)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"coef": {1: {"x": 1}}}, "no finite value for cause 2"),
        ({"coef": {1: {"y": 1}}}, "unknown term 'y'"),
        ({"coef": [1, 2, 3]}, "shape"),
        ({}, "needs coef"),
        ({"coef": 0, "frailty_sd": 1}, "no frailty_sd"),
    ],
)
def test_known_parameters_must_be_complete(arguments, message):
    model = bcr.CauseSpecific(OUTCOME, "x")
    with pytest.raises(bcr.DataError, match=message):
        model.with_parameters(RELATIVES, baseline_hazard=0.1, **arguments)


NAMED = bcr.Outcome("time", "status", causes={1: "breast", 2: "ovarian"})


def test_known_parameters_are_matched_by_label(aidssi_fit, aidssi):
    model, someone = bcr.CauseSpecific(NAMED, "b + a"), pd.DataFrame({"a": [1], "b": 2})
    rates, coef = {"ovarian": 0.001, "breast": 0.01}, {"a": 0.1, "b": -0.4}
    coef = {"ovarian": coef, "breast": {"a": 0.3, "b": 0.0}}
    by_dict = model.with_parameters(baseline_hazard=rates, coef=coef)
    by_pandas = model.with_parameters(baseline_hazard=pd.Series(rates), coef=pd.DataFrame(coef).T)
    pd.testing.assert_frame_equal(*(f.predict(someone, times=9) for f in (by_dict, by_pandas)))
    draw = aidssi_fit.idata.posterior.dataset.isel(chain=0, draw=0, cause=[1, 0])
    known = aidssi_fit.model.with_parameters(aidssi, **draw.transpose(), cuts=aidssi_fit.cuts)
    ours, theirs = (fit.predict_draws(aidssi[:2], times=9)[0, 0] for fit in (known, aidssi_fit))
    np.testing.assert_allclose(ours, theirs)


def test_a_counselee_among_her_own_relatives_or_without_an_entry_warns(family_fit, families):
    with pytest.warns(bcr.DataWarning, match="her own relative"):
        family_fit.predict(families[:1], times=9, relatives=families[:4], draws=2)
    model = bcr.CauseSpecific(bcr.Outcome("t", "s", causes=[1], entry="in"), frailty="family")
    fit = model.with_parameters(baseline_hazard=0.02, frailty_sd=1)
    with pytest.warns(bcr.DataWarning, match="no column 'in'"):
        fit.predict(given=50, horizons=10)
    new = fit.predict(pd.DataFrame({"in": [50]}), given=50, horizons=10)
    assert new["mean"].item() == pytest.approx(fit.predict(times=10)["mean"].item())


@pytest.mark.parametrize(
    ("causes", "sd", "corr"), [(2, 0.7, 0.5), (2, 1.22, -0.8), (2, 1.6, 0.9), (3, 1.1, 0.4)]
)
def test_the_rule_for_many_draws_keeps_risks_within_its_bound(causes, sd, corr):
    rng, chol = (
        np.random.default_rng(1),
        sd * np.linalg.cholesky(corr + (1 - corr) * np.eye(causes)),
    )
    hazard, ahead = np.exp(
        rng.uniform([[-6], [-4]], [[3], [1.5]], (2, 200))[:, None]
        + rng.normal(0, 0.7, (2, causes, 200))
    )
    events, found = rng.poisson(np.minimum(hazard, 3) + 0.15) * 1.0, []
    for rule in (risk_rule(causes, sd), accurate_rule(causes, sd)):
        factor, mass = place_nodes(events, hazard[None], chol[None], *points_of(rule))
        rate = factor[0] * ahead.T[..., None]
        risk = rate / rate.sum(axis=1, keepdims=True) * -np.expm1(-rate.sum(axis=1, keepdims=True))
        found.append(np.vecdot(risk, mass[0, :, None]) / mass[0].sum(axis=1)[:, None])
    np.testing.assert_allclose(*found, atol=1e-4, rtol=0)
