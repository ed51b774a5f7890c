"""Every reading ends under the meter that really produced it, whatever the order of events.

The model is the street: sockets, each with a meter and a radio. It knows nothing of assignments.
"""

from dataclasses import replace
from itertools import count

import pytest
from hypothesis import Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, precondition, rule, run_state_machine_as_test

from metergate.adapters import aws
from metergate.domain.times import iso
from metergate_tools.client import Client
from tests.support.assignments import assign, counts, read, registers, setup
from tests.support.esm import HOURLY, Field, at, esm, frame
from tests.support.messages import add_meters, meter_xml
from tests.support.multispeak import remove_meters

SOCKETS = st.integers(0, 1)


class Street(RuleBasedStateMachine):
    def __init__(self, stack, admin, clock, tenant):
        super().__init__()
        admin.post("/tenants", {"id": tenant})
        admin.patch("settings", {"DefaultCustomerID": tenant})
        self.client = Client(replace(admin.connection, tenant=tenant), stack)
        self.stack, self.clock, self.field = stack, clock, Field(stack, self.client)
        self.numbers, self.hour = count(1), 0
        self.clock.now = at(0)
        self.in_the_air, self.delivered, self.paperwork = [], [], []
        self.truth = {}
        self.sockets = [(self.new_meter(), next(self.numbers)) for _ in range(2)]
        for meter_no, radio in self.sockets:
            self.client.post(
                "meters", {"meter_no": meter_no, "transponder_id": str(radio), "install": True}
            )
            self.power_up(meter_no, radio)
        self.an_hour_passes()

    def new_meter(self):
        meter_no = f"M{next(self.numbers)}"
        self.truth[meter_no] = ([], [])
        return meter_no

    def power_up(self, meter_no, radio):
        self.in_the_air += [setup(meter_no, self.hour, radio), frame(HOURLY, transponder=radio)]

    @rule()
    def an_hour_passes(self):
        self.hour += 1
        self.clock.now = at(self.hour)
        for meter_no, radio in self.sockets:
            value = next(self.numbers)
            interval = esm(self.hour, self.hour, plus=value - self.hour)
            self.in_the_air += [
                replace(interval, transponder=radio),
                read(self.hour - 0.5, value, radio),
            ]
            for values in self.truth[meter_no]:
                values.append(value)

    @rule(
        socket=SOCKETS, keeps_radio=st.booleans(), by=st.sampled_from(["cis", "dated", "undated"])
    )
    def a_meter_is_exchanged(self, socket, keeps_radio, by):
        old, radio = self.sockets[socket]
        new, radio, time = (
            self.new_meter(),
            radio if keeps_radio else next(self.numbers),
            at(self.hour),
        )
        self.sockets[socket] = new, radio

        def paperwork():
            if by == "cis":
                assert remove_meters(self.client, meter_xml(old)) == []
                assert add_meters(self.client, meter_xml(new, str(radio))) == []
                return
            body = {"new_meter_no": new, "transponder_id": str(radio)}
            self.client.post(
                f"meters/{old}/exchange", body | {"since": iso(time) if by == "dated" else None}
            )

        self.paperwork.append(paperwork)
        self.power_up(new, radio)
        self.an_hour_passes()

    @rule(socket=SOCKETS, is_dated=st.booleans())
    def a_radio_is_replaced(self, socket, is_dated):
        meter_no, radio, time = self.sockets[socket][0], next(self.numbers), at(self.hour)
        self.sockets[socket] = meter_no, radio
        self.paperwork.append(
            lambda: assign(self.client, meter_no, radio, time if is_dated else None)
        )
        self.power_up(meter_no, radio)
        self.an_hour_passes()

    @precondition(lambda self: not self.paperwork)
    @rule()
    def a_clerk_crosses_the_radios_and_corrects_it_later(self):
        (one, first), (other, second) = sockets = list(self.sockets)
        time = at(self.hour)
        assign(self.client, one, second, time)
        assign(self.client, other, first, time)
        self.paperwork.append(lambda: [assign(self.client, *each, time) for each in sockets])
        self.an_hour_passes()

    @precondition(lambda self: self.paperwork)
    @rule()
    def paperwork_comes(self):
        self.clock.advance(seconds=1)
        self.paperwork.pop(0)()

    @precondition(lambda self: self.in_the_air)
    @rule(random=st.randoms(use_true_random=True), share=st.sampled_from([0.3, 1]))
    def frames_arrive(self, random, share):
        random.shuffle(self.in_the_air)
        cut = round(len(self.in_the_air) * share)
        frames, self.in_the_air = self.in_the_air[:cut], self.in_the_air[cut:]
        self.delivered += frames
        self.field.send(*frames, *random.sample(self.delivered, min(2, len(self.delivered))))

    def teardown(self):
        while self.paperwork:
            self.paperwork_comes()
        self.field.send(*reversed(self.in_the_air))

        stored = {no: (counts(self.client, no), registers(self.client, no)) for no in self.truth}
        assert stored == self.truth
        assert self.field.held() == []


@pytest.mark.parametrize("examples", [4, pytest.param(40, marks=pytest.mark.scale)])
def test_every_reading_ends_under_the_meter_that_produced_it(stack, admin, frozen, examples):
    tenants = (f"T{number}" for number in count())

    def street():
        for table, items in stack.dump().items():  # moto slows as its tables grow
            for item in items if table != "AccessTable" else ():
                aws.call(
                    "dynamodb",
                    "delete_item",
                    TableName=table,
                    Key={k: item[k] for k in ("pk", "sk")},
                )
        return Street(stack, admin, frozen, next(tenants))

    run_state_machine_as_test(
        street,
        settings=settings(max_examples=examples, stateful_step_count=10, phases=[Phase.generate]),
    )
