import pytest

from pipelines.report.wording import discount_rates, plain


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        (
            "673 claims in 1 day(s) from 2024-11-20 and 21 young origin(s) move it by -36. To "
            'confirm it, add {kind = "catastrophe"} to `selected.breaks`.',
            "673 claims in 1 day from 20 Nov 2024 and 21 young origins move it by −36.",
        ),
        ("Factors differ. To leave it out, set first_origin = 2016-01-01.", "Factors differ."),
        ("It is stale. Choose a later --as-of. Check `tail`.", "It is stale."),
        (
            "RDC gives them no IBNR.",
            "Detailed conditioning gives them no reserve for unreported claims.",
        ),
        ("No chain_ladder reserve. Raise rdc.quantiles.", "No Chain ladder reserve."),
        ("It moved most in `motor_tpl. A`. `tail` allows more.", "It moved most in motor_tpl. A."),
        ("Claim 2024-13-45 is large.", "Claim 2024-13-45 is large."),
        ("`seed` is unusual. The reserves are not affected.", ""),
        ("The setting `tail` does not apply.", "The allowance for late payments does not apply."),
        ("It has other settings: `tail`. To keep it, use --draft.", "It has other settings."),
        ("It failed (KeyError: Key(a='b')). Nothing is lost.", "It failed. Nothing is lost."),
        ("Delay drifts (p = 0.008) in Home (north).", "Delay drifts in Home (north)."),
    ],
)
def test_the_first_screen_has_no_setting_and_no_abbreviation(message, expected):
    assert plain(message, {"motor_tpl. A"}) == expected


def test_discount_rates():
    given = 0.0, 0.035, {"1": -0.005, "20": 0.04}, {"1": 0.0}
    expected = [None, "3.5% a year", "−0.5% to 4% a year, by term", None]
    assert [*map(discount_rates, given)] == expected
