"""Two segments never share a label, and a label that was clear stays as it was."""

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import granular
from granular.claims.segments import (
    coded_labels,
    labels_of,
    segment_label,
    values_of,
    with_coded_segments,
)
from pipelines.reserve.run import reserve
from tests.pipelines.deliveries import Desk
from tests.support import lines_of

VALUES = st.text(' /"a\n', min_size=1, max_size=5)
BOOK = [("Motor / Fleet", "TPL", 1), ("Motor", "Fleet / TPL", 20), ("Fire / Theft", "", 300)]


@settings(max_examples=200)
@given(st.lists(st.tuples(VALUES, VALUES, VALUES), min_size=1, max_size=20, unique=True))
def test_a_label_gives_its_values_back(rows):
    values = pl.DataFrame(rows, ["a", "b", "c"], orient="row")
    labels = values.select(segment_label(values.columns)).to_series()
    assert [tuple(values_of(label, values.columns)) for label in labels] == rows
    assert labels_of(values).is_unique().all()


def test_segments_that_read_alike_are_reserved_apart(tmp_path, client):
    rows = (f"{n},2020-01-15,2020-02-01,,2021-03-01,{n},x" for *_, n in BOOK)
    described = pl.DataFrame(BOOK, ["line", "cover", "n"], orient="row").drop("n")
    lines, desk = lines_of(*rows).drop("segment").hstack(described), Desk(tmp_path)
    desk.load(lines.write_csv().encode())
    flags = "segments=line,cover", "methods=chain_ladder", "replicates=0"
    in_memory = granular.reserve(lines, segments=["line", "cover"], methods=["chain_ladder"])
    for results in reserve(desk.settings(*flags), client), in_memory:
        paid = results.table("triangles").group_by("segment").agg(paid=pl.sum("value"))
        columns = results.table("segments").pivot("name", index="segment", values="value")
        assert columns.join(paid, "segment").sort("paid").rows() == [
            ('"Motor / Fleet" / TPL', "Motor / Fleet", "TPL", 1),
            ('Motor / "Fleet / TPL"', "Motor", "Fleet / TPL", 20),
            ("Fire / Theft / (blank)", "Fire / Theft", None, 300),
        ]


@pytest.mark.parametrize("slots", [2, 1 << 18])
def test_coding_keeps_every_label_even_where_they_share_slots(slots, monkeypatch):
    monkeypatch.setattr("granular.claims.segments._SLOTS", slots)
    labels = ["Motor"] * 5 + ["Zürich", "Aviation"] + ["Motor"] * 60
    coded = with_coded_segments(pl.DataFrame({"segment": labels}))["segment"]
    assert coded.to_list() == labels
    assert coded_labels(coded) == ["Aviation", "Motor", "Zürich"]
