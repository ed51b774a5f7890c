"""Gathering what is stored about a meter, to say why its data is missing. It changes nothing."""

from dataclasses import replace
from datetime import date
from itertools import islice, takewhile
from zoneinfo import ZoneInfo

from metergate.adapters import clock
from metergate.adapters.backfill import TURNS, turn_key
from metergate.adapters.rejects import newest_rejects
from metergate.adapters.store import Transaction
from metergate.domain.completeness import span_of
from metergate.domain.diagnosis import MAX_COUNTED, Evidence
from metergate.domain.meters import Meter
from metergate.services import power, settings
from metergate.services.backfill import coverage
from metergate.services.devices import driver_of


def evidence_of(meter: Meter, days: list[date]) -> Evidence:
    tenant, rules, now = meter.tenant, settings.of(meter.tenant), clock.now()
    zone = ZoneInfo(meter.zone_name(rules))
    span = span_of(days, zone, now)
    found = coverage.examine(Transaction(), meter, days, now)
    turn = TURNS.get(turn_key(tenant, meter.meter_no))
    rejects = islice(newest_rejects(tenant, meter.meter_no), MAX_COUNTED)
    evidence = Evidence(
        meter,
        rules,
        zone,
        span,
        found.coverage,
        gaps=[gap for gap in found.lacking if not gap.span.within(span).empty],
        hold=turn.hold if turn else None,
        outages=[
            outage
            for outage in power.state_of(meter).outages()
            if outage.ended_at is None or outage.ended_at > span.after
        ],
        rejects=list(takewhile(lambda reject: reject.received_at > span.after, rejects)),
    )
    reports = [driver_of(device).checks(device, evidence) for device in meter.devices]
    return replace(evidence, devices=reports)
