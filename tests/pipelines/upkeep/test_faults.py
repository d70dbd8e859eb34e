"""A few seeds of the campaign, which `python -m benchmarks.faults` runs in full."""

import pytest

from tests.faults.campaign import Campaign, Kind

pytestmark = pytest.mark.system


@pytest.fixture(scope="module")
def campaign(s3, tmp_path_factory):
    with Campaign(tmp_path_factory.mktemp("campaign"), s3=s3) as campaign:
        yield campaign


@pytest.mark.parametrize(
    "kind",
    [
        Kind("sigkill", "upkeep"),
        Kind("sigkill", "upkeep", "s3"),
        Kind("twice", "upkeep"),
        Kind("beside_a_night", "upkeep"),
        Kind("beside_upkeep", "reserve"),
        Kind("sigkill", "ingest", "snapshot"),
        Kind("sigkill", "upgrade"),
        Kind("storage_error", "upgrade", "s3"),
        Kind("twice", "upgrade"),
    ],
    ids=str,
)
def test_upkeep_and_upgrades_lose_nothing(campaign, kind):
    campaign.inject(1, kind, stay_in_store=True)
