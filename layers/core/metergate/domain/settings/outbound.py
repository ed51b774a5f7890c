"""Settings of the systems that we call."""

from metergate.domain.destinations import delivery_policy, destination

CIS = destination("Multispeak.CBMR", "the CIS")
READING_DELIVERY = delivery_policy("Multispeak.CBMR.ReadingChangedNotification")

OMS = destination("Multispeak.OA", "the OMS")
OUTAGE_DELIVERY = delivery_policy(
    "Multispeak.OA.ODEventNotification", batch_size=100, batch_time=1000
)

HEAD_END = destination("Multispeak.OD", "the other head-end")

MDM = destination("Multispeak.MDM", "the MDM")
EVENT_DELIVERY = delivery_policy("Multispeak.MeterEventNotification", batch_size=100)

DESTINATIONS = (CIS, OMS, HEAD_END, MDM)
"""All that a responseURL may name."""
