from datetime import date
from decimal import Decimal

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from granular.claims.claim_keys import claim_keys
from granular.claims.lines import build_histories
from granular.claims.segments import segment_label
from granular.core.arrays import sorted_with_order
from granular.core.dated_amounts import DatedAmounts
from granular.core.histories import OPEN
from granular.core.periods import DAYS
from tests.support import TYPES, cut_at, histories_of, lines_of

END = date(2020, 12, 31)


def claims(lines, as_of=END):
    """Plain records by claim id, and the adjustments."""
    built = build_histories(lines, as_of)
    records = {}
    for segment, book in built.histories.items():
        for at, claim in enumerate(book.claim_id):
            paid = book.payments.take(np.array([at]))
            days = [book.occurred[at], book.reported[at], book.closed[at]]
            records[claim] = (
                segment,
                *(None if day == OPEN else str(DAYS.end(day)) for day in days),
                list(zip(DAYS.ends(paid.period).astype(str), paid.amount, strict=True)),
            )
    return records, +built.adjusted


def test_nothing_after_the_valuation_date_exists():
    lines = lines_of(
        "a,2020-01-01,2020-01-05,2020-03-04,2020-03-03,10,x",
        "a,2020-01-01,2020-01-05,2020-03-04,2020-03-04,20,x",
        "b,2020-01-01,2020-03-04,,,,x",
        "c,2020-01-01,2020-03-03,2020-06-01,2020-06-01,5,x",
    )
    assert claims(lines, date(2020, 3, 3))[0] == {
        "a": ("x", "2020-01-01", "2020-01-05", None, [("2020-03-03", 10)]),
        "c": ("x", "2020-01-01", "2020-03-03", None, []),
    }


def test_payments_move_the_report_and_the_closing_as_far_as_they_are_known():
    lines = lines_of(
        "a,2020-01-01,2020-03-01,2020-04-01,2020-02-01,1,x",
        "a,2020-01-01,2020-03-01,2020-04-01,2020-09-01,2,x",
    )
    records, adjusted = claims(lines)
    assert records["a"][2:4] == ("2020-02-01", "2020-09-01")
    assert adjusted == {"paid_before_report": 1, "paid_after_close": 1}
    assert claims(lines, date(2020, 6, 1))[0]["a"][2:4] == ("2020-02-01", "2020-04-01")
    assert claims(lines, date(2020, 2, 1))[0]["a"][2:4] == ("2020-02-01", None)


def test_within_a_delivery_the_earliest_report_and_the_latest_line_hold():
    lines = lines_of(
        "a,2020-01-01,2020-01-09,,2020-08-01,2,new",
        "a,2020-01-01,2020-01-03,2020-02-01,2020-02-01,1,old",
    )
    records, adjusted = claims(lines)
    assert records["a"][:4] == ("new", "2020-01-01", "2020-01-03", None)
    assert adjusted == {"report_dates_differ": 1, "close_dates_differ": 1, "segments_differ": 1}
    before_reopening = claims(lines, date(2020, 5, 1))[0]["a"]
    assert before_reopening[:4] == ("old", "2020-01-01", "2020-01-03", "2020-02-01")


def test_the_latest_delivery_wins_and_keeps_earlier_payments():
    lines = lines_of(
        "a,2020-01-01,2020-01-03,,2020-08-01,1,old",
        "a,2020-01-02,2020-01-09,2020-09-01,2020-02-01,2,new",
    ).with_columns(delivery=pl.Series([1, 2]))
    paid = [("2020-02-01", 2), ("2020-08-01", 1)]
    assert claims(lines) == (
        {"a": ("new", "2020-01-02", "2020-01-09", "2020-09-01", paid)},
        {"claim_restated": 1},
    )


def test_ids_that_share_a_key_stay_apart():
    lines = lines_of(
        "007,2020-01-01,2020-01-01,,2020-01-01,1,x",
        "7,2020-01-01,2020-01-01,,2020-01-02,2,x",
        "007,2020-01-01,2020-01-01,,2020-01-03,4,x",
    ).with_columns(claim_key=5)
    book = histories_of(lines, END)
    assert dict(zip(book.claim_id, book.payments.totals(), strict=True)) == {"007": 5, "7": 2}


def plain_key(text):
    def mix(word):
        word = (word ^ word >> 30) * 0xBF58476D1CE4E5B9 % 2**64
        word = (word ^ word >> 27) * 0x94D049BB133111EB % 2**64
        return word ^ word >> 31

    data = text.encode()
    key = len(data)
    for at in range(0, max(len(data), 1), 8):
        key = mix(key ^ mix(int.from_bytes(data[at : at + 8], "little")))
    return key - 2**64 * (key >= 2**63)


@given(st.lists(st.text(max_size=30), max_size=8))
def test_stored_claim_keys_keep_their_definition(ids):
    assert claim_keys(pl.Series(ids, dtype=pl.String)).to_list() == list(map(plain_key, ids))


def test_segment_labels():
    frame = pl.DataFrame({"line": ["NA", None, ""], "^r.*$": ["007", "b", None]})
    assert frame.select(segment_label(["line", "^r.*$"])).to_series().to_list() == [
        "NA / 007",
        "(blank) / b",
        "(blank) / (blank)",
    ]
    assert frame.select(segment_label([])).item() == "all"


day = st.dates(date(2020, 1, 1), date(2020, 1, 12))
line = st.tuples(
    st.sampled_from("abc"),
    st.just(date(2020, 1, 1)),
    day,
    st.none() | day,
    st.none() | day,
    st.sampled_from([1.0, 2.5, -1.0]),
    st.sampled_from("xy"),
)
books = st.lists(line, min_size=1, max_size=8).map(lambda r: pl.DataFrame(r, TYPES, orient="row"))


@given(books, day, st.integers(0, 99))
def test_line_order_does_not_matter(lines, as_of, seed):
    shuffled = lines.sample(fraction=1, shuffle=True, seed=seed)
    assert claims(shuffled, as_of) == claims(lines, as_of)


@pytest.mark.parametrize("segments", [1, 255, 256, 300])
def test_each_segment_has_its_known_claims_in_key_order_as_a_plain_loop_finds(segments):
    random, as_of = np.random.default_rng(segments), date(2020, 1, 20)
    rows, expected = [], {}
    for claim in sorted(map(str, range(600)), key=plain_key):
        segment, reported = f"line {int(claim) % segments}", date(2020, 1, random.integers(1, 31))
        paid = [
            (date(2020, 1, random.integers(17, 24)), Decimal(int(random.integers(-999, 999))) / 100)
            for _ in range(random.integers(1, 4))
        ]
        rows += [(claim, date(2020, 1, 1), reported, None, *each, segment) for each in paid]
        made = [(str(day), float(amount)) for day, amount in sorted(paid) if day <= as_of]
        if made or reported <= as_of:
            expected[claim] = segment, made
    lines = pl.DataFrame(rows, {**TYPES, "amount": pl.Decimal(38, 6)}, orient="row")
    found, _ = claims(lines.sample(fraction=1, shuffle=True, seed=0), as_of)
    in_order = sorted(expected.items(), key=lambda item: item[1][0])
    assert [(claim, (own[0], own[-1])) for claim, own in found.items()] == in_order


def test_an_amount_of_more_than_64_bits_of_millionths_is_kept():
    lines = lines_of("1,2020-01-01,2020-01-02,,2020-02-01,2e13,x")
    found, _ = claims(lines.cast({"amount": pl.Decimal(38, 6)}))
    assert found["1"][-1] == [("2020-02-01", 2e13)]


def test_line_order_does_not_matter_where_deliveries_dispute_every_fact():
    random = np.random.default_rng(0)

    def days():
        return np.datetime64("2020-01-01") + random.integers(0, 3, 4000)

    lines = pl.DataFrame(
        {
            "claim_id": random.integers(0, 500, 4000).astype(str),
            **{name: days() for name in TYPES if name.endswith("date")},
            "amount": 1.0,
            "segment": "x",
            "delivery": random.integers(1, 3, 4000),
        }
    )
    assert claims(lines.reverse()) == claims(lines)


@given(st.lists(st.integers(0, 5) | st.integers(2**61, 2**61 + 2)))
def test_sorting_with_positions_equals_a_stable_argsort(numbers):
    ascending, order = sorted_with_order(np.array(numbers, np.int64))
    assert ascending.tolist() == sorted(numbers)
    assert order.tolist() == sorted(range(len(numbers)), key=numbers.__getitem__)


@given(books, day)
def test_a_file_cut_at_the_valuation_date_gives_the_same_claims(lines, as_of):
    lines = lines.with_columns(pl.col("report_date").first().over("claim_id"))
    assert claims(cut_at(as_of, lines), as_of)[0] == claims(lines, as_of)[0]


@given(books, day)
def test_going_back_equals_valuing_earlier(lines, as_of):
    lines = lines.with_columns(pl.col("report_date", "close_date").first().over("claim_id"))
    lines = pl.concat([lines, lines_of("z,2020-01-01,2020-01-01,,,,x")])
    then, back = histories_of(lines, as_of), histories_of(lines, END).until(DAYS.period_of(as_of))
    assert back.claim_id.equals(then.claim_id)
    assert back.closed.tolist() == then.closed.tolist()
    assert back.payments.totals().tolist() == then.payments.totals().tolist()


def test_taking_claims_in_pieces_changes_nothing(monkeypatch):
    monkeypatch.setattr("granular.core.dated_amounts._CLAIMS_AT_A_TIME", 2)
    moves = DatedAmounts.from_sizes(np.array([2, 0, 1]), np.array([1, 2, 3]), np.array([5.0, 6, 7]))
    taken = moves.take(np.array([2, 1, 0, 2, 1]))
    assert (taken.sizes.tolist(), taken.amount.tolist()) == ([1, 0, 2, 1, 0], [7, 5, 6, 7])
