import hashlib
import json
from dataclasses import dataclass, fields, replace
from datetime import date

import numpy as np
import polars as pl
import pytest

from granular.core.histories import Measure
from granular.methods.adjusted import Adjusted
from granular.methods.chain_ladder import ChainLadder
from granular.selected import Selected
from granular.selected.overrides import Override
from pipelines.reserve.packing import NotPlainData, digest, packed, unpacked
from tests.support import book_of, steady_lines

AS_OF = date(2020, 12, 31)
SQUARE = np.arange(4.0).reshape(2, 2)
DIFFERENT = [
    *(None, True, 1, 1.0, "1", np.float64(1), np.array(1.0), 0.0, -0.0, float("nan"), AS_OF),
    *("paid", Measure.PAID, [1], (1,), frozenset([1]), {1: 1}, {"1": 1}, [[1], 2], [[1, 2]]),
    *(SQUARE, SQUARE.T, SQUARE.ravel(), SQUARE.view(np.int64), SQUARE[:, 0], SQUARE[:0]),
    *(np.array([AS_OF], "M8[D]"), np.array([True]), ["date", "2020-12-31"]),
    *(pl.Series(["ab", "c"]), pl.Series(["a", "bc"]), pl.Series(["ab", None]), pl.DataFrame()),
    *(pl.DataFrame({"a": [1]}), pl.DataFrame({"b": [1]}), pl.DataFrame({"a": [None]})),
]


def test_values_that_differ_have_different_digests():
    assert len(set(map(digest, DIFFERENT))) == len(DIFFERENT)


@pytest.mark.parametrize("value", DIFFERENT, ids=range(len(DIFFERENT)))
def test_a_value_comes_back_as_it_was(value):
    back = unpacked(packed(value, "name"), "name")
    assert (type(back), repr(back), digest(back)) == (type(value), repr(value), digest(value))


def test_equal_strings_have_one_digest_however_they_were_put_together():
    ids = [f"a claim with a long number {number}" for number in range(9)]
    pieces = pl.concat([pl.Series(["other", *ids[:4]])[1:], pl.Series(ids[:3:-1]).reverse()])
    assert digest(pieces) == digest(pl.Series(ids))


def test_a_large_array_does_not_inherit_the_digest_of_one_that_had_its_address():
    assert len({digest(np.full(20_000, value)) for value in range(20)}) == 20


def test_every_field_of_a_book_counts_but_nothing_that_it_has_cached():
    book = book_of(steady_lines(date(2019, 1, 1), AS_OF), AS_OF)
    before = digest(book)
    assert book.counts and book.claims.closed.size
    assert digest(book) == before
    for field in fields(book.daily):
        assert digest(replace(book, daily=replace(book.daily, **{field.name: "other"}))) != before


def test_a_setting_counts_even_if_equality_ignores_it():
    override = Override(reason="r", method="chain_ladder")
    one, other = (override.using(lambda _, n=n: ChainLadder(last=n)) for n in (3, 4))
    assert one == other and digest(one) != digest(other)


@dataclass(frozen=True)
class Mine(ChainLadder):
    pass


def with_a_secret():
    object.__setattr__(method := ChainLadder(), "secret", 1)
    return method


WEIGHING_MINE = Selected(overrides=(Override("r", method="mine").using(lambda _: Mine()),))


@pytest.mark.parametrize(
    "value", [Mine(), Adjusted(Mine()), WEIGHING_MINE, with_a_secret(), len, np.array([None])]
)
def test_a_users_method_and_all_that_is_not_plain_data_is_refused(value):
    with pytest.raises(NotPlainData):
        digest(value)


@pytest.mark.parametrize("name", ["fractions:Fraction", "granular.core.book:date"])
def test_only_our_own_types_are_rebuilt(name):
    body = json.dumps([[], [name, 1, 1, 1]]).encode() + b"\n"
    with pytest.raises(NotPlainData):
        unpacked(hashlib.sha256(b"name" + body).digest() + body, "name")
