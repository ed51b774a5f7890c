"""The peers of a chaos run. Each knows its own truth, and uses only the public routes.

`play` does its part. `tend` keeps it answering, and names what it still waits for. `verify` runs
once nobody waits.
"""

from contextlib import suppress
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from fractions import Fraction

from metergate.domain.gateway_commands import IntervalChannel
from metergate.domain.gateways import Model
from metergate.domain.times import iso
from metergate.protocols.multispeak.outages import meter_of
from metergate_tools.client import ApiError
from metergate_tools.simulators.eagle import SimulatedEagle, register_wh
from metergate_tools.simulators.fleet.network import Air
from metergate_tools.simulators.fleet.plan import Plan
from metergate_tools.simulators.fleet.run import Fleet
from tests.support.exports import exported_rows
from tests.support.messages import values

MINUTE = timedelta(minutes=1)


def now():
    return datetime.now(UTC).replace(microsecond=0)


class Meters:
    """A lossy fleet: metadata pings, interval data, reprogramming and backfill."""

    def __init__(self, client, count, seed):
        self.client = client
        air = Air(loss=0.2, duplicate=0.1, reorder=0.2, seed=seed)
        self.fleet = Fleet(client, Plan(count, days=1, seed=seed, reconfigure=0.5), air)
        self.fleet.provision()
        self.meters = list(self.fleet.meters.values())

    def play(self):
        self.fleet.send_history()
        self._speak_again()

    def _speak_again(self):
        """The loss of a meter's last messages shows only when it is next heard."""
        self.fleet.collector.upload([each for meter in self.meters for each in meter.last_words()])

    def tend(self):
        self.fleet.answer()
        self.fleet.collector.upload(self.fleet.air.flush())
        backlog = self.client.get("esm/backlog")
        if backlog["held"]:
            self.fleet.ask_again_for_metadata()
        return {name: backlog[name] for name in ("tracked_frames", "held", "gaps")}

    def verify(self):
        stored = [
            (meter.meter_no, *reading)
            for meter in self.meters
            for reading in values(self.client, meter.meter_no, series="interval", limit=5000)
        ]
        assert stored == list(self.fleet.truth()) != []
        assert self.fleet.requests["BackfillRequest"], "nothing had to be backfilled"
        assert self.client.get("rejects")["rejects"] == []
        return f"{len(stored):,} intervals"


class Eagles:
    """One of each model is offline for an hour. One buffers, and the other must be asked."""

    def __init__(self, client):
        self.client, self.eagles = client, {}
        for number, model in enumerate((Model.Z109, Model.EAGLE_200), 1):
            mac, meter_no = f"0xd8d5b900100{number}", f"E{number}"
            url = client.post("gateways", {"mac": mac, "meter_no": meter_no})["upload_url"]
            self.eagles[meter_no] = SimulatedEagle(client, url, mac, now() - 90 * MINUTE, model)

    def play(self):
        for eagle in self.eagles.values():
            eagle.schedule = {"summation": 240}
            for online, minutes in ((True, 15), (False, 60), (True, 15)):
                eagle.online = online
                eagle.run_until(eagle.now + minutes * MINUTE)
        self.eagles["E1"].schedule = {"demand": 1}

    def tend(self):
        eagle = self.eagles["E1"]
        eagle.run_until(eagle.now + timedelta(seconds=1))  # a command needs an upload to ride on
        operations = self.client.get("backfill")["operations"]
        return {"EAGLE gaps": sum(each["meter_no"] == "E1" for each in operations)}

    def verify(self):
        for meter_no, eagle in self.eagles.items():
            assert eagle.history
            found = values(self.client, meter_no, series="register")
            assert {(q, time): Decimal(kwh) * 1000 for q, time, kwh in found} == {
                (f"{channel.name.lower()}_kwh", iso(time)): register_wh(channel, time)
                for channel in IntervalChannel
                for time in eagle.history
            }
        return f"{sum(len(eagle.history) for eagle in self.eagles.values())} summations"


class Outages:
    """Every meter loses its power and gets it back. The collector hears of it in any order."""

    def __init__(self, client, meters, oms, dice):
        self.client, self.meters, self.oms, self.dice = client, meters, oms, dice
        # After the meters' last interval, since they record energy whatever their power.
        self.off, self.on = now(), now() + timedelta(seconds=1)

    def play(self):
        frames = [
            meter.switch_power(powered, time)
            for meter in self.meters.meters
            for powered, time in ((False, self.off), (True, self.on))
        ]
        self.dice.shuffle(frames)
        for at in range(0, len(frames), 3):
            self.meters.fleet.collector.upload(frames[at : at + 3])

    def tend(self):
        return {}  # it is `Deliveries` that waits

    def verify(self):
        told = {
            (meter_of(event), event.text("outageEventType"), time)
            for event in self.oms.taken("ODEventNotification")
            if (time := datetime.fromisoformat(event.text("eventTime"))) <= self.on
        }
        assert told == {
            (meter.meter_no, *event)
            for meter in self.meters.meters
            for event in (("PowerOff", self.off), ("PowerOn", self.on))
        }
        for meter in self.meters.meters:
            [outage] = self.client.get(f"meters/{meter.meter_no}/power")["outages"]
            assert (outage["started_at"], outage["ended_at"]) == (iso(self.off), iso(self.on))
        return f"{len(told)} power events"


class Exports:
    """The first export begins before any data, so all that follows must come as late data."""

    def __init__(self, client, meters):
        self.client, self.day, self.read, self.rows = client, now().date(), 0, set()
        self.truth = {(*row, Fraction(value)) for *row, value in meters.fleet.truth()}

    def play(self):
        with suppress(ApiError):  # a 409, if a try that seemed to fail had begun it
            self.client.post("exports", {"day": str(self.day)})

    def tend(self):
        runs = self.client.get("exports")["exports"]
        if not runs[0]["finished_at"]:
            return {"export": (runs[0]["number"], runs[0]["tasks_left"])}
        for number in range(self.read + 1, runs[0]["number"] + 1):
            self.rows |= {
                (row["meter_no"], row["quantity"], row["time"], Fraction(row["value"]))
                for row in exported_rows(self.client, number)
                if row["quantity"].startswith("interval_") and row["value"]
            }
            self.read = number
        if owed := len(self.truth - self.rows):
            self.play()
        return {"intervals to export": owed}

    def verify(self):
        assert self.rows == self.truth != set()
        return f"{self.read} exports"
