"""Releasing frames from the holding table, once whatever they lacked has come."""

import time
from collections.abc import Callable
from dataclasses import replace
from datetime import timedelta
from itertools import groupby

from metergate.adapters import clock
from metergate.adapters.log import logger
from metergate.adapters.radios import HELD, HOLDING_SWEEPS, all_held, held_for, holding_sweep_key
from metergate.adapters.store import END, Transaction, atomically
from metergate.domain.device_history import DeviceHistory
from metergate.domain.errors import PermanentError, RetryableError
from metergate.domain.esm import messages as m
from metergate.domain.esm.radios import Held, HoldingSweep, Lack, NotReadyError
from metergate.protocols.esm.frames import decode, label, to_base64
from metergate.services.esm import pings, radios

SWEEP_PAUSE = timedelta(minutes=15)
_SWEEP_SECONDS = 20


def release(
    tenant: str, transponder: int, has_time: Callable[[], bool], *, every: bool = True
) -> DeviceHistory:
    """Process what can now be read. If this is cut short, whatever caused it comes again.

    Without `every`, what was sent while the radio has had no meter is not tried.
    """
    history = radios.history(Transaction(), tenant, transponder)
    since, stuck = history.held_since, set()
    for held in held_for(tenant, transponder):
        if not has_time():
            raise RetryableError("no time is left to release the other held frames")
        need = (held.data_set, held.changed_at)
        is_unclaimed = since is not None and since < held.sent_at
        if need in stuck or (held.lacks is Lack.METER and is_unclaimed and not every):
            continue
        if _retry(held) not in (None, Lack.METER):
            stuck.add(need)
    pings.settle(tenant, transponder)
    return history


def _retry(held: Held) -> Lack | None:
    """Returns what the frame still lacks."""
    from metergate.services.esm.dispatch import HANDLERS  # most sweeps release nothing

    frame = decode(held.frame)
    if isinstance(frame.message, m.Supervisory):  # its MCB has had its answer
        frame = replace(frame, message=replace(frame.message, mcb=False))

    def work(transaction: Transaction) -> Lack | None:
        try:
            with transaction.savepoint():
                HANDLERS[type(frame.message)](transaction, held.arrival, frame, frame.message)
        except PermanentError as error:
            set_aside(transaction, held.arrival, to_base64(held.frame), str(error))
        except NotReadyError as error:
            # A ping goes on for as long as a frame lacks what the radio can give.
            has_turned = (error.lack is Lack.METER) != (held.lacks is Lack.METER)
            if has_turned and transaction.get(HELD, HELD.key(held)) is not None:
                transaction.put(HELD, replace(held, lacks=error.lack))
            return error.lack
        transaction.delete(HELD, HELD.key(held))
        return None

    return atomically(work)


def set_aside(transaction: Transaction, arrival: m.Arrival, encoded: str, reason: str) -> None:
    tenant, transponder = arrival.tenant, label(encoded)[1]
    known = transponder is not None and radios.inventoried_meter(transaction, tenant, transponder)
    radios.note(transaction, arrival, known.meter_no if known else None, reason, encoded)
    logger.warning("frame set aside", tenant=tenant, transponder=transponder, reason=reason)


def sweep(tenant: str) -> None:
    """The backstop: try each radio that has held frames, going on from where the last stopped."""
    state = HOLDING_SWEEPS.get(holding_sweep_key(tenant))
    if state and clock.now() < state.due_at:
        return
    deadline, after = time.monotonic() + _SWEEP_SECONDS, state.after if state else None
    following = HoldingSweep(tenant, clock.now() + SWEEP_PAUSE)
    for transponder, _ in groupby(all_held(tenant, after), lambda held: held.transponder):
        try:
            release(tenant, transponder, lambda: time.monotonic() < deadline, every=False)
        except Exception:  # one radio must not hold up the others, and its turn comes again
            logger.exception("held frames not released", tenant=tenant, transponder=transponder)
        if time.monotonic() >= deadline:
            following = HoldingSweep(tenant, clock.now(), f"{transponder:016}{END}")
            break
    atomically(lambda transaction: transaction.put(HOLDING_SWEEPS, following))
