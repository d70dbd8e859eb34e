from datetime import date, timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from granular.core.periods import Calendar, Grain, day_number

days = st.dates(date(1900, 1, 1), date(2100, 1, 1))


@pytest.mark.parametrize(
    ("anchor", "grain", "ends"),
    [
        ("2020-02-29", Grain.MONTH, ["2019-12-31", "2020-01-31", "2020-02-29", "2020-03-31"]),
        ("2020-02-28", Grain.MONTH, ["2019-12-28", "2020-01-28", "2020-02-28", "2020-03-28"]),
        ("2021-03-30", Grain.MONTH, ["2021-01-30", "2021-02-28", "2021-03-30", "2021-04-30"]),
        ("2021-06-30", Grain.QUARTER, ["2020-12-31", "2021-03-31", "2021-06-30", "2021-09-30"]),
        ("2021-08-29", Grain.HALF, ["2020-08-29", "2021-02-28", "2021-08-29", "2022-02-28"]),
        ("2021-03-03", Grain.WEEK, ["2021-02-17", "2021-02-24", "2021-03-03", "2021-03-10"]),
    ],
)
def test_periods_are_counted_from_their_anchor(anchor, grain, ends):
    calendar = Calendar(grain, date.fromisoformat(anchor))
    assert calendar.ends([-2, -1, 0, 1]).astype(str).tolist() == ends


@pytest.mark.parametrize(
    ("grain", "year_end", "start", "end"),
    [
        (Grain.YEAR, 12, "2021-01-01", "2021-12-31"),
        (Grain.YEAR, 6, "2020-07-01", "2021-06-30"),
        (Grain.QUARTER, 2, "2021-03-01", "2021-05-31"),
        (Grain.HALF, 3, "2020-10-01", "2021-03-31"),
        (Grain.WEEK, 12, "2021-03-01", "2021-03-07"),
    ],
)
def test_the_fiscal_period_of_3_march(grain, year_end, start, end):
    calendar = Calendar.fiscal(grain, year_end)
    period = calendar.period_of(date(2021, 3, 3))
    assert (str(calendar.start(period)), str(calendar.end(period))) == (start, end)


@given(st.sampled_from(Grain), days, st.integers(-50, 50), st.lists(days, min_size=1, max_size=5))
def test_every_day_lies_in_its_period(grain, anchor, number, events):
    calendar = Calendar(grain, anchor, number)
    periods = calendar.periods_of(np.array([day_number(day) for day in events]))
    for day, period in zip(events, periods, strict=True):
        assert calendar.start(period) <= day <= calendar.end(period)
    assert calendar.period_of(anchor) == number
    assert calendar.period_of(anchor + timedelta(days=1)) == number + 1
