"""A run that reuses results publishes just what a run without reuse does."""

import shutil
from dataclasses import dataclass, replace
from datetime import date
from itertools import count
from pathlib import Path

import polars as pl
import pytest
from distributed import Client
from polars.testing import assert_frame_equal

from flows.summary import summary
from granular.core.contracts import contracts_tagged
from granular.simulation import Handlers, SegmentModel, eventful_book, realistic_book
from granular.valuation.store import Slot
from pipelines.ingest import ingest
from pipelines.ledger.withdrawal import withdraw
from pipelines.platform import release, storage
from pipelines.platform.errors import GateFailed
from pipelines.reserve import reuse
from pipelines.reserve.packing import packed, unpacked
from pipelines.reserve.reproduce import reproduce
from pipelines.reserve.run import reserve
from pipelines.settings import load_settings
from pipelines.upkeep import upkeep
from pipelines.warehouse.kept_results import FOLDER, KEPT_RUNS, KeptResults
from pipelines.warehouse.publishing import LISTS_OF_RUNS, PendingRun, Purpose

SEGMENTS = "abcd"
"""Just enough for `selected` to borrow."""
EACH = 4
"""The results of a segment: chain ladder, RDC, `selected` and BICH."""
ALL = EACH * len(SEGMENTS)
BATCHES = 2
USUAL = (
    "as_of=2024-12-31",
    "grain=year",
    "replicates=70",
    "bich.history_until=2021-12-31",
    'reinsurance=[{name="x", kind="excess", retention=9000, segments=["a"]}]',
)
QUICK = "methods=chain_ladder"
HEADER = (
    "claim_id,segment,occurrence_date,report_date,payment_date,amount,reserve_date,case_reserve"
)


@dataclass(frozen=True)
class Desk:
    folder: Path
    warehouse: str
    client: Client
    numbers = count()

    def settings(self, *more):
        files = f"exposure={self.folder}/premium.csv", f"inflation={self.folder}/index.csv"
        assignments = [*USUAL, *files, *more]
        return load_settings(assignments=assignments, flags={"warehouse": self.warehouse})

    def write(self, name, *rows):
        (file := self.folder / name).write_text("\n".join(rows) + "\n")
        return str(file)

    def premium(self, of_b=900_000):
        rows = (f"{s},{y},{of_b if s == 'b' else 9e5}" for s in SEGMENTS for y in range(2019, 2025))
        self.write("premium.csv", "segment,year,premium", *rows)

    def index(self, last=112):
        self.write("index.csv", "year,level", "2019,100", f"2024,{last}")

    def deliver(self, row, *how):
        ingest(
            [self.write(f"{next(self.numbers)}.csv", f"{HEADER},close_date", f"{row},")],
            self.settings(*how),
        )

    def run(self, *more, purpose=Purpose.DRAFT, **how):
        return reserve(self.settings(*more), self.client, purpose=purpose, **how)

    def reused(self, *more):
        """How many results a run reuses, having checked all its tables against a fresh run's."""
        again, fresh = self.run(*more), self.run(*more, "reuse=false")
        assert counts(fresh) == (0, 0)
        assert_same(again, fresh)
        return counts(again)[0]

    def files(self):
        return [file.location for file in storage.files_under(f"{self.warehouse}/{FOLDER}")]


def counts(run):
    return run.table("runs").select("reused_results", "reused_batches").row(0)


def assert_same(one, other):
    for name in set(contracts_tagged("published")) - set(LISTS_OF_RUNS):
        tables = (run.table(name).drop("run_id") for run in (one, other))
        assert_frame_equal(*tables, check_exact=True)


@pytest.fixture(scope="module")
def first(client, tmp_path_factory):
    """A warehouse with three deliveries, and a draft that has left its results."""
    folder = tmp_path_factory.mktemp("reuse")
    desk = Desk(folder, str(folder / "warehouse"), client)
    models = [
        SegmentModel(name=s, report_days=30, cost=5000, settlement_days=250) for s in SEGMENTS
    ]
    book = eventful_book(realistic_book(models, claims=2000, years=6), [], Handlers())
    book.lines(seed=0).write_parquet(folder / "lines.parquet")
    desk.premium()
    desk.index()
    ingest([str(folder / "lines.parquet")], desk.settings())
    desk.deliver("late,b,2023-03-01,2023-04-01,2023-05-01,700,,", "ingest.feed=late")
    desk.deliver("more,b,2023-03-02,2023-04-01,2023-05-01,800,,")
    assert counts(desk.run()) == (0, 0)
    return desk


@pytest.fixture
def desk(first, tmp_path):
    shutil.copytree(first.folder, folder := tmp_path / "desk")
    return replace(first, folder=folder, warehouse=str(folder / "warehouse"))


def test_the_real_run_after_a_draft_reuses_everything(desk):
    assert desk.reused("gates.max_move=2") == ALL
    real = desk.run(purpose=Purpose.VALUATION)
    assert counts(real) == (ALL, 0)
    assert f"Reused {ALL} result(s)." in summary(real)
    assert real.table("ceded").height and real.table("claim_estimates").height


def test_a_repeated_run_starts_no_workers_and_gives_the_same_tables(desk, monkeypatch):
    def refuse(settings):
        raise NotImplementedError

    def run(*more):
        return reserve(desk.settings(*more), purpose=Purpose.DRAFT)

    monkeypatch.setattr("pipelines.platform.cluster.connect", refuse)
    again = run("gates.max_move=2")
    assert counts(again) == (ALL, 0)
    assert_same(again, desk.run("reuse=false"))
    for change in "seed=7", "reuse=false":
        with pytest.raises(NotImplementedError):
            run(change)
    with pytest.raises(NotImplementedError):
        reproduce(again, desk.settings())
    CHANGES_OF_B["a line"](desk)
    with pytest.raises(NotImplementedError):
        run()


CHANGES_OF_B = {
    "a line": lambda desk: desk.deliver("late,b,2023-03-01,2023-04-01,2023-06-01,50,,"),
    "a correction": lambda desk: desk.deliver(
        "late,b,2023-03-01,2023-04-01,2023-05-01,700.01,,",
        *("ingest.feed=late", "ingest.mode=snapshot", "ingest.max_lost_share=1"),
    ),
    "a withdrawal": lambda desk: withdraw(desk.settings().open_warehouse(), 3, "Not ours."),
    "a case reserve": lambda desk: desk.deliver("late,b,2023-03-01,2023-04-01,,,2023-06-01,90"),
}


@pytest.mark.parametrize("change", CHANGES_OF_B)
def test_a_change_in_one_segment_reaches_the_others_only_through_selected(desk, change):
    CHANGES_OF_B[change](desk)
    assert desk.reused() == 3 * (EACH - 1)


def test_a_line_after_the_valuation_date_changes_nothing(desk):
    desk.deliver("late,b,2023-03-01,2023-04-01,2025-06-01,50,,")
    assert desk.reused() == ALL


def test_exposure_of_one_segment(desk):
    desk.premium(of_b=800_000)
    assert desk.reused() == ALL - EACH


def test_a_side_file_that_changes_under_its_name(desk):
    desk.index(last=120)
    assert desk.reused() == 0


@pytest.mark.parametrize(
    ("setting", "computed"),
    [
        ('selected.overrides=[{segment="b", add=500, reason="r"}]', 1),
        ('selected.overrides=[{claim_id="late", reserve=500, reason="r"}]', 1),
        ('selected.breaks=[{segment="b", kind="catastrophe", on=2024-03-01}]', 1),
        ('reinsurance=[{name="x", kind="excess", retention=8000, segments=["a"]}]', 1),
        ('chain_ladder.factors=[{segment="b", development=1, factor=2.5}]', 2),
        ("bich.match_reports=true", 4),
        ("rdc.quantiles=2", 8),
        ("accounts.discount=0.02", 12),
    ],
)
def test_a_setting_costs_only_the_results_that_it_can_reach(desk, setting, computed):
    assert desk.reused(setting) == ALL - computed


@pytest.mark.parametrize(
    "setting",
    [
        *("as_of=2024-12-30", "seed=2", "replicates=71", "grain=half", "first_origin=2020-01-01"),
        *("tail=1.05", "large_claims=9000", "year_end=6", "origin=report", "segments=[]"),
        "measures=incurred",
    ],
)
def test_a_setting_that_reaches_every_result(desk, setting):
    assert counts(desk.run(QUICK, setting)) == (0, 0)


def test_one_fit_for_paid_and_incurred(desk):
    both = "measures=paid,incurred", "methods=selected", "segments=[]"
    desk.run(*both)
    assert desk.reused(*both) == 1


def test_a_movement_reuses_its_valuation_of_the_earlier_date(desk):
    plain = QUICK, "inflation=none"
    desk.run(*plain, "as_of=2023-12-31", purpose=Purpose.VALUATION)
    desk.deliver("late,b,2023-03-01,2023-04-01,2023-06-01,50,,")
    assert desk.run(*plain).table("movement").height
    assert desk.reused(*plain) == 3 * len(SEGMENTS)


def test_a_held_run_leaves_its_batches_to_the_next_only(desk):
    strict = QUICK, "gates.max_move=0"
    desk.run(*strict, purpose=Purpose.VALUATION)
    CHANGES_OF_B["a line"](desk)
    with pytest.raises(GateFailed):
        desk.run(*strict, purpose=Purpose.VALUATION)
    run = desk.run(*strict, purpose=Purpose.VALUATION, override="A test.")
    assert counts(run) == (2 * len(SEGMENTS), BATCHES)
    assert counts(desk.run(QUICK)) == (2 * len(SEGMENTS), 0)


def test_the_batches_of_an_unfinished_run_are_reused_and_then_deleted(desk, monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(PendingRun, "commit_tables", lambda *_: 1 / 0)
        desk.run(QUICK)
    damaged, *sound = (Path(file) for file in desk.files() if "/batches/" in file)
    damaged.write_bytes(damaged.read_bytes()[:-30])
    for batch in sound:
        (batch.parent.parent / batch.name.partition("-")[0]).unlink(missing_ok=True)
    run = desk.run(QUICK)
    assert counts(run)[1] == len(sound) == BATCHES * len(SEGMENTS) - 1
    assert_same(run, desk.run(QUICK, "reuse=false"))
    assert not [file for file in desk.files() if "/batches/" in file]


def test_damaged_results_are_computed_again_and_mended(desk):
    def is_result(file):
        return not file.suffix and unpacked(file.read_bytes(), file.name) is not True

    cut, flipped, swapped, lost, sound, *_ = filter(is_result, map(Path, desk.files()))
    cut.write_bytes(b"")
    content = bytearray(flipped.read_bytes())
    content[len(content) // 2] ^= 1
    flipped.write_bytes(content)
    swapped.write_bytes(sound.read_bytes())
    lost.unlink()
    assert desk.reused() == ALL - 4
    assert counts(desk.run())[0] == ALL


def test_a_store_that_cannot_be_written_only_keeps_nothing(desk):
    shutil.rmtree(folder := Path(desk.warehouse, FOLDER))
    folder.write_text("in the way")
    desk.run(QUICK)
    assert desk.reused(QUICK) == 0


def test_reproduce_and_a_run_without_reuse_never_read_the_store(desk):
    run = desk.run(QUICK)
    for file in map(Path, desk.files()):
        if not file.suffix and isinstance(kept := unpacked(file.read_bytes(), file.name), list):
            rows = kept[0].rows
            rows["reserves"] = rows["reserves"].with_columns(pl.col("to_date") + 1e-4)
            file.write_bytes(packed(kept, file.name))
    before = desk.files()
    assert {each.verdict for each in reproduce(run, desk.settings(), desk.client)} == {"identical"}
    assert_same(run, desk.run(QUICK, "reuse=false"))
    assert desk.files() == before
    with pytest.raises(AssertionError):
        assert_same(run, desk.run(QUICK))


def test_chain_ladder_without_replicates_leaves_the_store_alone(desk):
    before = desk.files()
    assert counts(desk.run(QUICK, "inflation=none", "replicates=0")) == (0, 0)
    assert desk.files() == before


def test_only_what_the_last_runs_used_stays(desk):
    for _ in range(KEPT_RUNS):
        desk.run(QUICK)
    # Beside the results: each run's list of those it used, and the last one's mark that it is done.
    assert len(desk.files()) == 2 * len(SEGMENTS) + KEPT_RUNS + 1
    assert counts(desk.run(QUICK))[0] == 2 * len(SEGMENTS)


def test_upkeep_deletes_results_with_their_runs(desk):
    before = desk.files()
    list(upkeep(desk.settings("upkeep.grace_days=0")))
    assert desk.files() == before
    desk.run(QUICK, "inflation=none", "replicates=0", purpose=Purpose.VALUATION)
    list(upkeep(desk.settings("upkeep.grace_days=0", "upkeep.keep_drafts_days=0")))
    assert not desk.files()


def test_upkeep_gives_an_unfinished_run_the_grace(desk):
    storage.write_bytes(left := f"{desk.warehouse}/{FOLDER}/unfinished/0123", b"x")
    list(upkeep(desk.settings()))
    assert left in desk.files()
    list(upkeep(desk.settings("upkeep.grace_days=0")))
    assert left not in desk.files()


def test_other_code_shares_nothing_and_cheap_results_are_not_kept(settings_with, monkeypatch):
    settings, today = settings_with(), date.today()

    def store(books=1):
        pending = PendingRun.begin(settings.open_warehouse(), today)
        return reuse.store_for(pending, settings.plan(today), books)

    store(books=500).slot("cheap").save(1, seconds=0.001)
    store(books=500).slot("dear").save(2, seconds=1)
    assert [store().slot(name).load() for name in ("cheap", "dear")] == [None, 2]
    assert type(store().slot(Desk)) is Slot
    of_the_driver = store()
    monkeypatch.setattr(release, "CODE", "edited")
    assert store().slot("dear").load() is None
    assert of_the_driver.slot("dear").load() is None
    of_the_driver.slot("on another worker").save(3)
    assert len(KeptResults.of(settings.open_warehouse()).locations) == 1


@pytest.mark.system
def test_on_an_object_store(desk, s3, cluster):
    desk = replace(desk, warehouse=s3.copy_in(Path(desk.warehouse)), client=cluster.client)
    CHANGES_OF_B["a line"](desk)
    assert desk.reused() == 3 * (EACH - 1)
    assert counts(desk.run()) == (ALL, 0)
    assert not [file for file in desk.files() if "/batches/" in file]
