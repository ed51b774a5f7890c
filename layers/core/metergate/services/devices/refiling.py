"""What follows when readings have changed hands: exports, gaps, events, and held data.

The readings themselves moved with the commit that left a `Refiling`. Each step here may be
repeated, and the record goes last, so the sweep finishes whatever a request could not.
"""

import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

from metergate.adapters import clock
from metergate.adapters.devices import HISTORIES, REFILINGS, refilings_of
from metergate.adapters.events import EVENTS, events_of
from metergate.adapters.load_profile import GAPS, gaps_of
from metergate.adapters.log import logger
from metergate.adapters.meters import METERS, meter_key
from metergate.adapters.store import Transaction, atomically
from metergate.domain.device_history import DeviceHistory
from metergate.domain.devices import Assignment, DeviceRef, Refiling, is_meter, own_name
from metergate.domain.errors import RetryableError
from metergate.domain.events import MeterEvent
from metergate.domain.gaps import Gap, Reason
from metergate.domain.readings import Status
from metergate.domain.times import EARLIEST, LATEST
from metergate.services.devices import driver_of, history_of, link_for

REQUEST_SECONDS = 4
SWEEP_SECONDS = 30


def follow_up(tenant: str) -> None:
    """For a request that has committed its change, and whose reply must say so regardless."""
    try:
        finish(tenant, REQUEST_SECONDS)
    except RetryableError as error:
        logger.warning("refiling left to the sweep", tenant=tenant, reason=str(error))


def finish(tenant: str, seconds: float = SWEEP_SECONDS) -> None:
    """One that fails stops no other."""
    deadline, failed = time.monotonic() + seconds, 0

    def has_time() -> bool:
        return time.monotonic() < deadline

    for job in refilings_of(tenant):
        try:
            for step in _steps(job, has_time):
                if not has_time():
                    return
                step()
        except Exception:
            if not has_time():
                return
            logger.exception("refiling failed", tenant=tenant, refiling=job.id)
            failed += 1
    if failed:
        raise RetryableError(f"{failed} refilings failed")


def _steps(job: Refiling, has_time: Callable[[], bool]) -> Iterator[Callable[[], object]]:
    """Gaps go by way of their device's own name, so that two swapped meters' cannot collide."""
    from metergate.services.exports import late_data  # most sweeps find no refiling

    yield partial(late_data.note_refiling, job)
    moved = [each for each in job.transfers if each.source.device in job.released]
    for source in (each.source for each in moved if each.lost):
        for gap in _gaps_in(job.tenant, source):
            yield partial(atomically, partial(_set_apart, seen=gap))
        for event in events_of(job.tenant, source.meter_no, *source.instants(EARLIEST, LATEST)):
            if _is_from(event, source.device):
                yield partial(atomically, partial(_refile, seen=event, device=source.device))
    for device, folder in dict.fromkeys((each.source.device, each.source.folder) for each in moved):
        for gap in gaps_of(job.tenant, own_name(device)):
            yield partial(atomically, partial(_hand_over, seen=gap, folder=folder))
        for event in events_of(job.tenant, own_name(device), EARLIEST, LATEST):
            yield partial(atomically, partial(_refile, seen=event, device=device))
    for device in job.released:
        yield partial(driver_of(device).release, job.tenant, device, has_time)
    yield partial(atomically, lambda transaction: transaction.delete(REFILINGS, REFILINGS.key(job)))


def _gaps_in(tenant: str, source: Assignment) -> list[Gap]:
    found = gaps_of(tenant, source.meter_no, source.window.after)
    return [
        g for g in found if g.device == source.device and not g.span.within(source.window).empty
    ]


def _is_from(event: MeterEvent, device: DeviceRef) -> bool:
    """Format 1 did not note an event's device."""
    return event.device == device if event.device else driver_of(device).reports_events


def _set_apart(transaction: Transaction, seen: Gap) -> None:
    gap = transaction.get(GAPS, GAPS.key(seen))
    if gap and gap.device == seen.device:
        transaction.delete(GAPS, GAPS.key(gap))
        transaction.put(GAPS, replace(gap, meter_no=own_name(gap.device)))


def _hand_over(transaction: Transaction, seen: Gap, folder: str) -> None:
    from metergate.services.backfill.turns import wake  # rare, and slow to load

    if (gap := transaction.get(GAPS, GAPS.key(seen))) is None:
        return
    transaction.delete(GAPS, GAPS.key(gap))
    history = _guarded(transaction, gap.tenant, gap.device)
    for name, span in history.split(gap.span, folder):
        part = replace(gap, meter_no=name, span=span)
        meter = transaction.get(METERS, meter_key(gap.tenant, name)) if is_meter(name) else None
        if meter is None:
            transaction.put(GAPS, part)
            continue
        if part.reason is Reason.NO_DEVICE and name == history.meter_no:
            part = replace(part, status=Status.MISSING, reason=None, attempts=0)
        stored = link_for(part, transaction, meter, clock.now()).store([part])
        wake(transaction, *(each for each in stored if each.open))


def _refile(transaction: Transaction, seen: MeterEvent, device: DeviceRef) -> None:
    owner = _guarded(transaction, seen.tenant, device).meter_at(seen.time) or own_name(device)
    if owner != seen.meter_no and transaction.get(EVENTS, EVENTS.key(seen)) == seen:
        transaction.delete(EVENTS, EVENTS.key(seen))
        transaction.put(EVENTS, replace(seen, meter_no=owner, device=device))


def _guarded(transaction: Transaction, tenant: str, device: DeviceRef) -> DeviceHistory:
    history = history_of(transaction, tenant, device)
    transaction.guard(HISTORIES, HISTORIES.key(history))
    return history
