"""Timing the answers that come through each collector, for the requests that we repeat."""

from datetime import datetime, timedelta

from metergate.adapters.downlink import ROUND_TRIPS, round_trip_key
from metergate.adapters.store import Transaction
from metergate.domain.downlink import DownlinkCommand, DownlinkStatus
from metergate.domain.round_trips import RoundTrip
from metergate.domain.settings import Setting
from metergate.services import settings


def note(transaction: Transaction, command: DownlinkCommand, heard_at: datetime) -> None:
    """Call it with the command as it was before this answer."""
    if (took := command.round_trip(heard_at)) is not None:
        known = _of(transaction, command)
        if (timed := known.timed(took)) != known:
            transaction.put(ROUND_TRIPS, timed)


def answer_due(
    transaction: Transaction, command: DownlinkCommand | None, pause: Setting[int]
) -> datetime | None:
    """Until when a request that went on the air may be answered, if that is longer than `pause`.

    A tenant that has changed the setting `pause` gets exactly the wait that it chose.
    """
    if command is None or command.fate is not DownlinkStatus.SENT or command.collected_at is None:
        return None
    if settings.of(command.tenant)[pause] != pause.default:
        return None
    wait = _of(transaction, command).wait
    return command.collected_at + wait if wait > timedelta(seconds=pause.default) else None


def _of(transaction: Transaction, command: DownlinkCommand) -> RoundTrip:
    whose = (command.tenant, command.collector or "")
    return transaction.get(ROUND_TRIPS, round_trip_key(*whose)) or RoundTrip(*whose)
