"""Batching, retries, recovery and fates. The tests stand in for the stream and the schedule."""

from dataclasses import replace
from decimal import Decimal

import pytest

from metergate.adapters import aws
from metergate.adapters.notifications import LEASES, Lease
from metergate.adapters.store import atomically, put_all
from metergate.domain.access import Permission
from metergate.domain.meters import Meter
from metergate.domain.notifications import DeliveryChannel, ReadResult
from metergate.domain.readings import DELIVERED_KWH, Reading, Series, tier_of
from metergate.protocols.multispeak.envelope import write_error
from metergate.services.delivery import sending
from metergate.services.delivery.outbox import notify
from metergate.services.delivery.types import READING_CHANGED
from metergate_tools.client import ApiError
from metergate_tools.simulators.cis import Mood, Reply, SimulatedCis, soap_fault, soap_reply
from tests.support.messages import NOON, acting_as, new_user
from tests.support.raising import raise_reads
from tests.support.reference import assert_valid, official_schema


def policy(client, **values):
    prefix = "Multispeak.CBMR.ReadingChangedNotification"
    client.patch("settings", {f"{prefix}.{name}": value for name, value in values.items()})


def tickets(stack):
    return [item for item in stack.dump()["WorkTable"] if item["kind"]["S"] == "ticket"]


def relay(stack):
    records = [{"dynamodb": {"NewImage": item}} for item in tickets(stack)]
    stack.invoke("RelayFunction", {"Records": records})


def sizes(cis):
    return [len(list(call.message.body.find("changedMeterReads"))) for call in cis.calls]


def fate(client, identifier, *fields):
    delivery = client.get(f"deliveries/{identifier}")
    return tuple(delivery[name] for name in ("fate", *fields))


def test_a_full_batch_goes_at_once_and_the_rest_when_its_time_is_up(stack, admin, cis, minute):
    policy(admin, BatchSize=3, BatchTime=60_000)
    raise_reads("ACME", range(7))

    relay(stack)
    stack.drain()
    minute(seconds=59)
    assert sizes(cis) == [3, 3]

    minute(seconds=1)
    assert sizes(cis) == [3, 3, 1]
    assert tickets(stack) == []


def test_a_batch_holds_one_transaction_id_and_satisfies_the_official_schema(cis, minute):
    [read] = raise_reads("ACME", [1])
    [error] = raise_reads("ACME", [2], error="No response from meter", transaction_id="<T&1>")

    minute()

    calls = {call.message.body.text("transactionID"): call for call in cis.calls}
    [first], [second] = (calls[t].message.body.find("changedMeterReads") for t in (None, "<T&1>"))
    assert (first.attribute("objectID"), first.text("posKWh")) == (read, "1")
    assert first.text("readingValues", "readingValue", "value") == "1.5"
    assert (second.attribute("objectID"), second.text("meterNo")) == (error, "M2")
    assert second.attribute("errorString") == "No response from meter"
    for call in cis.calls:
        assert call.message.header("Pwd") == cis.password
        assert call.headers["SOAPAction"].endswith('Version_3.0/ReadingChangedNotification"')
        assert_valid(call.body, official_schema("multispeak/3.0ac/CB_Server.wsdl"))


@pytest.mark.parametrize(("forced", "periods"), [(True, ["0", "1"]), (False, [])])
def test_tiers_are_sent_where_the_meter_is_billed_by_them(admin, cis, minute, forced, periods):
    admin.patch("settings", {"Multispeak.MRCB.ForceTOU": forced})
    total = Reading(Series.REGISTER, DELIVERED_KWH, NOON, Decimal("7.25"), "kWh")
    tier = replace(total, quantity=tier_of(DELIVERED_KWH, 1), tier=1)
    result = ReadResult(Meter("ACME", "M1"), (total, tier))
    atomically(lambda t: notify(t, "ACME", READING_CHANGED, result, occasion="1", meter_no="M1"))

    minute()

    [read] = cis.taken()
    assert [each.text("ratePeriod") for each in read.find("TOUReadings") or ()] == periods
    assert_valid(cis.calls[0].body, official_schema("multispeak/3.0ac/CB_Server.wsdl"))


def test_retries_back_off_then_recover_then_park(admin, cis, minute):
    policy(admin, RetryCount=2, MaxAutoRecoveries=1)
    cis.turn(Mood.SERVER_ERROR)
    [one] = raise_reads("ACME", [1])
    seen = []

    for seconds in (0, 1, 1, 1, 899, 1, 1, 2, 9999):
        minute(seconds=seconds)
        seen.append(fate(admin, one, "tries", "recoveries"))

    assert seen == [
        ("retrying", 1, 0),
        ("retrying", 2, 0),
        ("retrying", 2, 0),
        ("dead-lettered", 3, 0),
        ("dead-lettered", 3, 0),
        ("retrying", 4, 1),
        ("retrying", 5, 1),
        ("parked", 6, 1),
        ("parked", 6, 1),
    ]
    assert len({call.body for call in cis.calls}) == 1


def test_spent_retries_wait_in_the_dead_letter_queue(stack, admin, cis, minute):
    policy(admin, RetryCount=0)
    cis.turn(Mood.HTML)
    raise_reads("ACME", range(3))
    minute()

    relay(stack)

    queue = stack.refs["DeliveryDeadLetterQueue"]
    held = aws.call("sqs", "get_queue_attributes", QueueUrl=queue, AttributeNames=["All"])
    assert held["Attributes"]["ApproximateNumberOfMessagesDelayed"] == "1"


def test_a_fault_is_shown_as_refused_and_its_text_is_kept_without_the_password(
    stack, admin, cis, minute, log
):
    cis.intercept = lambda call: soap_fault(f"No {cis.password} in {call.body.decode()}")
    [one] = raise_reads("ACME", [1])

    minute()

    state, remark = fate(admin, one, "remark")
    assert state == "refused"
    assert remark.startswith("SOAP fault: No *** in")
    assert "s3cr" not in str(stack.dump()) + log.getvalue()


def test_an_error_object_is_kept_with_the_notification_that_it_names(admin, cis, minute):
    cis.intercept = lambda call: soap_reply(call, write_error("meter", "M2", "Not billed", NOON))
    ids = raise_reads("ACME", [1, 2])

    minute()

    fates = [fate(admin, each, "remark") for each in ids]
    assert fates == [("delivered", None), ("delivered", "Not billed")]


def test_a_batch_that_the_destination_chokes_on_holds_up_no_other(admin, cis, minute):
    policy(admin, BatchSize=1)
    cis.intercept = lambda call: Reply("", 500) if b">M1<" in call.body else None
    ids = raise_reads("ACME", range(3))

    minute()

    assert [fate(admin, each)[0] for each in ids] == ["delivered", "retrying", "delivered"]


def test_what_is_raised_while_the_destination_is_off_arrives_once_it_is_on(admin, cis, minute):
    admin.patch("settings", {"Multispeak.CBMR.DestinationEnabled": False})
    [one] = raise_reads("ACME", [1])
    minute()
    assert "Set Multispeak.CBMR.DestinationEnabled" in fate(admin, one, "remark")[1]
    assert cis.calls == []

    admin.patch("settings", {"Multispeak.CBMR.DestinationEnabled": True})
    minute(seconds=1)

    assert fate(admin, one, "remark") == ("delivered", None)


def test_an_occasion_is_notified_once_and_only_if_its_transaction_commits(stack, cis, minute):
    def abandoned(transaction):
        result = ReadResult(Meter("ACME", "M9"), error="x")
        notify(transaction, "ACME", READING_CHANGED, result, occasion="9", meter_no="M9")
        raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError):
        atomically(abandoned)
    first = raise_reads("ACME", [1])
    minute()
    again = raise_reads("ACME", [1])
    minute()

    assert [read.attribute("objectID") for read in cis.taken()] == first == again


def test_a_lane_whose_sender_died_is_taken_over_when_the_lease_ends(cis, minute):
    put_all(LEASES, [Lease(DeliveryChannel("ACME", READING_CHANGED.name), NOON.replace(minute=1))])
    raise_reads("ACME", [1])

    minute(seconds=59)
    assert cis.calls == []
    minute(seconds=1)
    assert sizes(cis) == [1]


def test_a_sender_that_runs_out_of_time_wakes_its_lane_again(stack, cis, minute, monkeypatch):
    monkeypatch.setattr(sending, "TURN_SECONDS", 0)
    raise_reads("ACME", [1])
    [before] = tickets(stack)

    minute()

    [after] = tickets(stack)
    assert after["body"] == before["body"]
    assert after["revision"] != before["revision"]


def test_each_response_url_has_a_lane_and_is_checked_again_when_sending(admin, cis, minute):
    with SimulatedCis() as allowed, SimulatedCis() as withdrawn:
        admin.patch("settings", {"Multispeak.CBMR.AllowedResponseURLs": [allowed.url]})
        raise_reads("ACME", [1])
        raise_reads("ACME", [2], response_url=f"{allowed.url}/reads")
        [third] = raise_reads("ACME", [3], response_url=withdrawn.url)

        minute()

    assert [read.text("meterNo") for read in cis.taken()] == ["M1"]
    assert [call.path for call in allowed.calls] == ["/CB_MR/reads"]
    assert withdrawn.calls == []
    assert "not a configured destination" in fate(admin, third, "remark")[1]


def test_the_parked_are_listed_and_replayed_by_their_own_tenants_operators(admin, cis, minute):
    policy(admin, RetryCount=0, MaxAutoRecoveries=0)
    cis.turn(Mood.REFUSING)
    ids = raise_reads("ACME", range(3))
    minute()
    cis.turn(Mood.HEALTHY)
    admin.post("/tenants", {"id": "OTHER"})
    other, reader = acting_as(admin, tenant="OTHER"), new_user(admin, "r", [Permission.GET_METER])

    parked = admin.each("deliveries", "deliveries", fate="Parked", limit=2)
    assert sorted(each["id"] for each in parked) == sorted(ids)
    assert other.get("deliveries")["deliveries"] == []
    for client, refusal in ((other, "no notification"), (reader, "Access denied")):
        with pytest.raises(ApiError, match=refusal):
            client.post(f"deliveries/{ids[0]}/replay")
    assert admin.post("deliveries/replay", meter_no="M1") == {"replayed": 1, "next": None}
    minute()

    assert [fate(admin, each)[0] for each in ids] == ["parked", "delivered", "parked"]
