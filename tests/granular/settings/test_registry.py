"""Methods from other packages: what is refused, and what a careless one cannot spoil."""

from dataclasses import dataclass
from datetime import date
from importlib.metadata import EntryPoint, EntryPoints

import numpy as np
import pytest

import granular
from granular.settings import model, registry
from tests.support import steady_lines

LINES = steady_lines(date(2021, 1, 1), date(2024, 12, 31))


@dataclass(frozen=True)
class Loading(granular.Method):
    name = "loading"

    def forecast(self, book):
        return granular.Forecast(0.1 * book.triangle.to_date[:, None])


@pytest.fixture
def install(monkeypatch):
    def install(name, target=Loading):
        if not isinstance(target, str):
            monkeypatch.setattr(granular, "theirs", target, raising=False)
            target = "granular:theirs"
        point = EntryPoint(name, target, "granular.methods")
        monkeypatch.setattr(registry, "PLUGINS", EntryPoints([point]))
        monkeypatch.setattr(model, "METHODS", (*registry.METHODS, name))

    return install


def reserve(methods, **settings):
    return granular.reserve(
        LINES, **{"as_of": "2024-12-31", "methods": methods, "replicates": 0} | settings
    )


@pytest.mark.parametrize("name", registry.METHODS)
def test_each_of_our_methods_goes_by_its_registered_name(name):
    assert registry.method_class(name).name == name


@pytest.mark.parametrize(
    ("name", "target", "message"),
    [
        ("rdc", Loading, "`rdc` names both granular.methods.rdc:RDC and granular:theirs"),
        ("seed", Loading, "`seed` has a setting's name"),
        ("loading", "no_such_package:Loading", "cannot be imported from no_such_package:Loading"),
        ("loading", "math:sqrt", "Make math:sqrt a subclass of granular.Method"),
        ("margin", Loading, 'with name = "margin"'),
    ],
)
def test_a_wrong_entry_point_is_refused_with_its_cure(install, name, target, message):
    install(name, target)
    with pytest.raises(ValueError, match=message):
        reserve([name])


def test_a_broken_package_does_not_stop_runs_that_do_without_it(install):
    install("loading", "no_such_package:Loading")
    assert reserve("chain_ladder").to_frame()["method"].to_list() == ["chain_ladder"]


@pytest.mark.parametrize("amounts", [np.ones((1, 3)), np.ones(16), np.ones((16, 2, 2))])
def test_a_forecast_of_the_wrong_shape_is_not_spread_over_the_origins(install, amounts):
    class Misshapen(Loading):
        def forecast(self, book):
            return granular.Forecast(amounts)

    install("loading", Misshapen)
    results = reserve("chain_ladder,loading")
    assert set(results.table("reserves")["method"]) == {"chain_ladder"}
    (message,) = results.table("diagnostics").filter(code="method_failed")["message"]
    assert "a row for each origin" in message


def test_its_claim_reserves_are_not_added_to_those_of_rdc(install):
    class Wrapped(Loading):
        def forecast(self, book):
            return registry.method_class("rdc")().forecast(book)

    install("loading", Wrapped)
    both, alone = (reserve(names).table("claim_reserves") for names in ("rdc,loading", "rdc"))
    assert alone.height == 500
    assert both.equals(alone)


@pytest.mark.parametrize("resampled", [True, False])
def test_bich_follows_the_methods_switch_also_under_inflation(install, resampled):
    install("loading", type("Switched", (Loading,), {"is_resampled": resampled}))
    results = reserve("chain_ladder,loading", replicates=16, inflation=0.03)
    ranged = set(results.table("uncertainty").filter(estimator="bich")["method"])
    assert ranged == ({"chain_ladder", "loading"} if resampled else {"chain_ladder"})


def test_an_override_may_name_it_and_no_unknown_method(install):
    install("loading")
    override = {"segment": "all", "method": "loading", "reason": "A trial."}
    totals = reserve("selected", selected={"overrides": [override]}).to_frame()
    assert totals["reserve"].item() == pytest.approx(0.1 * totals["to_date"].item())
    with pytest.raises(ValueError, match="There is no method `loadin`"):
        reserve("selected", selected={"overrides": [override | {"method": "loadin"}]})
