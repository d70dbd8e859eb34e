import json
from importlib.resources import files

import jsonschema
import polars as pl
import pytest

from granular.core.contracts import contract
from granular.core.resources import CONTRACTS

NAMES = sorted(path.name.removesuffix(".odcs.yaml") for path in CONTRACTS.glob("*.odcs.yaml"))


@pytest.fixture(scope="module")
def standard():
    schema = json.loads((files("open_data_contract_standard") / "schema.json").read_text())
    validator = jsonschema.validators.validator_for(schema)
    validator.check_schema(schema)
    return validator(schema)


@pytest.mark.parametrize("name", NAMES)
def test_contracts_meet_the_open_data_contract_standard(name, standard):
    standard.validate(contract(name).document)
    assert contract(name).document["name"] == name


def test_rows_that_break_a_contract_are_never_written():
    with pytest.raises(ValueError, match="no column"):
        contract("cashflows").conform(pl.DataFrame({"amuont": [1.0]}))
    with pytest.raises(ValueError, match="required"):
        contract("cashflows").conform(pl.DataFrame({"amount": [1.0]}))
