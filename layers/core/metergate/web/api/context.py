"""What every route needs: the caller, their rights, and the shapes of paths and pages."""

from collections.abc import Callable, Iterable
from contextvars import ContextVar
from typing import Annotated, TypeVar
from urllib.parse import unquote

from aws_lambda_powertools.event_handler.openapi.params import Query
from pydantic import BaseModel, ConfigDict

from metergate.domain.access import Actor, Permission, User
from metergate.services import tenants
from metergate.web.http import Request

T = TypeVar("T")

_PAGE_CHARACTERS = 300_000  # escaped twice, a character can take 14 bytes of Lambda's 6 MB

PERIOD = "A local date, all of it; or an ISO 8601 time, itself included, in UTC unless it says"

Limit = Annotated[int, Query(ge=1, le=1000, description="The most entries in one page")]
Cursor = Annotated[str | None, Query(max_length=300, description="`next` of the page before")]
Start = Annotated[str | None, Query(alias="from", description=PERIOD)]
End = Annotated[str | None, Query(alias="to", description=PERIOD)]

current_request: ContextVar[Request] = ContextVar("request")
current_user: ContextVar[User] = ContextVar("user")


class Body(BaseModel):
    """A request body. A misspelt field is an error, not a silent no-op."""

    model_config = ConfigDict(extra="forbid", str_strip_whitespace=True)


def caller(*permissions: Permission) -> User:
    user = current_user.get()
    user.require(*permissions)
    return user


def authorize(tenant: str, *permissions: Permission) -> Actor:
    """The first line of every route under a tenant."""
    return tenants.actor_for(caller(*permissions), unquote(tenant))


def page(
    entries: Iterable[T],
    limit: int,
    cursor: Callable[[T], str],
    size: Callable[[T], int] = lambda _: 0,
) -> tuple[list[T], str | None]:
    """The first entries, and the cursor of the last if more follow.

    Entries that hold long text give its `size`, and the page then ends early to fit the reply.
    """
    taken: list[T] = []
    characters = 0
    for entry in entries:
        if len(taken) == limit or characters > _PAGE_CHARACTERS:
            return taken, cursor(taken[-1])
        taken.append(entry)
        characters += size(entry)
    return taken, None
