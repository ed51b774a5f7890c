"""Released names that have been renamed or moved. Each can still be imported as it was."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType

# By former module and name: the new name, after its module and a colon if that differs.
MOVED: dict[str, dict[str, str]] = {
    "adapters.reading_changes": {"Change": "ReadingChange"},
    "domain.backfill": {
        "Turn": "BackfillQueueEntry",
        "Flight": "OutstandingRequest",
        "Run": "BackfillRun",
    },
    "domain.collectors": {"Parcel": "FrameBatch", "Receipt": "BatchReceipt"},
    "domain.completeness": {"Survey": "GapDiscoveryPass"},
    "domain.destinations": {"Receipt": "Acknowledgement"},
    "domain.downlink": {
        "Fate": "DownlinkStatus",
        "Command": "DownlinkCommand",
        "Outcome": "SendOutcome",
    },
    "domain.esm.radios": {"Ping": "MetadataPing", "Version": "MetadataVersion"},
    "domain.export_runs": {"Run": "ExportRun"},
    "domain.gateway_commands": {"Fate": "GatewayCommandStatus", "Command": "GatewayCommand"},
    "domain.gateway_uploads": {"Profile": "ProfileData", "Upload": "GatewayUpload"},
    "domain.guesses": {"Guesses": "FailedLogins"},
    "domain.inquiries": {
        "Inquiry": "OnDemandRequest",
        "Question": "RequestOptions",
        "Awaited": "PendingRequest",
        "Fate": "RequestStatus",
        "Profile": "ReadProfile",
    },
    "domain.meters": {
        "MeterDetails": "domain.meter_details:MeterDetails",
        "CLEARABLE": "domain.meter_details:CLEARABLE",
        "new_meter": "domain.meter_details:new_meter",
        "added_by_cis": "domain.meter_details:added_by_cis",
        "with_details": "domain.meter_details:with_details",
        "checked_transponder": "domain.meter_details:checked_transponder",
    },
    "domain.notifications": {
        "Ticket": "OutboxEntry",
        "Lane": "DeliveryChannel",
        "Fate": "DeliveryStatus",
    },
    "domain.readings": {"settled": "domain.resolver.rivals:settled"},
    "domain.remote_pings": {"Fate": "RemotePingStatus", "Answer": "RemotePingAnswer"},
    "domain.sync": {"Run": "SyncRun", "Outcome": "SyncOutcome", "Subject": "SyncSubject"},
    "protocols.esm.field": {"Upload": "Uplink"},
    "protocols.exports.espi_values": {"Point": "EspiPoint"},
    "protocols.multispeak.calls": {"Request": "SoapRequest"},
    "services.backfill.devices": {
        "GatewayLink": "services.drivers.gateway.backfill:GatewayLink",
        "Progress": "services.devices.driver:Progress",
        "RadioLink": "services.drivers.radio.backfill:RadioLink",
        "link_for": "services.devices:link_for",
    },
    "services.inquiries.asking": {"MAX_AWAITED": "services.drivers.gateway:MAX_AWAITED"},
    "services.downlink": {"new_id": "domain.downlink:new_command_id"},
    "services.backfill.serving": {"Outcome": "TurnOutcome"},
    "services.eagle_uploads.visit": {"Visit": "UploadContext"},
    "services.esm.uplink": {"Replayed": "ReplayProgress"},
    "web.api.routes.cis": {"Ping": "DestinationPing"},
    "web.api.routes.deliveries": {"Replayed": "ReplayOutcome"},
    "web.api.routes.esm": {"PingPage": "MetadataPingPage"},
    "web.api.routes.inquiries": {"PingPage": "PowerPingPage"},
    "web.console.visit": {"Visit": "PageRequest"},
}


def _forward(module: ModuleType) -> None:
    here = module.__name__.removeprefix("metergate.")

    def moved(name: str) -> object:
        if name not in MOVED[here]:
            raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")
        there, _, renamed = MOVED[here][name].rpartition(":")
        return getattr(import_module(f"metergate.{there or here}"), renamed)

    vars(module)["__getattr__"] = moved


class _Loader(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        if self.path:  # a module that is gone has nothing but its former names
            super().exec_module(module)
        _forward(module)


class _Finder:
    @staticmethod
    def find_spec(
        name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        package, _, module = name.partition(".")
        if package != "metergate" or module not in MOVED:
            return None
        spec = PathFinder.find_spec(name, path) or ModuleSpec(name, None)
        spec.loader = _Loader(name, spec.origin or "")
        return spec


def install() -> None:
    sys.meta_path.insert(0, _Finder)
