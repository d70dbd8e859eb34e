"""What a program written against a release relies on. Add to these lists; never take away."""

import inspect
import subprocess
import sys
from dataclasses import dataclass
from pkgutil import resolve_name

import pytest

import granular
from flows.cli import build_parser
from granular.settings.registry import METHODS

SIGNATURES = {
    "granular:reserve": "data as_of grain methods columns exposure settings",
    "granular_reserving.nightly:scheduled.fn": "settings files override gates",
    "granular:Results.table": "self name",
    "granular:Results.to_frame": "self",
    "granular:Triangle.from_lines": "lines as_of grain development_grain measure year_end columns",
    "granular:Triangle.from_rows": "rows cumulative as_of grain",
    "granular:Triangle.from_frame": (
        "frame cumulative origin development value grain development_grain"
    ),
    "granular:Triangle.from_chainladder": "triangle",
    "granular:Triangle.to_frame": "self cumulative",
    "granular:Triangle.to_numpy": "self cumulative",
    "granular:Triangle.to_chainladder": "self",
    "granular:Forecast": "amounts ibnr",
    "granular:Method.forecast": "self book",
    "granular.simulation:realistic_book": "segments claims years",
    "granular.simulation:true_reserves": "lines as_of first_origin",
}
NAMED_METHODS = """
    bornhuetter_ferguson cape_cod chain_ladder continuous_dcl continuous_ll continuous_mbc
    double_chain_ladder gam kernel_regression multi_state ppcf rdc schnieper selected sieve
    smooth_factors survival_density
    benktander berquist_sherman clark expected_loss_ratio glm munich
"""


def test_the_package_exports_these_names_and_no_others():
    names = ["Book", "Forecast", "Method", "NotApplicable", "Results", "Triangle", "reserve"]
    assert granular.__all__ == dir(granular) == names
    assert [getattr(granular, name).__name__ for name in names] == names


@pytest.mark.parametrize("place", SIGNATURES)
def test_arguments_keep_their_names_and_order(place):
    promised = SIGNATURES[place].split()
    given = inspect.signature(resolve_name(place)).parameters
    assert [name for name in given if name in promised] == promised


@pytest.mark.parametrize(
    "words",
    [
        "reserve --draft --override REASON --gate movement:A",
        "run --draft --override REASON --gate movement:A",
        "compare RUN OTHER --by origin --format csv",
        "sign-off RUN --by NAME --reason TEXT",
    ],
)
def test_the_commands_of_a_close_keep_their_flags(words):
    assert build_parser().parse_args(words.split()).execute


def test_methods_keep_their_names():
    assert set(NAMED_METHODS.split()) <= set(METHODS)


def test_a_method_written_with_the_first_imports_still_runs():
    from granular.book import Book
    from granular.forecast import Forecast
    from granular.methods.method import Method

    @dataclass(frozen=True)
    class Loading(Method):
        name = "loading"

        share: float = 0.1

        def forecast(self, book: Book) -> Forecast:
            return Forecast(self.share * book.triangle.to_date[:, None])

    assert (Book, Forecast, Method) == (granular.Book, granular.Forecast, granular.Method)
    triangle = granular.Triangle.from_rows([[100, 150], [200]], cumulative=True, as_of="2024-12-31")
    assert Loading(0.5).checked_forecast(Book(triangle._cells)).reserves.tolist() == [75, 100]


def test_a_book_is_simulated_with_the_first_imports():
    from granular.simulation import SEGMENTS, realistic_book, true_reserves

    book = realistic_book(SEGMENTS[:1], claims=300)
    lines = book.lines(seed=1)
    later = lines.filter(lines["payment_date"] > book.as_of, lines["occurrence_date"] <= book.as_of)
    assert later.height
    outcome = pytest.approx(later["amount"].sum())
    assert true_reserves(lines, book.as_of).rows() == [(SEGMENTS[0].name, outcome)]


def test_importing_the_package_and_asking_for_help_load_nothing_heavy():
    program = (
        "import sys, granular, flows.cli; flows.cli.build_parser();"
        "print({'dask', 'deltalake', 'numba', 'polars', 'prefect', 'scipy'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "set()\n"


def test_the_choice_of_link_ratios_keeps_its_settings():
    from granular.settings.checking import keys_of
    from granular.settings.registry import method_class

    promised = {"average", "last", "drop_high", "drop_low", "exclude", "factors", "segments"}
    assert promised <= keys_of(method_class("chain_ladder")).keys()


def test_overrides_and_treaties_keep_their_keys():
    from granular.accounts.reinsurance.treaties import Treaty
    from granular.selected.overrides import Override
    from granular.settings.checking import keys_of

    override = "reason segment origin measure method reserve ultimate add weights claim_id author"
    assert {*override.split(), "as_of", "until"} <= keys_of(Override).keys()
    treaty = "name kind share retention limit per start end segments order aggregate_deductible"
    assert {*treaty.split(), "aggregate_limit"} <= keys_of(Treaty).keys()


def test_reuse_keeps_its_setting_and_its_columns():
    from granular.core.contracts import contract
    from pipelines.settings import load_settings

    assert load_settings().reuse and not load_settings(assignments=["reuse=false"]).reuse
    assert {"reused_batches", "reused_results"} <= contract("runs").schema.keys()
