"""The sync with a CIS. Unless marked `workflows`, a test takes the state machine's part."""

import json
from itertools import cycle

import pytest

from metergate.adapters import aws
from metergate.domain.access import Permission
from metergate.domain.sync import SyncSubject
from metergate.services.sync import steps, storing
from metergate_tools.client import ApiError
from metergate_tools.simulators.cis import Mood, SimulatedCis, soap_reply
from tests.support.messages import add_meters, meter_xml, new_user
from tests.support.reference import assert_valid, official_schema
from tests.support.waiting import eventually


@pytest.fixture
def cis(admin, monkeypatch):
    monkeypatch.setenv("ALLOW_PLAIN_HTTP", "true")
    with SimulatedCis() as cis:
        cis.page_size = 2
        admin.patch("settings", cis.settings())
        yield cis


@pytest.fixture
def sync(stack, admin):
    """Start a sync, run it to its end and return its status."""

    def run(subject="meters", **query):
        admin.post(f"cis/syncs/{subject}/start", **query)
        finish(stack)
        return status(admin, subject)

    return run


def finish(stack):
    for each in stack.executions("SyncMachine"):
        arn = each["executionArn"]
        state = json.loads(
            aws.call("stepfunctions", "describe_execution", executionArn=arn)["input"]
        )
        while state.get("more", True):
            state = stack.invoke("SyncFunction", state)


def status(client, subject="meters"):
    return client.get(f"cis/syncs/{subject}")["syncs"][-1]


def stock(cis, count):
    for n in range(count):
        cis.add_meter(f"M{n}", n, location=f"L{n}")
        cis.add_location(f"L{n}", revenueClass="40")


def cursors(cis):
    return [call.message.body.text("lastReceived") for call in cis.calls]


def rates(client):
    return {meter["meter_no"]: meter["rate_code"] for meter in client.each("meters", "meters")}


@pytest.mark.workflows
def test_the_state_machine_syncs_meters_and_then_their_locations(stack, admin, cis, monkeypatch):
    monkeypatch.setattr(steps, "STEP_SECONDS", 0)
    stock(cis, 3)

    admin.post("cis/syncs/all/start")

    eventually(lambda: stack.executions("SyncMachine")[0]["status"] == "SUCCEEDED")
    assert rates(admin) == {"M0": "40", "M1": "40", "M2": "40"}
    assert [each["state"] for each in admin.get("cis/syncs/all")["syncs"]] == ["completed"] * 2


def test_every_request_satisfies_the_official_schema(admin, cis, sync):
    stock(cis, 3)
    sync("all")
    admin.post("cis/ping")
    admin.get("cis/methods")

    assert len({call.method for call in cis.calls}) == 4
    for call in cis.calls:
        assert_valid(call.body, official_schema("multispeak/3.0ac/CB_Server.wsdl"))


@pytest.mark.parametrize(
    ("quirk", "asked"),
    [("sends_last_sent", [None, "M1"]), ("knows_remaining", [None, "M1", "M2"])],
)
def test_paging_needs_neither_last_sent_nor_a_count(cis, sync, quirk, asked):
    stock(cis, 3)
    setattr(cis, quirk, False)

    done = sync()

    assert (done["state"], done["applied"], cursors(cis)) == ("completed", 3, asked)


def test_last_sent_outranks_the_object_id_and_no_count_means_the_end(cis, sync):
    stock(cis, 1)
    headers = iter([{"LastSent": "row 17", "ObjectsRemaining": 5}, {"LastSent": "row 18"}])
    cis.intercept = lambda call: soap_reply(call, cis.meters["M0"], **next(headers))

    assert sync()["state"] == "completed"
    assert cursors(cis) == [None, "row 17"]


@pytest.mark.parametrize("circle", ["A", "AB", "ABCDE", [None]])
def test_a_cursor_that_gets_nowhere_ends_the_sync(cis, sync, circle):
    given = cycle(circle)
    cis.intercept = lambda call: soap_reply(call, LastSent=next(given), ObjectsRemaining=1)

    done = sync()

    assert done["state"] == "failed"
    assert "The cursor did not move" in done["reason"]


def test_a_bad_meter_is_left_unchanged_and_reported_and_the_rest_go_through(admin, cis, sync):
    add_meters(admin, meter_xml("M1", 1))
    cis.add_meter("M1", 1, rate="R", dials=99)
    cis.add_meter("M2", 2, rate="R", amr_type=" sens ")
    cis.add_meter("M3", 3, amr_type=None)

    done = sync()

    assert (done["state"], done["received"], done["ignored"]) == ("completed-with-errors", 3, 1)
    assert [(e["object_id"], "dials" in e["reason"]) for e in done["errors"]] == [("M1", True)]
    assert rates(admin) == {"M1": None, "M2": "R"}


def test_an_unknown_meter_is_skipped_unless_the_inventory_may_be_bypassed(admin, cis, sync):
    admin.patch("settings", {"LifeCycle.AllowBypassInventoryState": False})
    stock(cis, 1)

    assert (sync()["skipped"], rates(admin)) == (1, {})


@pytest.mark.parametrize(
    ("add", "ignore", "outcome"),
    [(False, True, "skipped"), (False, False, "refused"), (True, False, "applied")],
)
def test_an_unknown_location_follows_the_lifecycle_properties(
    admin, cis, sync, add, ignore, outcome
):
    admin.patch(
        "settings",
        {
            "meterlifecycle.serviceLocation.strictUpdateDisable": add,
            "meterlifecycle.ignoreMissingServiceLocation": ignore,
        },
    )
    cis.add_location("L1", servCity="Dahlonega")

    assert sync("service-locations")[outcome] == 1


def test_the_revenue_class_reaches_every_meter_of_a_crowded_location(admin, cis, sync):
    add_meters(admin, *(meter_xml(f"M{n}", n, location="FLATS") for n in range(50)))
    cis.add_location("FLATS", revenueClass="40")

    sync("service-locations")

    assert list(rates(admin).values()) == ["40"] * 50


def test_a_stop_takes_hold_between_sub_batches_and_a_resume_counts_each_meter_once(
    admin, cis, sync, monkeypatch
):
    admin.patch("settings", {"rniMeterBatchSize": 1})
    stock(cis, 5)

    def stop_at_the_third(*arguments):
        outcomes = storing.store_meters(*arguments)
        if len(rates(admin)) == 3:
            admin.post("cis/syncs/meters/stop")
        return outcomes

    with monkeypatch.context() as patch:
        size = steps._SUBJECTS[SyncSubject.METERS][1]
        patch.setitem(steps._SUBJECTS, SyncSubject.METERS, (stop_at_the_third, size))
        assert sync("all")["state"] == "stopped"
    assert (list(rates(admin)), status(admin)["last_received"]) == (["M0", "M1", "M2"], "M1")

    assert sync("all", resume=True)["applied"] == status(admin)["applied"] == 5


@pytest.mark.parametrize(
    ("mood", "tries", "advice"),
    [(Mood.HTML, 4, "DestinationURL"), (Mood.FAULTING, 1, "billing database is closed")],
)
def test_a_cis_that_keeps_failing_ends_the_sync_with_the_cause(cis, sync, mood, tries, advice):
    cis.turn(mood)

    done = sync()

    assert (done["state"], len(cis.calls)) == ("failed", tries)
    assert advice in done["reason"]


def test_a_step_that_keeps_crashing_is_reported(stack, admin, cis):
    admin.post("cis/syncs/meters/start")
    arn = stack.executions("SyncMachine")[0]["executionArn"]
    state = json.loads(aws.call("stepfunctions", "describe_execution", executionArn=arn)["input"])

    stack.invoke("SyncFunction", state | {"crash": {"Error": "Runtime.ExitError"}})

    assert status(admin)["state"] == "failed"


def test_a_sync_that_lost_its_execution_is_revived_once(stack, admin, cis, frozen):
    stock(cis, 3)
    admin.post("cis/syncs/meters/start")
    started = []

    for seconds in (119, 2, 0):
        frozen.advance(seconds=seconds)
        stack.invoke("OutboundSweepFunction", {})
        started.append(len(stack.executions("SyncMachine")))
    finish(stack)

    assert started == [1, 2, 2]
    assert (status(admin)["state"], cursors(cis)) == ("completed", [None, "M1"])


def test_a_start_is_refused_with_the_reason(stack, admin, cis):
    operator = new_user(admin, "operator", [Permission.OPERATE])
    admin.post("cis/syncs/meters/start")

    with pytest.raises(ApiError, match="meters is already running"):
        admin.post("cis/syncs/all/start")
    with pytest.raises(ApiError, match="nothing to resume"):
        admin.post("cis/syncs/service-locations/start", resume=True)
    with pytest.raises(ApiError, match="Update Meter"):
        operator.post("cis/syncs/service-locations/start")
    admin.patch("settings", {"Multispeak.CBMR.DestinationURL": None})
    with pytest.raises(ApiError, match=r"Set Multispeak\.CBMR\.DestinationURL"):
        admin.post("cis/syncs/service-locations/start")
    assert status(admin, "service-locations")["state"] == "never-run"
    assert len(stack.executions("SyncMachine")) == 1
