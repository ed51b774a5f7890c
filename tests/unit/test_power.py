"""A power state, and the expiry and profile of a request."""

from functools import reduce

import pytest
from hypothesis import given
from hypothesis import strategies as st

from metergate.domain.errors import InvalidError
from metergate.domain.inquiries import Mode, ReadProfile
from metergate.domain.power import MAX_OBSERVATIONS, Cause, Observation, Outage, Power, PowerState
from metergate.protocols.multispeak.expiry import read_seconds
from metergate.protocols.xml_reader import parse
from tests.support.messages import NOON
from tests.support.outages import SECOND


def at(second):
    return NOON + second * SECOND


def off(second, **fields):
    return Observation(at(second), False, **fields)


def on(second, **fields):
    return Observation(at(second), True, **fields)


def after(*observations):
    return reduce(PowerState.told, observations, PowerState("ACME", "M1"))


STORY = [off(1), off(2), on(5), off(7), on(7), off(9)]


@given(st.permutations(STORY * 2))
def test_repeats_and_order_change_no_outage(arrivals):
    state = after(*arrivals)

    assert not state.powered
    assert [(each.started_at, each.ended_at) for each in state.outages()] == [
        (at(1), at(5)),
        (at(7), at(7)),
        (at(9), None),
    ]


def test_a_planned_outage_becomes_an_incident_when_the_meter_is_seen_to_outlast_it():
    planned = off(1, cause=Cause.PLANNED)

    assert after(planned).open_outage == Outage(at(1), None, Cause.PLANNED)
    assert after(planned, off(9, pinged=True)).open_outage == Outage(at(9), None, Cause.UNPLANNED)


def test_any_number_of_pings_leaves_an_outage_its_start():
    state = after(off(0), *(off(second, pinged=True) for second in range(1, 200)))

    assert len(state.observations) == MAX_OBSERVATIONS
    assert state.open_outage.started_at == at(0)


def test_an_incident_that_ends_within_a_planned_outage_is_closed_for_the_oms_in_either_order():
    gasp, back = off(1), on(5, cause=Cause.PLANNED)

    assert [each.power for each in after(gasp, back).announcements(back)] == [Power.ON]
    assert after(back).announcements(back) == []
    assert [each.power for each in after(back, gasp).announcements(gasp)] == [Power.OFF, Power.ON]


@pytest.mark.parametrize(
    ("expiry", "seconds"),
    [
        ("", None),
        ("<expTime>0</expTime>", None),
        ("<expirationTime>-1</expirationTime>", None),
        ("<expirationTime> 43006.707 </expirationTime>", 43006.707),
        ("<expirationTime>INF</expirationTime>", 86_400),
        ("<expTime>30</expTime>", 30),
        ('<expTime units="Minutes">1.5</expTime>', 90),
        ('<expTime units="milliseconds">2500</expTime>', 2.5),
        ('<expTime units="Years">1</expTime>', 86_400),
    ],
)
def test_an_expiry_is_read_in_its_units(expiry, seconds):
    assert read_seconds(parse(f"<request>{expiry}</request>")) == seconds


@pytest.mark.parametrize("expiry", [">NaN", ">soon", ' units="Other">5'])
def test_an_expiry_that_means_nothing_is_refused(expiry):
    with pytest.raises(InvalidError, match="expTime"):
        read_seconds(parse(f"<request><expTime{expiry}</expTime></request>"))


def test_a_profile_is_read_whatever_its_spacing_and_case():
    assert ReadProfile.parse("fast : On-The-Glass : 75 : 60") == ReadProfile(
        "fast", Mode.ON_THE_GLASS, 75, 60
    )


@pytest.mark.parametrize(
    "text", ["fast", "a:glass:1:1", "a:supervisory:100:1", "a:supervisory:1:0"]
)
def test_a_bad_profile_is_refused(text):
    with pytest.raises(InvalidError):
        ReadProfile.parse(text)
