from dataclasses import replace

import pytest

from metergate.domain.esm import messages as m
from metergate.domain.esm.measures import Measure, Source
from tests.support.backfill import BackfillField, asked
from tests.support.esm import at, esm, frame


@pytest.fixture
def field(stack, admin, frozen):
    return BackfillField(stack, admin, frozen)


def test_what_a_meter_lacks_is_given_up_at_once_and_the_older_part_is_fetched(field):
    field.meter(1, (1, 2), (13, 14))
    [request] = field.round()
    assert asked([request]) == [("M1", 9, 12)]

    answer = replace(frame(m.NotInHistory(1, at(6), at(12))), request_id=request.request_id)
    field.send(answer, answer)

    assert field.spans(state="given_up") == [(6, 12)]
    assert field.operations(state="given_up")[0]["reason"] == "not_in_history"
    assert [field.answer(field.round()) for _ in range(2)] == [[("M1", 3, 6)], []]
    field.send(esm(7, 8))
    assert field.spans(state="given_up") == [(8, 12)]


def test_reverse_flow_has_a_name_of_its_own_and_two_values_under_one_name_are_refused(field):
    field.meter(1)
    forward, reverse = Measure(Source.WATER_VOLUME, "L"), Measure(Source.REVERSE_WATER_VOLUME, "L")

    for hour, second in enumerate((reverse, forward), 1):
        field.send(m.RegisterRead(at(hour), (m.Register(forward, 90), m.Register(second, 2))))

    stored = {each["quantity"]: each["value"] for each in field.readings("register")}
    assert stored == {"water_volume": "90", "reverse_water_volume": "2"}
    assert field.reasons() == ["The read has two values for water_volume"]
