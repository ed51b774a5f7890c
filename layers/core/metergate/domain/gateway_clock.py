"""Times for readings that have none, or that carry a gateway's own unreliable clock.

A meter keeps good time. A gateway can be months out, and an old upload looks just like one from
a slow clock, so the clock is only overruled on evidence.
"""

from dataclasses import replace
from datetime import datetime, timedelta

from metergate.domain.gateway_uploads import Clock, GatewayUpload, Sample

ESTIMATED_TIME = "estimated_time"
"""A flag: the time is not the device's, whose clock was wrong or silent."""

NEAR = timedelta(minutes=5)
JUMP = timedelta(days=2)
"""A clock that is wrong also jumps about, by as much as a day."""


def clock_lag(
    upload: GatewayUpload, known: timedelta, max_age: timedelta, now: datetime
) -> timedelta:
    """How slow the gateway's clock is, given the lag `known` from earlier uploads."""
    if upload.sent_at is None:
        return known
    lag = now.replace(microsecond=0) - upload.sent_at
    if abs(lag) <= NEAR:
        return timedelta(0)
    if abs(lag - known) <= NEAR:
        return known  # held steady, so that a repeated upload gets the same times
    samples = upload.of(Sample)
    is_wrong = (
        lag < timedelta(0)
        or (known and abs(lag - known) <= JUMP)
        or any(s.clock is Clock.METER and s.reading.time > upload.sent_at + NEAR for s in samples)
        or (lag > max_age and any(s.clock is Clock.NONE for s in samples))
    )
    return lag if is_wrong else timedelta(0)


def timed(sample: Sample, sent_at: datetime | None, lag: timedelta, now: datetime) -> Sample:
    """The sample at its true time, as nearly as that can be told."""
    time = sample.reading.time
    if sample.clock is Clock.METER:
        return sample
    if sample.clock is Clock.GATEWAY and sent_at and lag and time <= sent_at + NEAR:
        time += lag
    elif sample.clock is Clock.GATEWAY and time <= now + NEAR:
        return sample
    else:
        time = sent_at + lag if sent_at else now.replace(microsecond=0)
    return replace(sample, reading=replace(sample.reading, time=time, flags=(ESTIMATED_TIME,)))
