"""Settings of the meter inventory and the MultiSpeak meter-reading service."""

from metergate.domain.access import tenant_id
from metergate.domain.settings.base import Setting
from metergate.domain.times import checked_zone

DEFAULT_TENANT = Setting(
    "DefaultCustomerID",
    "",
    "The tenant to use if a MultiSpeak request names none, and its user has several.",
    check=tenant_id,
    shared=True,
)
TIME_ZONE = Setting(
    "DefaultTimeZone",
    "UTC",
    "The time zone of meters that have none of their own, such as America/Chicago.",
    check=checked_zone,
)
BYPASS_INVENTORY = Setting(
    "LifeCycle.AllowBypassInventoryState",
    True,
    "Whether a CIS may install a meter that is not in the inventory.",
)
INCLUDE_UNKNOWN_LIFECYCLE = Setting(
    "Lifecycle.IncludeUnknownLifecycle",
    True,
    "Whether meters that were heard but never entered (lifecycle Unknown) count as AMR meters, "
    "which a CIS can list and read.",
)
MAX_DIALS = Setting("Gateway.MaxDials", 10, "The most dials that a meter may have.", maximum=99)
MAX_TRANSPONDER_ID = Setting(
    "Gateway.MaxRepId", 2**32 - 1, "The highest transponder ID.", minimum=1, maximum=2**53 - 1
)
ALLOW_SPACES = Setting(
    "Gateway.AllowSpacesInMeterNo", False, "Whether a meter number may contain spaces."
)
RATE_CODES = Setting[tuple[str, ...]](
    "Gateway.RateCodes",
    (),
    "The valid rate codes. While it is empty, any code is accepted.",
    max_length=64,
)
TOU_RATE_CODES = Setting[tuple[str, ...]](
    "Gateway.TouRateCodes", (), "The rate codes that are billed by time of use.", max_length=64
)
MAX_CYCLE = Setting("Gateway.MaxCycle", 999, "The highest number that a billing cycle may have.")
CREATE_LOCATIONS = Setting(
    "Multispeak.MRCB.CreateServiceLocations",
    True,
    "Whether ServiceLocationChangedNotification creates a location that is not known.",
)
ENFORCE_STATES = Setting(
    "usagemonitoring.statechange.enforce",
    True,
    "Whether a meter must be made Active on its way between Inactive and Disconnected.",
)
AMR_TYPE = Setting(
    "ws.filter.amrVendorId",
    "SENS",
    "The AMRType that marks this head-end's meters. Metergate sends it, and a sync takes only "
    "meters that have it.",
    max_length=64,
)
MAX_METERS = Setting(
    "Multispeak.MRCB.GetAMRSupportedMeters.MaxResults",
    1000,
    "The most meters in one page of GetAMRSupportedMeters or GetModifiedAMRMeters.",
    minimum=1,
)
MAX_RESULTS = Setting(
    "Multispeak.MRCB.MaxResults",
    1000,
    "The most objects in one page of readings or history logs.",
    minimum=1,
)
LAST_RECEIVED_IS_METER_NO = Setting(
    "LastReceivedIsMeterNo",
    True,
    "Whether LastSent, which continues a list of meters, is a plain meter number (E1). If not, it "
    "includes the tenant (ACME:E1).",
)
FORCE_TOU = Setting(
    "Multispeak.MRCB.ForceTOU",
    True,
    "Whether time-of-use readings are sent for every rate code, and not only for "
    "Gateway.TouRateCodes.",
)
INCLUDE_TOU = Setting(
    "toudata.includeTouData", True, "Whether time-of-use readings are sent over MultiSpeak at all."
)
