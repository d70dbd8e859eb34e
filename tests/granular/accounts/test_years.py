from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from granular.accounts.options import AccountsOptions
from granular.accounts.years import Years, account_rows
from granular.core.forecast import Forecast
from granular.core.periods import Grain
from granular.core.ranges import Range, with_total
from tests.support import book_of, lines_of

PLAIN = AccountsOptions()
FORECAST = Forecast(np.array([[0.0, 0.0], [265.0, 100.0]]))


@pytest.fixture
def book():
    """The origins end on 31 March. Of the latest one, 275 days are in 2022 and 90 in 2023."""
    lines = lines_of(
        "a,2021-06-01,2021-06-01,2021-07-01,2021-07-01,1,x",
        "b,2022-05-01,2022-05-01,,2022-07-01,10,x",
        "c,2023-02-01,2023-02-01,,2023-03-01,100,x",
    )
    return book_of(lines, date(2023, 3, 31), Grain.YEAR)


def test_an_origin_is_split_by_days_and_payments_by_their_claims(book):
    years = Years.of(book, FORECAST, 12, PLAIN)
    assert years.to_date.tolist() == [1, 10, 100]
    assert years.reserve == pytest.approx([0, 275, 90])
    assert Years.of(book, FORECAST, 3, PLAIN).reserve.tolist() == [0, 365]


def test_claim_reserves_go_to_their_own_years(book):
    own = np.where(book.claims.claim_id.filter(book.claims.is_open) == "b", 65.0, 227.0)
    forecast = replace(FORECAST, ibnr=FORECAST.amounts / 5, claim_reserves=own)
    assert Years.of(book, forecast, 12, PLAIN).reserve == pytest.approx([0, 65 + 55, 227 + 18])


def test_cash_flows_are_discounted_from_the_middle_of_their_periods(book):
    years = Years.of(book, FORECAST, 3, AccountsOptions({1: 0.02, 2: 0.04}))
    assert years.discounted[-1] == pytest.approx(265 / 1.02**0.5 + 100 / 1.03**1.5, rel=1e-4)


def test_replicates_are_added_and_not_percentiles(book):
    years, noise = Years.of(book, FORECAST, 3, PLAIN), np.linspace(-100, 100, 201)

    def estimate(errors):
        outcomes = with_total(FORECAST.reserves + np.c_[0 * errors, errors])
        return Range("bich", with_total(FORECAST.reserves), np.zeros(3), outcomes)

    alone = account_rows([(years, estimate(noise))], PLAIN)
    assert alone["risk_adjustment"].to_list() == [0, 50, 50]
    hedged = account_rows([(years, estimate(noise)), (years, estimate(-noise))], PLAIN)
    assert hedged.select("reserve", "p95", "risk_adjustment").row(-1) == (730, 730, 0)
    assert "p95" not in account_rows([(years, estimate(noise)), (years, None)], PLAIN)
