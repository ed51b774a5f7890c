"""The MultiSpeak 4.1 `meters` type, which keeps each service's meters in a list of their own."""

from collections.abc import Sequence

from metergate.domain.errors import InvalidError
from metergate.domain.meter_details import MeterDetails
from metergate.domain.meters import Lifecycle, Meter, ServiceType
from metergate.domain.text import shown
from metergate.protocols.multispeak.envelope import array, shape
from metergate.protocols.multispeak.lexical import moment, number, one_line
from metergate.protocols.multispeak.meters import extension, factor, write_extensions
from metergate.protocols.xml_reader import Node
from metergate.protocols.xml_writer import Xml, element, leaf

_SERVICES = ("electric", "water", "gas", "propane", "other")
_BASE = ("extensions", "comments", "extensionsList", "objectName", "identifiedObject")


def write_meter_id(meter_no: str) -> Xml | None:
    """Peers look for the number in any of three places."""
    return leaf("meterID", meter_no, meterNo=meter_no, objectID=meter_no)


def by_service(parent: Node, name: str, noun: str) -> list[Node]:
    """The items of every service's list. `noun` is Meter or MeterExchange."""
    lists = [f"{service}{noun}s" for service in _SERVICES]
    items = []
    for wrapper in (each for each in parent if each.is_named(name)):
        own = (each for each in wrapper if each.namespace == wrapper.namespace)
        stranger = next((e for e in own if not any(map(e.is_named, (*lists, *_BASE)))), None)
        if stranger or wrapper.text():
            raise InvalidError(
                f"{name} holds {shown(stranger.name) if stranger else 'text'}, and must hold a "
                f"list for each service. Send {shape(name, lists[0], lists[0][:-1])}"
            )
        items += [item for each in lists for item in array(wrapper, each, each[:-1])]
    return items


def read_meter(meter: Node) -> MeterDetails:
    """4.1 has no transponderID, and a nameplate with dials only for electricity."""

    def plate(name: str) -> str | None:
        return meter.text("electricNameplate", name) or extension(meter, name)

    service = meter.name.lower().removesuffix("meter")
    classes = (module.text("deviceClass") for module in meter.find("moduleList") or ())
    return MeterDetails(
        meter_no=meter.text("meterNo"),
        transponder_id=meter.text("meterCommAddress") or extension(meter, "transponderID"),
        service_location=meter.text("utilityInfo", "serviceLocationID"),
        account_number=meter.text("utilityInfo", "accountNumber"),
        rate_code=next(filter(None, classes), None),
        dials=number(plate("dials")),
        form=one_line(plate("form")) or None,
        amr_type=meter.text("AMRVendor"),
        service_type=extension(meter, "serviceType") if service == "other" else service,
        multiplier=factor(plate("multiplier")),
        demand_multiplier=factor(plate("demandMult")),
        since=moment(meter.text("installedDate")),
        until=moment(meter.text("removedDate")),
    )


def write_meter(meter: Meter, amr_type: str) -> Xml:
    service = meter.service_type.lower() if meter.service_type.lower() in _SERVICES else "other"
    is_electric = meter.service_type is ServiceType.ELECTRIC
    plate = {
        "dials": meter.dials,
        "form": meter.form,
        "multiplier": meter.multiplier,
        "demandMult": meter.demand_multiplier,
    }
    stated = meter.service_type if service == "other" else None
    rate = leaf("deviceClass", meter.rate_code)
    location = leaf("serviceLocationID", meter.service_location)
    return element(
        f"{service}Meter",
        None if is_electric else write_extensions(serviceType=stated, **plate),
        leaf("meterNo", meter.meter_no),
        leaf("installedDate", meter.installed_at if meter.lifecycle is Lifecycle.INSTALL else None),
        leaf("AMRVendor", amr_type),
        rate and element("moduleList", element("module", rate)),
        location and element("utilityInfo", location),
        element("electricNameplate", *map(leaf, plate, plate.values())) if is_electric else None,
        leaf("meterCommAddress", meter.device_id),
        objectID=meter.meter_no,
        utility=meter.tenant,
    )


def write_meters(written: Sequence[Xml]) -> list[Xml]:
    """The content of a `meters`, from what `write_meter` gave."""
    lists = {s: [each for each in written if each.startswith(f"<{s}Meter")] for s in _SERVICES}
    return [element(f"{service}Meters", *items) for service, items in lists.items() if items]
