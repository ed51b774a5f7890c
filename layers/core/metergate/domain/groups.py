"""A meter group: meters that a CIS reads together, under a name of its choosing."""

from metergate.domain.errors import InvalidError
from metergate.domain.frozen import frozen
from metergate.domain.text import checked_text

MAX_NAME_LENGTH = 100
MAX_MEMBERS = 5000


@frozen
class MeterGroup:
    tenant: str
    name: str
    """Letter case does not tell two groups apart."""
    meter_nos: tuple[str, ...] = ()


def checked_group_name(text: str) -> str:
    if not (name := checked_text("The group's name", text, MAX_NAME_LENGTH)):
        raise InvalidError("Missing required property groupName")
    return name
