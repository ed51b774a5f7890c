"""Every method through zeep, with the official WSDL and with ours."""

from dataclasses import replace

import pytest
import zeep
from lxml import etree

from metergate.domain.esm.messages import Frame
from metergate.domain.events import MULTISPEAK_CODES, EventCode
from metergate.domain.readings import Status
from metergate.web.soap.operations import OPERATIONS, OPERATIONS_4_1, SERVICES
from tests.support.esm import SETUP, Field
from tests.support.messages import NOON, PASSWORD, add_meters, meter_xml
from tests.support.moto_stack import BASE_URL
from tests.support.multispeak import (
    DAY,
    HOUR,
    change_locations,
    every_call,
    interval,
    location_xml,
    our_schema,
    register,
    store_events,
    store_readings,
)
from tests.support.multispeak41 import every_call_4_1
from tests.support.reference import WIRE, assert_valid, official, official_schema

ADDRESS = f"{BASE_URL}/multispeak/v3"
HEADER = {"_soapheaders": {"MultiSpeakMsgHeader": {"UserID": "admin", "Pwd": PASSWORD}}}


def meter_reading_calls():
    """Outage detection is in other official WSDLs, and in test_outage_contract.py."""
    others = {"InitiateOutageDetectionEventRequest", "ODEventNotification"}
    calls = every_call(NOON).items()
    return {method: each for method, each in calls if method not in others and not is_cd(method)}


def is_cd(method):
    return "CD" in method or method == "InitiateConnectDisconnect"


def ours():
    return zeep.Client(f"{ADDRESS}?wsdl", transport=WIRE)


@pytest.fixture(autouse=True)
def _fleet(stack, admin):
    WIRE.client = admin
    add_meters(admin, meter_xml("E1", "1", location="L1"), meter_xml("TOU", "2", location="L1"))
    admin.patch("settings", {"cd.enabled": True})
    admin.patch("meters/E1", {"has_switch": True})
    Field(stack, admin).send(Frame(1, NOON, replace(SETUP, meter_no="E1")))
    peak = {"unit": "kW", "peak_at": NOON - DAY}
    store_readings(
        "E1",
        register("delivered_kwh", "10.5"),
        register("peak_demand_kw", "4.96", **peak),
        interval("0.25", NOON, flags=("power_fail",)),
        interval(None, NOON - HOUR, status=Status.MISSING),
    )
    store_readings(
        "TOU",
        register("delivered_kwh", "3.5"),
        register("delivered_kwh", "3.5", tier=1),
        register("peak_demand_kw", "0.001", tier=1, **peak),
    )
    store_events(("E1", NOON, EventCode.PRIMARY_POWER_DOWN, "last gasp"))


@pytest.mark.parametrize("binding", ["MR_ServerSoap", "MR_ServerSoap12"])
@pytest.mark.parametrize(("client", "schema"), [(official, official_schema), (ours, our_schema)])
def test_every_method_answers_zeep_with_a_valid_reply(client, schema, binding):
    service = client().create_service(
        f"{{http://www.multispeak.org/Version_3.0}}{binding}", ADDRESS
    )

    for method, arguments in meter_reading_calls().items():
        answer = service[method](**arguments, **HEADER).body[f"{method}Result"]

        assert bool(answer) == method.startswith(("Get", "Is")), (method, answer)
        assert_valid(WIRE.received, schema())
        assert_valid(WIRE.received, our_schema())
        assert_valid(WIRE.sent, our_schema())


def test_requests_made_from_our_wsdl_and_their_replies_satisfy_the_official_schema():
    service = ours().service

    for method, arguments in meter_reading_calls().items():
        service[method](**arguments, **HEADER)

        assert_valid(WIRE.sent, official_schema())
        assert_valid(WIRE.received, official_schema())


@pytest.mark.parametrize("wsdl", ["official", "ours"])
@pytest.mark.parametrize(
    ("version", "server"), [("4.1.6", "MR_Server"), ("4.1.6", "CD_Server"), ("3.0ac", "MDM_Server")]
)
def test_4_1_and_the_switch_answer_zeep_and_all_messages_satisfy_both_schemas(
    version, server, wsdl
):
    is_4 = version == "4.1.6"
    served, file = SERVICES[is_4], f"multispeak/{version}/{server}.wsdl"
    address = BASE_URL + served.path
    if wsdl == "official":
        service = official(file).create_service(f"{{{served.namespace}}}{server}Soap", address)
    else:
        service = zeep.Client(f"{address}?wsdl", transport=WIRE).service
    login = {"UserID": "admin", "Pwd": PASSWORD} | ({"BuildString": "Release"} if is_4 else {})
    calls = (every_call_4_1 if is_4 else every_call)(NOON)

    for method in (each for each in calls if is_cd(each) != (server == "MR_Server")):
        reply = service[method](**calls[method], _soapheaders={"MultiSpeakMsgHeader": login})

        assert bool(reply.body[f"{method}Result"]) == method.startswith(("Get", "Is")), reply
        assert b"errorString" not in WIRE.received
        for message in (WIRE.sent, WIRE.received):
            assert_valid(message, our_schema(is_4))
            assert_valid(message, official_schema(file))


def test_no_method_is_left_out_of_the_contract():
    assert set(every_call(NOON)) == {operation.name for operation in OPERATIONS}
    assert {operation.name for operation in OPERATIONS_4_1} - set(every_call_4_1(NOON)) == {
        "InitiateOutageDetectionEventRequest",
        "ODEventNotification",
    }


def test_the_billing_cycle_form_of_build_j_satisfies_our_schema(admin):
    change_locations(admin, location_xml("L1", billingCycle="7"))

    reply = ours().service.GetReadingsByBillingCycle(
        billingCycle="7", startDate=NOON, endDate=NOON, **HEADER
    )

    reads = reply.body.GetReadingsByBillingCycleResult.meterRead
    assert [(read.meterNo, read.posKWh) for read in reads] == [("E1", 10), ("TOU", None)]
    assert_valid(WIRE.received, our_schema())


@pytest.mark.parametrize("query", ["?wsdl", "?WSDL", "?singleWsdl"])
def test_the_wsdl_needs_no_password_and_names_the_address_that_was_called(admin, query):
    wsdl = etree.fromstring(admin.send("GET", f"/multispeak/v3{query}").content)

    assert [each.get("location") for each in wsdl.iter("{*}address")] == [ADDRESS, ADDRESS]


def test_the_schema_is_served_alone_and_has_every_event_code(admin):
    schema = etree.fromstring(admin.send("GET", "/multispeak/v3?xsd").content)

    codes = schema.iterfind("{*}simpleType[@name='eventCode']//{*}enumeration")
    assert [code.get("value") for code in codes] == list(MULTISPEAK_CODES)
