"""Pinging the meters of another head-end. Its answers come in through `outage_events`."""

import uuid
from collections.abc import Callable, Sequence
from datetime import timedelta
from functools import partial

from metergate.adapters import clock, http
from metergate.adapters.inquiries import REMOTE_PINGS, remote_ping_key
from metergate.adapters.log import logger
from metergate.adapters.store import Transaction, atomically
from metergate.domain.access import Actor
from metergate.domain.errors import InvalidError, NotFoundError, PermanentError, RetryableError
from metergate.domain.meters import MAX_METER_NO_LENGTH
from metergate.domain.remote_pings import RemotePing, RemotePingStatus
from metergate.domain.settings import Settings
from metergate.domain.settings import outages as setting
from metergate.domain.settings.outbound import HEAD_END
from metergate.domain.text import checked_text, shown
from metergate.protocols.multispeak.envelope import Version
from metergate.protocols.multispeak.outages import write_ping
from metergate.services import audit, outbound, settings

_LEASE_MARGIN = timedelta(seconds=20)

Outcome = Callable[[RemotePing], RemotePing]


def start(actor: Actor, meter_nos: Sequence[str], seconds: int | None, base_url: str) -> RemotePing:
    """It is stored before it is sent, so that no answer can come too early to match."""
    rules, now = settings.fresh(actor.tenant), clock.now()
    http.require_secure(HEAD_END.address(rules))
    numbers = [checked_text("meter number", each, MAX_METER_NO_LENGTH) for each in meter_nos]
    if not all(numbers):
        raise InvalidError("A meter number is empty")
    answer_by = now + timedelta(seconds=seconds or rules[setting.PING_SECONDS])
    ping = RemotePing(
        actor.tenant,
        str(uuid.uuid4()),
        answers=dict.fromkeys(numbers),
        response_url=rules[setting.RESPONSE_URL] or base_url + _version(rules).path,
        asked_by=actor.name,
        asked_at=now,
        answer_by=answer_by,
        expires_at=answer_by + timedelta(seconds=rules[setting.GRACE_SECONDS]),
        due_at=now,
    )

    def work(transaction: Transaction) -> None:
        transaction.put(REMOTE_PINGS, ping)
        audit.record(transaction, actor, "remote ping", ping.id, None, {"meters": numbers})

    atomically(work)
    return ping


def get(tenant: str, identity: str) -> RemotePing:
    ping = REMOTE_PINGS.get(remote_ping_key(tenant, identity))
    if ping is None:
        raise NotFoundError(f"There is no ping of another head-end {shown(identity)}")
    return ping


def attend(tenant: str, identity: str) -> None:
    """Make the try that is due, or end the ping if its time is up."""
    rules, key = settings.fresh(tenant), remote_ping_key(tenant, identity)
    lease = timedelta(milliseconds=rules[HEAD_END.timeout]) + _LEASE_MARGIN

    def claim(transaction: Transaction) -> RemotePing | None:
        ping, now = transaction.get(REMOTE_PINGS, key), clock.now()
        if ping is None or ping.due_at is None or now < ping.due_at:
            return None
        # However short its expiry, a ping is tried once.
        is_over = ping.fate is RemotePingStatus.WAITING or (
            ping.tries > 0 and now >= ping.expires_at
        )
        ping = ping.expired() if is_over else ping.trying(lease, now)
        transaction.put(REMOTE_PINGS, ping)
        return None if is_over else ping

    def settle(transaction: Transaction, outcome: Outcome) -> None:
        ping = transaction.get(REMOTE_PINGS, key)
        if (
            ping and ping.fate is RemotePingStatus.SENDING
        ):  # unless its answers overtook the acknowledgement
            transaction.put(REMOTE_PINGS, outcome(ping))

    if claimed := atomically(claim):
        atomically(partial(settle, outcome=_send(claimed, rules)))


def _send(ping: RemotePing, rules: Settings) -> Outcome:
    try:
        request = write_ping(ping, _version(rules), clock.now())
        receipt = outbound.call(rules, HEAD_END, request).receipt
    except (RetryableError, PermanentError) as error:
        reason = str(error)
        logger.warning("ping not taken", tenant=ping.tenant, ping=ping.id, reason=reason)
        retry_at = clock.now() + timedelta(milliseconds=rules[setting.RETRY_INTERVAL])
        return lambda each: each.unheard(reason, rules[setting.RETRY_COUNT], retry_at)
    errors = (f"{shown(about)} {text}" if about else text for about, text in receipt.errors)
    if objection := receipt.fault or "; ".join(errors):
        logger.warning("ping refused", tenant=ping.tenant, ping=ping.id, reason=objection[:500])
        return lambda each: each.refused(objection)
    logger.info("ping acknowledged", tenant=ping.tenant, ping=ping.id)
    return RemotePing.acknowledged


def _version(rules: Settings) -> Version:
    return Version(rules[setting.HEAD_END_VERSION])
