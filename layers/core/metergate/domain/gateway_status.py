"""What an EAGLE says about itself, its radio network and its meter."""

from dataclasses import replace
from datetime import datetime

from metergate.domain.frozen import frozen


@frozen
class DeviceInfo:
    model_id: str | None = None
    manufacturer: str | None = None
    firmware: str | None = None
    hardware: str | None = None
    image_type: str | None = None
    date_code: str | None = None


@frozen
class NetworkInfo:
    status: str | None = None
    description: str | None = None
    status_code: int | None = None
    meter_mac: str | None = None
    extended_pan_id: str | None = None
    channel: int | None = None
    short_address: str | None = None
    link_strength: int | None = None


@frozen
class MeterInfo:
    meter_mac: str | None = None
    type: str | None = None
    nickname: str | None = None
    account: str | None = None
    host: str | None = None
    enabled: bool | None = None


@frozen
class FastPoll:
    frequency: int = 0
    ends_at: datetime | None = None

    def is_active(self, now: datetime) -> bool:
        return self.ends_at is not None and now < self.ends_at


@frozen
class MeterMessage:
    """The utility's text on the meter. With no id and no text, there is none."""

    id: str | None = None
    text: str | None = None
    time: datetime | None = None
    priority: str | None = None
    starts_at: datetime | None = None
    minutes: int | None = None
    """None is open-ended."""
    confirmation_required: bool = False
    confirmed: bool = False
    queue: str | None = None


@frozen
class GatewayStatus:
    device: DeviceInfo | None = None
    network: NetworkInfo | None = None
    meter: MeterInfo | None = None
    fast_poll: FastPoll | None = None
    message: MeterMessage | None = None

    def told(self, report: object) -> "GatewayStatus":
        """With a report taken in, if it is one of the five."""
        match report:
            case DeviceInfo():
                return replace(self, device=report)
            case NetworkInfo():
                return replace(self, network=report)
            case MeterInfo():
                return replace(self, meter=report)
            case FastPoll():
                return replace(self, fast_poll=report)
            case MeterMessage() if not self._has_message_after(report.time):
                return replace(self, message=report if report.id or report.text else None)
        return self

    def _has_message_after(self, time: datetime | None) -> bool:
        return bool(time and self.message and self.message.time and self.message.time > time)
