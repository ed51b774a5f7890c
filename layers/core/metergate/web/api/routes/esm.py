"""ESM processing: metadata, the holding table, pings, the backlog and replay."""

from dataclasses import asdict
from datetime import datetime
from typing import Annotated
from urllib.parse import unquote

from aws_lambda_powertools.event_handler.api_gateway import Router
from aws_lambda_powertools.event_handler.openapi.params import Query
from pydantic import BaseModel, Field

from metergate.adapters import clock, radios
from metergate.adapters.store import atomically, get_all
from metergate.domain.access import Actor, Permission
from metergate.domain.esm.metadata import Metadata
from metergate.domain.esm.radios import Held, Lack, MetadataPing, PingState, Radio
from metergate.domain.times import parse_period
from metergate.services import audit, settings
from metergate.services.esm import backlog, pings, uplink
from metergate.services.esm.radios import transponder_of
from metergate.web.api.context import PERIOD, Body, Cursor, Limit, authorize, caller, page
from metergate.web.api.routes.downlink import DownlinkCommandView, command_view

router = Router()


class ChannelView(BaseModel):
    number: int
    name: str = Field(description="Of its end readings. Its intervals are interval_<name>")
    unit: str
    scalar: int
    divisor: int
    compression: str
    reported: bool
    has_end_reading: bool


class MetadataView(BaseModel):
    data_set: int
    starts_at: datetime
    ends_at: datetime | None = Field(description="Null for the version in force")
    interval_seconds: int
    intervals_per_message: int
    end_readings: str
    ends_only: bool
    channels: list[ChannelView]
    snapshots: list[str]


class RadioView(BaseModel):
    transponder: int
    collector: str | None = Field(description="The one that heard it last")
    meter_type: str | None
    transmit_seconds: int | None
    versions: list[MetadataView]
    pings: list[MetadataPing]


class HeldView(BaseModel):
    transponder: int
    data_set: int
    lacks: Lack = Field(description="What it lacked first. `meter` waits for a CIS or an operator")
    announced: str | None = Field(description="The meter that the radio last said it is in")
    sent_at: datetime
    received_at: datetime
    collector: str


class HeldPage(BaseModel):
    held: list[HeldView]
    next: str | None


class MetadataPingPage(BaseModel):
    pings: list[MetadataPing]
    next: str | None


class BacklogView(BaseModel):
    complete: bool = Field(description="Whether all of the counts are 0")
    tracked_frames: int = Field(description="Unprocessed, of replays and uploads sent with `track`")
    queued_parcels: int = Field(description="SQS's estimate, for all uploads of all tenants")
    held: int = Field(description=f"Counted up to {backlog.MAX_COUNT}")
    gaps: int = Field(description=f"Those not given up, counted up to {backlog.MAX_COUNT}")


class ReplayRange(Body):
    start: str | None = Field(None, alias="from", description="When the first upload arrived")
    end: str | None = Field(None, alias="to", description=PERIOD)
    meter_no: str | None = None
    cursor: str | None = Field(None, max_length=300, description="`next` of the call before")


def _metadata_view(metadata: Metadata, radio: Radio) -> MetadataView:
    names = metadata.registers()
    return MetadataView(
        data_set=metadata.data_set,
        starts_at=metadata.changed_at,
        ends_at=radio.data_set(metadata.data_set).end_of(metadata.changed_at),
        interval_seconds=metadata.seconds,
        intervals_per_message=metadata.intervals_per_message,
        end_readings=metadata.end_readings.name.lower(),
        ends_only=metadata.ends_only,
        channels=[
            ChannelView(
                number=number,
                name=names[number],
                unit=channel.measure.unit,
                scalar=channel.measure.scalar,
                divisor=channel.measure.divisor,
                compression=channel.compression.name.lower(),
                reported=channel.reported,
                has_end_reading=channel.has_end_reading,
            )
            for number, channel in enumerate(metadata.channels, 1)
        ],
        snapshots=[measure.name for measure in metadata.snapshots],
    )


def _held_view(held: Held, radio: Radio | None) -> HeldView:
    return HeldView(
        transponder=held.transponder,
        data_set=held.data_set,
        lacks=held.lacks,
        announced=radio.setup.meter_no if radio and radio.setup else None,
        sent_at=held.sent_at,
        received_at=held.arrival.received_at,
        collector=held.arrival.collector,
    )


@router.get("/tenants/<tenant>/meters/<meter_no>/metadata", summary="Show a meter's ESM metadata")
def get_metadata(tenant: str, meter_no: str) -> RadioView:
    tenant = authorize(tenant, Permission.GET_METER).tenant
    transponder = transponder_of(tenant, unquote(meter_no))
    radio = radios.RADIOS.get(radios.radio_key(tenant, transponder))
    setup = radio.setup if radio else None
    versions = radios.versions_of(tenant, transponder)
    return RadioView(
        transponder=transponder,
        collector=radio.collector if radio else None,
        meter_type=setup.meter_type if setup else None,
        transmit_seconds=setup.transmit_seconds if setup else None,
        versions=[_metadata_view(each.metadata, radio) for each in versions] if radio else [],
        pings=list(radios.pings_of(tenant, transponder)),
    )


@router.post(
    "/tenants/<tenant>/meters/<meter_no>/metadata-ping",
    summary="Ask a meter for its metadata",
    status_code=202,
)
def ping_metadata(
    tenant: str, meter_no: str, data_set: Annotated[int, Query(ge=1, le=255)] = 1
) -> DownlinkCommandView:
    actor, meter_no = authorize(tenant, Permission.OPERATE), unquote(meter_no).strip()
    transponder = transponder_of(actor.tenant, meter_no)
    return command_view(pings.ask(actor.tenant, transponder, data_set, actor.name, meter_no))


@router.get("/tenants/<tenant>/esm/held", summary="List the holding table")
def list_held(tenant: str, cursor: Cursor = None, limit: Limit = 100) -> HeldPage:
    found = radios.all_held(authorize(tenant, Permission.OPERATE).tenant, cursor or None)
    entries, following = page(found, limit, radios.held_position)
    keys = (radios.radio_key(held.arrival.tenant, held.transponder) for held in entries)
    known = {radio.transponder: radio for radio in get_all(radios.RADIOS, keys)}
    views = [_held_view(held, known.get(held.transponder)) for held in entries]
    return HeldPage(held=views, next=following)


@router.get("/tenants/<tenant>/esm/pings", summary="List unanswered metadata pings")
def list_metadata_pings(
    tenant: str, state: PingState | None = None, cursor: Cursor = None, limit: Limit = 100
) -> MetadataPingPage:
    tenant = authorize(tenant, Permission.OPERATE).tenant
    states = [state] if state else [PingState.WAITING, PingState.FAILED, PingState.SUPPRESSED]
    found = radios.pings_in(tenant, *states, after=cursor or None)
    entries, following = page(found, limit, radios.ping_position)
    return MetadataPingPage(pings=entries, next=following)


@router.get("/tenants/<tenant>/esm/backlog", summary="Count what is not yet stored")
def get_backlog(tenant: str) -> BacklogView:
    counts = asdict(backlog.of(authorize(tenant, Permission.OPERATE).tenant))
    return BacklogView(complete=not any(counts.values()), **counts)


@router.post("/tenants/<tenant>/esm/replay", summary="Replay the next part of the backspool")
def replay_backspool(tenant: str, body: ReplayRange) -> uplink.ReplayProgress:
    tenant = authorize(tenant, Permission.OPERATE).tenant
    first, last = parse_period(body.start, body.end, settings.zone_of(tenant))
    last = last if body.end else max(first, clock.now())
    transponder = transponder_of(tenant, body.meter_no) if body.meter_no else None
    actor, what = Actor(caller().name, tenant), {"from": first, "to": last, "cursor": body.cursor}
    atomically(lambda work: audit.record(work, actor, "replay", body.meter_no or "", None, what))
    return uplink.replay(tenant, first, last, transponder, body.cursor)
