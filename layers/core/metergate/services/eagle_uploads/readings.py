"""The steps that give each reading its time, its scale and its meter."""

from dataclasses import replace
from datetime import timedelta

from metergate.adapters.gateways import HeldReading
from metergate.adapters.readings import StoredReading
from metergate.domain.gateway_clock import clock_lag, timed
from metergate.domain.gateway_commands import IntervalChannel
from metergate.domain.gateway_status import MeterInfo
from metergate.domain.gateway_uploads import ProfileData, Sample, Unusable, scaled, unscalable
from metergate.domain.gateways import Scale
from metergate.domain.readings import Reading, Series, arrived
from metergate.domain.settings.eagle import (
    DEMAND_RETENTION_DAYS,
    MAX_CLOCK_LEAD,
    MAX_UPLOAD_AGE_HOURS,
)
from metergate.domain.times import EARLIEST, iso
from metergate.services.eagle_uploads.visit import UploadContext

MAX_OTHER_METERS = 8
MAX_UNSCALED = 48
MAX_PROFILE_ANSWERS = 8


def learn_meter(visit: UploadContext) -> None:
    """A gateway given no meter MAC belongs to the first new electric meter that reports."""
    gateway = visit.gateway
    if gateway.meter_mac is None:
        macs = (p.meter_mac for p in visit.upload.parts if isinstance(p, Sample | ProfileData))
        # One that was passed over before is among the other meters.
        passed = {*gateway.former_meters, *gateway.other_meters, *_not_electric(visit), None}
        first = next((mac for mac in macs if mac not in passed), None)
        visit.gateway = replace(gateway, meter_mac=first)


def _not_electric(visit: UploadContext) -> set[str | None]:
    described = filter(None, [visit.gateway.status.meter, *visit.upload.of(MeterInfo)])
    return {each.meter_mac for each in described if each.type in ("gas", "water")}


def take_samples(visit: UploadContext) -> None:
    upload, gateway = visit.upload, visit.gateway
    max_age = timedelta(hours=visit.settings[MAX_UPLOAD_AGE_HOURS])
    lag = clock_lag(upload, timedelta(seconds=gateway.clock_lag), max_age, visit.now)
    samples = [timed(each, upload.sent_at, lag, visit.now) for each in upload.of(Sample)]
    own = [each for each in samples if _is_own(visit, each.meter_mac)]
    taken = (_arrived(visit, each.reading) for each in own)
    times = [each.time for each in taken if each.series is Series.REGISTER and each.usable]
    visit.gateway = replace(
        gateway,
        clock_lag=int(lag.total_seconds()),
        newest_summation_at=max(filter(None, [*times, gateway.newest_summation_at]), default=None),
        scale=_newest_scale(own, gateway.scale),
    )
    for sample in samples:
        _store(visit, sample.meter_mac, sample.reading)


def take_profiles(visit: UploadContext) -> None:
    """ProfileData has neither a scale nor a direction: those are the summation's and ours."""
    if not (visit.gateway.unscaled or visit.upload.of(ProfileData)):
        return
    waiting = list(visit.gateway.unscaled)
    strays: list[Reading] = []
    samples = visit.upload.of(Sample)
    scales = {each.meter_mac: each.scale for each in samples if each.scale}
    for profile in visit.upload.of(ProfileData):
        intervals = profile.intervals(_channel(visit, profile))
        if _is_own(visit, profile.meter_mac):
            waiting += intervals
        elif scale := scales.get(profile.meter_mac):
            for interval in intervals:
                _store(visit, profile.meter_mac, scaled(interval, scale))
        else:
            strays += intervals
    if scale := visit.gateway.scale:
        for interval in waiting:
            _store(visit, visit.gateway.meter_mac, scaled(interval, scale))
        waiting = []
    waiting = list(dict.fromkeys(waiting))
    visit.gateway = replace(visit.gateway, unscaled=tuple(waiting[:MAX_UNSCALED]))
    if strays := strays + waiting[MAX_UNSCALED:]:
        visit.reject(unscalable(strays))


def _channel(visit: UploadContext, profile: ProfileData) -> IntervalChannel:
    gateway = visit.gateway
    # Both channels can truly be all zeros, so only other values can prove a repeat.
    if not any(profile.counts):
        return gateway.profile_channel
    if channel := gateway.profile_answers.get(profile.digest):
        if channel is not gateway.profile_channel:  # then it does not answer the open request
            parts = tuple(part for part in visit.upload.parts if part is not profile)
            visit.upload = replace(visit.upload, parts=parts)
        return channel
    answers = [*gateway.profile_answers.items(), (profile.digest, gateway.profile_channel)]
    visit.gateway = replace(gateway, profile_answers=dict(answers[-MAX_PROFILE_ANSWERS:]))
    return gateway.profile_channel


def _arrived(visit: UploadContext, reading: Reading) -> Reading:
    """A price may be announced ahead."""
    latest = visit.now + timedelta(seconds=visit.settings[MAX_CLOCK_LEAD])
    return reading if reading.series is Series.PRICE else arrived(reading, latest)


def _is_own(visit: UploadContext, meter_mac: str | None) -> bool:
    return meter_mac in (None, visit.gateway.meter_mac)


def _newest_scale(samples: list[Sample], known: Scale | None) -> Scale | None:
    scales = filter(None, [known, *(sample.scale for sample in samples)])
    return max(scales, key=lambda s: (s.time, s.multiplier, s.divisor), default=None)


def _store(visit: UploadContext, meter_mac: str | None, reading: Reading) -> None:
    gateway, now = visit.gateway, visit.now
    reading = _arrived(visit, reading)
    days = visit.settings[DEMAND_RETENTION_DAYS] if reading.series is Series.DEMAND else 0
    expires_at = now + timedelta(days=days) if days else None
    if folder := gateway.folder_of(meter_mac, reading.time):
        visit.readings.append(StoredReading(gateway.tenant, folder, reading, now, expires_at))
    elif meter_mac:
        held = HeldReading(gateway.tenant, gateway.mac, meter_mac, reading, now, expires_at)
        visit.held.append(held)


def announce_other_meters(visit: UploadContext) -> None:
    if not visit.held:
        return
    gateway = visit.gateway
    heard = dict.fromkeys((held.meter_mac for held in visit.held), visit.now)
    if new := [mac for mac in heard if mac not in gateway.other_meters]:
        reason = (
            f"Readings came from a meter other than {gateway.meter_mac or 'its own'}. They are "
            "held until the gateway is moved to that meter"
        )
        visit.reject(Unusable(reason, "\n".join(new)))
    latest = sorted((gateway.other_meters | heard).items(), key=lambda entry: entry[1])
    others, declared = dict(latest[-MAX_OTHER_METERS:]), _not_electric(visit)
    first = {mac: gateway.neighbours.get(mac, visit.now) for mac in others}
    for held in (each for each in visit.held if each.meter_mac in others):
        time = EARLIEST if held.meter_mac in declared else held.reading.time
        first[held.meter_mac] = min(first[held.meter_mac], time)
    visit.gateway = replace(gateway, other_meters=others, neighbours=first)


def announce_detachment(visit: UploadContext) -> None:
    """A replaced gateway may still send its backlog, but anything newer is no meter's."""
    since = visit.gateway.detached_at
    if since and any(each.reading.time >= since for each in visit.readings):
        reason = (
            f"The gateway has had no meter since {iso(since)}. Its readings from then on are "
            "kept, and go to the meter that it is moved to"
        )
        visit.reject(Unusable(reason, visit.gateway.mac))
