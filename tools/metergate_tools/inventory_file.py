"""Reading an operator's list of meters from a file."""

from collections.abc import Iterable
from pathlib import Path

from metergate.domain.errors import InvalidError
from metergate.protocols.inventory import Inventory, read_meter_list
from metergate.protocols.inventory.columns import parse_mapping
from metergate.protocols.inventory.sheets import MAX_BYTES
from metergate_tools.errors import CommandError


def read_inventory(
    path: Path, encoding: str | None = None, mapping: Iterable[str] = ()
) -> Inventory:
    """`mapping` has entries such as "Badge=meter_no"."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise CommandError(f"{path} cannot be read: {error.strerror}") from None
    try:
        return read_meter_list(str(path), data, encoding, parse_mapping(mapping))
    except InvalidError as error:
        raise CommandError(str(error)) from None
