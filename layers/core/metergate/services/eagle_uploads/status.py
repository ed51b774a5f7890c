"""The steps that keep what a gateway says about itself."""

from dataclasses import replace
from functools import reduce

from metergate.domain.gateway_status import GatewayStatus
from metergate.domain.gateway_uploads import Unknown, Unusable
from metergate.services.eagle_uploads.visit import UploadContext

MAX_UNKNOWN_NAMES = 20
OTHER_NAMES = "(others)"


def note_status(visit: UploadContext) -> None:
    gateway, upload = visit.gateway, visit.upload
    counts = dict(gateway.unknown_fragments)
    for unknown in upload.of(Unknown):
        fits = unknown.name in counts or len(counts) < MAX_UNKNOWN_NAMES
        name = unknown.name if fits else OTHER_NAMES
        counts[name] = counts.get(name, 0) + 1
    visit.gateway = replace(
        gateway,
        model=upload.model or gateway.model,
        radio_mac=upload.radio_mac or gateway.radio_mac,
        status=reduce(GatewayStatus.told, upload.parts, gateway.status),
        unknown_fragments=counts,
    )


def keep_unusable(visit: UploadContext) -> None:
    for unusable in visit.upload.of(Unusable):
        visit.reject(unusable)
