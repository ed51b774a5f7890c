"""The released names of the OpenAPI document's schemas. Generated clients depend on them."""

import json
import re
from typing import Any

_RELEASED = {
    "DeliveryStatus": "metergate__domain__notifications__Fate",
    "DestinationPing": "metergate__web__api__routes__cis__Ping",
    "DownlinkStatus": "metergate__domain__downlink__Fate",
    "GatewayCommandStatus": "metergate__domain__gateway_commands__Fate",
    "MeterView": "Meter",
    "MetadataPing": "metergate__domain__esm__radios__Ping",
    "MetadataPingPage": "metergate__web__api__routes__esm__PingPage",
    "PowerPingPage": "metergate__web__api__routes__inquiries__PingPage",
    "RemotePingStatus": "metergate__domain__remote_pings__Fate",
    "ReplayOutcome": "metergate__web__api__routes__deliveries__Replayed",
    "ReplayProgress": "metergate__services__esm__uplink__Replayed",
    "RequestStatus": "metergate__domain__inquiries__Fate",
    "Subject": "metergate__domain__exports__Subject",
    "SyncSubject": "metergate__domain__sync__Subject",
}
"""By the name of the class."""


def with_released_names(document: dict[str, Any]) -> dict[str, Any]:
    schemas = document["components"]["schemas"]
    for name in schemas.keys() & _RELEASED.keys():
        title = _RELEASED[name].rpartition("__")[2]
        schemas[_RELEASED[name]] = schemas.pop(name) | {"title": title}
    text = re.sub(
        r"(?<=#/components/schemas/)\w+",
        lambda match: _RELEASED.get(match[0], match[0]),
        json.dumps(document),
    )
    renamed: dict[str, Any] = json.loads(text)
    return renamed
