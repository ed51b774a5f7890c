"""The demo's second part: a small utility's day in a minute. Its devices then go on answering."""

import time
from collections.abc import Callable, Container, Iterator
from contextlib import ExitStack, contextmanager, suppress
from datetime import UTC, datetime, timedelta
from functools import partial
from typing import Any

from metergate.domain.credentials import new_password
from metergate.domain.destinations import Destination
from metergate.domain.settings.outbound import CIS, OMS, OUTAGE_DELIVERY
from metergate.domain.times import iso, parse_time
from metergate.protocols.xml_writer import element, leaf
from metergate_tools.client import ApiError, Client
from metergate_tools.demo import billing_day
from metergate_tools.demo.first_reading import upload_url
from metergate_tools.errors import CommandError
from metergate_tools.simulators.cis import Mood, SimulatedCis
from metergate_tools.simulators.eagle import SimulatedEagle
from metergate_tools.simulators.fleet.meter import SimulatedMeter
from metergate_tools.simulators.fleet.network import Air
from metergate_tools.simulators.fleet.plan import Plan
from metergate_tools.simulators.fleet.run import Fleet

PLAN = Plan(meters=8, days=2, seed=7, reconfigure=0.2)
EAGLE_METER, EAGLE_MAC = "DEMO-2", "0xd8d5b900de02"
EAGLE_PAST = timedelta(hours=12)

_LOSS = 0.15
_PATIENCE_SECONDS = 180
_IDLE_SECONDS = 2
_USER = "metergate-demo"
"""A destination with this user is the demo's own, and any other is left alone."""
_PARK_AT_ONCE = {OUTAGE_DELIVERY.retry_count.name: 0, OUTAGE_DELIVERY.max_recoveries.name: 0}


@contextmanager
def staged(client: Client, say: Callable[[str], None]) -> Iterator["Story"]:
    """Points the tenant at a simulated CIS and OMS, and on leaving undoes that."""
    with ExitStack() as cleanup:
        cis = cleanup.enter_context(_system(client, CIS.url.name, {}))
        oms = cleanup.enter_context(_system(client, OMS.url.name, _PARK_AT_ONCE))
        yield Story(client, say, cis, oms)


@contextmanager
def _system(client: Client, url: str, more: dict[str, int]) -> Iterator[SimulatedCis | None]:
    prefix, before = url.rpartition(".")[0], client.get("settings")
    if before[url] and before[f"{prefix}.DestinationUserId"] != _USER:
        yield None
        return
    with SimulatedCis(_USER, new_password()) as system:
        changes = system.settings(prefix) | more
        client.patch("settings", changes)
        try:
            yield system
        finally:
            with suppress(CommandError):  # the stack has died; the next run takes them over
                is_ours = client.get("settings")[url] == system.url
                client.patch("settings", dict.fromkeys(changes if is_ours else more))


class Story:
    def __init__(
        self,
        client: Client,
        say: Callable[[str], None],
        cis: SimulatedCis | None,
        oms: SimulatedCis | None,
    ) -> None:
        self.client, self.say, self.cis, self.oms = client, say, cis, oms
        self._devices: list[Callable[[], object]] = []
        """Each takes one turn at reporting and answering."""

    def tell(self) -> None:
        """A user may change anything meanwhile. That can end the story, but never the stack."""
        self.say("\nThe story goes on, and the console shows it:\n")
        try:
            veteran = billing_day.long_history(self.client)  # it is read while the rest goes on
            self._devices.append(veteran.answer)
            fleet = self._fleet_heals()
            self._eagle_reports()
            self._cis_is_notified(fleet)
            self._outage_passes(fleet)
            self._billing_day_comes(fleet, veteran)
            self.client.post("completeness/survey")
        except CommandError as error:
            self.say(f"The story ends early: {error}")
        self.say("\nThe simulated meters go on answering until Ctrl-C. Try Read now and Ping at")
        connection = self.client.connection
        self.say(f"  {connection.base_url}/console/{connection.tenant}/meters/{PLAN.meter_no(0)}")

    def keep_answering(self, alive: Callable[[], bool]) -> None:
        while alive():
            self._turn()
            time.sleep(_IDLE_SECONDS)

    def _fleet_heals(self) -> Fleet:
        fleet = Fleet(self.client, PLAN, Air(_LOSS, seed=PLAN.seed))
        fleet.provision()
        self._devices.append(fleet.answer)
        fleet.send_history()
        self.say(
            f"4. {PLAN.meters} radio meters send their load profiles, "
            f"and {fleet.air.lost} frames are lost in the air."
        )
        fleet.air.loss = 0
        fleet.transmit(frame for meter in fleet.meters.values() for frame in meter.last_words())
        numbers = {meter.meter_no for meter in fleet.meters.values()}
        self._until("the fleet's gaps to fill", lambda: self._is_healed(numbers, fleet.meters))
        requests = fleet.requests["BackfillRequest"]
        self.say(f"5. Backfill sends {requests} requests, and no gap is left.")
        return fleet

    def _eagle_reports(self) -> None:
        url, now = upload_url(self.client, EAGLE_MAC, EAGLE_METER), datetime.now(UTC)
        newest = self.client.get(f"gateways/{EAGLE_MAC}")["newest_summation_at"]
        start = parse_time("newest summation", newest) if newest else now - EAGLE_PAST
        if not newest:
            self.client.patch(f"meters/{EAGLE_METER}", {"since": iso(start)})
        online = min((now - start) / 4, EAGLE_PAST / 4)
        eagle = SimulatedEagle(self.client, url, EAGLE_MAC, start)
        eagle.schedule = {"summation": 300, "price": 3600}
        for eagle.online, until in ((True, start + online), (False, now - online), (True, now)):
            eagle.run_until(until)
        eagle.schedule["demand"] = 2  # a command can only ride on the reply to an upload
        self._devices.append(lambda: eagle.run_until(datetime.now(UTC)))
        self._until("the EAGLE's history", lambda: self._is_healed({EAGLE_METER}))
        eagle.schedule |= {"summation": 15, "demand": 60}  # a summation is what answers Read now
        self.say(
            f"6. {EAGLE_METER}'s EAGLE reports. Its history fills the time that it was offline."
        )

    def _cis_is_notified(self, fleet: Fleet) -> None:
        if (cis := self._if_named(self.cis, CIS)) is None:
            self.say("7. The settings name a CIS of your own, so the demo sends it nothing.")
            return
        for number, meter in enumerate(fleet.meters.values(), 1):
            cis.add_meter(meter.meter_no, meter.transponder, location=f"L{number}", rate="R1")
            cis.add_location(f"L{number}", servAddr1=f"{number} Mill Lane")
        self.client.post("cis/syncs/all/start")
        meter_no = PLAN.meter_no(0)
        asked = element("meterNos", leaf("string", meter_no))
        self.client.soap("InitiateMeterReadByMeterNumber", asked)
        read = self._until("the CIS's notification", lambda: next(cis.taken(), None))
        self.say(
            f"7. The CIS is synchronised, and asks to read {meter_no}. "
            f"ReadingChangedNotification brings it {read.text('posKWh')} kWh."
        )

    def _outage_passes(self, fleet: Fleet) -> None:
        if (oms := self._if_named(self.oms, OMS)) is None:
            self.say("8. The settings name an OMS of your own, so the demo cuts no power.")
            return
        street = list(fleet.meters.values())[-3:]

        def switch(powered: bool, meters: list[SimulatedMeter], fate: str) -> None:
            now = datetime.now(UTC).replace(microsecond=0)
            fleet.transmit(meter.switch_power(powered, now) for meter in meters)
            numbers = {meter.meter_no for meter in meters}
            self._until(f"power events to be {fate}", lambda: numbers <= self._newly(fate, now))

        try:
            switch(False, street, "delivered")
            self.say("8. Three meters lose power, and ODEventNotification tells the OMS.")
            time.sleep(_IDLE_SECONDS)
            switch(True, street[:-1], "delivered")
            oms.turn(Mood.SERVER_ERROR)
            switch(True, street[-1:], "parked")
        finally:
            oms.turn(Mood.HEALTHY)
        self.say(
            "9. The power returns. The OMS is down for one of those events, "
            "which is parked: replay it under Deliveries."
        )

    def _billing_day_comes(self, fleet: Fleet, veteran: Fleet) -> None:
        billing_day.raise_alarms(fleet)
        billing_day.misread_meter(self.client)
        street = [meter.meter_no for meter in fleet.meters.values()]
        billing_day.import_customers(self.client, street, [EAGLE_METER])
        last_month = partial(self._is_healed, {billing_day.LONG_METER}, veteran.meters)
        self._until("last month's readings", last_month)
        self.say(
            f"10. Customers are imported. Search for {billing_day.LONG_ADDRESS}, which has last "
            f"month's usage. A tamper alarm is open, and one meter holds up billing cycle "
            f"{billing_day.FAULTY_CYCLE}."
        )

    def _if_named(self, system: SimulatedCis | None, role: Destination) -> SimulatedCis | None:
        """The user may since have put a system of their own in its place."""
        return (
            system if system and self.client.get("settings")[role.url.name] == system.url else None
        )

    def _is_healed(self, meter_nos: Container[str], transponders: Container[int] = ()) -> bool:
        """It starts the round that the sweep would start within a minute."""
        if self.client.get("esm/backlog")["tracked_frames"]:
            return False
        held = any(h["transponder"] in transponders for h in self.client.each("esm/held", "held"))
        gaps = any(o["meter_no"] in meter_nos for o in self.client.each("backfill", "operations"))
        if gaps and not self.client.get("backfill/status")["running"]:
            with suppress(ApiError):  # the sweep came first
                self.client.post("backfill/run")
        return not (held or gaps)

    def _newly(self, fate: str, since: datetime) -> set[str]:
        """The meters whose notifications have met this fate."""
        found = self.client.get("deliveries", fate=fate)["deliveries"]
        return {each["meter_no"] for each in found if parse_time("at", each["raised_at"]) >= since}

    def _until(self, what: str, probe: Callable[[], Any]) -> Any:
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while (found := probe()) in (None, False):
            if time.monotonic() > deadline:
                raise CommandError(f"It waited {_PATIENCE_SECONDS} s for {what}")
            self._turn()
            time.sleep(1)
        return found

    def _turn(self) -> None:
        for device in list(self._devices):
            try:
                device()
            except CommandError as error:
                self._devices.remove(device)
                self.say(f"A simulated device stops: {error}")
