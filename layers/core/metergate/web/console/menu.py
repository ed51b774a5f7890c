"""The menu, grouped by task."""

from typing import NamedTuple

from metergate.domain.access import Permission, User


class MenuItem(NamedTuple):
    path: str
    label: str
    needs: tuple[Permission, ...] = ()
    also: tuple[str, ...] = ()
    """The other pages that it stands for."""


_SEE, _READ, _OPERATE = Permission.GET_METER, Permission.GET_METER_READ, Permission.OPERATE
_MENU = {
    "Today": [
        MenuItem("", "Overview", also=("silent", "incomplete")),
        MenuItem("alarms", "Alarms", (_READ,)),
        MenuItem("outages", "Outages", (_SEE,)),
    ],
    "Meter shop": [
        MenuItem("meters", "Meters", (_SEE,), also=("new-meter",)),
        MenuItem("import", "Import", (Permission.ADD_METER, Permission.UPDATE_METER)),
    ],
    "Billing": [
        MenuItem("cycles", "Billing cycles", (_SEE, _READ)),
        MenuItem("exports", "Exports", (_READ,)),
        MenuItem("deliveries", "Deliveries", (_OPERATE,)),
        MenuItem("sync", "CIS sync", (_OPERATE,)),
    ],
    "Network": [
        MenuItem("collectors", "Collectors", (_OPERATE,)),
        MenuItem("gateways", "Gateways", (_SEE,)),
        MenuItem("backfill", "Backfill", (_OPERATE,)),
        MenuItem("held", "Held messages", (_OPERATE,)),
        MenuItem("rejects", "Rejected input", (_OPERATE,)),
    ],
    "Administration": [
        MenuItem("settings", "Settings", (Permission.CONFIGURE,)),
        MenuItem("users", "Users", (Permission.MANAGE_USERS,)),
        MenuItem("audit", "Audit trail", (_SEE, _OPERATE, Permission.CONFIGURE)),
        MenuItem("password", "Your password"),
    ],
}


def menu_for(user: User) -> dict[str, list[MenuItem]]:
    allowed = {
        title: [each for each in items if user.permissions >= set(each.needs)]
        for title, items in _MENU.items()
    }
    return {title: items for title, items in allowed.items() if items}
