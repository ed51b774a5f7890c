"""MultiSpeak 3.0 and 4.1 are one service: what either is told, both show."""

import pytest

from metergate.domain.esm import messages as m
from metergate.domain.events import EventCode
from metergate.protocols.multispeak.envelope import Edition
from metergate.protocols.xml_writer import Xml, element, leaf
from metergate_tools.simulators.cis import SimulatedCis, soap_reply
from tests.integration.test_sync import finish, status
from tests.support.esm import SETUP, WH, Field, frame
from tests.support.messages import NOON, add_meters, errors, fault, meter_xml, result
from tests.support.multispeak import (
    DAY,
    HOUR,
    ask,
    change_locations,
    header,
    interval,
    location_xml,
    on_meters,
    register,
    store_readings,
)
from tests.support.multispeak41 import meter_id, meter_ids, soap41
from tests.support.outages import sweep
from tests.support.reference import assert_valid, official_schema

READ = m.RegisterRead(NOON, (m.Register(WH, 5_250),))
CB_3, CB_4 = "multispeak/3.0ac/CB_Server.wsdl", "multispeak/4.1.6/CB_Server.wsdl"
PERIOD = leaf("startDate", NOON - DAY), leaf("endDate", NOON)


@pytest.fixture
def cis(admin, frozen, monkeypatch):
    monkeypatch.setenv("ALLOW_PLAIN_HTTP", "true")
    with SimulatedCis() as cis:
        admin.patch("settings", cis.settings())
        yield cis


@pytest.fixture
def field(stack, admin, cis):
    field = Field(stack, admin)
    field.send(SETUP)
    return field


def delivered(stack, frozen, peer):
    frozen.advance(seconds=1)
    sweep(stack)
    calls, peer.calls = peer.calls, []
    return calls


def answer_all(field, message):
    requests = field.collector.commands().values()
    field.send(*(m.Frame(r.transponder, NOON, message, r.request_id) for r in requests))


def texts(parent, *names):
    return [
        tuple(each.findtext(f"{{*}}{n}") for n in names[1:])
        for each in parent.iter(f"{{*}}{names[0]}")
    ]


def rows(reply):
    return [each.text for each in result(reply).iter("{*}val")]


def test_both_versions_give_the_same_values_for_a_meter(admin, frozen):
    add_meters(admin, meter_xml("E1", "1", location="L1"), meter_xml("W1", "2", location="L1"))
    change_locations(admin, location_xml("L1", billingCycle="7"))
    peak = register("peak_demand_kw", "4.96", unit="kW", peak_at=NOON - HOUR)
    store_readings(
        "E1",
        register("delivered_kwh", "10.125"),
        register("received_kwh", "0.5"),
        peak,
        interval("0.25", NOON - HOUR),
    )
    store_readings("W1", register("water_volume", "812.5", unit="gal"))
    cycle = leaf("billingCycle", "7"), leaf("billingDate", NOON)

    for old, new in (
        (admin.soap("GetLatestReadings"), soap41(admin, "GetLatestReadings")),
        (admin.soap("GetReadingsByDate", *PERIOD), soap41(admin, "GetReadingsByDate", *PERIOD)),
        (
            ask(admin, "GetLatestReadingByMeterNo", meterNo="E1"),
            soap41(admin, "GetLatestReadingByMeterID", meter_id("E1")),
        ),
    ):
        values = texts(result(old), "readingValue", "name", "value")
        assert ("Consumption", "10.125") in values
        assert texts(result(new), "readingValue", "name", "value") == values
    water = result(soap41(admin, "GetLatestReadingByMeterID", meter_id("W1")))
    assert texts(water, "readingValue", "fieldName", "units") == [("WaterVolume", "US gl")]
    assert (
        rows(admin.soap("GetReadingsByBillingCycle", *cycle))
        == rows(soap41(admin, "GetReadingsByBillingCycle", *cycle))
        == rows(admin.soap("GetLatestReadingByType"))
        == rows(soap41(admin, "GetLatestReadingByFieldName"))
        == [
            "E1,2026-03-01T12:00:00Z,10.125,0.5,4.96,2026-03-01T11:00:00Z,,",
            "W1,2026-03-01T12:00:00Z,,,,,812.5,gal",
        ]
    )


def test_blocks_of_intervals_come_in_pages_and_name_their_meter_and_time(admin, frozen):
    add_meters(admin, meter_xml("E1", "1"))
    store_readings(
        "E1",
        register("delivered_kwh", "9", NOON - DAY),
        interval("0.25", NOON - HOUR),
        interval("0.5", NOON),
    )
    admin.patch("settings", {"Multispeak.MRCB.MaxResults": 1})
    asked = (
        "GetReadingsByMeterIDAndFieldName",
        meter_id("E1"),
        *PERIOD,
        leaf("fieldName", "intervalposkwh"),
    )

    first = soap41(admin, *asked)
    second = soap41(admin, *asked, leaf("lastReceived", header(first)["LastSent"]))

    assert rows(first) + rows(second) == [
        "E1,2026-03-01T11:00:00Z,0.25",
        "E1,2026-03-01T12:00:00Z,0.5",
    ]
    assert header(second)["ObjectsRemaining"] == "0"
    assert "There are: Register" in fault(ask(admin, "GetLatestReadingByType", readingType="Wind"))


def test_what_4_1_says_of_meters_locations_and_an_exchange_is_stored(admin, frozen):
    meters = """<addedMeters><electricMeters><electricMeter><meterNo>OLD</meterNo>
      <installedDate>2026-01-01T00:00:00Z</installedDate>
      <moduleList><module><deviceClass>R1</deviceClass></module></moduleList>
      <utilityInfo><serviceLocationID>L1</serviceLocationID></utilityInfo>
      <electricNameplate><dials>+5</dials><multiplier>4.0E1</multiplier></electricNameplate>
      <meterCommAddress>1</meterCommAddress></electricMeter></electricMeters>
      <gasMeters><gasMeter><meterNo>G1</meterNo><meterCommAddress>2</meterCommAddress></gasMeter>
      </gasMeters></addedMeters>"""
    location = """<changedServiceLocations><serviceLocation objectID="L1"><serviceAddress>
      <address1>1 Example Rd</address1></serviceAddress><electricServiceList><electricService>
      <billingCycle>4</billingCycle></electricService></electricServiceList></serviceLocation>
      </changedServiceLocations>"""
    exchange = """<exchanges><electricMeterExchanges><electricMeterExchange><outMeterReading>
      <meterID meterNo="OLD"/><readingValues><readingValue><units>kWh</units><value>41300.5</value>
      <timeStamp>2026-02-01T09:00:00Z</timeStamp></readingValue></readingValues></outMeterReading>
      <inMeterReading><meterID>NEW</meterID></inMeterReading></electricMeterExchange>
      </electricMeterExchanges></exchanges>"""
    admin.post("meters", {"meter_no": "NEW", "transponder_id": "3"})

    assert errors(soap41(admin, "MeterAddNotification", Xml(meters))) == []
    assert errors(soap41(admin, "ServiceLocationChangedNotification", Xml(location))) == []
    assert errors(soap41(admin, "InitiateMeterExchange", Xml(exchange))) == []

    new, place = admin.get("meters/NEW"), admin.get("locations/L1")
    assert [new[k] for k in ("rate_code", "multiplier", "installed_at")] == [
        "R1",
        "40",
        "2026-02-01T09:00:00Z",
    ]
    assert [place[k] for k in ("address1", "billing_cycle", "meter_nos")] == [
        "1 Example Rd",
        "4",
        ["NEW"],
    ]
    closing = result(soap41(admin, "GetLatestReadingByMeterID", meter_id("OLD")))
    assert texts(closing, "readingValue", "fieldName", "value") == [("posKWh", "41300.5")]
    listed = result(soap41(admin, "GetAMRSupportedMeters"))
    assert texts(listed, "gasMeter", "meterNo", "meterCommAddress") == [("G1", "2")]


def test_a_read_is_answered_in_the_namespace_and_the_form_of_its_request(
    stack, admin, frozen, cis, field
):
    early = Edition.V411.namespace
    on_meters(admin, "InitiateMeterReadByMeterNumber", "M1")
    ask(admin, "InitiateMeterReadByMeterNoAndType", meterNo="M1", readingType="Register")
    soap41(admin, "InitiateMeterReadingsByMeterID", meter_ids("M1"))
    soap41(admin, "InitiateMeterReadingsByFieldName", meter_ids("M1"))
    reply = soap41(admin, "InitiateMeterReadingsByMeterID", meter_ids("M1"), namespace=early)

    answer_all(field, m.ReadAnswer(m.ReadMode.ON_THE_GLASS, READ))

    calls = delivered(stack, frozen, cis)
    editions = [Edition.with_namespace(call.message.body.namespace).value for call in calls]
    assert result(reply).nsmap[None] == early
    blocks = [call.method == "FormattedBlockNotification" for call in calls]
    assert sorted(zip(editions, blocks, strict=True)) == [
        ("3.0", False),
        ("3.0", True),
        ("4.1", False),
        ("4.1", True),
        ("4.1.1", False),
    ]
    for edition, call in zip(editions, calls, strict=True):
        assert b"5.25" in call.body
        body = call.body.replace(early.encode(), Edition.V41.namespace.encode())
        assert_valid(body, official_schema(CB_3 if edition == "3.0" else CB_4))


def test_a_demand_reset_is_reported_once_the_meter_has_done_it_and_its_read_is_kept(
    stack, admin, frozen, cis, field
):
    named = element("meterIDs", element("meterIdentifier", leaf("meterNo", "M1")))
    admin.soap("InitiateDemandReset", named, leaf("transactionID", "t3"))
    soap41(admin, "InitiateDemandReset", meter_ids("M1"), leaf("transactionID", "t4"))
    assert delivered(stack, frozen, cis) == []

    answer_all(field, m.DemandResetAnswer(READ))
    soap41(admin, "InitiateDemandReset", meter_ids("M1"), leaf("transactionID", "t5"))
    answer_all(field, m.DemandResetAnswer(error=m.ReadError.REFUSED))

    calls = delivered(stack, frozen, cis)
    for name, schema, done in (
        (b">t3<", CB_3, True),
        (b">t4<", CB_4, True),
        (b">t5<", CB_4, False),
    ):
        [body] = [call.body for call in calls if name in call.body]
        assert (b'codeString="3.8.6.214"' in body, b"meter refused" in body) == (done, not done)
        assert_valid(body, official_schema(schema))
    assert [each["value"] for each in field.readings("register")] == ["5.25"]


def test_events_are_pushed_once_to_each_system_that_asks_for_them(stack, admin, frozen, cis, field):
    codes = EventCode.TAMPER_ATTEMPT_DETECTED, EventCode.LEAK_DETECTED, EventCode.TIER_CHANGED
    log = frame(m.Events(tuple(m.Event(NOON, code, "<a & b>") for code in codes)), NOON)
    field.send(frame(m.Events((m.Event(NOON - HOUR, codes[0]),)), NOON))  # nobody has asked yet
    with SimulatedCis() as mdm:
        wishes = {
            "Multispeak.CBMR.MeterEvents": "Alarms",
            "Multispeak.MDM.MeterEvents": "leak detected, Tier changed",
            "Multispeak.MeterEventCodes": "Leak detected=24.1.1.7",
        }
        admin.patch("settings", mdm.settings("Multispeak.MDM") | wishes)

        field.send(log, log)

        [to_cis], [to_mdm] = delivered(stack, frozen, cis), mdm.calls

    def events(call):
        found = call.message.body.element.iter("{*}meterEvent")
        return {(each.text, each.get("codeString"), each.get("value")) for each in found}

    leak = (codes[1], "24.1.1.7", "<a & b>")
    assert events(to_cis) == {leak, (codes[0], "3.12.0.257", "<a & b>")}
    assert events(to_mdm) == {leak, (codes[2], None, "<a & b>")}
    assert_valid(to_cis.body, official_schema(CB_3))
    assert_valid(to_mdm.body, official_schema(CB_4))


def test_a_group_made_in_one_version_is_changed_and_read_in_the_other(admin, frozen):
    add_meters(admin, meter_xml("E1", "1"), meter_xml("E2", "2"), meter_xml("E3", "3"))
    for n in (1, 2, 3):
        store_readings(f"E{n}", register("delivered_kwh", n))
    members = element("meterList", *(leaf("meterID", each) for each in ("E1", "E2", "E9")))
    name, energy = leaf("meterGroupID", "route 7"), leaf("fieldName", "posKWh")

    refused = admin.soap(
        "EstablishMeterGroup", element("meterGroup", leaf("groupName", "Route 7"), members)
    )
    soap41(admin, "InsertMeterInMeterGroup", meter_ids("E3"), name)
    soap41(admin, "RemoveMetersFromMeterGroup", meter_ids("E1"), name)

    assert [meter_no for meter_no, _ in errors(refused)] == ["E9"]
    assert admin.get("meter-groups/ROUTE 7")["meter_nos"] == ["E2", "E3"]
    assert admin.get("meter-groups")["groups"] == [{"name": "Route 7", "meters": 2}]
    latest = admin.soap("GetLatestMeterReadingsByMeterGroup", name, energy)
    assert rows(latest) == [f"E{n},2026-03-01T12:00:00Z,{n}" for n in (2, 3)]
    assert errors(soap41(admin, "DeleteMeterGroup", name)) == []
    assert (
        result(admin.soap("DeleteMeterGroup", name))
        .get("errorString")
        .startswith("Group not found")
    )


def test_a_sync_in_4_1_passes_a_control_character_and_takes_no_other_utilitys_meter(
    stack, admin, cis
):
    def meter(service, n, more="", **attributes):
        content = leaf("meterNo", f"M{n}"), leaf("AMRVendor", "SENS"), leaf("meterCommAddress", n)
        return element(f"{service}Meter", Xml(more), *content, objectID=f"M{n}", **attributes)

    lists = (
        element(
            "electricMeters",
            meter("electric", 1, "<comments>gate&#x1F;code</comments>", utility="acme"),
            meter("electric", 2),
        ),
        element(
            "waterMeters",
            meter("water", 3, utility="Acme Co-op"),
            meter("water", 4, utility="OTHER"),
        ),
    )
    cis.intercept = lambda call: soap_reply(call, *lists, CustomerID="OTHER")
    admin.patch(
        "settings",
        {"Multispeak.CBMR.Version": "4.1", "Multispeak.CBMR.DestinationCustomerID": "Acme Co-op"},
    )

    admin.post("cis/syncs/meters/start")
    finish(stack)

    stored = {each["meter_no"]: each["service_type"] for each in admin.get("meters")["meters"]}
    assert stored == {"M1": "Electric", "M3": "Water"}
    assert str(status(admin)).count("It belongs to the utility [ OTHER ]") == 2
    assert cis.calls[0].message.body.namespace == Edition.V41.namespace
