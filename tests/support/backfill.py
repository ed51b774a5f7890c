"""A collector worked by hand, with backfill's rounds, and ways to look at both."""

from dataclasses import replace

from metergate.adapters import aws
from metergate.domain.downlink import SendOutcome
from metergate.domain.times import parse_time
from tests.support.esm import HOUR, HOURLY, SETUP, START, TRANSPONDER, Field, esm, frame


def hour(time):
    return ((parse_time("time", time) if isinstance(time, str) else time) - START) / HOUR


def asked(requests):
    """(meter, first hour, last hour) of each request."""
    return [
        (f"M{r.transponder - TRANSPONDER + 1}", hour(r.message.first), hour(r.message.last))
        for r in requests
    ]


class BackfillField(Field):
    def __init__(self, stack, client, clock):
        super().__init__(stack, client)
        self.clock = clock

    def meter(self, number, *heard, metadata=HOURLY):
        """Meter M<number> is set up, and heard for each (first, last) of its intervals."""
        setup = replace(SETUP, meter_no=f"M{number}")
        frames = [frame(setup), frame(metadata), *(esm(*part, metadata) for part in heard)]
        self.send(*(replace(each, transponder=TRANSPONDER + number - 1) for each in frames))

    def sweep(self, seconds=60):
        """The scheduled round, once any execution is overdue."""
        self.clock.advance(seconds=seconds)
        self.stack.invoke("BackfillSweepFunction", {})

    def round(self, seconds=60):
        """The requests that the next scheduled round puts on the air."""
        self.sweep(seconds)
        return self.collect()

    def collect(self):
        commands = self.collector.commands()
        self.collector.report(dict.fromkeys(commands, SendOutcome.SENT))
        return list(commands.values())

    def answer(self, requests, metadata=HOURLY):
        for request in requests:
            wanted = request.message
            first, last = (
                (t - metadata.changed_at) // metadata.step for t in (wanted.first, wanted.last)
            )
            reply = esm(first, last, metadata, channels=wanted.channels)
            self.send(
                replace(reply, transponder=request.transponder, request_id=request.request_id)
            )
        return asked(requests)

    def operations(self, **query):
        return list(self.client.each("backfill", "operations", **query))

    def spans(self, **query):
        return [(hour(each["after"]), hour(each["until"])) for each in self.operations(**query)]

    def configure(self, **settings):
        self.client.patch("settings", {f"esm.{name}": value for name, value in settings.items()})

    def lose(self, kind, keep=lambda item: False):
        """Delete stored items behind the head-end's back."""
        for table, items in self.stack.dump().items():
            for item in items:
                if item["kind"]["S"] == kind and not keep(item):
                    key = {"pk": item["pk"], "sk": item["sk"]}
                    aws.call("dynamodb", "delete_item", TableName=table, Key=key)
