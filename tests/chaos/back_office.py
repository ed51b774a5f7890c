"""The CIS and the OMS of a chaos run. They are actors, like those of `actors`."""

import itertools
from collections import defaultdict
from contextlib import suppress
from functools import partial

from metergate.protocols.multispeak.envelope import Version
from metergate.protocols.multispeak.outages import meter_of
from metergate.protocols.xml_writer import element, leaf
from metergate_tools.client import ApiError, Client
from metergate_tools.errors import UnreachableError
from metergate_tools.simulators.cis import soap_fault
from tests.support.messages import add_meters, errors, meter_xml
from tests.support.multispeak import change_meters, remove_meters

FAULT_CHANCE = 0.25

_READ, _PING = "InitiateMeterReadByMeterNumber", "InitiateOutageDetectionEventRequest"
_ANSWERS = {_READ: "ReadingChangedNotification", _PING: "ODEventNotification"}


def _insist(send, client, meter):
    """Send it again while the reply says to.

    If a try that seemed to fail took effect, the next is told that the meter is in that state.
    """
    while refused := send(client, meter):
        [(_, reason)] = refused
        if reason.startswith("Invalid lifecycle state"):
            return
        assert "again" in reason, reason


class Deliveries:
    """The CIS and the OMS answer some notifications with a fault, and the OMS speaks only 3.0.

    An operator replays the readings that were refused.
    """

    def __init__(self, client, peers, dice, note):
        self.client, self.peers, self.dice, self.note = client, peers, dice, note
        self.faulted = set()
        for peer in peers:
            peer.intercept = partial(self._answer, peer, peer.intercept)

    def _answer(self, peer, otherwise, call):
        if not call.method.endswith("Notification"):
            return otherwise(call)
        if call.message.body.namespace != Version.V30.namespace:
            reason = f"No such operation '{call.method}'"
        elif call.method not in self.faulted or self.dice.random() < FAULT_CHANCE:
            self.faulted.add(call.method)
            reason = "The database is closed"
        else:
            return None
        peer.calls.remove(call)  # it has taken nothing
        self.note()
        return soap_fault(reason)

    def tend(self):
        return {"refused": self.client.post("deliveries/replay", fate="refused")["replayed"]}

    def _all(self):
        return list(self.client.each("deliveries", "deliveries", limit=1000))

    def undelivered(self):
        """Dear to ask, so it is asked last."""
        return {"notifications": sum(each["fate"] != "delivered" for each in self._all())}

    def verify(self):
        calls = [c for peer in self.peers for c in peer.calls if c.method.endswith("Notification")]
        taken = {item.attribute("objectID") for c in calls for item in next(iter(c.message.body))}
        delivered = [each for each in self._all() if each["fate"] == "delivered"]
        # In 3.0 a switch's callback has no objectID, so those can only be counted.
        unnamed = "CDStateChangedNotification"
        assert {each["id"] for each in delivered if each["type"] != unnamed} - taken == set()
        heard = sum(call.method == unnamed for call in calls)
        assert sum(each["type"] == unnamed for each in delivered) <= heard
        assert self.faulted >= set(_ANSWERS.values())
        return f"{len(taken)} notifications"


class Changes:
    """Meters are added, changed and removed."""

    def __init__(self, client, count, dice):
        self.client, self.dice = client, dice
        self.transponders = {f"C{number}": 1000 + number for number in range(count)}
        self.truth = {}

    def play(self):
        for send in (add_meters, change_meters, change_meters):
            self.truth = {no: ("Install", self.dice.randint(4, 9)) for no in self.transponders}
            for meter_no, (_, dials) in self.truth.items():
                meter = meter_xml(meter_no, self.transponders[meter_no], dials=dials)
                _insist(send, self.client, meter)
        for meter_no in list(self.truth)[::2]:
            _insist(remove_meters, self.client, meter_xml(meter_no))
            self.truth[meter_no] = ("Inventory", self.truth[meter_no][1])

    def tend(self):
        return {}

    def verify(self):
        meters = {meter_no: self.client.get(f"meters/{meter_no}") for meter_no in self.truth}
        assert {no: (m["lifecycle"], m["dials"]) for no, m in meters.items()} == self.truth
        return f"{len(meters)} changed meters"


class Sync:
    """Its execution is stopped at the second page, whatever else befalls it."""

    def __init__(self, client, cis, count, stop_executions):
        self.client = client
        self.truth = {f"S{number:03}": 4 + number % 5 for number in range(count)}
        for number, (meter_no, dials) in enumerate(self.truth.items()):
            cis.add_meter(meter_no, 2000 + number, dials=dials)
        cis.page_size, pages = 3, itertools.count(1)

        def intercept(call):
            if call.method == "GetAllMeters" and next(pages) == 2:
                stop_executions()

        cis.intercept = intercept

    def play(self, **options):
        with suppress(ApiError):  # a 409, if a try that seemed to fail had begun it
            self.client.post("cis/syncs/meters/start", **options)

    def _run(self):
        [run] = self.client.get("cis/syncs/meters")["syncs"]
        return run

    def tend(self):
        run = self._run()
        if run["state"] == "failed":  # five crashes in a row, which an operator is told of
            self.play(resume=True)
        return {"meters to sync": run["state"] != "completed" and (run["state"], run["applied"])}

    def verify(self):
        meters = self.client.each("meters", "meters")
        assert {m["meter_no"]: m["dials"] for m in meters if m["meter_no"] in self.truth} == (
            self.truth
        )
        assert self._run()["applied"] == len(self.truth)
        return f"{len(self.truth)} synced meters"


class Inquiries:
    """On-demand reads and pings. Each try has its own transactionID, and is not repeated."""

    def __init__(self, client, meters, cis, oms):
        self.client, self.peers = Client(client.connection), {_READ: cis, _PING: oms}
        self.meters = {meter.meter_no: meter for meter in meters.meters}
        self.acknowledged = set()
        self.tries = (f"try-{number}" for number in itertools.count())

    def play(self):
        for method in (_READ, _PING, _READ):
            self._ask_all(method)

    def _ask_all(self, method):
        left = {*self.meters, "E1"}
        while left:
            with suppress(UnreachableError):  # a timeout, which acknowledges nothing
                left -= self._ask(method, sorted(left), next(self.tries))

    def _ask(self, method, meter_nos, transaction):
        reply = self.client.soap(
            method,
            element("meterNos", *(leaf("string", each) for each in meter_nos)),
            leaf("transactionID", transaction),
            leaf("expirationTime", 200),
        )
        if reply.is_server_error:
            return set()
        assert all("again" in reason for _, reason in errors(reply)), reply.text
        taken = set(meter_nos) - {meter_no for meter_no, _ in errors(reply)}
        self.acknowledged |= {(transaction, meter_no) for meter_no in taken}
        return taken

    def _outcomes(self):
        """A notification may come twice, but never with another id or content."""
        outcomes = defaultdict(set)
        for method, peer in self.peers.items():
            for call in (each for each in list(peer.calls) if each.method == _ANSWERS[method]):
                transaction = call.message.body.text("transactionID")
                for item in next(iter(call.message.body)) if transaction else ():
                    meter_no, said = (_read if method == _READ else _power)(item)
                    outcomes[transaction, meter_no].add((item.attribute("objectID"), said))
        return outcomes

    def _radio_answers(self):
        """(method, meter, what it said) of each that a radio answered in time."""
        return [
            (_PING if said.startswith("Power") else _READ, meter_no, said)
            for (_, meter_no), outcomes in self._outcomes().items()
            for _, said in outcomes
            if said not in _SILENCES and meter_no in self.meters
        ]

    def tend(self):
        """All may have been lost or have expired, and then there would be nothing to check."""
        if not self.acknowledged - self._outcomes().keys():
            for method in _ANSWERS.keys() - {method for method, _, _ in self._radio_answers()}:
                self._ask_all(method)
        return {"outcomes": len(self.acknowledged - self._outcomes().keys())}

    def verify(self):
        assert {asked: each for asked, each in self._outcomes().items() if len(each) > 1} == {}
        answers = self._radio_answers()
        assert {method for method, _, _ in answers} == {_READ, _PING}
        for _, meter_no, said in answers:
            assert said in ("PowerOn", _whole_kwh(self.meters[meter_no]))
        return f"{len(self.acknowledged)} reads and pings ({len(answers)} answered by radio)"


_SILENCES = ("No response from meter", "No routes to endpoint", "NoResponse")


def _read(item):
    return item.text("meterNo"), item.attribute("errorString") or item.text("posKWh")


def _power(item):
    return meter_of(item), item.text("outageEventType")


def _whole_kwh(meter):
    last = meter.recordings[-1]
    return str(int(last.register(1, last.length) * last.metadata.channels[0].measure.scale))
