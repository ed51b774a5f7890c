"""MultiSpeak methods that keep and read meter groups. A group's ID is its name."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

from metergate.adapters import clock
from metergate.domain.access import Actor, Permission
from metergate.domain.errors import InvalidError, NotFoundError, PermanentError, TooLargeError
from metergate.domain.text import shown
from metergate.protocols.multispeak import field_blocks
from metergate.protocols.multispeak.envelope import Version, shape, utility_of
from metergate.protocols.multispeak.outages import read_meter_id
from metergate.services import groups, settings
from metergate.web.soap import blocks, inquiries
from metergate.web.soap.call import MAX_ECHO, Call, Operation, Result, error_objects
from metergate.web.soap.terms import FORMAT, PAGED, READ, REPLY_TO, UPDATE, V30, Terms

Change = Callable[[Actor, str, Sequence[str]], groups.Outcomes]

_BATCH = 100


def establish_meter_group(call: Call) -> Result:
    group = call.message.body.find("meterGroup")
    actor = call.actor(utility_of(group) if group else None)
    if group is None or not (name := group.text("groupName") or group.attribute("objectID")):
        raise InvalidError(
            f"Missing required property groupName. Send {shape('meterGroup', 'groupName')}"
        )
    meter_nos = [read_meter_id(each) for each in call.listed(group, "meterList", "meterID")]
    return _changed(groups.establish, actor, name, meter_nos)


def change_members(change: Change, call: Call) -> Result:
    is_3 = call.service.version is Version.V30
    named = call.objects("meterNumbers", "string") if is_3 else call.objects("meterIDs", "meterID")
    meter_nos = [read_meter_id(each) for each in named]
    return _changed(change, call.actor(), call.required("meterGroupID"), meter_nos)


def delete_meter_group(call: Call) -> Result:
    actor, name = call.actor(), call.required("meterGroupID")
    try:
        groups.delete(actor, name)
    except NotFoundError as error:
        if call.service.version is not Version.V30:
            return error_objects("MeterGroup", [(name, error)])
        # Its result is one errorObject, and not a list of them.
        failure = {"objectID": name[:MAX_ECHO], "errorString": str(error), "nounType": "MeterGroup"}
        return Result(attributes={**failure, "eventTime": clock.now()})
    return Result()


def initiate_group_read(call: Call) -> Result:
    name = call.required("meterGroupName")
    try:
        group = groups.get(call.actor().tenant, name)
        if not group.meter_nos:
            raise InvalidError(f"Meter group {shown(name)} has no meters")
    except (NotFoundError, InvalidError) as error:
        return error_objects("MeterGroup", [(name, error)])
    return inquiries.read_now(call, group.meter_nos)


def get_latest_by_group(call: Call) -> Result:
    rules, fields = settings.of(call.actor().tenant), blocks.columns(call)
    group, last = (
        groups.get(rules.tenant, call.required("meterGroupID")),
        call.optional("lastReceived"),
    )
    left = [each for each in group.meter_nos if each > (last or "")]

    def entries() -> Iterator[tuple[str, blocks.Row | None]]:
        for at in range(0, len(left), _BATCH):
            for meter in groups.members(rules.tenant, left[at : at + _BATCH]):
                yield meter.meter_no, blocks.listed_row(fields, meter, rules)

    page = blocks.page_of(fields, entries(), rules)
    if page.remaining and call.service.version is Version.V30:  # a part would pass for the whole
        raise TooLargeError(
            "The group's readings do not fit one reply, and this method has no paging in 3.0. "
            "Use smaller groups, or GetLatestReadingByType"
        )
    return Result(field_blocks.content(fields, page.items), header=page.header(page.last))


def _changed(change: Change, actor: Actor, name: str, meter_nos: Sequence[str]) -> Result:
    try:
        return error_objects("Meter", zip(meter_nos, change(actor, name, meter_nos), strict=True))
    except PermanentError as error:
        return error_objects("MeterGroup", [(name, error)])


def operations(v: Terms) -> Iterator[Operation]:
    is_3, named = v is V30, {"meterGroupID": "string"}
    service = {} if is_3 else {"serviceType": "string!"}
    listed = {"meterNumbers": "ArrayOfString"} if is_3 else dict(v.meter_list)
    yield Operation(
        "EstablishMeterGroup", establish_meter_group, UPDATE, {"meterGroup": "meterGroup"} | service
    )
    yield Operation(
        "InsertMeterInMeterGroup", partial(change_members, groups.insert), UPDATE, listed | named
    )
    yield Operation(
        "RemoveMetersFromMeterGroup", partial(change_members, groups.remove), UPDATE, listed | named
    )
    errors = "errorObject" if is_3 else "ArrayOfErrorObject"
    yield Operation("DeleteMeterGroup", delete_meter_group, UPDATE, named | service, errors)
    takes = {"meterGroupName": "string", **REPLY_TO, **service, **v.expiry}
    name = "InitiateGroupMeterRead" if is_3 else "InitiateGroupMeterReading"
    yield Operation(name, initiate_group_read, (Permission.BILLING_PING,), takes)
    takes = named | service | FORMAT | ({} if is_3 else PAGED)
    yield Operation(
        "GetLatestMeterReadingsByMeterGroup", get_latest_by_group, READ, takes, "formattedBlock"
    )
