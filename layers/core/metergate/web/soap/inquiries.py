"""MultiSpeak methods that have meters asked now. The answers follow as notifications."""

from collections.abc import Callable, Sequence

from metergate.domain.destinations import Destination
from metergate.domain.errors import InvalidError
from metergate.domain.inquiries import ReplyTo, RequestOptions
from metergate.domain.settings import Settings
from metergate.domain.settings.outbound import CIS, OMS
from metergate.domain.text import checked_text
from metergate.protocols.multispeak.envelope import Version
from metergate.protocols.multispeak.expiry import read_seconds
from metergate.protocols.multispeak.outages import read_meter_id
from metergate.services import outbound, settings
from metergate.services.inquiries import asking
from metergate.web.soap.call import MAX_ECHO, Call, Result, error_objects

Pose = Callable[[Settings, float | None, ReplyTo], RequestOptions]


def initiate_meter_read_by_meter_number(call: Call) -> Result:
    def pose(rules: Settings, seconds: float | None, reply_to: ReplyTo) -> RequestOptions:
        return asking.for_reading(rules, call.message.header("Profile"), seconds, reply_to)

    return _initiate(call, "meterNos", "string", CIS, pose)


def initiate_outage_detection_event_request(call: Call) -> Result:
    if call.service.version is Version.V30:
        return _initiate(call, "meterNos", "string", OMS, asking.for_power)
    return _initiate(call, "meterIDs", "meterID", OMS, asking.for_power)


def _initiate(
    call: Call, name: str, item_name: str, destination: Destination, pose: Pose
) -> Result:
    if call.message.body.find(name) is None:  # an empty answer would promise notifications
        raise InvalidError(f"Missing required property {name}")
    actor, seconds = call.actor(), read_seconds(call.message.body)
    meter_nos = list(dict.fromkeys(map(read_meter_id, call.objects(name, item_name))))
    transaction_id = checked_text("transactionID", call.optional("transactionID") or "", MAX_ECHO)
    rules = settings.of(actor.tenant)
    outcomes: Sequence[object]
    try:
        url = outbound.checked_response_url(rules, destination, call.optional("responseURL"))
        reply_to = ReplyTo(url, transaction_id or None, call.service.version.value)
        question = pose(rules, seconds, reply_to)
    except InvalidError as error:
        outcomes = [error] * len(meter_nos)
    else:
        outcomes = asking.ask(actor, meter_nos, question)
    return error_objects("Meter", zip(meter_nos, outcomes, strict=True))
