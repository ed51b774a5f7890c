"""Importing meters from an operator's file."""

from collections.abc import Sequence
from enum import StrEnum
from functools import partial

from metergate.adapters import clock
from metergate.adapters.meters import METERS, meter_key
from metergate.adapters.store import Transaction
from metergate.domain.access import Actor
from metergate.domain.errors import PermanentError
from metergate.domain.meters import Lifecycle, MeterDetails, new_meter, with_details
from metergate.services import meters, outcomes, settings
from metergate.services.outcomes import Failure


class Imported(StrEnum):
    CREATED = "created"
    CHANGED = "changed"
    UNCHANGED = "unchanged"


def import_all(
    actor: Actor, rows: Sequence[MeterDetails], *, install: bool, dry_run: bool
) -> list[Imported | Failure]:
    """Create the meters that are new and change the others, so that a file can be sent again."""
    work = partial(_import, actor=actor, install=install)
    needed = partial(meters.needed_for, actor.tenant)
    if not dry_run:
        return outcomes.of_each(rows, work, prefetch=needed, writes_each=meters.WRITES_PER_SAVE)
    rehearsal = Transaction()  # never committed
    rehearsal.prefetch(wanted for row in rows for wanted in needed(row))
    results: list[Imported | Failure] = []
    for row in rows:
        try:
            with rehearsal.savepoint():
                results.append(work(rehearsal, row))
        except PermanentError as error:
            results.append(error)
    return results


def _import(transaction: Transaction, row: MeterDetails, actor: Actor, install: bool) -> Imported:
    rules = settings.of(actor.tenant)
    known = transaction.get(METERS, meter_key(actor.tenant, row.meter_no or ""))
    meter = with_details(known or new_meter(row.meter_no, rules), row, rules)
    if install and meter.lifecycle is not Lifecycle.INSTALL:
        meter = meter.installed(clock.now())
    meter = meters.save(transaction, actor, meter, meters.in_service_date(meter, row))
    if known is None:
        return Imported.CREATED
    return Imported.UNCHANGED if meter == known else Imported.CHANGED
