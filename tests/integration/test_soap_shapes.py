"""A request is either used or refused for its true cause, and never gets an empty success."""

from metergate.protocols.xml_writer import Xml, element, leaf
from tests.support.messages import add_meters, errors, fault, meter_xml
from tests.support.multispeak import change_locations, header, location_xml, remove_meters
from tests.support.multispeak41 import meter_ids, soap41


def test_a_request_with_nothing_usable_is_shown_the_shape_and_bare_text_is_taken(admin):
    add_meters(admin, meter_xml("M1", "1"))
    other = meter_xml("M2", "2")

    for reply, shape in (
        (
            admin.soap("MeterAddNotification", element("changedMeters", other)),
            "<addedMeters><meter>",
        ),
        (admin.soap("MeterRemoveNotification", meter_xml("M1")), "<removedMeters><meter>"),
        (
            admin.soap("MeterRemoveNotification", leaf("removedMeters", "M1")),
            "<removedMeters><meter>",
        ),
        (admin.soap("CancelUsageMonitoring"), "<meterNos><string>"),
        (admin.soap("MeterAddNotification", element("addedMeters"), other), "<addedMeters><meter>"),
        (
            soap41(admin, "MeterAddNotification", element("addedMeters", other)),
            "<addedMeters><electricMeters><electricMeter>",
        ),
        (
            soap41(admin, "InitiateConnectDisconnect", element("cdEvents")),
            "<cdEvents><connectDisconnectEvent>",
        ),
    ):
        assert f"Send {shape}..." in fault(reply)
    assert errors(admin.soap("InitiateUsageMonitoring", leaf("meterNos", "M1"))) == []

    assert [each["logical_state"] for each in admin.get("meters")["meters"]] == ["Inactive"]


def test_a_list_that_is_sent_empty_asks_for_nothing_and_succeeds(admin):
    for method, name in (
        ("MeterChangedNotification", "changedMeters"),
        ("ServiceLocationChangedNotification", "changedServiceLocations"),
        ("CustomerChangedNotification", "changedCustomers"),
        ("CancelUsageMonitoring", "meterNos"),
        ("InitiateMeterReadByMeterNumber", "meterNos"),
        ("InitiateOutageDetectionEventRequest", "meterNos"),
        ("ODEventNotification", "ODEvents"),
    ):
        assert errors(admin.soap(method, element(name))) == []
    assert errors(soap41(admin, "InitiateOutageDetectionEventRequest", element("meterIDs"))) == []


def test_a_meters_own_time_zone_outranks_its_locations_and_one_that_it_took_follows(admin):
    def zone(location, name):
        content = leaf("timezone", "", name=name)
        assert change_locations(admin, element("serviceLocation", content, objectID=location)) == []

    def zones():
        return [admin.get(f"meters/{no}")["time_zone"] for no in ("M1", "M2")]

    add_meters(admin, meter_xml("M1", "1", location="L1"), meter_xml("M2", "2", location="L1"))
    admin.patch("meters/M1", {"time_zone": "America/Phoenix"})
    zone("L1", "America/Chicago")
    zone("L1", "America/Denver")
    assert zones() == ["America/Phoenix", "America/Denver"]

    zone("L2", "America/Boise")
    for no in ("M1", "M2"):
        admin.patch(f"meters/{no}", {"service_location": "L2"})
    assert zones() == ["America/Phoenix", "America/Boise"]


def test_a_line_break_in_an_address_is_folded_but_a_control_character_spoils_a_number(admin):
    location = location_xml("L1", servAddr1="1 Example Rd\nRear unit", billingCycle="4")
    spoilt = Xml(meter_xml("M?1", "1").replace("?", "&#x1F;"))

    assert change_locations(admin, location) == []
    [(_, error)] = add_meters(admin, spoilt, meter_xml("M2", "2"))

    stored = admin.get("locations/L1")
    assert (stored["address1"], stored["billing_cycle"]) == ("1 Example Rd Rear unit", "4")
    assert "control character" in error
    assert [each["meter_no"] for each in admin.get("meters")["meters"]] == ["M2"]


def test_a_reply_repeats_the_session_and_a_wrong_version_is_named_before_any_password(admin):
    own = header(admin.soap("PingURL", SessionID="s-1"))
    five = soap41(admin, "PingURL", namespace="http://www.multispeak.org/V5.0/wsdl/MR_Server")
    three = soap41(admin, "PingURL", namespace="http://www.multispeak.org/Version_3.0")

    assert (own["SessionID"], own["CSUnits"]) == ("s-1", "feet")
    assert "V5.0" in fault(five)
    assert fault(three).endswith("Send it to /multispeak/v3")


def test_the_utility_of_a_meter_id_chooses_the_tenant(admin):
    admin.post("/tenants", {"id": "OTHER"})
    add_meters(admin, meter_xml("M1", "1"), meter_xml("M1", "1", utility="OTHER"))
    named = Xml(meter_ids("M1").replace("meterNo=", 'utility="other" meterNo='))

    assert errors(soap41(admin, "InitiateUsageMonitoring", named)) == []

    states = [admin.get(f"/tenants/{t}/meters/M1")["logical_state"] for t in ("ACME", "OTHER")]
    assert states == ["Active", "Inactive"]


def test_a_locations_time_zone_goes_to_its_meters_and_deleting_it_keeps_only_its_cycle(admin):
    def location(name, **attributes):
        zone = leaf("timezone", "", name=name, UTCOffset=-6)
        content = leaf("servAddr1", "1 Example Rd"), leaf("billingCycle", "4"), zone
        return element("serviceLocation", *content, objectID="L1", **attributes)

    add_meters(admin, meter_xml("M1", "1", location="L1"))
    assert change_locations(admin, location("America/Chicago"), location("CST")) == []
    add_meters(admin, meter_xml("M2", "2", location="L1"))
    assert {each["time_zone"] for each in admin.get("meters")["meters"]} == {"America/Chicago"}

    [(_, error)] = change_locations(admin, location("CST", verb="Delete"))
    remove_meters(admin, meter_xml("M1"), meter_xml("M2"))
    assert change_locations(admin, location("CST", verb="Delete")) == []

    stored = admin.get("locations/L1")
    assert "cannot be deleted while meter [ M1 ] is there" in error
    assert (stored["address1"], stored["billing_cycle"]) == (None, "4")
