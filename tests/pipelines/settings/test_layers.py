import tomllib
from datetime import date

import pytest

from granular.bich.options import BichOptions
from granular.core.resources import CONF
from granular.settings.checking import checked
from granular.settings.model import ValuationSettings
from granular.settings.registry import METHODS, method_class
from pipelines.platform.errors import UsageError
from pipelines.settings import load_settings, recorded_settings


def test_flags_beat_variables_which_beat_the_file_which_beats_the_defaults(tmp_path):
    file = tmp_path / "settings.toml"
    file.write_text("seed = 2\nreplicates = 2\nyear_end = 2\n[rdc]\nquantiles = 2\ndelay_cap = 2")
    environ = {"GRANULAR_SEED": "3", "GRANULAR_REPLICATES": "3", "GRANULAR_RDC__QUANTILES": "3"}
    settings = load_settings(file, [], {"seed": "4"}, environ)
    assert (settings.seed, settings.replicates, settings.year_end) == (4, 3, 2)
    assert (settings.method("rdc").quantiles, settings.method("rdc").delay_cap) == (3, 2)
    assert settings.grain == "quarter"


def test_a_variable_may_join_table_and_key_with_one_underscore():
    assert load_settings(environ={"GRANULAR_RDC_DELAY_CAP": "4"}).method("rdc").delay_cap == 4


def test_values_are_toml_or_else_plain_text():
    given = ["segments=[]", "first_origin=1993-07-01", "grain=year", "methods=rdc, rdc"]
    settings = load_settings(None, given)
    assert (settings.segments, settings.first_origin) == ([], date(1993, 7, 1))
    assert (settings.grain, settings.methods) == ("year", ["rdc"])


@pytest.mark.parametrize("name", ["2024.10", "2024_12", "1e3", "2024-12-31"])
def test_a_name_that_looks_like_a_number_keeps_its_spelling(name):
    given = [f"ingest.feed={name}", f"columns.claim_id={name}", f"segments={name}"]
    settings = load_settings(None, given, environ={"GRANULAR_WAREHOUSE": name})
    assert (settings.warehouse, settings.ingest.feed, settings.columns.claim_id) == (name,) * 3
    assert settings.segments == [name]


def test_an_unknown_variable_is_named():
    with pytest.raises(UsageError, match=r"GRANULAR_SEEDS.*Did you mean `seed`"):
        load_settings(environ={"GRANULAR_SEEDS": "1"})


@pytest.mark.parametrize(
    ("assignment", "advice"),
    [
        ("replicate=5", "Did you mean `replicates`"),
        ("rdc.quantile=5", "Did you mean `rdc.quantiles`"),
        ("rcd.quantiles=5", "Did you mean `rdc.quantiles`"),
        ("columns.claimid=x", "Did you mean `columns.claim_id`"),
        ("methods=chainladder", "Did you mean `chain_ladder`"),
        ("rdc.quantiles=0", "quantiles"),
        ("rdc=3", "table of settings"),
        ("grain=monthly", "'month'"),
        ("year_end=13", "year_end"),
        ("as_of=31/12/2019", "YYYY-MM-DD"),
        ("seed", "key=value"),
        ("large_claims=true", "not a switch"),
        ("tail=true", "not a switch"),
        ("gates.max_move=false", "not a switch"),
        ("smooth_factors.bandwidth=true", "not a switch"),
        ("bich.history_until=0", "YYYY-MM-DD"),
        ("bich.history_until=2020", "YYYY-MM-DD"),
        ("as_of=2100-01-01", "before the year 2100"),
        ("measures=[]", "not be empty"),
        ("warehouse=", "not be empty"),
    ],
)
def test_a_wrong_setting_names_the_cure(assignment, advice):
    with pytest.raises(UsageError, match=advice):
        load_settings(None, [assignment])


def test_an_unreadable_file_is_a_usage_error(tmp_path):
    with pytest.raises(UsageError, match="Cannot read"):
        load_settings(tmp_path / "absent.toml")
    (tmp_path / "broken.toml").write_text("grain = year")
    with pytest.raises(UsageError, match="line 1"):
        load_settings(tmp_path / "broken.toml")


def test_recorded_settings_read_back():
    given = ["as_of=2019-12-31", "rdc.quantiles=7", "bich.history_until=2012-01-01", "segments=[]"]
    settings = load_settings(None, given)
    assert recorded_settings(settings.record()) == settings


def test_the_library_has_the_defaults_that_conf_shows():
    shown = {}
    for file in (CONF / "defaults").glob("*.toml"):
        shown |= tomllib.loads(file.read_text())
    for name, kind in {"bich": BichOptions, **{n: method_class(n) for n in METHODS}}.items():
        assert checked(kind, shown.get(name, {})) == kind()
    own = ValuationSettings().model_dump()
    # The pipeline adds to `triangle` what only a load needs.
    shared = dict.fromkeys(own, True) | {"triangle": set(own["triangle"])}
    assert own == load_settings().model_dump(include=shared)
