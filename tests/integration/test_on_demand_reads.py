"""InitiateMeterReadByMeterNumber: each accepted request ends in exactly one outcome."""

from dataclasses import replace

import pytest

from metergate.domain.downlink import SendOutcome
from metergate.domain.esm import messages as m
from metergate.domain.inquiries import POWER_FAIL
from metergate.protocols.xml_writer import element, leaf
from metergate.services.drivers.gateway import MAX_AWAITED
from metergate_tools.client import ApiError
from metergate_tools.simulators.cis import SimulatedCis
from tests.support.esm import SETUP, WH, Field, frame
from tests.support.messages import NOON, demand, errors, fault, summation, upload, values
from tests.support.multispeak import HOUR
from tests.support.outages import answer, reminder_delays, sweep
from tests.support.reference import assert_valid, official_schema

METHOD = "InitiateMeterReadByMeterNumber"
TOTAL = m.Register(WH, 5_250)
GLASS = m.ReadAnswer(m.ReadMode.ON_THE_GLASS, m.RegisterRead(NOON, (TOTAL,)))
BILLING = m.ReadAnswer(
    m.ReadMode.SUPERVISORY, m.RegisterRead(NOON, (TOTAL, m.Register(WH, 4_000, tier=1)))
)


@pytest.fixture
def cis(admin, frozen, monkeypatch):
    monkeypatch.setenv("ALLOW_PLAIN_HTTP", "true")
    with SimulatedCis() as cis:
        batch_time = {"Multispeak.CBMR.ReadingChangedNotification.BatchTime": 0}
        admin.patch("settings", cis.settings() | batch_time)
        yield cis


@pytest.fixture
def field(stack, admin, cis):
    field = Field(stack, admin)
    field.send(SETUP)
    return field


@pytest.fixture
def eagle(admin, cis):
    url = admin.post("gateways", {"mac": "0xd8d5b9001001", "meter_no": "E1"})["upload_url"]
    return lambda *parts: admin.send("POST", url, content=upload(*parts)).raise_for_status()


@pytest.fixture
def outcomes(stack, cis, frozen):
    """All that the CIS is told by the time everything has expired: posKWh, or the error."""

    def told():
        frozen.advance(days=2)
        sweep(stack)
        return [read.attribute("errorString") or read.text("posKWh") for read in cis.taken()]

    return told


def request(client, *meter_nos, profile=None, **parameters):
    meters = element("meterNos", *(leaf("string", each) for each in meter_nos))
    others = (leaf(name, value) for name, value in parameters.items())
    return client.soap(METHOD, meters, *others, Profile=profile)


def read(*arguments, **options):
    return errors(request(*arguments, **options))


def test_a_read_on_the_glass_is_notified_once_and_not_stored(admin, field, cis, outcomes):
    assert read(admin, "M1", " M1 ", transactionID="T<1>") == []

    field.send(answer(field, GLASS))

    assert outcomes() == ["5"]
    assert cis.calls[0].message.body.text("transactionID") == "T<1>"
    assert values(admin, "M1") == []
    [fate] = admin.get("meters/M1/reads")["reads"]
    assert (fate["fate"], fate["readings"][0]["value"]) == ("answered", "5.25")
    assert admin.get(f"deliveries/{fate['delivery']}")["fate"] == "delivered"


@pytest.mark.parametrize(("count", "shown"), [(0, "0"), (4_294_967_295, "4294967.295")])
def test_an_answer_that_fell_or_jumped_is_no_read(admin, field, outcomes, count, shown):
    field.send(m.RegisterRead(NOON.replace(hour=11), (TOTAL,)))
    read(admin, "M1")

    failed = m.RegisterRead(NOON, (m.Register(WH, count),))
    field.send(answer(field, m.ReadAnswer(m.ReadMode.ON_THE_GLASS, failed)))

    [told] = outcomes()
    assert f"delivered_kwh {shown} kWh, which does not follow" in told


def test_a_supervisory_read_is_stored_and_carries_its_tiers(stack, admin, field, cis):
    read(admin, "M1", profile="Supervisory")

    answer(field, BILLING)
    sweep(stack)

    [told] = cis.taken()
    tiers = [(each.text("ratePeriod"), each.text("kWh")) for each in told.find("TOUReadings")]
    assert tiers == [("0", "5"), ("1", "4")]
    assert [value for *_, value in values(admin, "M1")] == ["5.25", "4"]
    assert_valid(cis.calls[0].body, official_schema("multispeak/3.0ac/CB_Server.wsdl"))


def test_a_profile_gives_the_mode_the_priority_and_the_time_allowed(admin, field):
    profiles = {"profiles": "billing:supervisory:75:40", "DefaultProfile": "billing"}
    admin.patch("settings", {f"ms3.mr.initiateReading.{k}": v for k, v in profiles.items()})

    read(admin, "M1", profile="onTheGlass", expirationTime=7)
    read(admin, "M1", expirationTime=0)

    sent = [each.message.mode for each in field.collector.commands().values()]
    assert sent == [m.ReadMode.SUPERVISORY, m.ReadMode.ON_THE_GLASS]
    commands = admin.get("meters/M1/downlink")["commands"]
    assert {(each["priority"], each["expires_at"]) for each in commands} == {
        (75, "2026-03-01T12:00:40Z"),
        (60, "2026-03-01T12:00:07Z"),
    }


def test_each_meter_that_cannot_be_read_gets_an_error_and_the_rest_go_ahead(admin, field):
    admin.post("meters", {"meter_no": "STOCK", "transponder_id": "1"})
    admin.post("meters", {"meter_no": "BARE", "install": True})
    gas = {"meter_no": "GAS", "transponder_id": "2", "service_type": "Gas", "install": True}
    admin.post("meters", gas)

    refused = read(admin, "NONE", "STOCK", "M1", "BARE", "GAS", profile="supervisory")

    assert [(meter_no, text.partition(".")[0]) for meter_no, text in refused] == [
        ("NONE", "Device not found"),
        ("STOCK", "Device not active"),
        ("BARE", "Unsupported device type"),
        ("GAS", "Unsupported message type"),
    ]
    assert len(field.collector.commands()) == 1
    assert read(admin, "GAS") == []


def test_an_unknown_profile_is_an_error_and_asks_no_meter(admin, field, outcomes):
    assert read(admin, "M1", profile="typo") == [
        ("M1", "Unable to find specified profile (typo) in the profile map.")
    ]
    assert outcomes() == []


def test_a_request_that_is_malformed_or_too_large_is_a_fault(admin, field, outcomes):
    assert "maximum length of 200" in fault(request(admin, "M1", transactionID="x" * 201))
    assert "is not a number" in fault(request(admin, "M1", expirationTime="soon"))
    assert "the limit is 1,000" in fault(request(admin, *["M1"] * 1001))
    assert fault(admin.soap(METHOD)).startswith("Missing required property meterNos. Send")
    assert outcomes() == []


@pytest.mark.parametrize(
    ("report", "error"),
    [
        (SendOutcome.NO_ROUTE, "No routes to endpoint"),
        (SendOutcome.PREEMPTED, "Request was preempted"),
        (SendOutcome.THROTTLED, "Message throttled by communication module"),
        (SendOutcome.SENT, "No response from meter"),
    ],
)
def test_what_the_collector_reports_is_the_outcome(admin, field, outcomes, report, error):
    read(admin, "M1")

    reports = dict.fromkeys(field.collector.commands(), report)
    field.collector.report(reports)
    field.collector.report(reports)

    assert outcomes() == [error]


def test_a_meter_that_no_collector_has_heard_has_no_route(admin, outcomes):
    admin.post("meters", {"meter_no": "NEW", "transponder_id": "9", "install": True})

    assert read(admin, "NEW") == []
    assert outcomes() == ["No routes to endpoint"]


def test_a_meter_whose_power_is_failing_says_so(admin, field, outcomes):
    read(admin, "M1")
    answer(field, replace(GLASS, read=None))

    assert outcomes() == [POWER_FAIL]


def test_an_answer_after_the_expiry_is_stored_but_is_not_the_outcome(
    admin, field, frozen, outcomes
):
    read(admin, "M1", profile="supervisory", expirationTime=5)
    [asked] = field.collector.commands().values()
    frozen.advance(seconds=5)

    field.send(frame(BILLING, NOON, request_id=asked.request_id))

    assert outcomes() == ["No response from meter"]
    assert len(values(admin, "M1")) == 2


def test_another_meter_cannot_answer_in_its_place(admin, field, outcomes):
    field.send(frame(replace(SETUP, meter_no="M2"), transponder=2))
    read(admin, "M1")
    [asked] = field.collector.commands().values()

    field.send(frame(GLASS, NOON, transponder=2, request_id=asked.request_id))

    assert outcomes() == ["No response from meter"]


def test_a_short_expiry_is_kept_by_a_delayed_message(stack, admin, field, monkeypatch):
    for seconds in ("2.5", "3", "3600"):
        read(admin, "M1", expirationTime=seconds)

    assert reminder_delays(stack, monkeypatch) == [3]


def test_the_sweep_ends_a_read_whose_reminder_was_lost(stack, admin, field, frozen):
    asked = admin.post("meters/M1/reads", {"seconds": 3600})
    frozen.advance(hours=1)

    stack.invoke("OutboundSweepFunction", {})
    stack.drain()

    assert admin.get(f"reads/{asked['id']}")["fate"] == "expired"


def test_a_response_url_that_is_not_configured_receives_nothing(admin, field, cis, outcomes):
    with SimulatedCis() as stranger:
        [(meter_no, error)] = read(admin, "M1", responseURL=stranger.url)
        assert read(admin, "M1", responseURL=cis.url) == []

        assert outcomes() == ["No response from meter"]
        assert (meter_no, error.startswith("Invalid responseURL")) == ("M1", True)
        assert stranger.calls == []


def test_an_allowed_response_url_gets_the_outcome(admin, field, outcomes):
    with SimulatedCis() as mdm:
        admin.patch("settings", {"Multispeak.CBMR.AllowedResponseURLs": mdm.url})
        read(admin, "M1", responseURL=f"{mdm.url}/reads")

        assert outcomes() == []
        assert [call.path for call in mdm.calls] == ["/CB_MR/reads"]


def test_behind_an_eagle_the_next_fresh_summation_answers(admin, eagle, outcomes):
    read(admin, "E1")

    eagle(demand(NOON, 900))
    eagle(summation(NOON - HOUR, 6_000))
    eagle(summation(NOON, 8_000), summation(NOON - HOUR / 60, 7_000))
    eagle(summation(NOON, 9_000))

    assert outcomes() == ["8"]


def test_an_upload_that_answers_nothing_still_costs_two_calls(admin, eagle, aws_calls):
    eagle(demand(NOON, 900))
    read(admin, "E1")
    aws_calls.clear()

    eagle(demand(NOON, 901))

    assert len(aws_calls) == 2


def test_a_gateway_with_too_many_requests_waiting_throttles_the_next(admin, eagle, outcomes):
    for _ in range(MAX_AWAITED + 1):
        read(admin, "E1")

    eagle(summation(NOON, 8_000))

    assert sorted(outcomes()) == ["8"] * MAX_AWAITED + ["Message throttled by communication module"]


def test_an_operators_read_is_looked_up_and_is_sent_to_no_cis(admin, field, outcomes):
    asked = admin.post("meters/M1/reads")
    answer(field, GLASS)

    assert asked["fate"] == "waiting"
    assert admin.get(f"reads/{asked['id']}")["readings"][0]["value"] == "5.25"
    assert outcomes() == []
    with pytest.raises(ApiError, match="There is no ping request"):
        admin.get(f"pings/{asked['id']}")
    with pytest.raises(ApiError, match="Device not found"):
        admin.post("meters/NONE/reads", {"seconds": 5})
