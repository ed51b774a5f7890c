"""Connect and disconnect in 3.0 and 4.1: the orders, the words for states, and the callbacks."""

from collections.abc import Mapping
from datetime import datetime

from metergate.domain.errors import InvalidError
from metergate.domain.settings import Settings
from metergate.domain.settings.switching import CALLBACK_FORM, STATE_WORDS
from metergate.domain.switching import (
    MAX_REASON_LENGTH,
    SwitchAction,
    SwitchOrder,
    SwitchResult,
    SwitchState,
)
from metergate.domain.text import shown
from metergate.protocols.multispeak.calls import SoapRequest
from metergate.protocols.multispeak.envelope import Edition, Version
from metergate.protocols.multispeak.lexical import one_line
from metergate.protocols.multispeak.locations import is_deleted
from metergate.protocols.multispeak.outages import read_meter_id
from metergate.protocols.multispeak.v41.meters import write_meter_id
from metergate.protocols.xml_reader import Node
from metergate.protocols.xml_writer import Xml, element, leaf

# loadActionCode mixes commands with states. A closed switch lets power flow.
_ACTIONS = (
    dict.fromkeys(("connect", "close", "closed"), SwitchAction.CONNECT)
    | dict.fromkeys(("disconnect", "open", "opened"), SwitchAction.DISCONNECT)
    | dict.fromkeys(("arm", "armed"), SwitchAction.ARM)
)
_SERVICES = ("electric", "gas", "water")
_RCD_STATES = {
    SwitchState.CONNECTED: "Closed",
    SwitchState.DISCONNECTED: "Opened",
    SwitchState.ARMED: "Armed",
    SwitchState.UNKNOWN: "Unknown",
}


def meter_named_by(node: Node) -> str:
    """In 3.0 some systems put the number in meterID, and old ones in the objectID."""
    meter_id = node.find("meterID")
    named = node.text("meterNo") or (read_meter_id(meter_id) if meter_id else None)
    return named or node.attribute("objectID") or ""


def read_order(node: Node, action: SwitchAction | None = None) -> SwitchOrder | InvalidError:
    """From a connectDisconnectEvent, or from a CDState whose method says the `action`."""
    if not (meter_no := meter_named_by(node)):
        return InvalidError("Missing required property meterNo or meterID")
    if is_deleted(node):  # it withdraws the order, so carrying that out would be the reverse
        return InvalidError("Unsupported verb Delete. A newer command cancels one that waits")
    code = node.text("loadActionCode")
    if (action := action or _ACTIONS.get((code or "").lower())) is None:
        if code is None:
            return InvalidError("Missing required property loadActionCode")
        return InvalidError(
            f"Unsupported loadActionCode {shown(code)}. Send Connect, Disconnect or Arm"
        )
    said = (one_line(node.text(name)) for name in ("reasonCode", "CDReasonCode", "comments"))
    reason = ": ".join(filter(None, said)) or "None given"
    location = node.text("servLoc") or node.text("serviceLocationID")
    return SwitchOrder(meter_no, action, reason[:MAX_REASON_LENGTH], location, _service_of(node))


def _service_of(node: Node) -> str | None:
    meter_id = node.find("meterID")
    said = node.text("serviceType") or (meter_id.attribute("serviceType") if meter_id else None)
    return said if said and said.lower() in _SERVICES else None


def load_action_code(state: SwitchState, version: Version, settings: Settings) -> str:
    connected, disconnected = settings[STATE_WORDS].split("/")
    if version is Version.V30 and disconnected == "Opened":
        disconnected = "Open"
    words = {SwitchState.CONNECTED: connected, SwitchState.DISCONNECTED: disconnected}
    return (_RCD_STATES | words)[state]


def state_content(
    meter_no: str, state: SwitchState, time: datetime | None, edition: Edition
) -> list[Xml | None]:
    """The content of a CDState. Its timestamp came with 4.1.4."""
    if edition is Edition.V30:
        return [
            leaf("meterNo", meter_no),
            leaf("meterID", meter_no),
            leaf("RCDState", _RCD_STATES[state]),
        ]
    stamp = leaf("timestamp", time) if edition is Edition.V41 else None
    return [write_meter_id(meter_no), leaf("RCDState", _RCD_STATES[state]), stamp]


def is_singular(settings: Settings) -> bool:
    return settings[CALLBACK_FORM] != "plural"


def write_state_changed(
    results: Mapping[str, SwitchResult], transaction_id: str | None, settings: Settings
) -> SoapRequest:
    """`results` is by notification id, and holds one unless the form is plural."""
    first = next(iter(results.values()))
    edition, transaction = Edition(first.asked_in), leaf("transactionID", transaction_id)

    def change(name: str, identity: str, result: SwitchResult) -> Xml:
        word = leaf("stateChange", load_action_code(result.state, edition.version, settings))
        stamp = leaf("timestamp", result.time) if edition is Edition.V41 else None
        content = [write_meter_id(result.meter_no), word, stamp]
        if edition is Edition.V30:
            content = [leaf("meterID", result.meter_no), leaf("meterNo", result.meter_no), word]
        return element(name, *content, objectID=identity, errorString=result.error)

    if not is_singular(settings):
        oldest_first = sorted(results.items(), key=lambda entry: entry[1].time)
        changes = element(
            "stateChanges", *(change("CDStateChange", *each) for each in oldest_first)
        )
        return SoapRequest("CDStatesChangedNotification", (changes, transaction), edition)
    parameters: tuple[Xml | None, ...] = (
        change("stateChange", next(iter(results)), first),
        transaction,
    )
    if edition is Edition.V30:
        word = load_action_code(first.state, Version.V30, settings)
        later = (
            ()
            if settings[CALLBACK_FORM] == "j"
            else (transaction, leaf("errorString", first.error))
        )
        parameters = (leaf("meterNo", first.meter_no), leaf("stateChange", word), *later)
    return SoapRequest("CDStateChangedNotification", parameters, edition)


def write_state(
    results: Mapping[str, SwitchResult], transaction_id: str | None, settings: Settings
) -> SoapRequest:
    """The answer to InitiateCDStateRequest."""
    edition = Edition(next(iter(results.values())).asked_in)
    states = [
        element(
            "state" if is_singular(settings) else "CDState",
            *state_content(each.meter_no, each.state, each.time, edition),
            objectID=identity,
            errorString=each.error,
        )
        for identity, each in results.items()
    ]
    transaction = leaf("transactionID", transaction_id)
    if is_singular(settings):
        return SoapRequest("CDStateNotification", (states[0], transaction), edition)
    return SoapRequest("CDStatesNotification", (element("states", *states), transaction), edition)
