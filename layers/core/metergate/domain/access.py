"""Tenants, users, and what a user may do."""

import re
from enum import StrEnum

from metergate.domain.errors import ForbiddenError, InvalidError
from metergate.domain.frozen import frozen
from metergate.domain.text import shown

EVERY_TENANT = "*"
"""In a user's tenants: all, present and future. As an owner: the installation itself."""


class Permission(StrEnum):
    # The first seven are the names that a Sensus RNI uses.
    GET_METER = "Get Meter"
    ADD_METER = "Add Meter"
    UPDATE_METER = "Update Meter"
    ADD_USAGE_MONITORING = "Add Usage Monitoring"
    DELETE_USAGE_MONITORING = "Delete Usage Monitoring"
    GET_METER_READ = "Get Meter Read"
    BILLING_PING = "Billing Ping"
    OUTAGE_DETECTION = "Outage Detection"
    OPERATE = "Operate"
    CONFIGURE = "Configure"
    MANAGE_USERS = "Manage Users"
    CONNECT_DISCONNECT = "Connect Disconnect"


ADMINISTRATION = frozenset(Permission) - {Permission.CONNECT_DISCONNECT}
"""Whoever has these and every tenant administers the installation."""


@frozen
class Tenant:
    """A utility. Its id is MultiSpeak's CustomerID."""

    id: str
    name: str = ""


@frozen
class Actor:
    """Who is acting, and for which tenant. Their right to do so has been checked."""

    name: str
    tenant: str


@frozen
class User:
    name: str
    password_hash: str
    permissions: frozenset[Permission]
    tenants: frozenset[str]

    def sees(self, tenant: str) -> bool:
        return tenant in self.tenants or EVERY_TENANT in self.tenants

    def require(self, *permissions: Permission) -> None:
        if missing := [needed for needed in permissions if needed not in self.permissions]:
            raise ForbiddenError(f"Access denied. This needs the permission: {', '.join(missing)}")

    def covers(self, other: "User") -> bool:
        """Whether this user holds all that `other` does. Nobody may hand out more.

        But an administrator may give any permission, or nobody could give one that is new.
        """
        if self.permissions >= ADMINISTRATION and self.sees(EVERY_TENANT):
            return True
        return other.permissions <= self.permissions and all(map(self.sees, other.tenants))


def tenant_id(text: str) -> str:
    """Tenant ids ignore letter case and are kept in capitals."""
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]{0,31}", text.strip()):
        raise InvalidError(f"tenant {shown(text)} must be 1 to 32 letters, digits, - or _")
    return text.strip().upper()


def user_name(text: str) -> str:
    """User names ignore letter case, as they do in a directory service."""
    if not re.fullmatch(r"\w[\w.@ -]{0,63}", text.strip()):
        raise InvalidError(
            f"user name {shown(text)} must be 1 to 64 letters, digits, spaces or . @ _ -"
        )
    return text.strip().casefold()
