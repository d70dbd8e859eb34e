import pytest

from tests.pipelines.deliveries import Desk
from tests.pipelines.ingest.resaved import KINDS, check


@pytest.mark.parametrize("kind", KINDS, ids=lambda kind: kind.__name__)
def test_every_form_gives_the_true_figures(kind, tmp_path):
    for seed in range(12):
        (folder := tmp_path / str(seed)).mkdir()
        assert check(kind, Desk(folder), seed), seed
