"""Who is signed in to the console. Only a hash of the browser's token is kept."""

from datetime import datetime

from metergate.adapters.store import Key, Kind, Table, joined
from metergate.domain.access import EVERY_TENANT
from metergate.domain.frozen import frozen


@frozen
class SignIn:
    token_hash: str
    user: str
    password_mark: str
    """Of the password that was given. With another password, this sign-in is over."""
    expires_at: datetime


def sign_in_key(token_hash: str) -> Key:
    return Key(joined(EVERY_TENANT, "sign-in", token_hash))


SIGN_INS = Kind(
    "sign-in",
    SignIn,
    Table.WORK,
    key=lambda each: sign_in_key(each.token_hash),
    expires=lambda each: each.expires_at,
)
