"""Find the triangles in a sheet.

In long form a row is a cell. In wide form a row is an origin, and several such triangles may stand
one below the other.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice, pairwise, product

from granular.claims.period_labels import Period, periods_named
from pipelines.ingest.parsing.headers import find_column
from pipelines.ingest.small_table import SmallTable, filled_rows, has_digit, is_figure
from pipelines.ingest.sources.header_row import ROWS_SEARCHED, find_header
from pipelines.ingest.sources.source import GridRow, Source, Unreadable
from pipelines.ingest.triangles import headings
from pipelines.ingest.triangles.ages import heads_factors, heads_of_columns, with_ages_in_figures
from pipelines.settings import Settings
from pipelines.settings.ingest import Shape

_MOST_COLUMNS_TRIED = 8


@dataclass(frozen=True)
class Block:
    """One table, and what its columns hold."""

    table: SmallTable
    origin: int
    """In wide form, the column that heads the rows."""
    evaluation: int | None = None
    """In long form."""
    across: dict[int, str] = field(default_factory=dict)
    """In wide form, the age or the period that heads each column of values."""
    sheet_titles: Sequence[str] = ()
    """Those above the first table, which may give the unit or the measure of all."""

    @property
    def titles_in_force(self) -> list[str]:
        return [*self.sheet_titles, *self.table.titles]


def holds_triangles(source: Source, settings: Settings) -> bool:
    """Only a source without the columns of claims is looked at, and only its first rows."""
    if settings.ingest.shape is not Shape.AUTO:
        return settings.ingest.shape is Shape.TRIANGLE

    def has(field: str) -> bool:
        return bool(find_column(field, getattr(settings.columns, field), source.header))

    try:
        if has("claim_id") or (has("occurrence_date") and has("report_date")):
            return False
        top = source.grid()
        top = replace(top, rows=islice(top.rows, ROWS_SEARCHED))
        return any(map(_is_triangle, _blocks(filled_rows(top), top.separator, settings)))
    except Unreadable:
        return False


def blocks_of(source: Source, settings: Settings) -> tuple[list[Block], str]:
    """Also the name of the sheet."""
    grid = source.grid()
    if not (blocks := list(_blocks(filled_rows(grid), grid.separator, settings))):
        raise Unreadable(
            "It has no row of ages such as 12, 24, 36 to head a wide triangle, nor the columns of "
            "a long one. Name those in `triangle.columns.origin` and `triangle.columns.development`"
            f". Its header holds: {', '.join(source.header[:40])}"
        )
    return blocks, grid.sheet


def named_columns(table: SmallTable, field: str, settings: Settings) -> list[int] | None:
    """Those that `triangle.columns` names. A minus before a name is its sign."""
    if (names := settings.triangle.columns.get(field)) is None:
        return None
    wanted = [name for name in ([names] if isinstance(names, str) else names) if name]
    found = [table.column_named(name) for name in wanted]
    for name in (name for name, at in zip(wanted, found, strict=True) if at is None):
        raise Unreadable(f"It has no column `{name}`, which `triangle.columns.{field}` names.")
    return [at for at in found if at is not None]


def _blocks(rows: list[GridRow], separator: str | None, settings: Settings) -> Iterator[Block]:
    def table(start: int, at: int, end: int) -> SmallTable:
        return SmallTable.of(
            separator, settings.ingest, rows[start:at], rows[at][1], rows[at + 1 : end]
        )

    rows = with_ages_in_figures(rows)
    top = rows[:ROWS_SEARCHED]
    if len(top) > 1 and all(map(str.isdigit, top[0][1])) and heads_of_columns(["", *top[0][1]]):
        # R writes no heading for the origins. Without origins, the first row is as wide as this.
        rows[0] = top[0] = top[0][0], ["", *top[0][1]]
    wide = next((at for at, (_, cells) in enumerate(top) if heads_of_columns(cells)), None)
    given = [at for at, (line, _) in enumerate(top) if line == settings.ingest.header_line]
    named = given[0] if given else find_header([cells for _, cells in top])
    # A row of a long triangle may look like ages, and a wide one's corner like a long header.
    is_above = named is not None and (wide is None or named < wide)
    may_be_long = is_above and sum(map(bool, top[named or 0][1])) > 2
    if may_be_long and (long := _long(table(0, named or 0, len(rows)), settings)):
        yield long
        return
    if wide is None:
        return
    heads = {
        at: across for at, (_, cells) in enumerate(rows) if (across := heads_of_columns(cells))
    }
    start, above = 0, table(0, min(heads), 0).titles
    for at, after in pairwise([*heads, len(rows)]):
        end = _end_of_block(rows, at, after, min(heads[at]))
        own = table(start, at, end)
        if own.rows:
            yield Block(own, _row_heads(own, min(heads[at]), settings), None, heads[at], above)
        start = end if own.rows else start


def _long(table: SmallTable, settings: Settings) -> Block | None:
    def first(fields: Sequence[str], patterns: Sequence[str], taken: int | None) -> int | None:
        named = (named_columns(table, name, settings) or [] for name in fields)
        found = (*named, *map(table.columns_like, patterns))
        return next((at for each in found for at in each if at != taken), None)

    origin = first(["origin"], headings.ORIGIN, None)
    evaluation = first(["evaluation_date", "development"], headings.EVALUATION, origin)
    columns = range(min(len(table.header), _MOST_COLUMNS_TRIED))
    if origin is not None and evaluation is not None:
        return Block(table, origin, evaluation)
    origins = columns if origin is None else [origin]
    pairs = product(origins, columns if evaluation is None else [evaluation])
    return next((Block(table, *pair) for pair in pairs if _make_a_triangle(table, *pair)), None)


def _make_a_triangle(table: SmallTable, origin: int, evaluation: int) -> bool:
    """For unknown headings: each later period has fewer ages or evaluations than the one before."""
    top = replace(table, rows=table.rows[:ROWS_SEARCHED])
    periods = periods_named(set(top.texts(origin)))
    if origin == evaluation or len(periods) < 2 or len(set(top.texts(evaluation))) < 3:
        return False
    seen: dict[Period, set[str]] = {}
    for label, when in zip(top.texts(origin), top.texts(evaluation), strict=True):
        if label in periods and is_figure(when):
            seen.setdefault(periods[label], set()).add(when)
    whole = [seen[period] for period in sorted(seen)]
    return len(whole) > 1 and all(later < earlier for earlier, later in pairwise(whole))


def _end_of_block(rows: Sequence[GridRow], head: int, after: int, first_value: int) -> int:
    """Before the titles of the next triangle, or before the header of a table of factors."""
    end = head + 1
    for at in range(head + 1, after):
        cells = rows[at][1]
        if heads_factors(cells[first_value:]):
            break
        end = at + 1 if any(map(is_figure, cells)) else end
    return end


def _row_heads(table: SmallTable, first_value: int, settings: Settings) -> int:
    named = [*(named_columns(table, "origin", settings) or ())]
    named += [at for pattern in headings.ORIGIN for at in table.columns_like(pattern)]
    before = sorted(range(first_value), key=lambda at: -len(periods_named(table.texts(at))))
    with_digits = [at for at in before if any(map(has_digit, table.texts(at)))]
    return next((at for at in (*named, *with_digits) if at < first_value), 0)


def _is_triangle(block: Block) -> bool:
    """Days of all kinds, in place of origins or values, are those of claims or payments."""
    texts = [text for text in block.table.texts(block.origin) if has_digit(text)]
    if block.across:
        values = {text for at in block.across for text in block.table.texts(at) if has_digit(text)}
        return bool(texts) and 2 * max(map(len, block.table.readings(values))) > len(values)
    periods = block.table.periods(texts, "origin").values()
    return all(first.day == 1 or last.day >= 28 for first, last in periods)
