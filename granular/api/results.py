"""The results that users hold."""

from collections.abc import Mapping, Sequence
from datetime import date

import polars as pl

from granular.api.display import html_table
from granular.core.spelling import suggestion
from granular.valuation import headlines
from granular.valuation.warnings import merged_warnings, warning_lines

MOST_ROWS = 60
MOST_WARNINGS = 8

_LABELS = ("segment", "measure", "method", "estimator")
_SHOWN = ("to_date", "rbns", "ibnr", "reserve", "unearned", "rmsep", "p05", "p95", "estimator")


class Results:
    """The tables that the pipeline would publish, as Polars frames. `reserve` makes it."""

    def __init__(
        self,
        as_of: date,
        measures: Sequence[str],
        methods: Sequence[str],
        tables: Mapping[str, pl.DataFrame],
    ) -> None:
        self._as_of, self._order = as_of, (measures, methods)
        if "diagnostics" in tables:  # Its rows may all be about the whole run.
            places = pl.DataFrame(schema=dict.fromkeys(_LABELS[:3], pl.String))
            notes = pl.concat([tables["diagnostics"], places], how="diagonal")
            tables = {**tables, "diagnostics": notes}
        self._tables = {name: _labels_first(frame) for name, frame in sorted(tables.items())}

    @property
    def as_of(self) -> date:
        return self._as_of

    @property
    def tables(self) -> list[str]:
        """The names of the tables that have rows."""
        return list(self._tables)

    def table(self, name: str) -> pl.DataFrame:
        """Such as `reserves`, `uncertainty`, `cashflows` or `diagnostics`."""
        if name not in self._tables:
            raise KeyError(f"These results have no `{name}`. {suggestion(name, self._tables)}")
        return self._tables[name].clone()

    def to_frame(self) -> pl.DataFrame:
        """Totals by measure, segment and method. A null segment is the whole book."""
        no_ranges = pl.DataFrame(
            schema=dict.fromkeys(_LABELS, pl.String)
            | dict.fromkeys(headlines.RANGE[1:], pl.Float64)
            | {"origin_start": pl.Date}
        )
        return headlines.totals(
            *self._order,
            self._tables["reserves"],
            self._tables.get("uncertainty", no_ranges),
            self._tables["diagnostics"],
        )

    def __repr__(self) -> str:
        with pl.Config(
            tbl_rows=MOST_ROWS,
            tbl_cols=-1,
            tbl_width_chars=200,
            float_precision=0,
            thousands_separator=True,
        ):
            totals = str(self._shown())
        return "\n".join([f"Reserves at {self.as_of}", totals, *self._notes(), *self._warnings()])

    def _repr_html_(self) -> str:
        shown, warnings = self._shown(), self._warnings()
        caption = f"Reserves at {self.as_of}"
        if shown.height > MOST_ROWS:
            caption += f"; the last {MOST_ROWS} of {shown.height:,} rows of to_frame()"
        caption = ". ".join([caption, *(note.rstrip(".") for note in self._notes())])
        page = html_table(caption, shown.columns, shown.tail(MOST_ROWS).iter_rows())
        if warnings:
            caption = "Needs attention; table('diagnostics') has all"
            page += html_table(caption, ["warning"], zip(warnings))
        return page

    def _shown(self) -> pl.DataFrame:
        segment = pl.col("segment").fill_null(headlines.WHOLE_BOOK)
        totals = self.to_frame()
        shown = totals.select(segment, "measure", "method", *(c for c in _SHOWN if c in totals))
        return shown.rename({"ibnr": "ibnr (pure)"})

    def _notes(self) -> list[str]:
        """Each for the first measure that has it."""
        measures = self.to_frame().partition_by("measure")
        accounts = self._tables.get("accounts", pl.DataFrame())
        kinds = (
            map(headlines.inflation_note, measures),
            (headlines.ibnr_note(own, accounts) for own in measures),
        )
        return [note for notes in kinds if (note := next(filter(None, notes), None))]

    def _warnings(self) -> list[str]:
        warnings = merged_warnings(self._tables["diagnostics"], self.to_frame())
        return warning_lines(warnings.head(MOST_WARNINGS))


def _labels_first(frame: pl.DataFrame) -> pl.DataFrame:
    labels = [name for name in _LABELS if name in frame.columns]
    return frame.select(*labels, pl.exclude(labels))
