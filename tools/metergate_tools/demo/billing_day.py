"""The demo's third part: customers, two billing cycles, and work for an operator to do."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta

from metergate.domain.esm.messages import Event, Events, Frame
from metergate.domain.esm.metadata import Metadata
from metergate.domain.events import EventCode
from metergate_tools.client import ApiError, Client
from metergate_tools.demo.first_reading import summations
from metergate_tools.simulators.fleet.load import Load
from metergate_tools.simulators.fleet.network import Air
from metergate_tools.simulators.fleet.plan import Plan
from metergate_tools.simulators.fleet.run import Fleet

LONG_METER, LONG_ADDRESS = "DEMO-3", "12 Elm Street"
FAULTY_METER, FAULTY_MAC, FAULTY_CYCLE = "DEMO-4", "0xd8d5b900de04", "7"
TRUE_KWH = 18_342
"""What the faulty meter's last read should have been."""

_SURNAMES = ("Okafor", "Lindqvist", "Moreau", "Tanaka", "Alvarez", "Novak", "Haddad", "Byrne")


class _TwoMonths(Plan):
    """One meter with hourly intervals, sent a day at a time, so that its past is few frames."""

    def meter_no(self, number: int) -> str:
        return LONG_METER

    def _metadata(self, start: datetime) -> Metadata:
        usual = super()._metadata(start)
        return replace(usual, intervals_per_message=24, channels=usual.channels[:1])


def long_history(client: Client) -> Fleet:
    """A meter that has all of last month."""
    fleet = Fleet(client, _TwoMonths(meters=1, days=62, seed=3, load=Load(seconds=3600)), Air())
    fleet.provision()
    [meter] = fleet.meters.values()
    fleet.transmit(frame for frames in meter.history() for frame in frames)
    return fleet


def misread_meter(client: Client) -> None:
    """Its newest read has lost a digit."""
    try:
        url = client.post("gateways", {"mac": FAULTY_MAC, "meter_no": FAULTY_METER})["upload_url"]
    except ApiError as error:
        if error.status == 409:  # an earlier run made it, and a user may have corrected it since
            return
        raise
    now, true = datetime.now(UTC).replace(microsecond=0), TRUE_KWH * 1000
    watt_hours = (true - 240, true - 160, true - 80, true // 10)
    reads = {now - timedelta(minutes=4 * (3 - n)): value for n, value in enumerate(watt_hours)}
    client.patch(f"meters/{FAULTY_METER}", {"since": min(reads).isoformat()})
    client.send("POST", url, content=summations(FAULTY_MAC, reads))


def import_customers(client: Client, street: list[str], others: list[str]) -> None:
    """`street` are the meters of Mill Lane, in order."""
    rows = [
        {"meter_no": meter_no, "service_location": f"L{number}", "address1": f"{number} Mill Lane"}
        | {"billing_cycle": "3", "has_switch": "yes"}
        for number, meter_no in enumerate(street, 1)
    ]
    rows += [
        {"meter_no": meter_no, "service_location": f"E{number}", "billing_cycle": FAULTY_CYCLE}
        | {"address1": f"{12 + 2 * number} Elm Street"}
        for number, meter_no in enumerate([LONG_METER, FAULTY_METER, *others])
    ]
    for number, row in enumerate(rows):
        row |= {"customer_name": _SURNAMES[number % len(_SURNAMES)], "city": "Springfield"}
        row["account_number"] = f"{100231 + number}-01"
    present = {each["meter_no"]: each["lifecycle"] for each in client.get("meters")["meters"]}
    kept = [row for row in rows if present.get(row["meter_no"]) != "Inventory"]  # not exchanged
    client.post("meter-imports", {"meters": kept})


def raise_alarms(fleet: Fleet) -> None:
    now = datetime.now(UTC).replace(microsecond=0)
    alarms = (
        Event(now - timedelta(minutes=40), EventCode.TAMPER_ATTEMPT_DETECTED, "cover removed"),
        Event(now - timedelta(hours=5), EventCode.LOW_BATTERY_DETECTED),
    )
    pairs = zip(list(fleet.meters)[1:], alarms, strict=False)
    fleet.transmit(Frame(transponder, now, Events((alarm,))) for transponder, alarm in pairs)
