"""The body of each type of message, read and written."""

from metergate.domain.errors import InvalidError
from metergate.domain.esm import messages as m
from metergate.domain.esm.measures import UNITS, Measure
from metergate.domain.esm.metadata import (
    DAY_SECONDS,
    MAX_INTERVALS,
    Channel,
    Compression,
    EndReadings,
    Metadata,
)
from metergate.domain.events import EventCode
from metergate.domain.meters import ServiceType
from metergate.protocols.esm.wire import Reader, counted, instant, svarint, text, uvarint

MAX_EVENTS = 64

_SERVICE_TYPES = (ServiceType.ELECTRIC, ServiceType.GAS, ServiceType.WATER, ServiceType.HEATING)
_EVENT_CODES = tuple(EventCode)
_READ_ERRORS = (None, *m.ReadError)


def read_setup(r: Reader) -> m.Setup:
    return m.Setup(
        r.text("meter number"),
        r.choice("service type", _SERVICE_TYPES),
        r.text("meter type"),
        r.uvarint("transmit rate", 1, 2**32 - 1),
        None
        if r.finished
        else m.Abilities(r.uvarint("abilities", 0, 2**32 - 1), r.uvarint("history", 0, 36_500)),
    )


def write_setup(setup: m.Setup) -> bytes:
    service = bytes([_SERVICE_TYPES.index(setup.service_type)])
    body = text(setup.meter_no) + service + text(setup.meter_type) + uvarint(setup.transmit_seconds)
    able = setup.abilities
    return body if able is None else body + uvarint(able.mask) + uvarint(able.history_days)


def _read_measure(r: Reader) -> Measure:
    return Measure(
        r.byte("source"),
        r.choice("unit", UNITS),
        r.uvarint("scalar", 1, 2**32 - 1),
        r.uvarint("divisor", 1, 2**32 - 1),
    )


def _write_measure(measure: Measure) -> bytes:
    codes = bytes([measure.source, UNITS.index(measure.unit)])
    return codes + uvarint(measure.scalar) + uvarint(measure.divisor)


def _read_channel(r: Reader) -> Channel:
    measure, options = _read_measure(r), r.byte("channel options", 0, 15)
    return Channel(measure, Compression(options & 3), not options & 4, bool(options & 8))


def _write_channel(channel: Channel) -> bytes:
    options = channel.compression | (not channel.reported) << 2 | channel.has_end_reading << 3
    return _write_measure(channel.measure) + bytes([options])


def read_metadata(r: Reader) -> Metadata:
    data_set, changed_at = r.byte("data set", 1), r.instant("change time")
    seconds = r.uvarint("interval length", 1, DAY_SECONDS)
    if DAY_SECONDS % seconds:
        raise InvalidError(f"An interval length of {seconds} s does not divide a day")
    offset = r.uvarint("interval offset", 0, seconds - 1)
    per_message = r.uvarint("intervals per message", 1, MAX_INTERVALS)
    options = r.byte("options", 0, 7)
    channels = r.counted("channels", 1, 255, lambda: _read_channel(r))
    snapshots = r.counted("snapshots", 0, 255, lambda: _read_measure(r))
    ends, ends_only = EndReadings(options & 3), bool(options & 4)
    if ends_only and not (ends and any(c.has_end_reading and c.reported for c in channels)):
        raise InvalidError("The metadata says end readings only, and reports no end reading")
    return Metadata(
        data_set, changed_at, seconds, per_message, channels, offset, ends, ends_only, snapshots
    )


def write_metadata(metadata: Metadata) -> bytes:
    return (
        bytes([metadata.data_set])
        + instant(metadata.changed_at)
        + uvarint(metadata.seconds)
        + uvarint(metadata.offset)
        + uvarint(metadata.intervals_per_message)
        + bytes([metadata.end_readings | metadata.ends_only << 2])
        + counted(map(_write_channel, metadata.channels))
        + counted(map(_write_measure, metadata.snapshots))
    )


def _read_channel_list(r: Reader) -> tuple[int, ...]:
    numbers = r.counted("listed channels", 0, 255, lambda: r.byte("channel number", 1))
    if list(numbers) != sorted(set(numbers)):
        raise InvalidError("The frame's listed channels are not in rising order")
    return numbers


def read_supervisory(r: Reader) -> m.Supervisory:
    data_set, changed_at = r.byte("data set", 1), r.instant("change time")
    mcb, end = bool(r.byte("MCB", 0, 1)), r.instant("end time")
    count, channels = r.uvarint("interval count", 1, MAX_INTERVALS), _read_channel_list(r)
    return m.Supervisory(data_set, changed_at, mcb, end, count, r.rest(), channels)


def write_supervisory(esm: m.Supervisory) -> bytes:
    head = bytes([esm.data_set]) + instant(esm.changed_at) + bytes([esm.mcb]) + instant(esm.end)
    listed = uvarint(len(esm.channels)) + bytes(esm.channels)
    return head + uvarint(esm.count) + listed + esm.payload


def _read_register(r: Reader) -> m.Register:
    measure, tier = _read_measure(r), r.byte("tier")
    return m.Register(measure, r.svarint("register"), tier or None, r.optional_instant("peak time"))


def _write_register(each: m.Register) -> bytes:
    tier = bytes([each.tier or 0])
    return _write_measure(each.measure) + tier + svarint(each.count) + instant(each.peak_at)


def read_registers(r: Reader) -> m.RegisterRead:
    read_at = r.instant("read time")
    return m.RegisterRead(read_at, r.counted("registers", 1, 255, lambda: _read_register(r)))


def write_registers(read: m.RegisterRead) -> bytes:
    return instant(read.read_at) + counted(map(_write_register, read.registers))


def read_events(r: Reader) -> m.Events:
    def event() -> m.Event:
        time, code = r.instant("event time"), r.choice("event code", _EVENT_CODES)
        return m.Event(time, code, r.text("event argument") or None)

    return m.Events(r.counted("events", 1, MAX_EVENTS, event))


def write_events(events: m.Events) -> bytes:
    return counted(
        instant(each.time) + bytes([_EVENT_CODES.index(each.code)]) + text(each.argument or "")
        for each in events.events
    )


def read_mode(r: Reader) -> m.ReadMode:
    return r.choice("read mode", tuple(m.ReadMode))


def read_powered(r: Reader) -> bool:
    return bool(r.byte("power state", 0, 1))


def read_answer(r: Reader) -> m.ReadAnswer:
    mode, error = read_mode(r), r.choice("read error", _READ_ERRORS)
    return m.ReadAnswer(mode, None, error) if error else m.ReadAnswer(mode, read_registers(r))


def write_answer(answer: m.ReadAnswer) -> bytes:
    head = bytes([answer.mode, 0 if answer.read else answer.error])
    return head + write_registers(answer.read) if answer.read else head


def read_not_in_history(r: Reader) -> m.NotInHistory:
    data_set, after, until = r.byte("data set", 1), r.instant("start"), r.instant("end")
    if until <= after:
        raise InvalidError("The frame's range ends before it starts")
    return m.NotInHistory(data_set, after, until)


def write_not_in_history(lack: m.NotInHistory) -> bytes:
    return bytes([lack.data_set]) + instant(lack.after) + instant(lack.until)


def read_relay_request(r: Reader) -> m.RelayRequest:
    action = r.choice("relay action", tuple(m.RelayAction))
    return m.RelayRequest(action, r.uvarint("sequence number", 0, 2**63 - 1), r.instant("expiry"))


def write_relay_request(request: m.RelayRequest) -> bytes:
    return bytes([request.action]) + uvarint(request.sequence) + instant(request.expires_at)


def read_relay_report(r: Reader) -> m.RelayReport:
    return m.RelayReport(
        r.choice("relay state", tuple(m.RelayState)),
        r.uvarint("sequence number", 0, 2**63 - 1),
        r.choice("refusal", (None, *m.RelayRefusal)),
    )


def write_relay_report(report: m.RelayReport) -> bytes:
    return bytes([report.state]) + uvarint(report.sequence) + bytes([report.refusal or 0])


def read_demand_reset_answer(r: Reader) -> m.DemandResetAnswer:
    error = r.choice("reset error", _READ_ERRORS)
    return m.DemandResetAnswer(None if error or r.finished else read_registers(r), error)


def write_demand_reset_answer(answer: m.DemandResetAnswer) -> bytes:
    return bytes([answer.error or 0]) + (write_registers(answer.read) if answer.read else b"")


def read_metadata_request(r: Reader) -> m.MetadataRequest:
    data_set, since = r.byte("data set", 1), r.optional_instant("earliest change time")
    return m.MetadataRequest(data_set, since, bool(r.byte("setup flag", 0, 1)))


def write_metadata_request(request: m.MetadataRequest) -> bytes:
    return bytes([request.data_set]) + instant(request.since) + bytes([request.with_setup])


def read_backfill_request(r: Reader) -> m.BackfillRequest:
    data_set, first, last = r.byte("data set", 1), r.instant("first time"), r.instant("last time")
    return m.BackfillRequest(data_set, first, last, _read_channel_list(r))


def write_backfill_request(request: m.BackfillRequest) -> bytes:
    listed = uvarint(len(request.channels)) + bytes(request.channels)
    return bytes([request.data_set]) + instant(request.first) + instant(request.last) + listed
