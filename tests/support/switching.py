"""Meters with switches behind one collector, worked by hand."""

from dataclasses import replace

from metergate.domain.downlink import SendOutcome
from metergate.domain.esm.messages import Frame
from metergate.protocols.xml_writer import element, leaf
from metergate_tools.simulators.fleet.relay import SimulatedRelay
from tests.support.esm import SETUP, START, Field
from tests.support.messages import errors
from tests.support.multispeak41 import meter_id, soap41


class Street(Field):
    """Meter Mn has transponder n."""

    def __init__(self, stack, client, clock, meters=1):
        super().__init__(stack, client)
        self.clock = clock
        self.relays = {n: SimulatedRelay() for n in range(1, meters + 1)}
        client.patch("settings", {"cd.enabled": True})
        for n in self.relays:
            meter = {"meter_no": f"M{n}", "transponder_id": str(n), "service_location": f"L{n}"}
            client.post("meters", meter | {"install": True, "has_switch": True})
        self.hear(*(Frame(n, START, replace(SETUP, meter_no=f"M{n}")) for n in self.relays))

    def hear(self, *frames):
        self.collector.upload(frames, track=False)
        self.stack.drain()

    def order(self, action, meter_no="M1", **more):
        order = {"action": action, "reason": "Test"} | more
        return self.client.post(f"meters/{meter_no}/switch", order)

    def collect(self):
        commands = self.collector.commands()
        self.collector.report(dict.fromkeys(commands, SendOutcome.SENT))
        return list(commands.values())

    def answer_to(self, request):
        report = self.relays[request.transponder].answer(request.message, self.clock.now)
        return Frame(request.transponder, self.clock.now, report, request.request_id)

    def obey(self):
        self.hear(*map(self.answer_to, self.collect()))

    def switch(self, meter_no="M1"):
        return self.client.get(f"meters/{meter_no}/switch")

    def fates(self, meter_no="M1"):
        return [each["fate"] for each in reversed(self.switch(meter_no)["commands"])]


def connect_disconnect(client, version, action, *meter_nos, **parameters):
    """Send InitiateConnectDisconnect, and return its errors."""
    events = (
        element(
            "connectDisconnectEvent",
            leaf("meterID", each) if version == "3.0" else meter_id(each),
            leaf("loadActionCode", action),
            leaf("reasonCode" if version == "3.0" else "CDReasonCode", "NonPayment"),
        )
        for each in meter_nos
    )
    content = element("cdEvents", *events), *map(leaf, parameters, parameters.values())
    if version == "3.0":
        return errors(client.soap("InitiateConnectDisconnect", *content))
    return errors(soap41(client, "InitiateConnectDisconnect", *content))
