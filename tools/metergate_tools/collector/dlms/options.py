"""The keys of a `dlms` entry."""

import re
from dataclasses import dataclass, field
from datetime import UTC, timedelta, tzinfo

from metergate.domain.errors import InvalidError
from metergate.domain.events import EventCode
from metergate.domain.text import member_named, shown
from metergate_tools.collector import times
from metergate_tools.collector.dlms.axdr import CosemTime
from metergate_tools.collector.dlms.client import CosemObject
from metergate_tools.collector.dlms.security import MeterKeys
from metergate_tools.collector.sections import Section

_SIGNS = {"standard": 1, "reversed": -1, "ignore": 0}


@dataclass(frozen=True, slots=True)
class TimeRules:
    """How a meter's stamps relate to UTC."""

    zone: tzinfo | None = None
    sign: int = 1
    """Of the deviation. Some countries reverse it, and 0 ignores it."""

    def instant(self, stamp: CosemTime, after: int = 0) -> int:
        """In a repeated hour with nothing else to go by, it is the first time past `after`."""
        if stamp.deviation is not None and self.sign:
            deviation = timedelta(minutes=stamp.deviation * self.sign)
            return times.seconds_of(stamp.local.replace(tzinfo=UTC) + deviation)
        if self.zone is None:
            raise InvalidError("the meter's times have no offset from UTC: set time_zone")
        choices = times.readings_of(stamp.local, self.zone)
        return choices[0] if stamp.is_summer or choices[0] > after else choices[-1]

    def stamp(self, time: int, clock: CosemTime, *, with_deviation: bool) -> CosemTime:
        """An instant, written as the meter writes its clock."""
        if clock.deviation is not None and self.sign:
            offset = timedelta(minutes=-clock.deviation * self.sign)
        else:
            offset = times.moment(time).astimezone(self.zone).utcoffset() or timedelta()
        deviation = (
            clock.deviation if clock.deviation is not None else -offset // timedelta(minutes=1)
        )
        local = (times.moment(time) + offset).replace(tzinfo=None)
        return CosemTime(local, deviation if with_deviation else None)


@dataclass(frozen=True, slots=True)
class DlmsOptions:
    client: int
    server: int
    physical: int | None
    framing: str
    timeout: int
    password: bytes | None = field(repr=False)
    keys: MeterKeys | None
    system_title: bytes | None
    first_counter: int
    counter: CosemObject
    association: CosemObject
    profile: CosemObject
    event_log: CosemObject
    events: dict[int, EventCode]
    time_rules: TimeRules
    has_status_bits: bool
    may_switch: bool
    is_pushing: bool

    @classmethod
    def read(cls, section: Section) -> "DlmsOptions":
        key, auth_key = section.octets("key", 16), section.octets("auth_key", 16)
        if bool(key) != bool(auth_key):
            raise section.error("key" if key else "auth_key", "needs both key and auth_key")
        sign = _SIGNS[section.choice("deviation", _SIGNS, "standard")]
        return cls(
            client=section.number("client", 1, 127, 1),
            server=section.number("server", 1, 16_383, 1),
            physical=section.optional_number("physical", 0, 16_383),
            framing=section.choice("framing", ("auto", "wrapper", "hdlc"), "auto"),
            timeout=section.number("timeout", 1, 300, 10),
            password=section.text("password").encode() if section.has("password") else None,
            keys=MeterKeys(key, auth_key) if key and auth_key else None,
            system_title=section.octets("system_title", 8),
            first_counter=section.number("invocation_counter", 0, 2**32 - 1, 0),
            counter=_object(section, "counter_object", 1, "0.0.43.1.0.255"),
            association=_object(section, "association", 15, "0.0.40.0.0.255"),
            profile=_object(section, "profile", 7, "1.0.99.1.0.255"),
            event_log=_object(section, "event_log", 7, "0.0.99.98.0.255"),
            events=_events(section),
            time_rules=TimeRules(section.zone("time_zone"), sign),
            has_status_bits=section.switch("status_bits", True),
            may_switch=section.switch("relay", True),
            is_pushing=section.switch("push", False),
        )

    @property
    def address(self) -> object:
        return self.server, self.physical


def _object(section: Section, key: str, class_id: int, default: str) -> CosemObject:
    text = section.text(key, default)
    parts = re.split(r"[-:.*]", text)
    parts += ["255"] * (len(parts) == 5)
    if len(parts) != 6 or not all(re.fullmatch(r"[0-9]{1,3}", p) and int(p) < 256 for p in parts):
        raise section.error(key, f"{shown(text)} must be an OBIS code, such as {default}")
    return CosemObject.named(class_id, ".".join(parts))


def _events(section: Section) -> dict[int, EventCode]:
    table = section.value("events") if section.has("events") else {}
    try:
        return {int(code): member_named(EventCode, "", str(name)) for code, name in table.items()}
    except (AttributeError, ValueError, InvalidError):
        cause = 'must give codes the names of events, as in { 1 = "Primary power down" }'
        raise section.error("events", cause) from None
