"""What an EAGLE has to say about why its meter's data is missing."""

from metergate.adapters.gateways import GATEWAYS, gateway_key
from metergate.adapters.readings import stored_between
from metergate.domain.devices import DeviceRef
from metergate.domain.diagnosis import DeviceReport, Evidence, Finding, Stage
from metergate.domain.gateway_status import NetworkInfo
from metergate.domain.readings import AHEAD, Series
from metergate.domain.settings.eagle import MAX_CLOCK_LEAD
from metergate.domain.times import EARLIEST, LATEST


def report(device: DeviceRef, seen: Evidence) -> DeviceReport:
    gateway = GATEWAYS.get(gateway_key(seen.meter.tenant, device.id))
    if gateway is None:
        return DeviceReport({})
    findings: dict[Stage, Finding] = {}
    if gateway.token_hash is None:
        findings[Stage.DEVICE] = (
            f"The token of gateway {gateway.mac} is revoked, so its uploads are refused.",
            "Issue a new token, and enter the new upload URL in the gateway.",
        )
    if gateway.other_meters and seen.coverage.silent:
        findings[Stage.HOLDING_TABLE] = (
            f"The gateway now reports another meter ({', '.join(gateway.other_meters)}), "
            "whose readings are held.",
            "Move the gateway to that meter, which releases them.",
        )
    advice = "Check the gateway's power, its upload URL and its link to the meter."
    if seen.coverage.silent or seen.coverage.heard_until is None:
        whose = (gateway.tenant, gateway.home, Series.REGISTER)
        newest = next(stored_between(*whose, EARLIEST, LATEST, descending=True, page_size=1), None)
        if newest and AHEAD in newest.reading.flags and newest.received_at > seen.span.after:
            findings[Stage.CONTACT] = (
                f"The meter's clock is ahead: a reading stamped {seen.local(newest.reading.time)} "
                f"came at {seen.local(newest.received_at)}, so it does not count.",
                f"Have the meter's clock set, or raise {MAX_CLOCK_LEAD.name}.",
            )
    network, heard = gateway.status.network, gateway.last_heard_at
    if network and heard and seen.coverage.silent and _has_lost_its_meter(network):
        findings[Stage.CONTACT] = (
            f"The gateway was online at {seen.local(heard)}, but has lost its meter: its link is "
            f"{network.status or 'at strength 0'}.",
            "Move the gateway nearer to the meter, and check that it is still paired with it.",
        )
    return DeviceReport(findings, advice)


def _has_lost_its_meter(network: NetworkInfo) -> bool:
    return network.link_strength == 0 or (network.status or "connected").lower() != "connected"
