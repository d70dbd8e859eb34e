"""At the yearly grain no message advises a coarser one, and the other cures stay."""

import ast
from datetime import date

import pytest

from granular.core.advice import without_coarser_grain
from granular.core.periods import Grain
from granular.methods.kernel_regression import KernelRegression
from granular.valuation import steps
from tests.support import ROOT, book_of, steady_lines


@pytest.mark.parametrize(
    ("advice", "left"),
    [
        ("A coarser grain avoids this.", ""),
        ("Choose a coarser grain, such as month.", ""),
        ("If claims did occur then, use a coarser grain.", ""),
        ("Choose a coarser grain, or use BICH or Mack's error.", "Use BICH or Mack's error."),
        ("Choose a coarser grain, or wider bandwidths.", "Choose wider bandwidths."),
        ("If so, use a coarser grain or smooth across origins.", "If so, smooth across origins."),
        ("Use a coarser grain, gam or chain ladder.", "Use gam or chain ladder."),
        ("Try `a.b = auto`, a coarser grain or gam.", "Try `a.b = auto` or gam."),
        ("Rely on the percentiles, or use a coarser grain.", "Rely on the percentiles."),
        (
            "Raise it; a coarser grain or a fixed one costs less.",
            "Raise it; a fixed one costs less.",
        ),
        ("Compare with chain ladder at a coarser grain.", "Compare with chain ladder."),
        ("Choose a coarser `bich.background`.", "Choose a coarser `bich.background`."),
    ],
)
def test_the_cause_and_the_other_cures_stay(advice, left):
    assert without_coarser_grain(f"It is 1.5 off. {advice}") == f"It is 1.5 off. {left}".strip()


def test_no_message_gives_its_cause_in_a_sentence_that_is_dropped():
    for path in (ROOT / "granular").rglob("*.py"):
        nodes = ast.walk(ast.parse(path.read_text())) if path.name != "advice.py" else ()
        for text in (node.value for node in nodes if isinstance(node, ast.Constant)):
            for sentence in text.split(". ") if isinstance(text, str) else ():
                if "a coarser grain" in sentence.lower():
                    left = without_coarser_grain(sentence.strip())
                    is_advice = sentence.strip().startswith(("A coarser", "Choose", "If claims"))
                    assert left or is_advice, path


@pytest.mark.parametrize(("grain", "is_advised"), [(Grain.HALF, True), (Grain.YEAR, False)])
def test_a_fit_advises_a_coarser_grain_only_where_there_is_one(grain, is_advised):
    lines = steady_lines(date(2015, 1, 1), date(2019, 6, 30))
    findings = steps.fit(book_of(lines, date(2020, 12, 31), grain), KernelRegression()).findings
    (message,) = (each.message for each in findings if "is divided by" in each.message)
    assert ("coarser grain" in message) == is_advised
