"""Working a meter's switch through its radio."""

from metergate.adapters.radios import RADIOS, radio_key
from metergate.adapters.store import Transaction
from metergate.domain.devices import DeviceRef
from metergate.domain.downlink import DownlinkStatus, Priority
from metergate.domain.esm.messages import Ability, RelayAction, RelayRequest
from metergate.domain.inquiries import UNSENT
from metergate.domain.switching import SwitchAction, SwitchCommand
from metergate.services import downlink

_ACTIONS = {
    SwitchAction.CONNECT: RelayAction.CONNECT,
    SwitchAction.DISCONNECT: RelayAction.DISCONNECT,
    SwitchAction.ARM: RelayAction.ARM,
    SwitchAction.CHECK: RelayAction.QUERY,
}


class RadioSwitch:
    def obstacle(self, transaction: Transaction, tenant: str, device: DeviceRef) -> str | None:
        radio = transaction.get(RADIOS, radio_key(tenant, int(device.id)))
        if radio is None:
            return f"{UNSENT[DownlinkStatus.NO_ROUTE]}. No collector has heard {device}"
        abilities = radio.setup.abilities if radio.setup else None
        if abilities is not None and Ability.RELAY not in abilities:
            return f"Unsupported device type. The meter's {device} says that it has no switch"
        return None

    def send(self, transaction: Transaction, command: SwitchCommand) -> None:
        """Giving power back goes before anything else."""
        gives_power = command.action in (SwitchAction.CONNECT, SwitchAction.ARM)
        downlink.enqueue(
            transaction,
            command.tenant,
            int(command.device.id),
            RelayRequest(_ACTIONS[command.action], command.sequence, command.expires_at),
            priority=Priority.POWER_PING + 10 if gives_power else Priority.READ,
            expires_at=command.expires_at,
            identity=command.id,
        )

    def withdraw(self, transaction: Transaction, command: SwitchCommand) -> None:
        downlink.cancel(transaction, command.tenant, command.id)
