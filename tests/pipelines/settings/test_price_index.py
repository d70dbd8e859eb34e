"""A price index as people save it."""

from datetime import date

import pytest

from pipelines.settings.price_index import read_index


@pytest.fixture
def read(tmp_path):
    def from_text(text, encoding="utf-8"):
        (tmp_path / "index.csv").write_text(text, encoding)
        return read_index(str(tmp_path / "index.csv"))

    return from_text


@pytest.mark.parametrize(
    "text",
    [
        "2020-02-15,998.5\n2020-05-15,1004.25",
        "VPI, 2015=100\nMonat;Stand\n15.02.2020;998,5\n15.05.2020;1.004,25\n;\n",
        'date,level\n2020/02/15,"998,5"\n2020/05/15,"1\u00a0004,25"',
        '02/15/2020,998.5,final\n05/15/2020,"1,004.25",provisional',
        "level\tquarter\n998,5\t2020 Q1\n1004,25\t2020-Q2",
        "Feb 2020|998.5\nMay 2020|1'004.25",
        "2020M02;998,500\n202005;1004,250",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_forms_of_one_index(read, text, encoding):
    assert read(text, encoding) == {date(2020, 2, 15): 998.5, date(2020, 5, 15): 1004.25}


@pytest.mark.parametrize("mark", ".,")
def test_three_digits_after_a_mark_follow_their_neighbours(read, mark):
    for levels, expected in [
        (("998", "1_002"), [998, 1002]),
        (("100", "104_125"), [100, 104.125]),
        (("258_811", "270_970"), [258.811, 270.97]),
    ]:
        text = "2020;{}\n2021;{}".format(*levels).replace("_", mark)
        assert list(read(text).values()) == expected


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("2020,100\n2021,104,5", "Line 2.*decimal comma"),
        ("2020;100,5\n2021;104.5", "mix decimal marks"),
        ("2020;998,5\n2021;1,0021", "from 998.5 to 1.0021"),
        ("2020-12-31,n/a\n2021-12-31,104\n2022-12-31,108", "Line 1"),
        ("01/02/2020,100\n01/03/2020,101", "day or the month first"),
        ("Mai 2020;99\n2021;100\n2022;101", "Mai 2020"),
        ("2020,2.5%\n2021,3.1%", "`2.5%` is not a level"),
        ("2020,100\n2020,101", "one finite level"),
        ("year,level\n", "no line"),
        ("PK\x03\x04", "plain text"),
    ],
)
def test_what_is_refused(read, text, cause):
    with pytest.raises(ValueError, match=cause):
        read(text)
