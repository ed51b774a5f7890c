"""What meters and the head-end say to each other."""

from datetime import datetime
from enum import IntEnum, IntFlag

from metergate.domain.esm.measures import Measure
from metergate.domain.esm.metadata import Metadata
from metergate.domain.events import EventCode
from metergate.domain.frozen import frozen
from metergate.domain.meters import ServiceType
from metergate.domain.numbers import to_decimal
from metergate.domain.readings import Origin, Reading, Series, tier_of


class Ability(IntFlag):
    BACKFILL = 1
    LIVE_READ = 2
    """A read asks the meter itself. Without this, it gives the last value heard."""
    POWER_PING = 4
    RELAY = 8
    DEMAND_RESET = 16


@frozen
class Abilities:
    mask: int
    history_days: int = 0
    """How far back it can answer backfill. 0 if it cannot say."""

    def __contains__(self, ability: Ability) -> bool:
        return bool(self.mask & ability)


@frozen
class Setup:
    meter_no: str
    service_type: ServiceType
    meter_type: str
    transmit_seconds: int
    abilities: Abilities | None = None
    """None if it does not say. It may then be asked anything."""


@frozen
class Supervisory:
    """The ESM proper: `count` intervals, of which the last ends at `end`."""

    data_set: int
    changed_at: datetime
    """Names the metadata that explains the payload."""
    mcb: bool
    end: datetime
    count: int
    payload: bytes
    channels: tuple[int, ...] = ()
    """Empty for the reported channels. Otherwise those that a backfill request named."""


@frozen
class Register:
    measure: Measure
    count: int
    tier: int | None = None
    peak_at: datetime | None = None

    def reading(self, time: datetime) -> Reading:
        name, unit = self.measure.name, self.measure.unit
        quantity = tier_of(name, self.tier) if self.tier else name
        value = to_decimal(self.count * self.measure.scale)
        origin = Origin(resolution=to_decimal(self.measure.scale))
        return Reading(
            Series.REGISTER,
            quantity,
            time,
            value,
            unit,
            tier=self.tier,
            peak_at=self.peak_at,
            origin=origin,
        )


@frozen
class RegisterRead:
    read_at: datetime
    registers: tuple[Register, ...]

    def readings(self) -> list[Reading]:
        return [register.reading(self.read_at) for register in self.registers]


class ReadMode(IntEnum):
    ON_THE_GLASS = 0
    SUPERVISORY = 1


class ReadError(IntEnum):
    POWER_FAILING = 1
    UNREACHABLE = 2
    REFUSED = 3
    UNSUPPORTED = 4


@frozen
class ReadAnswer:
    mode: ReadMode
    read: RegisterRead | None
    error: ReadError = ReadError.POWER_FAILING
    """Why there is no `read`, if there is none."""


@frozen
class NotInHistory:
    """The meter has no interval that ends after `after` and by `until`, and never will."""

    data_set: int
    after: datetime
    until: datetime


class RelayState(IntEnum):
    UNKNOWN = 0
    CONNECTED = 1
    DISCONNECTED = 2
    ARMED = 3
    """Open, until the customer presses the meter's button."""


class RelayRefusal(IntEnum):
    LOAD_SIDE_VOLTAGE = 1
    EXPIRED = 2
    SUPERSEDED = 3
    """A request with a higher sequence number came first."""
    UNSUPPORTED = 4
    UNREACHABLE = 5
    DENIED = 6
    """The meter, or its collector's configuration, does not allow it."""
    FAILED = 7
    """The meter took the command, and its relay did not move."""


@frozen
class RelayReport:
    """The state that was read from the meter at the frame's time, asked for or not."""

    state: RelayState
    sequence: int = 0
    """That of the request which it answers. 0 if unasked."""
    refusal: RelayRefusal | None = None


@frozen
class DemandResetAnswer:
    """Without an error, the demand was reset at the frame's time."""

    read: RegisterRead | None = None
    """The registers just before the reset, if the meter gives them."""
    error: ReadError | None = None


@frozen
class Event:
    time: datetime
    code: EventCode
    argument: str | None = None


@frozen
class Events:
    events: tuple[Event, ...]


@frozen
class PowerChange:
    """A last gasp, or a power-up. It happened at its frame's time."""

    powered: bool


@frozen
class PowerAnswer:
    powered: bool


@frozen
class SetupRequest:
    pass


@frozen
class MetadataRequest:
    data_set: int
    since: datetime | None = None
    """Also asks for the past configurations that took effect at this time or later."""
    with_setup: bool = False


@frozen
class BackfillRequest:
    """Asks for the intervals that end from `first` to `last`."""

    data_set: int
    first: datetime
    last: datetime
    channels: tuple[int, ...] = ()
    """Empty for the reported channels. Naming channels reaches the masked ones."""


@frozen
class ReadRequest:
    mode: ReadMode


@frozen
class PowerPing:
    pass


class RelayAction(IntEnum):
    QUERY = 0
    CONNECT = 1
    DISCONNECT = 2
    ARM = 3


@frozen
class RelayRequest:
    action: RelayAction
    sequence: int
    """Rises with each command to a meter, so that a late one cannot undo a newer one."""
    expires_at: datetime


@frozen
class DemandResetRequest:
    expires_at: datetime


Request = (
    SetupRequest
    | MetadataRequest
    | BackfillRequest
    | ReadRequest
    | PowerPing
    | RelayRequest
    | DemandResetRequest
)
Report = Setup | Metadata | Supervisory | RegisterRead | Events | PowerChange
Message = (
    Request | Report | ReadAnswer | PowerAnswer | NotInHistory | RelayReport | DemandResetAnswer
)


@frozen
class Frame:
    transponder: int
    time: datetime
    """When it was first sent, by the sender's clock."""
    message: Message
    request_id: int = 0
    """A request's own id, which each of its answers repeats. 0 in a frame sent unasked."""


@frozen
class Arrival:
    """How a frame reached us."""

    tenant: str
    collector: str
    received_at: datetime
    replayed: bool = False
