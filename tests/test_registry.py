"""From a date or age for each cause to one time and one event."""

import pandas as pd
import pytest

import bayescr as bcr

CAUSES = {"cancer": "diagnosed", "death": "died"}
DATES = pd.DataFrame(
    {
        "born": ["1950-01-02", "1960-03-25", "1970-05-06"],
        "diagnosed": ["1950-01-12", None, None],
        "died": ["1951-01-02", "1960-04-04", None],
        "seen": ["1951-01-02", None, "1970-06-06"],
    },
    index=list("abc"),
)


def first_events(data, **options):
    found = bcr.time_to_event(data, CAUSES, last_contact="seen", **options)
    return found[["time", "event"]].to_numpy().tolist()


def styled(style):
    stamps = DATES.apply(pd.to_datetime)
    return stamps if style is None else stamps.apply(lambda column: column.dt.strftime(style))


@pytest.mark.parametrize(
    "style", [None, "%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d%b%Y", "%B %d, %Y", "%F %T"]
)
def test_dates_in_any_style_give_the_same_times(style):
    data = styled(style)
    before = data.copy()
    found = first_events(data, origin="born", unit="days")
    assert found == [[10, "cancer"], [10, "death"], [31, "censored"]]
    pd.testing.assert_frame_equal(data, before)


def test_an_order_of_day_and_month_that_nothing_shows_is_refused():
    data = styled("%d/%m/%Y").loc[["c"]]
    with pytest.raises(bcr.DataError, match=r"ambiguous in '06/05/1970'.*day_first"):
        first_events(data, origin="born")
    assert first_events(data, origin="born", unit="days", day_first=True) == [[31, "censored"]]
    assert first_events(data, origin="born", unit="days", day_first=False) == [[1, "censored"]]


def test_ages_mix_with_dates_and_feed_an_analysis():
    data = DATES.assign(diagnosed=[0.5, None, None], joined=DATES["born"])
    rows = bcr.time_to_event(data, CAUSES, last_contact="seen", origin="born", entry="joined")
    assert rows["time"].tolist() == pytest.approx([0.5, 10 / 365.25, 31 / 365.25])
    outcome = bcr.Outcome("time", "event", censored="censored", entry="entry_time")
    assert bcr.aalen_johansen(rows, outcome).at(0.5)["cif"].tolist() == pytest.approx(
        [2 / 3, 1 / 3]
    )


def test_a_tie_goes_to_the_cause_that_is_listed_first():
    with pytest.warns(bcr.DataWarning, match="tie in row 0"):
        assert first_events(pd.DataFrame([dict.fromkeys(DATES, 60)])) == [[60, "cancer"]]


def test_an_event_after_the_last_contact_needs_a_choice():
    ages = pd.DataFrame({"diagnosed": [None], "died": 70, "seen": 60})
    with pytest.raises(bcr.DataError, match="after the last contact in row 0"):
        first_events(ages)
    assert first_events(ages, after_contact="censor") == [[60, "censored"]]
    assert first_events(ages, after_contact="keep") == [[70, "death"]]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"seen": ["25/01/1990", "01/25/1990", None]}, "mix day-first and month-first"),
        ({"seen": "31/01/90"}, "year of four digits"),
        ({"seen": "1990-02-30"}, "'1990-02-30'"),
        ({"seen": None}, "no event and no last contact in row 'c'"),
        ({"died": "1940-01-01"}, "'died' is before the origin"),
        ({"died": 999}, "over 130 years"),
        ({"born": 0}, "origin= must name a column of dates"),
        ({"time": 1}, "column 'time', which would be lost"),
    ],
)
def test_bad_records_are_refused(change, message):
    with pytest.raises(bcr.DataError, match=message):
        first_events(DATES.assign(**change), origin="born")
