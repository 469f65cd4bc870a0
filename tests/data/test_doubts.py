"""Codes that are not values, and times that can't be taken as they stand."""

import numpy as np
import pandas as pd
import pytest

import bayescr as bcr
from tests.helpers import OUTCOME, density_of, log_density, rough_fit

MELANOMA = bcr.datasets.melanoma()


def with_cells(name, values):
    column = MELANOMA[name].tolist()
    return MELANOMA.assign(**{name: [*values, *column[len(values) :]]})


@pytest.mark.parametrize("cell", ["#DIV/0!", np.inf, "about 2", "nan"])
def test_a_stray_event_is_refused_unless_it_is_declared(cell):
    data = with_cells("status", [cell])
    with pytest.raises(bcr.DataError, match=r"'status' has .* among the events.*causes="):
        bcr.aalen_johansen(data, OUTCOME)
    declared = bcr.Outcome("time", "status", causes=[1, 2, cell])
    assert len(bcr.aalen_johansen(data, declared).at(99)) == 3


@pytest.mark.parametrize("code", [9, 99, -1, -9])
def test_a_code_among_the_events_is_questioned_and_can_be_censored(code):
    data, outcome = with_cells("status", [code]), bcr.Outcome("time", "status", censored=[0, code])
    with pytest.warns(bcr.DataWarning, match=f"'status' has {code}, taken for a cause.*censored="):
        bcr.aalen_johansen(data, OUTCOME)
    assert bcr.Outcome.from_json(outcome.to_json()) == outcome
    expected = log_density(bcr.CauseSpecific(OUTCOME), with_cells("status", [0]))
    assert log_density(bcr.CauseSpecific(outcome), data) == expected


def test_a_censoring_flag_is_questioned():
    data = MELANOMA.assign(CNSR=(MELANOMA["status"] == 0) * 1)
    with pytest.warns(bcr.DataWarning, match=r"'CNSR'.*Pass censored=\[1\]"):
        bcr.aalen_johansen(data, bcr.Outcome("time", "CNSR"))
    ours = bcr.aalen_johansen(data, bcr.Outcome("time", "CNSR", censored=[1])).at(999)
    assert ours["cif"].item() == bcr.kaplan_meier(data, OUTCOME).at(999)["cif"].item()


@pytest.mark.parametrize(
    ("name", "codes"),
    [
        ("thickness", [999] * 5),
        ("thickness", [99.9]),
        ("thickness", [998, 999]),
        ("thickness", [-1]),
        ("age", [-9]),
        ("age", [888]),
        ("ulcer", [9]),
        ("ulcer", [-99]),
        ("time", [9999, 9999]),
    ],
)
def test_a_code_for_unknown_is_questioned_at_fit(name, codes):
    model = bcr.CauseSpecific(OUTCOME, "thickness + age + ulcer")
    with pytest.warns(bcr.DataWarning, match=f"'{name}' has {codes[0]}.* in rows? 0.*missing"):
        density_of(model, with_cells(name, codes))


@pytest.mark.parametrize("values", [[-1, 0, 1], [-1, 1], [0, 9], range(-9, 10), range(20, 100)])
def test_numbers_that_only_look_like_codes_are_quiet(values):
    data = MELANOMA.assign(x=np.resize(values, len(MELANOMA)))
    assert np.isfinite(log_density(bcr.CauseSpecific(OUTCOME, "x"), data))


def test_a_missing_value_that_became_text_is_questioned():
    with pytest.warns(bcr.DataWarning, match="'sex' has 'nan', taken for a level"):
        bcr.aalen_johansen(with_cells("sex", ["nan"]), OUTCOME, by="sex")


def test_times_that_are_too_coarse_are_questioned_and_the_way_out_works():
    exact = np.random.default_rng(1).exponential(1 / 0.36, 4000)
    data = pd.DataFrame({"time": np.minimum(np.ceil(exact), 5), "status": exact <= 5})
    with pytest.warns(bcr.DataWarning, match=r"'time' are too coarse.*middle of the step"):
        density_of(bcr.CauseSpecific(OUTCOME), data)
    fit = rough_fit(
        bcr.CauseSpecific(OUTCOME, baseline=bcr.Piecewise(1)), data.eval("time = time - status / 2")
    )
    risk = fit.predict(times=1)
    assert risk["mean"].item() == pytest.approx(0.302, abs=3 * risk["sd"].item())


def test_a_risk_outside_a_stratums_follow_up_is_questioned(tmp_path):
    short = (MELANOMA["sex"] == 1) & (MELANOMA["time"] > 1000)
    data = MELANOMA.assign(
        time=MELANOMA["time"].mask(short, 1000), status=MELANOMA["status"] * ~short
    )
    rough_fit(bcr.CauseSpecific(OUTCOME, strata="sex"), data).save(tmp_path / "fit.nc")
    fit, people = bcr.load(tmp_path / "fit.nc"), pd.DataFrame({"sex": [0, 1]})
    with pytest.warns(bcr.DataWarning, match=r"'sex' is 1.* to 1000.* to 4000.*extrapolate=True"):
        fit.predict(people, times=4000)
    fit.predict(people, times=4000, extrapolate=True)
    fit.predict(people, times=1000)
    fit.predict(people[:1], times=4000)


def test_time_differences_are_days_and_numbered_dates_are_refused():
    spans = MELANOMA.assign(time=pd.to_timedelta(MELANOMA["time"], "D"))
    with pytest.warns(bcr.DataWarning, match="'time' holds time differences.*days"):
        ours = bcr.aalen_johansen(spans, OUTCOME).at([pd.Timedelta(days=999)])
    pd.testing.assert_frame_equal(ours, bcr.aalen_johansen(MELANOMA, OUTCOME).at(999))
    with pytest.raises(bcr.DataError, match="dates as numbers, such as 20200105"):
        bcr.aalen_johansen(MELANOMA.assign(time=20200105), OUTCOME)
