"""An EAGLE gateway: the box in a home that relays one meter's readings."""

import re
import secrets
from dataclasses import field, replace
from datetime import datetime, timedelta
from enum import StrEnum

from metergate.domain.devices import GATEWAY, DeviceRef, own_name
from metergate.domain.errors import ConflictError, InvalidError
from metergate.domain.frozen import frozen
from metergate.domain.gateway_commands import (
    CommandName,
    GatewayCommand,
    IntervalChannel,
    ScheduleEvent,
)
from metergate.domain.gateway_status import GatewayStatus
from metergate.domain.inquiries import PendingRequest
from metergate.domain.readings import Reading
from metergate.domain.text import shown
from metergate.domain.times import EARLIEST

_ALONGSIDE = timedelta(hours=1)


class Model(StrEnum):
    Z109 = "RFA-Z109"
    EAGLE_200 = "EAGLE-200"
    """The EAGLE 3 too: they speak one dialect."""


@frozen
class Scale:
    """What one count of a meter's register is worth, as of its summation at `time`."""

    multiplier: int
    divisor: int
    time: datetime


@frozen
class Schedule:
    """The last set_schedule that was queued for one event."""

    seconds: int
    queued_at: datetime
    by_operator: bool


@frozen
class Gateway:
    """All that an upload needs is in this one value, so that it takes one read."""

    tenant: str
    mac: str
    meter_no: str
    registered_at: datetime
    token_hash: str | None
    """None while the token is revoked."""
    model: Model | None = None
    radio_mac: str | None = None
    """Commands are addressed to this."""
    last_heard_at: datetime | None = None
    """Exact for an upload that changed anything else here, and otherwise to HEARD_RESOLUTION."""
    clock_lag: int = 0
    """Seconds by which the gateway's own clock is known to be slow."""
    status: GatewayStatus = field(default_factory=GatewayStatus)
    unknown_fragments: dict[str, int] = field(default_factory=dict)

    meter_mac: str | None = None
    """The meter that `meter_no` stands for. Unless given, the first that sent a reading."""
    newest_summation_at: datetime | None = None
    oldest_summation_at: datetime | None = field(default=None, kw_only=True)
    """A backlog may come newest first. None if it is not known."""
    scale: Scale | None = None
    unscaled: tuple[Reading, ...] = ()
    """Profile intervals in raw counts, waiting for a summation to give their scale."""
    former_meters: dict[str, str] = field(default_factory=dict)
    """Meter numbers by MAC, so that a late backlog still reaches a meter that was replaced."""
    other_meters: dict[str, datetime] = field(default_factory=dict)
    """When each meter whose readings are held was last heard, by MAC."""

    commands: tuple[GatewayCommand, ...] = ()
    """Those that are open, oldest first."""
    schedules: dict[ScheduleEvent, Schedule] = field(default_factory=dict)
    profile_channel: IntervalChannel = IntervalChannel.DELIVERED
    """That of the last get_profile_data sent. The answer does not say."""
    profile_answers: dict[str, IntervalChannel] = field(default_factory=dict)
    """The channels of recent answers by digest, so that a repeat keeps its channel."""

    awaited: tuple[PendingRequest, ...] = ()
    """The on-demand reads and pings that a fresh upload answers."""
    folder: str | None = None
    """Where its meter's readings go, if not under `meter_no`."""
    former_folders: dict[str, str] = field(default_factory=dict)
    """The same for each of `former_meters`."""
    last_move: tuple[datetime, str] | None = None
    """When it last changed folders, and the one that it left."""
    neighbours: dict[str, datetime] = field(default_factory=dict)
    """The time of the first reading of each of `other_meters`: EARLIEST if it is not electric."""
    detached_at: datetime | None = None
    """Since when it has been no meter's. `meter_no` is then its last one."""

    @property
    def home(self) -> str:
        return self.folder or self.meter_no

    def meter_no_of(self, meter_mac: str | None) -> str | None:
        """The meter with this MAC. None for a meter that we were not told of."""
        if meter_mac is None or meter_mac == self.meter_mac:
            return self.meter_no
        return self.former_meters.get(meter_mac)

    def folder_of(self, meter_mac: str | None, time: datetime) -> str | None:
        """Where a reading belongs: by the MAC of its meter, and if it has none by its time."""
        if meter_mac is None and self.last_move and time < self.last_move[0]:
            return self.last_move[1]
        if meter_mac is None or meter_mac == self.meter_mac:
            return self.home
        return self.former_folders.get(meter_mac) or self.former_meters.get(meter_mac)

    def moved_to(
        self,
        meter_no: str,
        meter_mac: str | None,
        time: datetime | None = None,
        *,
        guess: bool = True,
    ) -> "Gateway":
        """In front of another meter: the one with this MAC, or else the one that is evident."""
        meter_mac = meter_mac or (self._evident_mac(meter_no) if guess else None)
        moved = replace(self, meter_no=meter_no, folder=self.home, detached_at=None)
        if meter_mac == self.meter_mac and (meter_mac or self.last_heard_at):
            return moved  # the same meter under its right number, or one that gives no MAC
        moved = replace(
            moved,
            meter_mac=meter_mac,
            other_meters={mac: at for mac, at in self.other_meters.items() if mac != meter_mac},
        )
        is_former = meter_mac in self.former_meters
        if self.meter_mac is None and meter_no == self.meter_no and not is_former:
            return moved
        left = [self.meter_mac] if self.meter_mac else []
        numbers = self.former_meters | dict.fromkeys(left, self.meter_no)
        folders = self.former_folders | dict.fromkeys(left, self.home)
        numbers.pop(meter_mac or "", None)
        return replace(
            moved,
            folder=folders.pop(meter_mac or "", None) or self.new_folder(),
            newest_summation_at=None,
            oldest_summation_at=None,
            scale=None,
            unscaled=(),
            former_meters=numbers,
            former_folders=folders,
            last_move=(time, self.home) if time and self.last_heard_at else None,
        )

    @property
    def newcomers(self) -> list[str]:
        """The other meters that may have replaced its own: not those that it read alongside."""
        newest = self.newest_summation_at or EARLIEST + 2 * _ALONGSIDE
        first = (self.neighbours.get(mac, newest) for mac in self.other_meters)
        return [
            mac for mac, t in zip(self.other_meters, first, strict=True) if t + _ALONGSIDE > newest
        ]

    def new_folder(self) -> str:
        return own_name(DeviceRef(GATEWAY, self.mac), secrets.token_hex(3))

    def _evident_mac(self, meter_no: str) -> str | None:
        if meter_no == self.meter_no:
            return self.meter_mac
        if known := [mac for mac, number in self.former_meters.items() if number == meter_no]:
            return known[-1]
        if len(self.newcomers) == 1:
            return self.newcomers[0]
        if len(self.other_meters) > 1:
            raise ConflictError(
                f"Say which meter_mac is meter {shown(meter_no)}: {', '.join(self.other_meters)}"
            )
        return next((m for m in self.other_meters if self.neighbours.get(m) != EARLIEST), None)

    def refusal_of(self, name: CommandName) -> str | None:
        """Why this gateway cannot take a command, as far as is known."""
        if self.model is not Model.EAGLE_200:
            return None
        if name is not CommandName.SET_SCHEDULE:
            return f"An EAGLE-200 or EAGLE 3 has no {name}: it takes only set_schedule"
        if self.radio_mac is None:
            return (
                "A command needs the gateway's radio MAC, which JSON uploads leave out. "
                "Let it upload once in XML"
            )
        return None


def mac_address(text: str) -> str:
    """A MAC address as the EAGLE writes it, from any usual spelling."""
    digits = re.sub(r"^0x|[:.\s-]", "", text.strip().lower())
    if not re.fullmatch(r"[0-9a-f]{12}|[0-9a-f]{16}", digits):
        raise InvalidError(
            f"MAC address {shown(text)} must be 12 or 16 hex digits, such as 0xd8d5b9001001"
        )
    return f"0x{digits}"


def zigbee_mac(text: str) -> str:
    """The 16-digit address of a radio or a meter. Devices drop its leading zeros at times."""
    digits = re.sub(r"^0x|[:.\s-]", "", text.strip().lower())
    if not re.fullmatch(r"[0-9a-f]{1,16}", digits):
        raise InvalidError(
            f"MAC address {shown(text)} must be 16 hex digits, such as 0x0013500100002001"
        )
    return f"0x{digits:0>16}"
