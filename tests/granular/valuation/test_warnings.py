import polars as pl

import granular
from granular.simulation import SEGMENTS, realistic_book
from granular.valuation.warnings import (
    merged_warnings,
    warning_lines,
    with_notes_on_spare_ranges,
)

HEADLINES = pl.DataFrame(
    {"segment": ["small", "medium", "large"], "reserve": [100.0, 700.0, 900.0]}
).with_columns(measure=pl.lit("paid"), method=pl.lit("selected"), unpaid="reserve")


def finding(code, segment=None, method="selected", measure="paid", at_stake=None, **more):
    place = {"segment": segment, "measure": measure, "method": method}
    return (
        {"severity": "warning", "code": code, "message": "Look.", "at_stake": at_stake}
        | place
        | more
    )


def table(*findings):
    return pl.DataFrame(findings).cast({"at_stake": pl.Float64})


def codes(*findings):
    return merged_warnings(table(*findings), HEADLINES)["code"].to_list()


def test_errors_lead_and_then_the_booked_money():
    assert codes(
        finding("bandwidth_on_edge", "large"),
        finding("empty_origin", "large", "rdc", at_stake=800),
        finding("break_storm", "small", at_stake=60),
        finding("break_migration", "large", at_stake=300),
        finding("bich_history_thin", "large", method=None),
        finding("as_of_chosen", severity="info"),
        finding("lines_in_quarantine", method=None, measure=None),
        finding("gate_overridden", method=None, measure=None, severity="error"),
    ) == [
        "gate_overridden",
        "lines_in_quarantine",
        "break_migration",
        "break_storm",
        "bandwidth_on_edge",
        "empty_origin",
        "bich_history_thin",
    ]


def test_without_an_amount_the_larger_segment_comes_first():
    assert codes(finding("a", "small"), finding("b", "large")) == ["b", "a"]


def test_stakes_add_over_segments_but_not_over_measures():
    twice = [finding("twice", "large", measure=m, at_stake=50) for m in ("paid", "incurred")]
    spread = [finding("spread", name, at_stake=40) for name in ("small", "medium")]
    once = finding("once", "large", at_stake=70)
    assert codes(*twice, once, *spread) == ["spread", "once", "twice"]


def test_repeats_make_one_line_that_names_them():
    findings = table(
        finding("tail_large", "small", at_stake=10),
        finding("tail_large", "large", at_stake=2500),
        finding("tail_large", "large", "rdc", "incurred"),
    )
    assert warning_lines(merged_warnings(findings, HEADLINES)) == [
        "large, selected: Look. At stake: 2,500. Likewise for small, incurred, rdc."
    ]


def test_two_storms_in_one_segment_are_both_shown():
    storms = [finding("break_storm", "large", message=month) for month in ("May", "June")]
    assert merged_warnings(table(*storms), HEADLINES)["message"].to_list() == ["May", "June"]


def test_a_doubt_about_a_range_is_a_warning_only_where_that_range_is_the_best():
    ranges = [("small", "mack"), ("large", "mack"), ("large", "bich")]
    uncertainty = pl.DataFrame(ranges, ["segment", "estimator"], orient="row").with_columns(
        measure=pl.lit("paid"), method=pl.lit("chain_ladder")
    )
    doubts = [finding("mack_steps_left_out", name, "chain_ladder") for name in ("small", "large")]
    diagnostics = table(*doubts, finding("empty_origin", "large", "chain_ladder"))
    tables = with_notes_on_spare_ranges({"diagnostics": diagnostics, "uncertainty": uncertainty})
    assert tables["diagnostics"]["severity"].to_list() == ["warning", "info", "warning"]
    assert tables["diagnostics"].drop("severity").equals(diagnostics.drop("severity"))


def test_a_notebook_shows_a_warning_on_every_segment_once():
    book = realistic_book(SEGMENTS[:3], claims=600)
    results = granular.reserve(
        book.lines(),
        as_of=book.as_of,
        methods="chain_ladder",
        measures=["paid", "incurred"],
        replicates=0,
    )
    assert (
        results.table("diagnostics").filter(pl.col("message").str.contains("needs case")).height
        == 3
    )
    for shown in repr(results), results._repr_html_():
        assert shown.count("needs case reserves") == 1
        assert "Likewise for" in shown
