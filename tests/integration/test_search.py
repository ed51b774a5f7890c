"""Finding meters, and what an import keeps of their customers."""

import pytest

from metergate.adapters.meters import METERS
from metergate.adapters.search import INDEX_PROGRESS, progress_key
from metergate.adapters.store import atomically
from metergate.domain.meters import Meter
from metergate.protocols.xml_writer import element, leaf
from metergate.services.search import indexing
from metergate_tools.client import ApiError
from tests.support.eagle import MAC
from tests.support.messages import errors

HOMES = [
    {"meter_no": "AD100812", "transponder_id": "6100", "service_location": "L1"}
    | {"account_number": "100234-01", "customer_name": "Seán O'Brien", "billing_cycle": "07"}
    | {"address1": "12 Elm St", "city": "Springfield", "multiplier": "40"},
    {"meter_no": "w-2", "service_location": "L1", "account_number": "555", "service_type": "Water"},
    {"meter_no": "AD3", "address1": "112 Elm Street", "first_name": "Jane", "last_name": "Doe"},
]
AT_L1 = ["AD100812", "w-2"]


def load(admin, rows, **options):
    reply = admin.post("meter-imports", {"meters": rows, "install": True, **options})
    return [each["error"] or each["outcome"] for each in reply["meters"]]


def found(admin, q="", **query):
    return [each["meter_no"] for each in admin.each("meters", "meters", q=q, **query)]


def test_a_meter_is_found_by_whatever_a_caller_knows(admin):
    load(admin, HOMES)
    admin.post("gateways", {"mac": MAC, "meter_no": "AD3"})
    expected = {
        **dict.fromkeys(["ad100812", "0812", "6100", "100234-01", "10023401"], AT_L1[:1]),
        **dict.fromkeys(["12 Elm", "12 elm street", "Elm 12", "l1", "12 springfield"], AT_L1),
        **dict.fromkeys(["Brien", "obrien", "SEAN O'BRIEN", "brien elm"], AT_L1),
        **dict.fromkeys(["W-", "555"], AT_L1[1:]),
        **dict.fromkeys(["Doe, Jane", "112", "D8:D5:B9:00:10:01"], ("AD3",)),
        **dict.fromkeys(["oak", "12 oak", "%", "!!", "jane brien"], ()),
        "elm": ["AD3", *AT_L1],
        "s": AT_L1,
    }

    assert {q: found(admin, q) for q in expected} == {q: list(n) for q, n in expected.items()}
    assert found(admin, "elm", limit=1) == expected["elm"]
    assert found(admin, cycle="7") == AT_L1
    assert found(admin, "elm", service_type="water") == found(admin, condition="no device")
    with pytest.raises(ApiError, match="cursor"):
        admin.get("meters", q="elm", cursor="AD3")


def test_an_import_keeps_the_customer_and_can_be_sent_again(admin):
    assert load(admin, HOMES, dry_run=True) == load(admin, HOMES) == ["created"] * 3
    assert load(admin, HOMES) == ["unchanged"] * 3
    assert load(admin, [HOMES[2] | {"address1": "9 Oak Ave"}]) == ["changed"]

    meter = admin.get("meters/AD100812", details=True)
    assert (meter["multiplier"], meter["details"]) == (
        "40",
        {"account_number": "100234-01", "customer_name": "Seán O'Brien", "billing_cycle": "07"}
        | {"address": "12 Elm St, Springfield", "condition": "never_heard", "power": "unknown"}
        | {"last_heard_at": None},
    )
    admin.patch("meters/AD3", {"account_number": "77"})
    assert admin.get("locations/AT-AD3")["account_number"] == "77"
    admin.patch("meters/AD3", {"clear": ["account_number"]})
    assert (found(admin, "77"), found(admin, "555")) == ([], ["w-2"])
    assert (found(admin, "112 elm"), found(admin, "oak")) == ([], ["AD3"])


def test_the_index_follows_an_exchange_and_a_customers_new_name(admin):
    load(admin, HOMES[:1])
    admin.post("meters/AD100812/exchange", {"new_meter_no": "NEW"})
    renamed = element("customer", leaf("lastName", "Murphy"), objectID="OF-L1")

    reply = admin.soap("CustomerChangedNotification", element("changedCustomers", renamed))

    assert errors(reply) == []
    assert [found(admin, q) for q in ("murphy", "100234", "brien")] == [["NEW"], ["NEW"], []]


def test_meters_stored_before_the_index_are_found(stack, admin, monkeypatch):
    with monkeypatch.context() as earlier_release:
        earlier_release.setattr(indexing, "update", lambda *_: None)
        load(admin, HOMES)
    atomically(lambda transaction: transaction.delete(INDEX_PROGRESS, progress_key("ACME")))
    monkeypatch.setattr(indexing, "REQUEST_SECONDS", -1)
    monkeypatch.setattr(indexing, "_BATCH", 2)
    assert admin.get("meters", q="brien")["indexing"]

    stack.invoke("MetadataSweepFunction", {})

    assert not admin.get("meters", q="brien")["indexing"]
    assert [found(admin, "brien"), found(admin, cycle="7")] == [AT_L1, AT_L1]


def test_a_search_makes_no_more_calls_in_a_larger_fleet(admin, aws_calls):
    def calls():
        aws_calls.clear()
        assert found(admin, "12 Elm") == AT_L1
        return list(aws_calls)

    def grow(transaction):
        for number in range(100):
            transaction.put(METERS, Meter("ACME", f"X{number}"))

    load(admin, HOMES)
    few = calls()
    atomically(grow)

    assert calls() == few


@pytest.mark.parametrize("meter_no", [".", ".."])
def test_a_meter_that_no_url_can_name_is_refused(admin, meter_no):
    assert "only dots" in load(admin, [{"meter_no": meter_no}])[0]
