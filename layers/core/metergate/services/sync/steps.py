"""One step of a sync: as many pages as fit in a short while."""

import time
from dataclasses import replace
from functools import partial
from typing import Any

from metergate.adapters.access import TENANTS, tenant_key
from metergate.adapters.log import logger
from metergate.adapters.sync import runs_of
from metergate.domain.access import Actor
from metergate.domain.errors import PermanentError, RetryableError
from metergate.domain.frozen import frozen
from metergate.domain.settings import Settings
from metergate.domain.settings import sync as setting
from metergate.domain.settings.multispeak import CIS_VERSION
from metergate.domain.settings.outbound import CIS
from metergate.domain.sync import Paging, Refusal, State, SyncOutcome, SyncRun, SyncSubject
from metergate.domain.text import shown
from metergate.protocols.multispeak.cis_pages import read_page, write_page_request
from metergate.protocols.multispeak.envelope import Version, utility_of
from metergate.protocols.xml_reader import Node
from metergate.services import outbound, settings
from metergate.services.sync import control, storing

STEP_SECONDS = 30
MAX_PAGE_BYTES = 32 * 2**20

_CRASHED = "Internal error. The sync function's log has the cause"
_SUBJECTS = {
    SyncSubject.METERS: (storing.store_meters, setting.METER_BATCH_SIZE),
    SyncSubject.LOCATIONS: (storing.store_locations, setting.LOCATION_BATCH_SIZE),
}


@frozen
class Step:
    """The whole state of an execution."""

    tenant: str
    execution: str
    number: int = 0
    more: bool = True
    pause: int = 0
    crash: Any = None
    """The state machine's account of a step that kept failing."""


def take(step: Step) -> Step:
    deadline = time.monotonic() + STEP_SECONDS
    while run := _run_of(step):
        if step.crash is not None:
            after = control.advance(run, lambda stored: stored.ended(State.FAILED, _CRASHED))
        else:
            after = _take_page(run)
        if after and not after.is_active:
            logger.info("sync ended", tenant=run.tenant, subject=run.subject, state=after.state)
        elif after and (after.failures or time.monotonic() >= deadline):
            return replace(step, number=step.number + 1, pause=2**after.failures // 2)
    return replace(step, more=False)


def _run_of(step: Step) -> SyncRun | None:
    running = (run for run in runs_of(step.tenant) if run.state is State.RUNNING)
    return next((run for run in running if run.execution == step.execution), None)


def _take_page(run: SyncRun) -> SyncRun | None:
    """The cursor moves only once all of a page is stored. Storing a page twice does no harm."""
    rules = settings.fresh(run.tenant)
    try:
        items, foreign, paging = _fetch(run, rules)
    except RetryableError as error:
        return control.advance(run, partial(SyncRun.after_failure, reason=str(error)))
    except PermanentError as error:
        return control.advance(run, partial(SyncRun.ended, state=State.FAILED, reason=str(error)))
    store, batch_size = _SUBJECTS[run.subject]
    size = rules[batch_size]
    outcomes: list[SyncOutcome | Refusal] = list(foreign)
    for at in range(0, len(items), size):
        if control.advance(run) is None:
            return None
        outcomes += store(
            Actor(f"{run.started_by} (sync)", run.tenant), rules, items[at : at + size]
        )

    def counted(stored: SyncRun) -> SyncRun:
        """Lambda may run a step twice at once, and then only the first counts the page."""
        return stored.after_page(paging, outcomes) if stored.pages == run.pages else stored

    return control.advance(run, counted)


def _fetch(run: SyncRun, rules: Settings) -> tuple[list[Node], list[Refusal], Paging]:
    """The tenant's objects, a refusal for each of another utility's, and where to go on."""
    version = Version(rules[CIS_VERSION])
    request = write_page_request(run.subject, run.cursor, version)
    seconds = rules[setting.PAGE_TIMEOUT] / 1000
    answer = outbound.ask(rules, CIS, request, seconds=seconds, max_bytes=MAX_PAGE_BYTES)
    items, paging = read_page(run.subject, answer, version)
    tenant = TENANTS.get(tenant_key(run.tenant))
    known_as = run.tenant, rules[CIS.customer], tenant.name if tenant else ""
    names = {name.casefold() for name in known_as}
    ours, foreign = [], []
    for item in items:
        utility = utility_of(item) or answer.message.header("CustomerID") or run.tenant
        if utility.casefold() in names:
            ours.append(item)
        else:
            reason = (
                f"It belongs to the utility {shown(utility)}. "
                f"If that is the CIS's name for {run.tenant}, set {CIS.customer.name} to it"
            )
            name = item.text("meterNo") or item.attribute("objectID")
            foreign.append(Refusal(name and name[:100], reason))
    return ours, foreign, paging
