"""Taking an EAGLE's upload: one read, the STEPS, and one write."""

from collections.abc import Callable
from dataclasses import replace
from datetime import timedelta
from functools import cache

from metergate.adapters import clock
from metergate.adapters.gateways import GATEWAYS, HELD_READINGS, gateway_key
from metergate.adapters.log import logger
from metergate.adapters.readings import READINGS, put_one
from metergate.adapters.store import Transaction, atomically
from metergate.adapters.store.transaction import MAX_ACTIONS
from metergate.domain.credentials import DeviceToken
from metergate.domain.errors import UnauthenticatedError
from metergate.domain.gateway_uploads import GatewayUpload, Unusable
from metergate.domain.gateways import Gateway
from metergate.domain.readings import Series
from metergate.protocols.eagle.commands import write_command
from metergate.protocols.eagle.upload import read_upload
from metergate.services import settings
from metergate.services.eagle_uploads import backlog, commands, history, inquiries, readings, status
from metergate.services.eagle_uploads.visit import UploadContext

HEARD_RESOLUTION = timedelta(minutes=5)
"""To note every upload would make a demand reading cost four write units instead of one."""

STEPS: tuple[Callable[[UploadContext], None], ...] = (
    status.note_status,
    status.keep_unusable,
    readings.learn_meter,
    readings.take_samples,
    history.mark_backfilled,
    history.close_gaps,
    history.find_gaps,
    readings.take_profiles,
    readings.announce_other_meters,
    readings.announce_detachment,
    inquiries.answer_inquiries,
    commands.settle_commands,
    commands.apply_schedule,
    commands.send_command,
)


def receive(token: DeviceToken, body: bytes) -> str:
    """The reply's body, which is empty or one command. Returns only once all is stored."""
    now = clock.now()
    parsed = cache(lambda: read_upload(body, now))  # once, and only for a known caller

    def work(transaction: Transaction) -> UploadContext | None:
        key = gateway_key(token.tenant, token.device)
        rules = settings.alongside(transaction, token.tenant, (GATEWAYS, key))
        gateway = transaction.get(GATEWAYS, key)
        if gateway is None or not token.matches(gateway.token_hash):
            raise UnauthenticatedError("The device token is unknown or revoked")
        visit = UploadContext(transaction, rules, now, parsed(), gateway)
        if _claims_meter_first(visit):
            return None
        for step in STEPS:
            step(visit)
        _write(visit, before=gateway)
        return visit

    while (visit := atomically(work)) is None:
        pass
    _log(visit, parsed())
    return write_command(visit.reply, visit.gateway) if visit.reply else ""


def _claims_meter_first(visit: UploadContext) -> bool:
    """A large first upload is written ahead of its commit, so its meter must be settled before."""
    before = visit.gateway
    if before.meter_mac or len(visit.upload.parts) < MAX_ACTIONS // 2:
        return False
    readings.learn_meter(visit)
    if visit.gateway != before:
        visit.transaction.put(GATEWAYS, visit.gateway)
    return visit.gateway != before


def _write(visit: UploadContext, before: Gateway) -> None:
    transaction, heard = visit.transaction, before.last_heard_at
    is_due = heard is None or visit.now >= heard + HEARD_RESOLUTION
    if is_due or transaction.size or visit.gateway != before:
        heard = max(visit.now, heard or visit.now)
        transaction.put(GATEWAYS, replace(visit.gateway, last_heard_at=heard))
    if transaction.size and transaction.size + len(visit.readings) + len(visit.held) <= MAX_ACTIONS:
        for reading in visit.readings:
            transaction.put(READINGS, reading)
        for held in visit.held:
            transaction.put(HELD_READINGS, held)
    elif len(visit.readings) == 1 and not (transaction.size or visit.held):
        put_one(*visit.readings)
    else:
        # Alone, a batch is half the price of a transaction. Ahead of one, it is safe to repeat,
        # and nothing can then call a command answered whose readings are not stored.
        backlog.store(visit, READINGS, visit.readings)
        backlog.store(visit, HELD_READINGS, visit.held)


def _log(visit: UploadContext, upload: GatewayUpload) -> None:
    """Nothing is logged for plain demand, which comes every few seconds."""
    is_demand = {each.reading.series for each in visit.readings} == {Series.DEMAND}
    rejected = len(upload.of(Unusable))
    if is_demand and not (visit.held or visit.reply or rejected):
        return
    logger.info(
        "upload stored",
        tenant=visit.gateway.tenant,
        gateway=visit.gateway.mac,
        readings=len(visit.readings),
        held=len(visit.held) or None,
        rejected=rejected or None,
        command=visit.reply and visit.reply.name,
    )
