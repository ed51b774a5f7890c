"""The types of notification. A new one is an entry here and one in `writers`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from importlib import import_module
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


def _later(name: str) -> Callable[..., Any]:
    """One of `writers`, loaded when it is first called."""
    return lambda *given: getattr(import_module(f"{__package__}.writers"), name)(*given)


READING_CHANGED = NotificationType(
    "ReadingChangedNotification",
    ReadResult,
    CIS,
    READING_DELIVERY,
    _later("write_reading_changed"),
    retries_faults=False,
)
FORMATTED_BLOCK = replace(
    READING_CHANGED,
    name="FormattedBlockNotification",
    write=_later("write_block_notification"),
    is_single=lambda _: True,
    retries_faults=True,
)
OD_EVENT = NotificationType(
    "ODEventNotification",
    PowerEvent,
    OMS,
    OUTAGE_DELIVERY,
    _later("write_events"),
    version=OMS_VERSION,
)

CD_STATE_CHANGED = NotificationType(
    "CDStateChangedNotification",
    SwitchResult,
    CIS,
    SWITCH_DELIVERY,
    _later("write_state_changed"),
    _later("is_singular"),
)
CD_STATE = replace(CD_STATE_CHANGED, name="CDStateNotification", write=_later("write_state"))
METER_EVENT = NotificationType(
    "MeterEventNotification", EventReport, CIS, EVENT_DELIVERY, _later("write_event_notification")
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
