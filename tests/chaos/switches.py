"""A CIS that connects and disconnects meters, whose commands and answers go astray."""

from dataclasses import replace
from datetime import UTC, datetime

from metergate.domain.downlink import SendOutcome
from metergate.domain.esm.messages import Frame, RelayAction, RelayRequest
from metergate_tools.simulators.fleet.network import Air, SimulatedCollector
from metergate_tools.simulators.fleet.relay import SimulatedRelay
from tests.support.esm import SETUP
from tests.support.messages import add_meters, meter_xml
from tests.support.switching import connect_disconnect

_MEANT = {"connect": "CONNECTED", "disconnect": "DISCONNECTED", "arm": "ARMED"}


class Switches:
    """An actor, like those of `actors`. `pause` lets time pass, and the head-end catch up."""

    def __init__(
        self,
        client,
        count,
        cis,
        dice,
        *,
        versions=("3.0", "4.1"),
        now=lambda: datetime.now(UTC),
        pause=lambda: None,
    ):
        self.client, self.cis, self.dice, self.now, self.pause = client, cis, dice, now, pause
        self.versions = versions
        self.relays = {3000 + number: SimulatedRelay() for number in range(count)}
        self.down, self.up = (Air(0.2, 0.3, 0.4, dice.randrange(10**6)) for _ in range(2))
        self.protected, self.acknowledged, self.orders = set(), set(), 6 * count
        self.collector = SimulatedCollector.registered(client, "switches")
        client.patch("settings", {"cd.enabled": True, "cd.maxDisconnectsPerHour": 1000})
        assert add_meters(client, *(meter_xml(f"D{n}", n) for n in self.relays)) == []
        for n in self.relays:
            client.patch(f"meters/D{n}", {"has_switch": True})
        setups = [Frame(n, self._time(), replace(SETUP, meter_no=f"D{n}")) for n in self.relays]
        self.collector.upload(setups, track=False)

    def play(self):
        for number in range(self.orders):
            self.pause()
            n = self.dice.choice(list(self.relays))
            self._order(
                n, self.dice.choice(["Disconnect", "Disconnect", "Connect", "Arm"]), f"cd-{number}"
            )
            self.relays[n].load_side_voltage = self.dice.random() < 0.2
            if self.dice.random() < 0.2:
                self._protect(n)
            if self.dice.random() < 0.7:
                self._carry()

    def _order(self, n, action, transaction):
        version, seconds = self.dice.choice(self.versions), self.dice.choice([5, 60, 200])
        options = {"transactionID": transaction, "expirationTime": seconds}
        if connect_disconnect(self.client, version, action, f"D{n}", **options) == []:
            self.acknowledged.add(transaction)

    def _protect(self, n):
        self.protected ^= {n}
        self.client.patch(f"meters/D{n}", {"protected": n in self.protected})

    def _carry(self):
        asked_at, commands = self.now(), self.collector.commands()
        requests = [each for each in commands.values() if isinstance(each.message, RelayRequest)]
        for each in requests:
            assert each.message.expires_at >= asked_at.replace(microsecond=0), "sent after expiry"
            is_cut = each.message.action is RelayAction.DISCONNECT
            assert not (is_cut and each.transponder in self.protected), "sent to a protected meter"
        # One that is not reported on is handed out again.
        self.collector.report(
            {name: SendOutcome.SENT for name in commands if self.dice.random() < 0.7}
        )
        self._answer(self.down.carry(requests))

    def _answer(self, requests):
        now = self._time()
        answers = (
            Frame(
                r.transponder, now, self.relays[r.transponder].answer(r.message, now), r.request_id
            )
            for r in requests
        )
        self.collector.upload(self.up.carry(answers), track=False)

    def _time(self):
        return self.now().replace(microsecond=0)

    def _switches(self):
        return {n: self.client.get(f"meters/D{n}/switch") for n in self.relays}

    def tend(self):
        self._carry()
        self._answer(self.down.flush())
        self.collector.upload(self.up.flush(), track=False)
        calls = (
            each for each in list(self.cis.calls) if each.method == "CDStateChangedNotification"
        )
        told = {call.message.body.text("transactionID") for call in calls}
        fates = [
            each["fate"] for switch in self._switches().values() for each in switch["commands"]
        ]
        return {
            "switch commands": fates.count("waiting"),
            "callbacks": len(self.acknowledged - told),
        }

    def verify(self):
        confirmed = failed = 0
        for n, switch in self._switches().items():
            for each in switch["commands"]:
                assert not each["sent_at"] or _time(each["sent_at"]) < _time(each["expires_at"])
                confirmed, failed = confirmed + (not each["error"]), failed + bool(each["error"])
            for newest in switch["commands"][:1]:
                assert newest["fate"] == "confirmed" or newest["error"], newest
                if newest["fate"] == "confirmed":
                    meant = _MEANT[newest["action"]]
                    assert (self.relays[n].state.name, switch["state"].upper()) == (meant, meant)
        assert confirmed + failed >= len(self.acknowledged) > 0
        return f"{confirmed + failed} switch commands ({confirmed} confirmed)"


def _time(text):
    return datetime.fromisoformat(text)
