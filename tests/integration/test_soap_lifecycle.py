import pytest

from metergate.adapters import aws
from metergate.adapters.store import Transaction
from metergate.domain.access import Actor
from metergate.domain.errors import RetryableError
from metergate.domain.meter_details import MeterDetails
from metergate.domain.meters import StateChange
from metergate.protocols.xml_writer import element, leaf
from metergate.services import meters
from metergate_tools.client import ApiError
from tests.support.messages import NOON, add_meters, errors, fault, meter_xml, result
from tests.support.multispeak import (
    DAY,
    HOUR,
    ask,
    change_locations,
    change_meters,
    location_xml,
    on_meters,
    remove_meters,
)

RIVAL = Actor("rival", "ACME")
CHANGES = {
    "InitiateUsageMonitoring": ("Active", "Inactive"),
    "CancelUsageMonitoring": ("Inactive", "Active"),
    "InitiateDisconnectedStatus": ("Active", "Disconnected"),
    "CancelDisconnectedStatus": ("Disconnected", "Active"),
}


def names(failures):
    return [(object_id, reason.split(".")[0]) for object_id, reason in failures]


@pytest.mark.parametrize("enforce", [True, False])
@pytest.mark.parametrize("method", CHANGES)
def test_a_logical_state_changes_only_along_the_diagram_unless_that_is_relaxed(
    admin, method, enforce
):
    states = ["Active", "Inactive", "Disconnected"]
    add_meters(admin, *(meter_xml(state, str(number)) for number, state in enumerate(states)))
    admin.post("meters", {"meter_no": "STOCK"})
    on_meters(admin, "InitiateUsageMonitoring", "Inactive")
    on_meters(admin, "InitiateDisconnectedStatus", "Disconnected")
    admin.patch("settings", {"usagemonitoring.statechange.enforce": enforce})
    source, target = CHANGES[method]
    refused = [state for state in states if enforce and state != source]

    failures = on_meters(admin, method, *states, "STOCK", "NOBODY", " ")

    assert names(failures) == [
        *((state, "Invalid logical state") for state in refused),
        ("STOCK", "Invalid lifecycle state"),
        ("NOBODY", "Device not found"),
        ("", "Missing required property meterNo"),
    ]
    for state in states:
        expected = state if state in refused else target
        assert admin.get(f"meters/{state}")["logical_state"] == expected


def test_a_change_keeps_what_it_does_not_name_and_one_bad_field_changes_nothing(admin):
    add_meters(admin, meter_xml("E1", "1", dials=5, rate="R1"), meter_xml("E2", "2", rate="R1"))

    failures = change_meters(
        admin, meter_xml("E1", rate="R2"), meter_xml("E2", "3", rate="R2"), meter_xml("E3", "4")
    )

    assert names(failures) == [("E2", "Invalid data for meter"), ("E3", "Device not found")]
    assert [(m["rate_code"], m["dials"]) for m in admin.get("meters")["meters"]] == [
        ("R2", 5),
        ("R1", None),
    ]


def test_a_removed_meter_leaves_its_location_even_if_the_request_names_one(admin):
    add_meters(admin, meter_xml("E1", "1", location="L1"), meter_xml("E2", "2", location="L1"))
    on_meters(admin, "InitiateUsageMonitoring", "E1")

    failures = remove_meters(admin, meter_xml("E1", dials=6, location="L2"), meter_xml("E1"))

    assert names(failures) == [("E1", "Invalid lifecycle state")]
    expected = {"lifecycle": "Inventory", "logical_state": None, "service_location": None}
    assert admin.get("meters/E1").items() >= (expected | {"dials": 6}).items()
    assert admin.get("locations/L1")["meter_nos"] == ["E2"]


def test_a_transaction_has_room_for_meters_that_gain_a_radio_and_move(admin):
    rows = [{"meter_no": f"E{n}", "service_location": f"OLD{n}"} for n in range(26)]
    admin.post("meter-imports", {"meters": rows})

    moved = (meter_xml(f"E{n}", str(n), location=f"NEW{n}") for n in range(26))

    assert add_meters(admin, *moved) == []
    assert admin.get("locations/OLD25")["meter_nos"] == []


@pytest.fixture
def overtake(monkeypatch):
    """Let a rival's request run between the next transaction's reads and its commit."""

    def arrange(rival):
        commit = Transaction.commit

        def late(transaction):
            monkeypatch.setattr(Transaction, "commit", commit)
            rival()
            return commit(transaction)

        monkeypatch.setattr(Transaction, "commit", late)

    return arrange


def test_of_two_meters_that_claim_a_transponder_at_once_one_gets_it(admin, overtake):
    overtake(lambda: meters.add_all(RIVAL, [MeterDetails("WINNER", "5")]))

    [(loser, reason)] = add_meters(admin, meter_xml("LOSER", "5"), meter_xml("OTHER", "6"))

    assert (loser, reason.endswith("belongs to meter [ WINNER ]")) == ("LOSER", True)
    assert [meter["meter_no"] for meter in admin.get("meters")["meters"]] == ["OTHER", "WINNER"]


def test_a_move_out_that_loses_to_a_disconnection_is_refused(admin, overtake):
    add_meters(admin, meter_xml("E1", "1"))
    overtake(lambda: meters.change_states(RIVAL, ["E1"], StateChange.DISCONNECT))

    failures = on_meters(admin, "InitiateUsageMonitoring", "E1")

    assert names(failures) == [("E1", "Invalid logical state")]


def test_when_storage_fails_midway_exactly_the_unsaved_meters_get_errors(admin, monkeypatch):
    call, commits = aws.call, []

    def failing(service, operation, /, **parameters):
        commits.extend([operation] if operation == "transact_write_items" else [])
        if operation == "transact_write_items" and len(commits) > 1:
            raise RetryableError("dynamodb is busy")
        return call(service, operation, **parameters)

    monkeypatch.setattr(aws, "call", failing)
    numbers = [f"E{n:02}" for n in range(45)]

    failures = add_meters(admin, *(meter_xml(number, number[1:]) for number in numbers))

    saved = [meter["meter_no"] for meter in admin.get("meters")["meters"]]
    assert saved
    assert saved + [number for number, _ in failures] == numbers
    assert failures[0][1].startswith("Database access failure")


def test_a_location_keeps_what_is_absent_and_clears_an_empty_address_line(admin):
    first = location_xml("L1", servAddr1="1 Ohm St", servAddr2="Unit K", billingCycle="B1")

    change_locations(admin, first, location_xml("L1", servAddr2="", billingCycle=" "))

    expected = {"address1": "1 Ohm St", "address2": None, "billing_cycle": "B1"}
    assert admin.get("locations/L1").items() >= expected.items()


@pytest.mark.parametrize(
    ("bad", "error"),
    [
        (location_xml(None, servCity="Ely"), "Missing objectID attribute"),
        (
            location_xml("L" * 26),
            f"Service location ID [ {'L' * 26} ] exceeds maximum length of 25",
        ),
        (location_xml("BAD", servCity="Ely", servState="Nevada"), "Data validation failure"),
        (location_xml("BAD", billingCycle="21"), "Data validation failure. billing cycle"),
    ],
)
def test_one_bad_location_gets_an_error_and_the_others_go_through(admin, bad, error):
    admin.patch("settings", {"Gateway.MaxCycle": 20})

    [(_, reason)] = change_locations(admin, bad, location_xml("GOOD", billingCycle="20"))

    assert reason.startswith(error)
    assert admin.get("locations/GOOD")["billing_cycle"] == "20"
    with pytest.raises(ApiError, match="does not exist"):
        admin.get("locations/BAD")


def test_with_creation_off_only_a_location_that_a_meter_names_is_known(admin):
    admin.patch("settings", {"Multispeak.MRCB.CreateServiceLocations": False})
    add_meters(admin, meter_xml("E1", "1", location="L1"))

    assert change_locations(admin, location_xml("L1"), location_xml("L2")) == [
        ("L2", "Service Location with servLocId [ L2 ] from customerId [ ACME ] does not exist")
    ]


def test_a_deleted_customer_leaves_no_personal_data_behind(stack, admin):
    def notify(*children, **attributes):
        changed = element("changedCustomers", element("customer", *children, **attributes))
        return errors(admin.soap("CustomerChangedNotification", changed))

    notify(leaf("lastName", "Ampere"), objectID="C1")
    notify(leaf("billCity", "Lyon"), objectID="C1")
    assert admin.get("customers/C1").items() >= {"last_name": "Ampere", "city": "Lyon"}.items()
    assert names(notify(leaf("lastName", "Nobody"))) == [("", "Missing objectID attribute")]

    assert notify(objectID="C1", verb="Delete") == []
    assert "Ampere" not in str(stack.dump())


def test_cancelling_ends_a_planned_outage_now_and_drops_those_to_come(admin, frozen):
    add_meters(admin, meter_xml("E1", "1"))
    for start in (NOON - HOUR, NOON + DAY):
        period = {"startDate": start, "endDate": start + 3 * HOUR}
        failures = on_meters(admin, "InitiatePlannedOutage", "E1", "E2", **period)
        assert names(failures) == [("E2", "Device not found")]
    times = [NOON - 2 * HOUR, NOON - HOUR, NOON + HOUR, NOON + 2 * HOUR, NOON + DAY]

    def planned():
        return [meters.get("ACME", "E1").in_planned_outage(time) for time in times]

    assert planned() == [False, True, True, False, True]
    assert on_meters(admin, "CancelPlannedOutage", "E1") == []
    assert planned() == [False, True, False, False, False]


def test_the_rate_code_domain_is_the_tenants_own(admin):
    admin.patch("settings", {"Gateway.RateCodes": ["R1"], "Gateway.TouRateCodes": ["T1"]})

    members = result(ask(admin, "GetDomainMembers", domainName="ratecode"))

    assert [member.findtext("{*}code") for member in members] == ["R1", "T1"]
    assert add_meters(admin, meter_xml("E1", "1", rate="T1")) == []
    assert "Unknown domain" in fault(ask(admin, "GetDomainMembers", domainName="county"))
