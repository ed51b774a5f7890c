"""The types of notification. A new one is an entry here and a writer."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Generic, TypeVar

import msgspec

from metergate.domain.destinations import DeliveryPolicy, Destination
from metergate.domain.notifications import DeliveryChannel, EventReport, Notification, ReadResult
from metergate.domain.power import PowerEvent
from metergate.domain.settings import Setting, Settings
from metergate.domain.settings.outages import OMS_VERSION
from metergate.domain.settings.outbound import (
    CIS,
    EVENT_DELIVERY,
    MDM,
    OMS,
    OUTAGE_DELIVERY,
    READING_DELIVERY,
)
from metergate.domain.settings.switching import SWITCH_DELIVERY
from metergate.domain.switching import SwitchResult
from metergate.protocols.multispeak.calls import SoapRequest
from metergate.protocols.multispeak.field_blocks import write_block_notification
from metergate.protocols.multispeak.meter_events import write_event_notification
from metergate.protocols.multispeak.outages import write_events
from metergate.protocols.multispeak.reading_changed import write_reading_changed
from metergate.protocols.multispeak.switching import is_singular, write_state, write_state_changed
from metergate.services import outbound

T = TypeVar("T")


@dataclass(frozen=True)
class NotificationType(Generic[T]):
    name: str
    content: type[T]
    """Stored as JSON, so a new field needs a default."""
    destination: Destination
    policy: DeliveryPolicy
    write: Callable[[Mapping[str, T], str | None, Settings], SoapRequest]
    """From the contents by notification id, their transactionID and the settings in force."""
    is_single: Callable[[Settings], bool] = lambda _: False
    """Whether a message has room for only one."""
    retries_faults: bool = True
    version: Setting[str] | None = None
    """The setting that chooses its MultiSpeak version, if that can be learned."""

    def batch_size(self, rules: Settings) -> int:
        return 1 if self.is_single(rules) else rules[self.policy.batch_size]

    def request(self, batch: Sequence[Notification], rules: Settings) -> SoapRequest:
        contents = {each.id: msgspec.convert(each.content, self.content) for each in batch}
        return self.write(contents, batch[0].transaction_id, rules)


READING_CHANGED = NotificationType(
    "ReadingChangedNotification",
    ReadResult,
    CIS,
    READING_DELIVERY,
    write_reading_changed,
    retries_faults=False,
)
FORMATTED_BLOCK = replace(
    READING_CHANGED,
    name="FormattedBlockNotification",
    write=write_block_notification,
    is_single=lambda _: True,
    retries_faults=True,
)
OD_EVENT = NotificationType(
    "ODEventNotification", PowerEvent, OMS, OUTAGE_DELIVERY, write_events, version=OMS_VERSION
)

CD_STATE_CHANGED = NotificationType(
    "CDStateChangedNotification",
    SwitchResult,
    CIS,
    SWITCH_DELIVERY,
    write_state_changed,
    is_singular,
)
CD_STATE = replace(CD_STATE_CHANGED, name="CDStateNotification", write=write_state)
METER_EVENT = NotificationType(
    "MeterEventNotification", EventReport, CIS, EVENT_DELIVERY, write_event_notification
)
METER_EVENT_TO_MDM = replace(METER_EVENT, name="MeterEventNotification to MDM", destination=MDM)

_ALL: tuple[NotificationType[Any], ...] = (
    READING_CHANGED,
    FORMATTED_BLOCK,
    OD_EVENT,
    CD_STATE_CHANGED,
    CD_STATE,
    METER_EVENT,
    METER_EVENT_TO_MDM,
)
TYPES = {each.name: each for each in _ALL}


def is_off(lane: DeliveryChannel, rules: Settings) -> str | None:
    """If the lane's destination is switched off, the words that say so."""
    return outbound.switched_off(rules, TYPES[lane.type].destination, lane.response_url)
