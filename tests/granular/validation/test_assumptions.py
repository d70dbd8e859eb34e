import pytest
from scipy.stats import chi2

from granular.validation.assumptions import chi_square_tail


@pytest.mark.parametrize("freedom", [1, 2, 3, 10, 119, 2000])
@pytest.mark.parametrize("share", [0, 1e-6, 0.5, 1, 1.2, 8])
def test_the_chi_square_tail_is_scipys(freedom, share):
    expected = chi2.sf(share * freedom, freedom)
    assert chi_square_tail(freedom, share * freedom) == pytest.approx(expected, rel=1e-10, abs=0)
