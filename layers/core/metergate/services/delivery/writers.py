"""What spells a notification. Only its sender needs these, and they are slow to load."""

from metergate.protocols.multispeak.field_blocks import write_block_notification
from metergate.protocols.multispeak.meter_events import write_event_notification
from metergate.protocols.multispeak.outages import write_events
from metergate.protocols.multispeak.reading_changed import write_reading_changed
from metergate.protocols.multispeak.switching import is_singular, write_state, write_state_changed

__all__ = [
    "is_singular",
    "write_block_notification",
    "write_event_notification",
    "write_events",
    "write_reading_changed",
    "write_state",
    "write_state_changed",
]
