"""One authenticated MultiSpeak call, and what an operation makes of it."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from zoneinfo import ZoneInfo

from metergate.adapters import clock
from metergate.domain.access import EVERY_TENANT, Actor, Permission, User
from metergate.domain.errors import InvalidError, PermanentError, RetryableError, TooLargeError
from metergate.domain.frozen import frozen
from metergate.domain.settings.meters import DEFAULT_TENANT
from metergate.domain.times import iso, parse_time
from metergate.protocols.multispeak.codecs import Codec, codec_of
from metergate.protocols.multispeak.envelope import (
    Edition,
    Message,
    Version,
    array,
    shape,
    write_error,
)
from metergate.protocols.multispeak.lexical import moment
from metergate.protocols.multispeak.outages import read_meter_id
from metergate.protocols.multispeak.wsdl import Contract, Signature
from metergate.protocols.xml_reader import Node
from metergate.protocols.xml_writer import Value, Xml
from metergate.services import settings, tenants

MAX_OBJECTS = 1000
MAX_ECHO = 200
"""The most characters of a caller's identifier that a reply repeats."""


@frozen
class Call:
    service: "Service"
    user: User
    message: Message

    @property
    def edition(self) -> Edition:
        """The request's own, in which it is answered."""
        own = Edition.with_namespace(self.message.body.namespace)
        if own is Edition.V41 and self.message.header("Build") == "3":
            return Edition.V413
        return own or Edition(self.service.version.value)

    @property
    def codec(self) -> Codec:
        return self.service.codec

    def optional(self, name: str) -> str | None:
        return self.message.body.text(name)

    def required(self, name: str) -> str:
        if (text := self.optional(name)) is None:
            raise InvalidError(f"Missing required property {name}")
        return text

    def time(self, name: str) -> str:
        return moment(self.required(name)) or ""

    def meter_no(self) -> str:
        """The one meter that the request is about."""
        node = self.message.body.find(self.codec.meter)
        if node is None or not (meter_no := read_meter_id(node)):
            raise InvalidError(f"Missing required property {self.codec.meter}")
        return meter_no

    def meter_nos(self) -> list[str]:
        return [read_meter_id(node) for node in self.objects(*self.codec.meter_list)]

    def period(self, zone: str) -> tuple[datetime, datetime]:
        """startDate and endDate. A time without an offset is in `zone`."""
        start, end = (parse_time(n, self.time(n), ZoneInfo(zone)) for n in ("startDate", "endDate"))
        if start > end:
            raise InvalidError(f"startDate ({iso(start)}) is later than endDate ({iso(end)})")
        return start, end

    def objects(self, name: str, item_name: str, *, may_be_empty: bool = True) -> list[Node]:
        _refuse_far_too_many(self.message.body, name)
        found = array(self.message.body, name, item_name)
        return self._some(found, name, item_name, may_be_empty=may_be_empty)

    def meter_objects(self, name: str, noun: str) -> list[Node]:
        """Meters or their exchanges, which 4.1 lists by service."""
        _refuse_far_too_many(self.message.body, name)
        found = self.codec.objects(self.message.body, name, noun)
        return self._some(found, name, *self.codec.nesting(noun))

    def strings(self, name: str) -> list[str]:
        """An array that may be left out."""
        return [node.text() or "" for node in self.listed(self.message.body, name, "string")]

    def listed(self, parent: Node, name: str, item_name: str) -> list[Node]:
        _refuse_far_too_many(parent, name)
        return self._few(array(parent, name, item_name), name)

    def _some(
        self, items: list[Node], name: str, *nesting: str, may_be_empty: bool = True
    ) -> list[Node]:
        """An empty list asks for nothing, as a job does on a day without changes.

        A list that is missing, or has its items beside it, is a toolkit's mistake.
        """
        body = self.message.body
        is_there = any(each.is_named(name) for each in body)
        strays = (e for e in body if any(map(e.is_named, nesting)))
        if not items and not (may_be_empty and is_there and next(strays, None) is None):
            cause = f"{name} is empty" if is_there else f"Missing required property {name}"
            raise InvalidError(f"{cause}. Send {shape(name, *nesting)}")
        return self._few(items, name)

    @staticmethod
    def _few(items: list[Node], name: str) -> list[Node]:
        _check_count(name, len(items))
        return items

    def actor(self, utility: str | None = None) -> Actor:
        """The tenant is the object's `utility`, or else CustomerID, or else the default."""
        meant = [utility] if utility else self.tenants()
        if len(meant) != 1:
            raise InvalidError(
                f"This user sees {len(meant)} tenants: name one in the header's CustomerID"
            )
        return tenants.actor_for(self.user, meant[0])

    def tenants(self) -> list[str]:
        """The header's CustomerID, or else the default, or else all that the user sees."""
        if named := self._utility() or self.message.header("CustomerID") or self._default_tenant():
            return [tenants.actor_for(self.user, named).tenant]
        return [tenant.id for tenant in tenants.visible_to(self.user)]

    def _utility(self) -> str | None:
        """That of a 4.1 meterID. Peers put any words there, so only a tenant's id counts."""
        ids = self.message.body.element.iter("{*}meterID")
        named = {(each.get("utility") or "").strip().upper() for each in ids} - {""}
        meant = named and named & {tenant.id for tenant in tenants.visible_to(self.user)}
        if len(meant) > 1:
            raise InvalidError("The meterIDs name several utilities. Send a request for each")
        return min(meant, default=None)

    def _default_tenant(self) -> str | None:
        if len(self.user.tenants) == 1 and not self.user.sees(EVERY_TENANT):
            return min(self.user.tenants)
        default = settings.of(EVERY_TENANT)[DEFAULT_TENANT]
        return default if default and self.user.sees(default) else None


@frozen
class Result:
    """The content and attributes of the method's Result element, and additions to the header."""

    content: Sequence[Xml | None] | Value = ()
    attributes: Mapping[str, Value] = field(default_factory=dict)
    header: Mapping[str, Value | None] = field(default_factory=dict)


@frozen
class Operation:
    name: str
    run: Callable[[Call], Result]
    permissions: tuple[Permission, ...] = ()
    takes: Mapping[str, str] = field(default_factory=dict)
    """The parameters in order, with their types as in a `Signature`."""
    gives: str = "ArrayOfErrorObject"


@dataclass(frozen=True, slots=True, eq=False)
class Service:
    """All that differs between versions of MultiSpeak."""

    name: str
    version: Version
    types_file: str
    operations: Sequence[Operation]

    @property
    def codec(self) -> Codec:
        return codec_of(self.version)

    @property
    def path(self) -> str:
        return self.version.path

    @property
    def namespace(self) -> str:
        return self.version.namespace

    def contract(self) -> Contract:
        methods = {each.name: Signature(each.takes, each.gives) for each in self.operations}
        return Contract(self.name, self.namespace, self.types_file, methods)


def error_objects(noun: str, outcomes: Iterable[tuple[str | None, object]]) -> Result:
    """One errorObject for each (objectID, outcome) that is a failure."""
    now = clock.now()
    return Result(
        [
            write_error(noun, (object_id or "")[:MAX_ECHO], str(outcome), now)
            for object_id, outcome in outcomes
            if isinstance(outcome, PermanentError | RetryableError)
        ]
    )


def _refuse_far_too_many(parent: Node, name: str) -> None:
    """Before any is looked at. A list may also hold a few nil objects and extensions."""
    count = sum(len(each.element) for each in parent if each.is_named(name))
    if count > 9 * MAX_OBJECTS:
        _check_count(name, count)


def _check_count(name: str, count: int) -> None:
    if count > MAX_OBJECTS:
        raise TooLargeError(
            f"{name} has {count:,} objects, and the limit is {MAX_OBJECTS:,}. "
            "Nothing was changed; send them in parts"
        )
