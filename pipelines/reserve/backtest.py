"""Back-tests that fit each date on the version of the ledger that first reached it."""

from contextlib import suppress
from dataclasses import replace
from datetime import date

from granular.core.book import Book
from granular.validation.backtest import FEWEST_PERIODS
from granular.validation.options import BacktestOptions
from granular.valuation.executor import Task
from granular.valuation.run import Valuation
from granular.valuation.whole_book import BookKey
from pipelines.ledger import Ledger
from pipelines.ledger.deliveries import all_deliveries
from pipelines.ledger.versions import version_reaching
from pipelines.reserve import diagnostics
from pipelines.reserve.histories import LedgerSource, NothingReported
from pipelines.reserve.segments import add_books
from pipelines.settings import Settings


def backtest_as_known(settings: Settings, source: LedgerSource, valuation: Valuation) -> None:
    """The outcomes are still those of the books that `valuation` holds."""
    cluster, warehouse, options = valuation.executor, source.ledger.warehouse, settings.backtest
    deliveries = all_deliveries(warehouse)[: source.ledger.version]
    asked = [cluster.submit(_dates, book, options) for book in valuation.books.values()]
    dates = dict(zip(valuation.books, cluster.gather(asked, "Dates"), strict=True))
    known: dict[BookKey, dict[int, Task]] = {key: {} for key in valuation.books}
    for day in sorted({day for own in dates.values() for day in own}):
        ledger = Ledger.open(warehouse, version_reaching(deliveries, day))
        at_date = settings.model_copy(update={"as_of": day, "segments": source.segment_columns})
        then = LedgerSource.of(ledger, at_date)
        plan = replace(at_date.plan(day, valuation.plan.exposure), replicates=0)
        past = Valuation(plan, cluster, then.mixes_money)
        with suppress(NothingReported):
            add_books(past, then)
        valuation.note(diagnostics.of_version(then, is_for_its_date=True))
        for key in (key for key in known if key in past.books and day in dates[key]):
            known[key][dates[key][day]] = past.past_book(key)
    valuation.backtest(options, known)


def _dates(book: Book, options: BacktestOptions) -> dict[date, int]:
    """The earlier valuation dates, and how many periods back each is."""
    cuts = (cut for cut in options.cuts_for(book.periods) if book.periods - cut >= FEWEST_PERIODS)
    return {book.calendar.end(book.periods - 1 - cut): cut for cut in cuts}
