"""Settings of remote connect and disconnect."""

from metergate.domain.destinations import delivery_policy
from metergate.domain.inquiries import MAX_SECONDS
from metergate.domain.settings.base import Setting, one_of

ENABLED = Setting("cd.enabled", False, "Whether meters may be connected and disconnected remotely.")
MAX_DISCONNECTS = Setting(
    "cd.maxDisconnectsPerHour",
    100,
    "The most disconnects that are accepted in any 60 minutes. 0 also stops those that are "
    "waiting to be sent.",
    maximum=1_000_000,
)
EXPIRY_SECONDS = Setting(
    "cd.expirySeconds",
    300,
    "Seconds that a meter has to carry out a switch command, unless the request says otherwise.",
    minimum=1,
    maximum=MAX_SECONDS,
)
CALLBACK_FORM = Setting(
    "cd.callbackForm",
    "singular",
    "How the CIS is told of a switch: singular (one meter a message), plural (several), or j "
    "(singular, without the transactionID and errorString that build j lacks).",
    check=one_of("singular", "plural", "j"),
)
STATE_WORDS = Setting(
    "cd.stateWords",
    "Connect/Disconnect",
    "The words sent to the CIS for a connected and a disconnected meter: Connect/Disconnect, "
    "Closed/Open, or Closed/Opened (which is Closed/Open in 3.0).",
    check=one_of("Connect/Disconnect", "Closed/Open", "Closed/Opened"),
)
SWITCH_DELIVERY = delivery_policy("Multispeak.CBMR.CDStateChangedNotification", batch_size=100)
