"""docs/limits.md says what the code does."""

import pkgutil
import re

from metergate_tools.application import ROOT

PAGE = (ROOT / "docs" / "limits.md").read_text()
CONSTANTS = {
    "A request's body, also once unpacked": "web.http.MAX_BODY_BYTES",
    "XML nesting": "protocols.xml_reader.MAX_DEPTH",
    "XML elements": "protocols.xml_reader.MAX_ELEMENTS",
    "XML attributes, counted as equals signs": "protocols.xml_reader.MAX_ALL_ATTRIBUTES",
    "Attributes and namespaces on one element": "protocols.xml_reader.MAX_ATTRIBUTES",
    "An XML namespace": "protocols.xml_reader.MAX_NAMESPACE_LENGTH",
    "JSON nesting": "protocols.json_reader.MAX_DEPTH",
    "JSON values, counted as commas and opening brackets": "protocols.json_reader.MAX_VALUES",
    "A meter number": "domain.meters.MAX_METER_NO_LENGTH",
    "Other text of a meter": "domain.meters.MAX_FIELD_LENGTH",
    "A service location's ID": "domain.locations.MAX_ID_LENGTH",
    "Meters at a location": "domain.locations.MAX_METERS",
    "A customer's ID": "domain.customers.MAX_ID_LENGTH",
    "Other text of a customer": "domain.customers.MAX_FIELD_LENGTH",
    "A URL": "domain.urls.MAX_URL_LENGTH",
    "Objects in a request": "web.soap.call.MAX_OBJECTS",
    "A reply, or a page of one": "web.soap.paging.MAX_REPLY_BYTES",
    "Meters in a group": "domain.groups.MAX_MEMBERS",
    "Planned outages of a meter": "domain.meters.MAX_PLANNED_OUTAGES",
    "Time for a read or a ping; more is cut": "domain.inquiries.MAX_SECONDS",
    "Reads and pings waiting for one gateway": "services.drivers.gateway.MAX_AWAITED",
    "Meters in a ping of another head-end": "domain.remote_pings.MAX_METERS",
    "Look-back and look-forward": "web.soap.billing_cycle.MAX_LOOK_DAYS",
    "Another system's reply to our call": "services.outbound.MAX_REPLY_BYTES",
    "A page of a CIS sync": "services.sync.steps.MAX_PAGE_BYTES",
    "A CIS's paging cursor": "domain.sync.MAX_CURSOR_LENGTH",
    "JSON values in an API request": "web.api.app.MAX_VALUES",
    "Text of most settings": "domain.settings.base.MAX_TEXT_LENGTH",
    "Entries in a list setting": "domain.settings.base.MAX_LIST_LENGTH",
    "Readings in a meter's export": "services.exports.on_demand.MAX_READINGS",
    "Size of that export": "services.exports.on_demand.MAX_BYTES",
    "Commands waiting for a gateway": "services.gateway_commands.MAX_OPEN",
    "Open backfill requests of a meter": "services.backfill.operations.MAX_OPEN_REQUESTS",
    "A file of meters, unpacked": "protocols.inventory.sheets.MAX_BYTES",
    "A file of meters in the console": "web.console.pages.importing.MAX_FILE_BYTES",
    "Locations that one customer's name finds": "services.search.indexing.MAX_LOCATIONS",
    "Incomplete meters named for a day": "domain.completeness.MAX_NAMED",
    "Completeness of a tenant": "web.api.routes.completeness.MAX_TENANT_DAYS",
    "Completeness of a meter": "web.api.routes.completeness.MAX_METER_DAYS",
    "Fragments in an upload": "protocols.eagle.fragment.MAX_FRAGMENTS",
    "XML tags and ampersands in an upload": "protocols.eagle.xml_format.MAX_TAGS",
    "A device's text; the rest is cut": "protocols.eagle.fragment.MAX_TEXT_LENGTH",
    "Rejects from one upload; the rest share one more": "protocols.eagle.upload.MAX_UNUSABLE",
    "Content kept of any reject": "domain.rejects.MAX_CONTENT_LENGTH",
    "Frames in an upload": "protocols.esm.field.MAX_FRAMES",
    "Commands or reports in a call": "protocols.esm.field.MAX_COMMANDS",
    "A frame": "protocols.esm.frames.MAX_FRAME_BYTES",
    "Text in a frame": "protocols.esm.wire.MAX_TEXT_LENGTH",
    "Events in a frame": "protocols.esm.bodies.MAX_EVENTS",
    "Intervals in an ESM": "domain.esm.metadata.MAX_INTERVALS",
    "Intervals times channels in an ESM": "domain.esm.metadata.MAX_VALUES",
    "Span of an ESM": "domain.esm.metadata.MAX_SPAN_DAYS",
}


def test_each_figure_is_that_of_its_constant():
    rows = re.findall(r"^\| (.+) \| ([\d,]+)[^|]*\|$", PAGE, re.MULTILINE)

    assert {what: int(figure.replace(",", "")) for what, figure in rows} == {
        what: pkgutil.resolve_name(f"metergate.{name}") for what, name in CONSTANTS.items()
    }


def test_each_limit_that_refuses_input_as_too_large_is_on_the_page():
    """A constant that is tested on the line before a TooLargeError is such a limit."""
    refusing = re.compile(r"\b(MAX_[A-Z_]+)\b.*:\n\s+raise TooLargeError")
    sources = (ROOT / "layers" / "core" / "metergate").rglob("*.py")
    limits = {name for source in sources for name in refusing.findall(source.read_text())}

    assert {"MAX_OBJECTS"} <= limits <= {name.rpartition(".")[2] for name in CONSTANTS.values()}
