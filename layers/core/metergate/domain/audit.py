"""Who changed what, and when."""

from collections.abc import Mapping
from datetime import datetime
from typing import Any

from metergate.domain.frozen import frozen

HIDDEN = "********"
_SECRET_ENDINGS = ("_hash", "Password")


@frozen
class Change:
    before: Any
    after: Any


@frozen
class AuditEntry:
    id: str
    tenant: str
    time: datetime
    actor: str
    noun: str
    subject: str
    changes: dict[str, Change]


@frozen
class AuditSearch:
    """An empty text matches any entry."""

    start: datetime
    end: datetime
    noun: str = ""
    subject: str = ""
    actor: str = ""

    def matches(self, entry: AuditEntry) -> bool:
        return (
            self.noun in ("", entry.noun)
            and self.subject in ("", entry.subject)
            and self.actor.casefold() in ("", entry.actor.casefold())
        )


def differences(before: Mapping[str, object], after: Mapping[str, object]) -> dict[str, Change]:
    """The fields that differ. Of a secret, only that it was set, changed or cleared."""
    return {
        name: Change(_visible(name, before.get(name)), _visible(name, after.get(name)))
        for name in sorted(before.keys() | after.keys())
        if before.get(name) != after.get(name)
    }


def _visible(name: str, value: object) -> object:
    return HIDDEN if value and name.endswith(_SECRET_ENDINGS) else value
