"""The steps of a run, wired once for a notebook and for the cluster."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from operator import getitem

from granular.claims.segments import segment_rows
from granular.core.book import Book
from granular.core.findings import Finding, info
from granular.core.histories import Measure
from granular.core.peers import Peers
from granular.methods.method import Method
from granular.validation.options import BacktestOptions
from granular.valuation import steps, tasks
from granular.valuation.executor import Executor, InProcess, Task
from granular.valuation.headlines import SEVERAL_CURRENCIES
from granular.valuation.origins import coverage_findings
from granular.valuation.spread import Scattered, Spread
from granular.valuation.steps import Plan
from granular.valuation.store import NO_STORE, Store
from granular.valuation.tables import Rows, finding_rows, merged
from granular.valuation.tasks import BookResult, Stager
from granular.valuation.warnings import with_notes_on_spare_ranges
from granular.valuation.whole_book import BookKey, WholeBook


@dataclass
class Valuation:
    """Call the stages in order, and then `tables`. Books and fits stay with the executor."""

    plan: Plan
    executor: Executor = field(default_factory=InProcess)
    mixes_money: bool = False
    """Whether the segments are in different currencies."""
    store: Store = NO_STORE
    reused: set[str] = field(default_factory=set)
    """The keys of the results that came from the store."""
    books: dict[BookKey, Task] = field(default_factory=dict)
    results: dict[BookKey, list[BookResult]] = field(default_factory=dict)
    spread: dict[str, Spread] = field(default_factory=dict)
    """The segments whose `books` are condensed. A step that reads claims asks it for its book."""
    _fits: dict[BookKey, list[Task]] = field(default_factory=dict)
    _gross: list[Task] = field(default_factory=list)
    _currencies: dict[str, str] = field(default_factory=dict)
    _notes: list[Rows] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._submit = self.executor.submit
        self._whole_book = WholeBook(self.plan.accounts, self.mixes_money)

    def beside(self, plan: Plan, mixes_money: bool) -> "Valuation":
        """A further valuation within the same run."""
        return Valuation(plan, self.executor, mixes_money, self.store, self.reused)

    def gathered(self, histories: Mapping[str, Task | Scattered]) -> dict[str, Task]:
        """What `open_books` takes: a scattered segment is condensed, or else joined."""
        found = dict(histories)
        for name, claims in histories.items():
            if isinstance(claims, Scattered):
                spread = Spread.of(claims, self.executor, self.plan, name)
                if spread.obstacle:
                    found[name] = spread.joined(spread.obstacle)
                else:
                    found[name], self.spread[name] = spread.condensed(), spread
        return found

    def open_books(self, histories: Mapping[str, Task]) -> dict[BookKey, Task]:
        """From each segment's daily histories, what `add_books` takes."""
        if self.mixes_money:
            message = "Segments are in different currencies, so money has no whole-book total."
            self.note([info(SEVERAL_CURRENCIES, message)])
        if self.plan.exposure is not None:
            self.note(self.plan.exposure.findings(histories))
        return {
            BookKey(name, measure): self._submit(steps.open_book, daily, name, measure, self.plan)
            for name, daily in histories.items()
            for measure in self.plan.measures
        }

    def add_books(self, books: Mapping[BookKey, Task]) -> None:
        """Each is a book, or the finding that says why there is none."""
        borrows = any(method.borrows for method in self.plan.methods)
        outlines = [self._submit(tasks.outline, book, borrows) for book in books.values()]
        found = dict(zip(books, self.executor.gather(outlines, "Triangles"), strict=True))
        self.books = {key: books[key] for key in books if not isinstance(found[key], Finding)}
        names = {(key.segment, key.measure) for key in self.books}
        self.note(coverage_findings(self.plan.origin, self.plan.exposure is not None))
        self.note(finding for method in self.plan.methods for finding in method.unmatched(names))
        if all(method.name != self.plan.chain_ladder.name for method in self.plan.methods):
            self.note(self.plan.chain_ladder.unmatched(names))
        for key, outline in found.items():
            if isinstance(outline, Finding):
                self._notes.append(key.label(finding_rows([outline])))
            else:
                self._whole_book.origin_starts[key] = outline.origin_starts
        self._lend_peers([key for key in self.books if found[key].borrows])

    def share_books(self, other: "Valuation") -> None:
        """In place of `add_books`: those of the other's that are in this plan's measures."""
        self.books = {k: book for k, book in other.books.items() if k.measure in self.plan.measures}
        self._whole_book.origin_starts = {k: other._whole_book.origin_starts[k] for k in self.books}
        self.spread = other.spread

    def past_book(self, key: BookKey) -> Task:
        """With all its claims, to be cut back to earlier dates."""
        book, spread = self.books[key], self.spread.get(key.segment)
        return spread.whole(book, key.measure, "a back-test") if spread else book

    def fit_methods(self, stager: Stager = tasks.unstaged) -> None:
        results: dict[BookKey, Task] = {}
        ahead: dict[tuple[BookKey, str], Task] = {}
        leading = {key.segment: key for key in reversed(self.books)}
        for key in self.books:
            each = [self._run(key, method, ahead) for method in self.plan.methods]
            book, leads = self._book(key, self.plan.chain_ladder), key == leading[key.segment]
            results[key] = self._submit(tasks.fit_result, key, book, each, stager, self.plan, leads)
            self._fits[key] = [self._submit(tasks.by_origin, result) for result in each]
            if self.plan.reinsurance:
                self._gross += [self._submit(tasks.gross, result) for result in each]
            del each
        self._collect(results, "Methods", [fit for fits in self._fits.values() for fit in fits])
        if self.plan.reinsurance:
            self._reinsure()

    def backtest(
        self, options: BacktestOptions, known: Mapping[BookKey, dict[int, Task]] | None = None
    ) -> None:
        """`known` gives each book as it was known at each cut."""
        results, every = {}, []
        for key in self.books:
            book, past = self.past_book(key), known and known[key]
            tests = [
                self._submit(steps.backtest, book, m, options, past) for m in self.plan.methods
            ]
            results[key] = self._submit(tasks.backtest_result, key, book, tests, past)
            every += tests
        self._collect(results, "Back-tests", every)

    def bootstrap(self) -> None:
        """The last stage, since it lets go of the books to make room."""
        if not self.plan.replicates or not any(m.is_resampled for m in self.plan.methods):
            return
        from granular.bich.replicates import batches

        for key in [key for key in self.books if key.segment in self.spread]:
            book = self.spread[key.segment].for_bootstrap(self.books.pop(key), key.measure)
            if isinstance(book, Finding):
                self._add(key, BookResult(key.label(finding_rows([book]))))
            else:
                self.books[key] = book
        self.spread.clear()
        prepared = {
            key: self._submit(tasks.prepare_bootstrap, book, self._fits[key], self.plan, self.store)
            for key, book in self.books.items()
        }
        self.books.clear()
        checks = [self._submit(tasks.without_batches, *each) for each in prepared.items()]
        found = self.executor.gather(checks, "BICH histories")
        results, every = {}, []
        for key, result in zip(list(prepared), found, strict=True):
            bootstrap, fits = prepared.pop(key), self._fits[key]
            if result is not None:
                self._add(key, result)
                continue
            runs = [
                self._submit(tasks.run_batch, bootstrap, batch)
                for batch in batches(self.plan.replicates)
            ]
            results[key] = self._submit(tasks.bootstrap_result, key, bootstrap, fits, runs)
            if self.executor.shows_progress:  # Otherwise each book's replicates can go at once.
                every += runs
            del bootstrap
        self._collect(results, f"BICH, {self.plan.replicates:,} replicates", every)

    def note(self, findings: Iterable[Finding]) -> None:
        self._notes.append(finding_rows(findings))

    def note_segments(self, labels: Iterable[str], columns: Sequence[str]) -> None:
        if columns:
            self._notes.append({"segments": (rows := segment_rows(labels, columns))})
            if self.mixes_money:
                self._currencies = dict(rows.filter(name="currency")["segment", "value"].rows())

    def tables(self) -> Rows:
        of_books = [result.rows for results in self.results.values() for result in results]
        estimates = [(k, e) for k, each in self.results.items() for r in each for e in r.estimates]
        rows = merged([*self._notes, *of_books, *self._whole_book.rows(estimates)])
        unused = [f for method in self.plan.methods for f in method.unused(self.plan.as_of, rows)]
        return with_notes_on_spare_ranges(merged([rows, finding_rows(unused)]))

    def _run(self, key: BookKey, method: Method, ahead: dict[tuple[BookKey, str], Task]) -> Task:
        """Where one fit serves paid and incurred, the result for the other waits in `ahead`."""
        money = [BookKey(key.segment, measure) for measure in (Measure.PAID, Measure.INCURRED)]
        if not (method.reserves_payments and key in money and self.books.keys() >= set(money)):
            return self._submit(
                tasks.run_method, self._book(key, method), method, self.plan, self.store
            )
        if (key, method.name) not in ahead:
            books = (self._book(own, method) for own in money)
            both = self._submit(tasks.run_on_money, *books, method, self.plan, self.store)
            for at, own in enumerate(money):
                ahead[own, method.name] = self._submit(getitem, both, at)
        return ahead.pop((key, method.name))

    def _book(self, key: BookKey, method: Method) -> Task:
        if (spread := self.spread.get(key.segment)) is None:
            return self.books[key]
        return spread.for_method(self.books[key], key.measure, method, self.store, self.reused)

    def _reinsure(self) -> None:
        from granular.valuation.reinsurance import reinsured

        names = {key.segment for key in self.books if key.measure is not Measure.COUNT}
        currencies = {name: self._currencies.get(name) for name in names}
        rows = self._submit(reinsured, self._gross, currencies, self.plan)
        self._gross = []
        self._notes += self.executor.gather([rows], "Reinsurance")

    def _lend_peers(self, borrowers: Sequence[BookKey]) -> None:
        """A book in any measure has all of its segment to lend."""
        keys = [key for key in self.books if key.measure is Measure.COUNT or not self.mixes_money]
        segments = {key.segment: self.books[key] for key in keys}
        if len(segments) > 1 and borrowers:
            each = [self._submit(Book.as_peer, segments[name]) for name in sorted(segments)]
            peers = self._submit(Peers.of, each)
            for key in (key for key in borrowers if key in keys):
                self.books[key] = self._submit(tasks.with_peers, self.books[key], peers)

    def _collect(self, results: Mapping[BookKey, Task], title: str, parts: Sequence[Task]) -> None:
        found = self.executor.gather(list(results.values()), title, parts)
        for key, result in zip(results, found, strict=True):
            self._add(key, result)

    def _add(self, key: BookKey, result: BookResult) -> None:
        self.results.setdefault(key, []).append(result)
        self.reused.update(result.reused)
        if result.year_ends is not None:
            self._whole_book.year_ends.setdefault(key.segment, result.year_ends)
