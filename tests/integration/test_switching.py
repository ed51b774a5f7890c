"""Remote connect and disconnect: what a meter confirms, and what each safeguard stops."""

import json
import random
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from datetime import timedelta

import pytest
from botocore.client import BaseClient

from metergate.adapters import aws
from metergate.adapters.access import USERS, user_key
from metergate.adapters.store import Transaction, put_all
from metergate.domain.access import ADMINISTRATION, Actor
from metergate.domain.downlink import SendOutcome
from metergate.domain.esm import messages as m
from metergate.domain.switching import SwitchAction, SwitchCommand, SwitchOrder
from metergate.protocols.xml_writer import element, leaf
from metergate.services.switching import ordering
from metergate_tools.client import ApiError
from metergate_tools.simulators.cis import SimulatedCis
from tests.chaos.switches import Switches
from tests.support.esm import SETUP
from tests.support.messages import NOON, PASSWORD, add_meters, errors, meter_xml, new_user, result
from tests.support.multispeak import ask, remove_meters
from tests.support.multispeak41 import meter_id, soap41
from tests.support.outages import heard, reminder_delays, sweep
from tests.support.reference import assert_valid, official_schema
from tests.support.switching import Street, connect_disconnect

CALLBACKS = {"3.0": "multispeak/3.0ac/CB_Server.wsdl", "4.1": "multispeak/4.1.6/CB_Server.wsdl"}


@pytest.fixture
def street(stack, admin, frozen):
    return Street(stack, admin, frozen)


@pytest.fixture
def cis(admin, monkeypatch):
    monkeypatch.setenv("ALLOW_PLAIN_HTTP", "true")
    with SimulatedCis() as cis:
        at_once = {"Multispeak.CBMR.CDStateChangedNotification.BatchTime": 0}
        admin.patch("settings", cis.settings() | at_once)
        yield cis


def told(stack, cis):
    """(state, error) of each callback in the singular form of 3.0, since the last look."""
    sweep(stack)
    bodies = [call.message.body for call in cis.calls]
    cis.calls.clear()
    return [(body.text("stateChange"), body.text("errorString")) for body in bodies]


def test_a_disconnect_is_audited_and_is_reported_only_once_the_meter_confirms_it(
    stack, admin, street, cis
):
    assert connect_disconnect(admin, "3.0", "Disconnect", "M1", transactionID="t1") == []
    [request] = street.collect()
    assert told(stack, cis) == []
    assert result(ask(admin, "GetCDMeterState", meterNo="M1")).text == "Unknown"

    street.hear(*[street.answer_to(request)] * 2)

    assert told(stack, cis) == [("Disconnect", None)]
    assert result(ask(admin, "GetCDMeterState", meterNo="M1")).text == "Disconnect"
    assert (
        result(soap41(admin, "GetCDMeterState", meter_id("M1"))).findtext("{*}RCDState") == "Opened"
    )
    [entry] = admin.get("audit", noun="switch")["entries"]
    assert (entry["actor"], entry["changes"]["reason"]["after"]) == ("admin", "NonPayment")


def test_each_form_of_callback_is_in_its_requests_version_and_satisfies_the_official_schema(
    stack, admin, frozen, cis
):
    street = Street(stack, admin, frozen, meters=2)
    state = {"3.0": leaf("meterNo", "M1"), "4.1": meter_id("M2")}
    for form in ("singular", "plural"):
        admin.patch("settings", {"cd.callbackForm": form, "cd.stateWords": "Closed/Opened"})
        connect_disconnect(admin, "3.0", "Open", "M1")
        connect_disconnect(admin, "4.1", "Opened", "M2")
        street.obey()
        admin.soap("InitiateCDStateRequest", element("states", element("CDState", state["3.0"])))
        soap41(admin, "InitiateCDStateRequest", element("states", element("CDState", state["4.1"])))
        street.obey()
        sweep(stack)

    seen = set()
    for call in cis.calls:
        version = "3.0" if b">M1<" in call.body else "4.1"
        words = call.message.body.element.iter("{*}stateChange", "{*}RCDState")
        seen.add((call.method, version, [each.text for each in words][-1]))
        assert_valid(call.body, official_schema(CALLBACKS[version]))
    assert len(cis.calls) == 8
    assert seen == {
        (method, version, "Open" if (version, change) == ("3.0", "Changed") else "Opened")
        for version in CALLBACKS
        for change in ("Changed", "")
        for method in (f"CDState{change}Notification", f"CDStates{change}Notification")
    }


def test_an_armed_switch_closes_at_the_button_and_load_side_voltage_keeps_it_open(
    stack, admin, frozen, street, cis
):
    def order(action):
        assert connect_disconnect(admin, "3.0", action, "M1") == []
        frozen.advance(seconds=1)
        street.obey()
        return told(stack, cis)

    order("Disconnect")
    street.relays[1].load_side_voltage = True
    assert order("Connect") == [
        ("Disconnect", "Load-side voltage detected. The meter refused the command")
    ]
    street.relays[1].load_side_voltage = False
    assert order("Arm") == [("Armed", None)]
    street.hear(m.Frame(1, frozen.now, street.relays[1].press_button()))

    assert told(stack, cis) == [("Connect", None)]
    assert street.fates() == ["confirmed", "refused", "confirmed"]
    with pytest.raises(ApiError, match="only an open switch can be armed"):
        street.order("arm")


def test_what_may_not_be_done_is_refused_at_once_and_audited(admin, street):
    def refusal(action="Disconnect", meter_no="M1"):
        [(_, words)] = connect_disconnect(admin, "4.1", action, meter_no)
        return words.split(".")[0]

    assert refusal(meter_no="M9") == "Device not found"
    assert refusal("InitiatePowerLimitation").startswith("Unsupported loadActionCode")
    admin.patch("meters/M1", {"protected": True})
    assert refusal() == "Meter is protected"
    admin.patch("meters/M1", {"protected": False, "has_switch": False})
    assert refusal() == "Unsupported device type"
    admin.patch("settings", {"cd.enabled": None})
    assert refusal("Connect") == "Connect and disconnect are switched off"

    assert street.collect() == []
    entries = admin.get("audit", noun="switch")["entries"]
    assert ["refused" in each["changes"] for each in entries] == [True] * 3


@pytest.mark.parametrize(
    "meanwhile",
    [
        lambda street: street.client.patch("meters/M1", {"protected": True}),
        lambda street: street.client.patch("settings", {"cd.enabled": False}),
        lambda street: street.client.patch("settings", {"cd.maxDisconnectsPerHour": 0}),
        lambda street: street.client.post("meters/M1/devices", {"transponder_id": "2"}),
        lambda street: street.hear(m.Frame(1, NOON, replace(SETUP, meter_no="ELSEWHERE"))),
        lambda street: street.client.patch("meters/M1", {"service_location": "L2"}),
    ],
    ids=["protected", "off", "cap of 0", "radio replaced", "radio in another meter", "meter moved"],
)
def test_a_waiting_disconnect_is_not_sent_once_it_would_be_refused(street, meanwhile):
    street.order("disconnect")

    meanwhile(street)

    assert street.collect() == []
    assert street.fates() == ["cancelled"]


def test_a_newer_command_cancels_a_waiting_one_and_a_late_answer_undoes_nothing(
    stack, admin, street, cis
):
    connect_disconnect(admin, "3.0", "Disconnect", "M1")
    late = street.answer_to(*street.collect())
    connect_disconnect(admin, "3.0", "Disconnect", "M1")
    connect_disconnect(admin, "3.0", "Connect", "M1")
    assert [state for state, _ in told(stack, cis)] == ["Unknown", "Unknown"]

    [request] = street.collect()
    street.hear(street.answer_to(request))
    street.hear(late)

    assert told(stack, cis) == [("Connect", None)]
    assert street.switch()["state"] == "connected"
    assert street.fates() == ["confirmed", "cancelled", "confirmed"]


def test_nothing_is_sent_after_its_expiry_and_a_late_confirmation_is_passed_on(
    stack, admin, frozen, street, cis, monkeypatch
):
    connect_disconnect(admin, "3.0", "Disconnect", "M1", expirationTime=60)
    assert reminder_delays(stack, monkeypatch) == [60]
    frozen.advance(seconds=60)
    assert street.collect() == []
    assert told(stack, cis) == [("Unknown", "No response from meter. The command expired unsent")]

    connect_disconnect(admin, "3.0", "Disconnect", "M1", expirationTime=60)
    late = street.answer_to(*street.collect())
    frozen.advance(seconds=60)
    [(_, error)] = told(stack, cis)
    street.hear(late)

    assert "may have carried it out" in error
    assert told(stack, cis) == [("Disconnect", None)]


@pytest.mark.parametrize(
    ("slow_call", "doubt"), [("get_item", "expired unsent"), ("transact_write_items", "may have")]
)
def test_a_command_that_expires_while_it_is_being_handed_out_is_not_sent(
    stack, admin, frozen, street, cis, monkeypatch, slow_call, doubt
):
    connect_disconnect(admin, "3.0", "Disconnect", "M1", expirationTime=60)
    frozen.advance(seconds=59)
    call = aws.call

    def slowly(service, operation, /, **request):
        if operation == slow_call and "#meters#" in str(request):
            frozen.advance(seconds=1)
        return call(service, operation, **request)

    monkeypatch.setattr(aws, "call", slowly)

    assert street.collect() == []
    [(_, error)] = told(stack, cis)
    assert doubt in error


def test_a_request_that_is_sent_again_is_done_once_and_undoes_no_later_one(
    stack, admin, frozen, street, cis
):
    def order(action, transaction):
        refused = connect_disconnect(admin, "3.0", action, "M1", transactionID=transaction)
        return [words.split(".")[0] for _, words in refused]

    admin.patch("settings", {"cd.maxDisconnectsPerHour": 1})
    assert order("Disconnect", "A") == order("Disconnect", "A") == []
    street.obey()
    order("Connect", "B")
    street.obey()

    assert order("Disconnect", "A") == ["Duplicate request"]
    assert street.fates() == ["confirmed", "confirmed"]

    frozen.advance(days=1)
    admin.patch("settings", {"cd.maxDisconnectsPerHour": 9})
    for action in ("Disconnect", "Connect", "Disconnect"):  # some systems have only one ID
        assert order(action, "A") == []


def test_a_disconnect_that_may_be_meant_for_others_or_is_withdrawn_is_refused(admin, street):
    def refusals(*content, **attributes):
        order = leaf("meterID", "M1"), leaf("loadActionCode", "Disconnect")
        event = element("connectDisconnectEvent", *content, *order, **attributes)
        reply = admin.soap("InitiateConnectDisconnect", element("cdEvents", event))
        return " ".join(words for _, words in errors(reply))

    assert "is [ L1 ], and the request says [ L2 ]" in refusals(leaf("servLoc", "L2"))
    assert "the request says [ Water ]" in refusals(leaf("serviceType", "Water"))
    assert "Unsupported verb" in refusals(verb="Delete")
    assert street.collect() == []
    assert refusals(leaf("servLoc", "L1"), leaf("serviceType", "Electric")) == ""


def test_protection_passes_to_a_meter_added_before_the_old_one_is_removed_until_lifted(
    admin, street
):
    def is_protected_on_arrival(n):
        assert add_meters(admin, meter_xml(f"M{n}", str(n), location="L1")) == []
        return admin.get(f"meters/M{n}")["protected"]

    admin.patch("meters/M1", {"protected": True})
    assert is_protected_on_arrival(2)
    remove_meters(admin, meter_xml("M1"))
    admin.patch("meters/M2", {"protected": False})
    assert not is_protected_on_arrival(3)


def test_a_refusal_is_no_event_of_the_switch(admin, street):
    street.order("disconnect")
    answer = street.answer_to(*street.collect())
    refused = replace(answer.message, state=m.RelayState.CONNECTED, refusal=m.RelayRefusal.EXPIRED)

    street.hear(replace(answer, message=refused))

    assert street.fates() == ["refused"]
    assert admin.get("meters/M1/events")["events"] == []


def test_a_collector_that_has_no_route_fails_the_command(street):
    street.collector.report({street.order("connect")["id"]: SendOutcome.NO_ROUTE})

    assert street.switch()["commands"][0]["error"] == "No routes to endpoint"


def test_the_cap_rolls_counts_only_disconnects_and_raises_an_alarm(admin, frozen, street, log):
    admin.patch("settings", {"cd.maxDisconnectsPerHour": 2})
    street.order("disconnect")
    frozen.advance(minutes=30)
    assert "disconnect cap reached" not in log.getvalue()

    [(_, error)] = connect_disconnect(admin, "3.0", "Disconnect", "M1", "M1")
    street.order("connect")
    frozen.advance(minutes=30)
    street.order("disconnect")

    assert error.startswith("Disconnect limit reached")
    with pytest.raises(ApiError, match="Disconnect limit reached"):
        street.order("disconnect")
    assert "disconnect cap reached" in [
        json.loads(line)["message"] for line in log.getvalue().splitlines()
    ]


def test_twenty_requests_that_all_see_room_under_the_cap_do_not_pass_it(
    stack, admin, frozen, monkeypatch
):
    street = Street(stack, admin, frozen, meters=20)
    admin.patch("settings", {"cd.maxDisconnectsPerHour": 3})
    one_call, all_have_read, waited = threading.Lock(), threading.Barrier(20), set()
    call, commit = BaseClient._make_api_call, Transaction.commit

    def in_turn(*arguments):  # moto is not thread-safe
        with one_call:
            return call(*arguments)

    def together(transaction):
        if threading.get_ident() not in waited:
            waited.add(threading.get_ident())
            all_have_read.wait(60)
        return commit(transaction)

    def disconnect(n):
        order = SwitchOrder(f"M{n}", SwitchAction.DISCONNECT, "Test")
        return ordering.order_all(Actor("admin", "ACME"), [order])[0]

    with monkeypatch.context() as patched, ThreadPoolExecutor(20) as pool:
        patched.setattr(BaseClient, "_make_api_call", in_turn)
        patched.setattr(Transaction, "commit", together)
        outcomes = list(pool.map(disconnect, street.relays))

    assert sum(isinstance(each, SwitchCommand) for each in outcomes) == len(street.collect()) == 3


def test_a_disconnect_raises_no_outage_though_a_later_loss_of_power_does(
    stack, admin, frozen, street, cis
):
    batch_time = {"Multispeak.OA.ODEventNotification.BatchTime": 0}
    admin.patch("settings", cis.settings("Multispeak.OA") | batch_time)

    def power(powered):
        frozen.advance(minutes=1)
        street.hear(m.Frame(1, frozen.now, m.PowerChange(powered)))

    street.order("disconnect")
    answer = street.answer_to(*street.collect())
    power(False)  # it overtakes the answer
    street.hear(answer)
    frozen.advance(hours=2)
    power(False)
    street.order("connect")
    street.obey()
    power(True)
    power(False)
    sweep(stack)

    assert heard(cis) == [("M1", "PowerOff")]
    assert admin.get("outages")["outages"][0]["started_at"] == f"{frozen.now:%FT%TZ}"


def test_a_connect_whose_answer_was_lost_hides_no_later_outage(admin, frozen, street):
    street.order("disconnect")
    street.obey()
    street.order("connect")
    street.collect()
    frozen.advance(days=1)

    street.hear(m.Frame(1, frozen.now, m.PowerChange(False)))

    assert [each["cause"] for each in admin.get("outages")["outages"]] == ["unplanned"]


@pytest.mark.parametrize(
    "successor",
    [meter_xml("NEW", "1"), meter_xml("NEW", "2", location="L1")],
    ids=["radio", "location"],
)
def test_no_paperwork_from_a_cis_lifts_protection(admin, frozen, street, successor):
    admin.patch("meters/M1", {"protected": True})
    clerk = new_user(admin, "cis", ["Update Meter", "Connect Disconnect"])
    with pytest.raises(ApiError, match="Operate"):
        clerk.patch("meters/M1", {"protected": False})

    assert remove_meters(admin, meter_xml("M1")) == []
    frozen.now += timedelta(minutes=1)
    assert add_meters(admin, successor) == []

    assert admin.get("meters/NEW")["protected"]


def test_an_administrator_from_before_the_permission_must_give_it_by_name(stack, admin, street):
    put_all(USERS, [replace(USERS.get(user_key("admin")), permissions=ADMINISTRATION)])
    stack.invoke("BootstrapFunction", {"tenant": "ACME", "user": "admin", "password": PASSWORD})
    local = new_user(admin, "local", list(ADMINISTRATION))
    everything = {"permissions": [*ADMINISTRATION, "Connect Disconnect"]}

    with pytest.raises(ApiError, match="needs the permission: Connect Disconnect"):
        street.order("disconnect")
    with pytest.raises(ApiError, match="cannot grant"):
        local.patch("/users/local", everything)
    admin.patch("/users/admin", everything)

    assert street.order("disconnect")["fate"] == "waiting"


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(n, marks=pytest.mark.scale) for n in range(1, 6))]
)
def test_with_commands_lost_repeated_and_reordered_each_meter_ends_as_reported(
    stack, admin, frozen, cis, seed
):
    dice = random.Random(seed)

    def pause():
        stack.drain()
        frozen.advance(seconds=dice.choice([0, 0, 1, 8]))

    switches = Switches(admin, 3 if seed else 2, cis, dice, now=lambda: frozen.now, pause=pause)
    switches.play()
    for _ in range(4):
        waiting = switches.tend()
        frozen.advance(seconds=100)
        sweep(stack)

    assert not any(waiting.values())
    print(switches.verify())
