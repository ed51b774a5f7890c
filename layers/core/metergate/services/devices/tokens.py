"""The life of a token, for whatever posts to a field route: register, rotate, revoke and check."""

from collections.abc import Callable
from dataclasses import Field, dataclass, replace
from typing import Any, ClassVar, Generic, Protocol, TypeVar

from metergate.adapters.store import Key, Kind, Transaction, atomically
from metergate.domain.access import Actor, Permission
from metergate.domain.credentials import DeviceToken
from metergate.domain.errors import ConflictError, NotFoundError
from metergate.domain.text import shown
from metergate.services import audit

TO_ISSUE = (Permission.OPERATE, Permission.ADD_METER)
"""A token writes billing readings and can bring in meters, so Operate alone does not get one."""


class _Holder(Protocol):
    __dataclass_fields__: ClassVar[dict[str, Field[Any]]]

    @property
    def token_hash(self) -> str | None: ...


T = TypeVar("T", bound=_Holder)


@dataclass(frozen=True)
class TokenHolders(Generic[T]):
    noun: str
    kind: Kind[T]
    key: Callable[[str, str], Key]
    spelt: Callable[[str], str]
    """Checks a name, and gives its one spelling."""

    def existing(self, transaction: Transaction, tenant: str, name: str) -> T:
        holder = transaction.get(self.kind, self.key(tenant, self.spelt(name)))
        if holder is None:
            raise NotFoundError(f"There is no {self.noun} {shown(name)}")
        return holder

    def presenting(self, transaction: Transaction, token: DeviceToken) -> T | None:
        """The holder of the token, unless that is unknown or revoked."""
        holder = transaction.get(self.kind, self.key(token.tenant, token.device))
        return holder if holder and token.matches(holder.token_hash) else None

    def register(
        self,
        actor: Actor,
        name: str,
        create: Callable[[Transaction, DeviceToken], T],
        refusal: Callable[[T], str],
    ) -> tuple[T, DeviceToken]:
        token = DeviceToken.issue(actor.tenant, self.spelt(name))

        def work(transaction: Transaction) -> T:
            if taken := transaction.get(self.kind, self.key(actor.tenant, token.device)):
                raise ConflictError(refusal(taken))
            return self.save(transaction, actor, token.device, None, create(transaction, token))

        return atomically(work), token

    def rotate(self, actor: Actor, name: str) -> tuple[T, DeviceToken]:
        token = DeviceToken.issue(actor.tenant, self.spelt(name))
        return self._set_token(actor, name, token.hash), token

    def revoke(self, actor: Actor, name: str) -> T:
        return self._set_token(actor, name, None)

    def save(
        self, transaction: Transaction, actor: Actor, name: str, before: T | None, after: T
    ) -> T:
        transaction.put(self.kind, after)
        audit.record(transaction, actor, self.noun, self.spelt(name), before, after)
        return after

    def _set_token(self, actor: Actor, name: str, token_hash: str | None) -> T:
        def work(transaction: Transaction) -> T:
            holder = self.existing(transaction, actor.tenant, name)
            return self.save(
                transaction, actor, name, holder, replace(holder, token_hash=token_hash)
            )

        return atomically(work)
