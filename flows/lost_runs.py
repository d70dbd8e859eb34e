"""Have Prefect's server mark a run as crashed when it stops hearing from it.

Whoever starts a run reports its crash, but not if both die together, as on a lost machine.
"""

from datetime import timedelta
from uuid import UUID

import httpx
from prefect.client.orchestration import get_client
from prefect.client.schemas.objects import StateType
from prefect.events.actions import ChangeFlowRunState
from prefect.events.schemas.automations import AutomationCore, EventTrigger, Posture
from prefect.events.schemas.events import ResourceSpecification
from prefect.exceptions import PrefectException
from prefect.settings import get_current_settings

from pipelines.platform.errors import redacted
from pipelines.platform.progress import log

MISSED_HEARTBEATS = 3


def watch_for_lost_runs(deployment: UUID | str) -> None:
    """One automation for each deployment. Without it the runs still stand."""
    if (heartbeat := get_current_settings().flows.heartbeat_frequency) is None:
        return
    silence = timedelta(seconds=MISSED_HEARTBEATS * heartbeat)
    wanted = _automation(deployment, silence)
    try:
        with get_client(sync_client=True) as client:
            if not (found := client.read_automations_by_name(wanted.name)):
                client.create_automation(wanted)
            # An update forgets the runs that are being watched, so it is made only if it must be.
            for old in found:
                if old.enabled and (getattr(old.trigger, "within", None) or silence) < silence:
                    client.update_automation(old.id, wanted)
    except (httpx.HTTPError, PrefectException) as error:
        log.warning("Prefect will not mark lost runs as crashed: %s", redacted(str(error)))


def _automation(deployment: UUID | str, silence: timedelta) -> AutomationCore:
    def resource(name: str) -> ResourceSpecification:
        return ResourceSpecification({"prefect.resource.id": name})

    trigger = EventTrigger(
        match=resource("prefect.flow-run.*"),
        match_related=resource(f"prefect.deployment.{deployment}"),
        for_each={"prefect.resource.id"},
        after={"prefect.flow-run.heartbeat"},
        expect={"prefect.flow-run.*"},
        posture=Posture.Proactive,
        threshold=1,
        within=silence,
    )
    message = (
        f"The run sent no heartbeat for {silence.total_seconds():.0f} seconds, so its process or "
        "machine is taken to be lost. It is safe to run again."
    )
    return AutomationCore(
        name=f"granular-lost-runs-{deployment}",
        description="Marks this deployment's runs as crashed when their heartbeats stop.",
        trigger=trigger,
        actions=[
            ChangeFlowRunState(name=None, state=StateType.CRASHED, message=message, force=False)
        ],
    )
