"""Small segments run in bundles on the cluster."""

import polars as pl
from polars.testing import assert_frame_equal

import granular
from granular.simulation import realistic_book
from pipelines.ingest import ingest
from pipelines.reserve.run import reserve


def test_bundled_segments_get_the_numbers_of_a_notebook(client, settings_with, tmp_path):
    third = pl.col("claim_id").str.slice(1).cast(int) % 3
    lines = realistic_book().lines(2_400).with_columns(segment=pl.format("{} {}", "segment", third))
    lines.write_parquet(file := tmp_path / "lines.parquet")
    ingest([str(file)], settings_with())
    given = {"grain": "year", "methods": "chain_ladder,rdc", "replicates": 16}
    reserve(settings_with(as_of="2023-12-31", **given), client)
    run = reserve(settings_with(as_of="2024-12-31", **given), client, override="thin segments")

    results = granular.reserve(lines, as_of="2024-12-31", **given)
    assert results.table("reserves")["segment"].n_unique() == 12
    for name in set(results.tables) - {"diagnostics"}:
        ours = results.table(name)
        theirs = run.table(name).select(ours.columns)
        assert_frame_equal(ours, theirs, check_row_order=False, check_dtypes=False, rel_tol=1e-9)
    assert run.table("movement")["segment"].drop_nulls().n_unique() == 12
