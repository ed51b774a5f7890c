"""MultiSpeak methods that have meters asked now. The answers follow as notifications."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from metergate.domain.destinations import Destination
from metergate.domain.errors import InvalidError
from metergate.domain.inquiries import ReplyTo, RequestOptions
from metergate.domain.settings import Settings
from metergate.domain.settings.outbound import CIS, OMS
from metergate.domain.text import checked_text
from metergate.protocols.multispeak.envelope import Version
from metergate.protocols.multispeak.expiry import read_seconds
from metergate.protocols.multispeak.switching import meter_named_by
from metergate.services import outbound, settings
from metergate.services.inquiries import asking
from metergate.web.soap.call import MAX_ECHO, Call, Result, error_objects

Pose = Callable[[Settings, float | None, ReplyTo], RequestOptions]


def initiate_meter_read_by_meter_number(call: Call) -> Result:
    return read_now(call, call.meter_nos())


def read_now(call: Call, named: Sequence[str], fields: Sequence[str] = ()) -> Result:
    """With `fields`, each answer is a formatted block."""

    def pose(rules: Settings, seconds: float | None, answer: ReplyTo) -> RequestOptions:
        return asking.for_reading(
            rules, call.message.header("Profile"), seconds, replace(answer, fields=tuple(fields))
        )

    return initiate(call, named, CIS, pose)


def initiate_outage_detection_event_request(call: Call) -> Result:
    return initiate(call, call.meter_nos(), OMS, asking.for_power)


def initiate_demand_reset(call: Call) -> Result:
    if call.service.version is Version.V30:
        named = [meter_named_by(each) for each in call.objects("meterIDs", "meterIdentifier")]
    else:
        named = call.meter_nos()
    return initiate(call, named, CIS, asking.for_demand_reset)


def initiate(call: Call, named: Sequence[str], destination: Destination, pose: Pose) -> Result:
    actor, seconds = call.actor(), read_seconds(call.message.body)
    meter_nos, transaction_id = list(dict.fromkeys(named)), transaction_of(call)
    rules = settings.of(actor.tenant)
    outcomes: Sequence[object]
    try:
        question = pose(rules, seconds, reply_to(call, rules, destination, transaction_id))
    except InvalidError as error:
        outcomes = [error] * len(meter_nos)
    else:
        outcomes = asking.ask(actor, meter_nos, question)
    return error_objects("Meter", zip(meter_nos, outcomes, strict=True))


def transaction_of(call: Call) -> str | None:
    return checked_text("transactionID", call.optional("transactionID") or "", MAX_ECHO) or None


def reply_to(
    call: Call, rules: Settings, destination: Destination, transaction_id: str | None
) -> ReplyTo:
    url = outbound.checked_response_url(rules, destination, call.optional("responseURL"))
    return ReplyTo(url, transaction_id, call.edition.value)
