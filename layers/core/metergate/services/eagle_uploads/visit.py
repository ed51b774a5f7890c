"""One upload on its way through the steps."""

from dataclasses import dataclass, field
from datetime import datetime

from metergate.adapters.gateways import HeldReading
from metergate.adapters.readings import StoredReading
from metergate.adapters.rejects import REJECTS
from metergate.adapters.store import Transaction
from metergate.domain.gateway_commands import Order
from metergate.domain.gateway_uploads import GatewayUpload, Unusable
from metergate.domain.gateways import Gateway
from metergate.domain.settings import Settings


@dataclass(slots=True)
class UploadContext:
    """A step replaces `gateway`, adds readings, or writes through `transaction`.

    All of that is committed together, and the steps run afresh if the commit loses a race. A step
    costs nothing while it reads only from here, so what it waits for belongs on the gateway.
    """

    transaction: Transaction
    settings: Settings
    now: datetime
    upload: GatewayUpload
    gateway: Gateway
    readings: list[StoredReading] = field(default_factory=list)
    held: list[HeldReading] = field(default_factory=list)
    reply: Order | None = None

    def reject(self, unusable: Unusable) -> None:
        self.transaction.put(REJECTS, unusable.as_reject(self.gateway, self.now))
