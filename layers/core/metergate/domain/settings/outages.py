"""Settings of outage detection. Its two destinations are with the others, in `outbound`."""

from metergate.domain.access import user_name
from metergate.domain.inquiries import MAX_SECONDS
from metergate.domain.settings.base import Setting, one_of
from metergate.domain.urls import checked_url

AS_ASKED = "auto"


PING_SECONDS = Setting(
    "outage.pingSeconds",
    120,
    "Seconds that a meter has to answer a ping, unless the request says otherwise.",
    minimum=1,
    maximum=MAX_SECONDS,
)
WITHHOLD_DISCONNECTED = Setting(
    "outage.withholdDisconnected",
    False,
    "Whether the OMS is spared the outages of meters that the CIS has marked Disconnected.",
)
CHECK_OUTAGES = Setting(
    "outage.checkOpenOutages",
    True,
    "Whether to ping meters that have been without power for ten minutes, in case their power-up "
    "message was lost.",
)
OMS_VERSION = Setting(
    "Multispeak.OA.Version",
    AS_ASKED,
    "The MultiSpeak version sent to the OMS: 3.0, 4.1, or auto. Auto starts with 4.1, and then "
    "uses the version in which the OMS last sent a ping or accepted an event.",
    check=one_of("3.0", "4.1", AS_ASKED),
)
OMS_WORDS = Setting(
    "Multispeak.OA.EventWords",
    "PowerOff/PowerOn",
    "The words that the OMS expects in outageEventType: PowerOff/PowerOn or Outage/Restoration.",
    check=one_of("PowerOff/PowerOn", "Outage/Restoration"),
)
RELAYED_USERS = Setting[tuple[str, ...]](
    "Multispeak.OA.RelayEventsFrom",
    (),
    "The users whose ODEventNotifications are passed on to the OMS. Never list the OMS's own.",
    check=user_name,
)
HEAD_END_VERSION = Setting(
    "Multispeak.OD.Version",
    "4.1",
    "The MultiSpeak version of pings sent to the other head-end: 3.0 or 4.1.",
    check=one_of("3.0", "4.1"),
)
RESPONSE_URL = Setting(
    "Multispeak.OD.ResponseURL",
    "",
    "Where the other head-end should send its answers. If empty, to this stack's own address.",
    check=checked_url,
)
RETRY_COUNT = Setting(
    "Multispeak.OD.RetryCount",
    3,
    "How many times a ping is retried if the other head-end does not reply.",
    maximum=100,
)
RETRY_INTERVAL = Setting(
    "Multispeak.OD.RetryInterval",
    2000,
    "Milliseconds between tries of a ping to the other head-end.",
)
GRACE_SECONDS = Setting(
    "Multispeak.OD.GraceSeconds",
    5,
    "Seconds to go on waiting for the other head-end's answers after a ping has expired.",
    maximum=3600,
)
MAX_CLOCK_SKEW = Setting(
    "Multispeak.OD.MaxClockSkewSeconds",
    30,
    "An incoming outage event is refused if it is stamped more than this many seconds in the "
    "future.",
    maximum=3600,
)
